"""An agent's state, and the bookkeeping behind its public methods."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from lp_resolve_agent.agent import _persistence
from lp_resolve_agent.agent._connection import Connection
from lp_resolve_agent.agent._core import Core
from lp_resolve_agent.agent._drift import note_on_drift
from lp_resolve_agent.agent._known import Known
from lp_resolve_agent.agent._logged import LoggedSteps, StepReader
from lp_resolve_agent.agent._monitor import History, Monitor, progress
from lp_resolve_agent.agent._sb3 import SB3Surface
from lp_resolve_agent.agent._settings import Settings, SpacesOnly
from lp_resolve_agent.errors import InvalidValueError, warn
from lp_resolve_agent.files import archive
from lp_resolve_agent.sampling import Source


class AgentBase(SB3Surface):
    """The base of ``Agent``, which adds the public API.

    The modules that ``Agent`` calls, such as those that evaluate and present it, know it only as
    this class, so none of them imports ``Agent``.
    """

    history: History
    n_jobs: int
    _core: Core
    _record: _persistence.Record
    _reader: StepReader
    _env_name: str | None = None  # if the environment was given by its id

    # In the user's own loop, predict() and observe() take turns, and the agent then explores.
    _has_predicted = False  # with exploration, since learn() last began
    _in_users_loop = False  # observe() was called after the latest such prediction

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Any = None,
    ) -> tuple[Any, Any]:
        """The action for an observation; see ``Agent.predict``."""
        raise NotImplementedError

    # Making, saving and restoring

    def _start_afresh(self, env: Any, settings: Settings, observation_names: Any) -> None:
        """Build an untaught core for an environment, or for something that stands in for one."""
        source = env if isinstance(env, SpacesOnly) else Source(env)
        known = env.mdp if isinstance(env, Known) else None
        self._core = Core(
            source.observation_space,
            source.action_space,
            settings,
            known=known,
            observation_names=observation_names,
        )
        self.history = History()
        self._record = _persistence.Record()
        if isinstance(source, Source):
            self._connect(source, env)

    def _restore(self, restored: _persistence.Restored) -> None:
        self._core = restored.core
        self.history = restored.history
        self._record = restored.record

    def _write(self, path: archive.Target, timesteps: int) -> None:
        """Save the agent, counting the steps of a ``learn`` call that is still running."""
        history = replace(self.history, steps=self.history.steps + self._unbooked_steps)
        record = replace(self._record, timesteps=timesteps)
        _persistence.save(path, self._core, history, record)

    # The environment and its steps

    def _connect(self, source: Source, env: Any) -> None:
        """Go over to ``source``, which was made from ``env`` as the user gave it."""
        capacity = self._core.task.capacity
        if capacity is not None and capacity.column is not None and source.normalises:
            raise InvalidValueError(
                "VecNormalize rescales the coordinate that capacity= names, so it no longer shows "
                "the capacity. The agent needs no scaling: leave the wrapper out."
            )
        connection = Connection(source, self._core, self.history.steps, self.n_jobs)
        if self._core.settings.access == "generative":
            connection.decide()  # If this raises, the agent keeps its present environment.
        self._disconnect(successor=source)
        self._connection = connection
        self._core.play_in(source)
        self._env_name = env if isinstance(env, str) else None
        self._record.note_environment(source)

    def _disconnect(self, successor: Source | None = None) -> None:
        if self._connection is not None:
            self._book_steps(self._connection)
            self._connection.close(successor)
            self._connection = None

    @property
    def _unbooked_steps(self) -> int:
        """The steps since the last ``learn`` call ended, which the record does not count yet."""
        return 0 if self._connection is None else self._connection.unbooked

    def _book_steps(self, connection: Connection) -> None:
        """Add the connection's unbooked steps to the record and the history."""
        steps = connection.book()
        self._record.timesteps += steps
        self._record.access = connection.last_access or self._record.access
        self.history.steps += steps

    # Learning

    def _refuse_during_learn(self, caller: str) -> None:
        if self._monitor is not None:
            raise InvalidValueError(f"{caller} cannot run inside learn(); call it afterwards.")

    def _connection_to_learn_in(self) -> Connection:
        """The connection for a ``learn`` call. It raises if the agent cannot learn now."""
        self._refuse_during_learn("learn()")
        self._refuse_if_solved_exactly()
        self._core.refuse_without_rule("learn()")
        if self._connection is None:
            raise InvalidValueError(
                "learn() needs an environment, and this agent has none. Use Agent.load(path, env) "
                "or set_env(env); to learn from logged steps, use observe() and update()."
            )
        return self._connection

    def _refuse_if_solved_exactly(self) -> None:
        if self._core.has_known_arrays:
            raise InvalidValueError(
                "This agent has solved its arrays exactly, so steps can teach it nothing. To learn "
                "from steps, make another with Agent(env) or Agent.from_spaces()."
            )

    def _pass_limits_to_learner(self) -> None:
        """Check the limits again, since the user may have changed their dictionary in place."""
        self._core.limit(self._core.settings.cost_limit)

    @contextlib.contextmanager
    def _telling_of_drift(self) -> Iterator[None]:
        """A context that ends with a warning if the learner has noticed a change in it."""
        change_before = self._core.learner.change
        yield
        if self._core.learner.change != change_before:
            warn(note_on_drift(self._core))

    def _spend_budget(
        self, connection: Connection, monitor: Monitor, tb_log_name: str, progress_bar: bool
    ) -> None:
        """Run the self-check and then the learner. The steps are booked however that ends."""
        self._has_predicted = False
        self._in_users_loop = False
        self._monitor = monitor
        self._core.play_in(connection.source)
        try:
            with contextlib.ExitStack() as stack:
                if progress_bar:
                    stack.enter_context(progress(monitor.budget, lambda: connection.unbooked))
                connection.decide()
                monitor.start(self._record.timesteps + monitor.budget, tb_log_name)
                simulator = connection.open(monitor)
                may_go_on = monitor.queried()  # It announces the steps of the self-check.
                if may_go_on:
                    simulator.serve(self._core.learner)
                monitor.finish()
        finally:
            self._monitor = None
            self._book_steps(connection)

    def _keep(self, parts: Iterable[LoggedSteps], caller: str) -> None:
        """Hand logged steps to the learner: all of them, or none if any is wrong."""
        batches = [self._reader.read(part, caller) for part in parts]
        with self._telling_of_drift():
            for batch in filter(len, batches):
                self._refuse_if_solved_exactly()
                self._core.learner.observe(batch.with_info(self._core.task, batch.costs))
                self._record.observed += len(batch)
