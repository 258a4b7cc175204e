"""What a ``learn`` call shows while it runs: callbacks, logs and the progress bar."""

from __future__ import annotations

import contextlib
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lp_resolve_agent.agent._connection import Connection
from lp_resolve_agent.agent._core import Core
from lp_resolve_agent.base import Choice, Saved, Steps
from lp_resolve_agent.errors import InvalidTypeError
from lp_resolve_agent.sampling import Tick
from lp_resolve_agent.spaces import ObservationCodec

_LOGS_FROM_SOLVES = 20  # the most times in a run that a new solution causes a log entry
_BAR_SECONDS = 0.1


@dataclass
class History:
    """The course of learning. Steps are counted over the agent's whole life."""

    steps: int = 0
    episodes: list[tuple[int, float, int]] = field(default_factory=list)  # step, return, length
    solves: list[tuple[int, float]] = field(default_factory=list)  # step, objective

    def save(self) -> Saved:
        episodes = np.array(self.episodes, dtype=np.float64).reshape(-1, 3)
        solves = np.array(self.solves, dtype=np.float64).reshape(-1, 2)
        return {"steps": self.steps, "episodes": episodes, "solves": solves}

    @staticmethod
    def restore(saved: Saved) -> History:
        episodes = [(int(step), float(total), int(n)) for step, total, n in saved["episodes"]]
        solves = [(int(step), float(objective)) for step, objective in saved["solves"]]
        if saved["steps"] < 0:
            raise ValueError("its count of steps is negative")
        return History(int(saved["steps"]), episodes, solves)


class PlainLogger:
    """The part of SB3's logger that callbacks use most, for when SB3 is not in use."""

    def __init__(self, verbose: int) -> None:
        self._verbose = verbose
        self.name_to_value: dict[str, Any] = {}

    def record(self, key: str, value: Any, exclude: Any = None) -> None:
        """Keep a value until the next ``dump``."""
        self.name_to_value[key] = value

    def dump(self, step: int = 0) -> None:
        """Print the kept values on one line, if verbose, and forget them."""
        if self._verbose and self.name_to_value:
            shown = (
                f"{key.rpartition('/')[2]}={f'{value:.4g}' if isinstance(value, float) else value}"
                for key, value in self.name_to_value.items()
            )
            print("  ".join(shown))
        self.name_to_value.clear()


def make_logger(
    verbose: int, tensorboard_log: str | None, name: str, reset: bool, callbacks: list[Any]
) -> Any:
    """SB3's own logger if TensorBoard or one of SB3's callbacks is asked for."""
    theirs = sys.modules.get("stable_baselines3.common.callbacks")
    if tensorboard_log is None and not (
        theirs and any(isinstance(callback, theirs.BaseCallback) for callback in callbacks)
    ):
        return PlainLogger(verbose)
    from stable_baselines3.common.utils import configure_logger

    return configure_logger(verbose, tensorboard_log, name, reset)


def listed_callbacks(callback: Any) -> list[Any]:
    """The ``callback`` argument of ``learn`` as a checked list."""
    given = callback if isinstance(callback, list | tuple) else [callback]
    callbacks = [item for item in given if item is not None]
    for item in callbacks:
        if isinstance(item, type) or not (hasattr(item, "on_step") or callable(item)):
            raise InvalidTypeError(
                "callback= takes an instance of an SB3 callback, a function of (locals, globals) "
                f"or a list of them, not {item!r}."
            )
    return callbacks


class Monitor:
    """The simulator's ``Watcher`` for one ``learn`` call.

    As in SB3, callbacks are called once for each step of the environment, or of all the
    environments of a vector together. Steps outside episodes are grouped in the same way.
    """

    def __init__(
        self,
        agent: Any,
        core: Core,
        connection: Connection,
        callbacks: list[Any],
        budget: int,
        log_interval: int | None,
    ) -> None:
        self._agent, self._core, self._connection = agent, core, connection
        self._history: History = agent.history
        self._budget, self._log_interval = budget, log_interval
        self._objects = [callback for callback in callbacks if hasattr(callback, "on_step")]
        self._functions = [callback for callback in callbacks if not hasattr(callback, "on_step")]
        self._listening = bool(callbacks)
        self._width: int = connection.source.num_envs
        # Workers need large batches, so with them a stop takes effect at the end of a batch.
        self.pace = self._width if callbacks and connection.n_jobs == 1 else None
        self._locals: dict[str, Any] = {}
        self._started = time.perf_counter()
        self._successes: deque[bool] = deque(maxlen=100)
        self._episodes = 0
        self._announced = self._logged = 0
        #: Steps already taken whose callbacks are still to come.
        self.ahead = 0

    def start(self, total_timesteps: int, tb_log_name: str) -> None:
        """Introduce the agent to the callbacks."""
        self._locals.update(
            self=self._agent,
            total_timesteps=total_timesteps,
            tb_log_name=tb_log_name,
            log_interval=self._log_interval,
        )
        self.ahead = self._connection.unbooked
        for callback in self._objects:
            callback.init_callback(self._agent)
            callback.on_training_start(self._locals, {})
        self.ahead = 0
        self._each("on_rollout_start")

    def finish(self) -> None:
        """Write the last log entry and take leave of the callbacks."""
        if self._log_interval is not None and self._logged < self._connection.unbooked:
            self.dump()
        self._each("on_rollout_end")
        self._each("on_training_end")

    def ticked(self, tick: Tick, actions: list[Choice]) -> bool:
        due = False
        for at, episode in zip(tick.dones.nonzero()[0], tick.episodes, strict=True):
            due |= self._ended(tick.infos[at], episode)
        going = True
        if self._listening:
            self._announced = self._connection.unbooked
            indices = np.array(actions[:1] * self._width)  # what a resetting one was given
            indices[tick.stepped] = actions
            latest = self._connection.stream.latest(tick)
            going = self._call(
                new_obs=self._batch(self._core.codec.encode_each(latest)),
                actions=self._core.actions.batch(indices),
                rewards=tick.rewards,
                dones=tick.dones,
                infos=tick.infos,
            )
        if due:
            self.dump()
        return going

    def queried(self, transitions: Steps | None = None) -> bool:
        """Announce steps outside episodes. Those of the self-check have no transitions."""
        taken, width = self._connection.unbooked, self._width
        while self._listening and self._announced + width <= taken:
            self._announced += width
            self.ahead = taken - self._announced
            if transitions is not None and len(transitions):
                last = len(transitions) - self.ahead
                rows = np.arange(last - width, last).clip(0)
                vectors = transitions.next_observations[rows]
                indices, rewards = transitions.actions[rows], transitions.rewards[rows]
            else:
                vectors = np.zeros((width, self._core.codec.dimension))
                indices, rewards = np.zeros(width, dtype=np.intp), np.zeros(width)
            if not self._call(
                new_obs=self._batch(vectors),
                actions=self._core.actions.batch(indices),
                rewards=rewards,
                dones=np.zeros(width, dtype=bool),
                infos=[{} for _ in range(width)],
            ):
                return False
        return True

    def solved(self) -> None:
        solution, taken = self._core.learner.solution, self._connection.unbooked
        if solution is not None:
            self._history.solves.append((self._history.steps + taken, float(solution.objective)))
        if self._log_interval and taken - self._logged >= self._budget / _LOGS_FROM_SOLVES:
            self.dump()
        self._each("on_rollout_end")
        self._each("on_rollout_start")

    def dump(self) -> None:
        """Write one log entry, under the names that SB3 uses."""
        agent, logger = self._agent, self._agent.logger
        self._logged = self._connection.unbooked
        if isinstance(logger, PlainLogger) and not agent.verbose:
            logger.dump()
            return
        seconds = time.perf_counter() - self._started
        logger.record("time/total_timesteps", agent.num_timesteps, exclude="tensorboard")
        logger.record("time/episodes", self._episodes, exclude="tensorboard")
        logger.record("time/time_elapsed", int(seconds), exclude="tensorboard")
        logger.record("time/fps", int(self._logged / max(seconds, 1e-9)))
        if agent.ep_info_buffer:
            for name, key in (("rollout/ep_rew_mean", "r"), ("rollout/ep_len_mean", "l")):
                logger.record(name, float(np.mean([info[key] for info in agent.ep_info_buffer])))
        if self._successes:
            logger.record("rollout/success_rate", float(np.mean(self._successes)))
        solution = self._core.learner.solution
        if solution is not None:
            logger.record("train/objective", float(solution.objective))
            logger.record("train/rows", len(solution.duals))
            logger.record("train/support", float(solution.support))
        logger.dump(agent.num_timesteps)

    def _ended(self, info: dict[str, Any], episode: dict[str, Any]) -> bool:
        """Note an episode, and say whether a log entry is due."""
        if "is_success" in info:
            self._successes.append(bool(info["is_success"]))
        step = self._history.steps + self._connection.unbooked
        self._agent.ep_info_buffer.append(episode)
        self._history.episodes.append((step, float(np.sum(episode["r"])), int(episode["l"])))
        self._episodes += 1
        return bool(self._log_interval and self._episodes % self._log_interval == 0)

    def _batch(self, vectors: Any) -> Any:
        codec = self._core.codec
        return codec.decode_batch(vectors) if isinstance(codec, ObservationCodec) else vectors

    def _each(self, event: str) -> None:
        for callback in self._objects:
            getattr(callback, event)()
        if self._objects:
            self._connection.refresh(thorough=True)

    def _call(self, **step: Any) -> bool:
        self._locals.update(step)
        position = self._connection.position()
        try:
            for callback in self._objects:
                callback.update_locals(step)
            answers = [callback.on_step() for callback in self._objects]
            answers += [function(self._locals, {}) for function in self._functions]
        finally:
            self.ahead = 0
        if position != self._connection.position():
            self._connection.restart()  # a callback played in the training environment
        self._connection.refresh()
        return all(answer is None or answer for answer in answers)


@contextlib.contextmanager
def progress(total: int, taken: Callable[[], int]) -> Iterator[None]:
    """A bar kept current by a thread, since one batch of queries can be most of the budget."""
    from tqdm.auto import tqdm

    finished = threading.Event()
    with tqdm(total=total, unit="step") as bar:

        def follow() -> None:
            while not finished.wait(_BAR_SECONDS):
                bar.update(taken() - bar.n)

        thread = threading.Thread(target=follow, daemon=True)
        thread.start()
        try:
            yield
        finally:
            finished.set()
            thread.join()
            bar.update(taken() - bar.n)
