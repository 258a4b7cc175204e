"""An environment as a generative model: any state, any action, one fresh transition."""

from __future__ import annotations

import itertools
import math
import sys
import zlib
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lp_resolve_agent.errors import InvalidTypeError, InvalidValueError, LimitError, SamplingError
from lp_resolve_agent.sampling._batched import step_batch, step_keyed_batch
from lp_resolve_agent.sampling._capture import Capturer
from lp_resolve_agent.sampling._meter import Meter
from lp_resolve_agent.sampling._results import failure, raise_failure
from lp_resolve_agent.sampling._source import Source, generator
from lp_resolve_agent.sampling._states import State, StateBatch, Step, Steps, python_rows
from lp_resolve_agent.sampling._stepper import Block, Outcome, run_blocks
from lp_resolve_agent.sampling._values import stacked
from lp_resolve_agent.sampling._vetting import action_vetter, vetted_actions
from lp_resolve_agent.sampling.selfcheck._check import check
from lp_resolve_agent.sampling.selfcheck._report import Report

if TYPE_CHECKING:
    from lp_resolve_agent.sampling.workers._workers import Workers

# A batch is cut into blocks by its size alone, and each block has its own noise. So the results
# do not depend on which worker runs a block, or on how many workers there are.
_LEAST_BLOCKS = 32
_LARGEST_BLOCK = 16

_OUTCOME_COLUMNS = 6  # those of an ``Outcome``, before any costs

# ``sample`` builds its results with these: the constructors would take a tenth of the quickest
# environment's step.
_new_object = object.__new__
_new_tuple = tuple.__new__


def _is_whole(value: Any) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def _check_arguments(n_jobs: Any, max_steps: Any, meter: Meter | None) -> None:
    if n_jobs is not None and not (_is_whole(n_jobs) and n_jobs != 0):
        raise InvalidValueError(
            f"n_jobs is {n_jobs!r}; pass a number of processes, or -1 for one on each core."
        )
    if max_steps is not None and not (_is_whole(max_steps) and max_steps >= 0 and meter is None):
        raise InvalidValueError(
            f"max_steps is {max_steps!r}; pass a whole number of steps, and no meter with it."
        )


class GenerativeModel:
    """Samples transitions of an environment from any state that it has been in.

    The model works on its own copy, wrappers included, and leaves ``env`` as it was. On creation
    it proves its way of holding states in some tens of steps; ``report`` has the findings.

    Args:
        env: An id, an environment, a function that makes one, or a vector environment.
        seed: Settles every start and every sample.
        n_jobs: Processes for ``sample_batch``, as in joblib. The samples do not depend on it.
        max_steps: A cap on ``total_steps``. A call that would pass it raises ``LimitError``.
        meter: A count of steps to share with others, in place of ``max_steps``.
        report: That of an earlier check of this environment, which is then not repeated.

    Raises:
        SamplingError: If no way of holding states is faithful. It says what to add.
    """

    def __init__(
        self,
        env: Any,
        *,
        seed: Any = None,
        n_jobs: int | None = 1,
        max_steps: int | None = None,
        meter: Meter | None = None,
        report: Report | None = None,
    ) -> None:
        _check_arguments(n_jobs, max_steps, meter)
        self._meter = meter or Meter(max_steps)
        self._rng = generator(seed)
        check_seed = self._key()
        source = env if isinstance(env, Source) else Source(env)
        self.observation_space = source.observation_space
        self.action_space = source.action_space
        try:
            self.report = report or check(source, check_seed, self._meter)
        finally:
            if source is not env:
                source.close()
        recipe = self.report.recipe
        if recipe is None:
            if self.report.out_of_budget:
                raise LimitError(self.report.advice)
            raise SamplingError(self.report.advice)
        try:
            self._stepper = recipe.stepper(self._meter)
        except Exception as error:
            raise_failure(error, "reset")
        self._noise = self._stepper.sandbox.noise
        names = [kind.__qualname__ for kind in recipe.blueprint.classes]
        way = recipe.way
        # Models of the same kind can step from each other's states.
        self._kind = sys.intern(f"{names} {way.name} {way.extras} {self.observation_space}")
        self._capturer = Capturer(self._stepper, self.report)
        self._queries = 0
        self._resets_need_seed = recipe.reseeds
        self._seeded = False  # whether single samples may go on with the running noise
        self._vetted_action = action_vetter(self.action_space, self._stepper.keeps_actions)
        self._layout = self.report.layout
        self._workers: Workers | None = None
        if n_jobs != 1 and self.report.affordable and self._layout is None:
            from lp_resolve_agent.sampling.workers import _workers

            self._workers = _workers.Workers(recipe, n_jobs, self._meter)

    @property
    def queries(self) -> int:
        """Steps taken for samples: one each, plus those replayed if the way is replay."""
        return self._queries

    @property
    def total_steps(self) -> int:
        """Every step of every copy of the environment: ``queries`` and the self-check's."""
        return self._meter.steps

    @property
    def lost_steps(self) -> int:
        """At most this many more steps were taken by local workers that died with the results."""
        return 0 if self._workers is None else self._workers.lost_steps

    @property
    def settles(self) -> bool:
        """Whether an observation settles the state, so that ``state_at`` works."""
        return self.report.settles

    def _key(self) -> int:
        """A fresh key, from the model's seed."""
        return int(self._rng.integers(2**63))

    def _aside(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a function that uses the private environment and disturbs its running noise."""
        self._seeded = False
        with self._noise.borrowed():
            return function(*arguments)

    def reset(self, seed: int | None = None) -> State:
        """A fresh draw from the start distribution, or the start that ``seed`` gives."""
        if seed is None:
            return self._start(self._key() >> 32, seeded=self._resets_need_seed)
        if not (_is_whole(seed) and seed >= 0):
            raise InvalidValueError(f"The seed is {seed!r}; pass a whole number, 0 or more.")
        return self._start(int(seed), seeded=True)

    def _start_of(self, key: int) -> State:
        """The start that a key settles. Its noise is not that of a step with the same key."""
        reset_key = zlib.crc32(str(key).encode()) >> 1
        return self._start(reset_key, seeded=self._resets_need_seed)

    def _start(self, key: int, seeded: bool) -> State:
        """Reset with the noise of ``key``. If ``seeded``, the key is also passed as the seed."""
        try:
            return State(self._kind, *self._aside(self._stepper.start, key, seeded))
        except Exception as error:
            raise_failure(error, "reset")

    def capture(self, env: Any, observation: Any = None, info: Any = None) -> State:
        """The state that a running episode of the same kind of environment is in now.

        Pass the latest ``observation`` and ``info`` if the environment keeps no trace of them.
        """
        return State(self._kind, *self._aside(self._capturer.capture, env, observation, info))

    def state_at(self, observation: Any) -> State:
        """The state that an observation settles. ``settles`` says whether there is one."""
        return self.states_at([observation])[0]

    def states_at(self, observations: Iterable[Any]) -> StateBatch:
        """The states that the observations settle, as one batch."""
        places = self._aside(self._capturer.places, observations)
        if not places:
            return self._batch((), (), ())
        held, placed_observations, masks = zip(*places, strict=True)
        return self._batch(held, placed_observations, masks)

    def _batch(self, held: Any, observations: Any, masks: Any) -> StateBatch:
        """A batch from its columns. If some states have a mask, the others allow every action."""
        mask_array = None
        example = next((mask for mask in masks if mask is not None), None)
        if example is not None:
            filled = [np.ones_like(example) if mask is None else mask for mask in masks]
            mask_array = np.array(filled)
        return StateBatch(
            self._kind,
            np.array(held) if self.report.batched else list(held),
            stacked(observations, self.observation_space),
            mask_array,
        )

    def _refusal(self, state: Any) -> Exception:
        """The error for something that is not one of this model's states."""
        if isinstance(state, State | StateBatch):
            return InvalidValueError(
                "This state is from a model of another environment; use this model's own."
            )
        return InvalidTypeError(
            f"Got {type(state).__name__} in place of a state; pass what reset(), capture() or "
            "state_at(observation) returns, or the .state of a step."
        )

    def sample(self, state: State, action: Any) -> Step:
        """One transition from ``state``, with fresh noise."""
        if type(state) is not State or state._kind != self._kind:
            raise self._refusal(state)
        action = self._vetted_action(action)
        meter = self._meter
        steps_before = meter.steps
        try:
            if self._seeded:
                outcome = self._stepper.step(state._held, action)
            else:
                outcome = self._aside(self._stepper.step, state._held, action, self._key())
                self._seeded = not self._noise.shared
        except Exception as error:
            raise_failure(error)
        finally:
            self._queries += meter.steps - steps_before
        reached = _new_object(State)
        reached._kind = self._kind
        reached._held, reached._observation, reached._mask, reward, terminated, truncated = outcome
        return _new_tuple(Step, (reached, reward, terminated, truncated))

    def sample_batch(self, states: Sequence[State], actions: Any) -> Steps:
        """One independent transition for each state and its action."""
        held = self._held(states)
        self._meter.require(len(held))
        steps, error = self._sample(held, vetted_actions(actions, self.action_space, len(held)))
        if error is not None:
            raise error
        return steps

    def sample_prefix(
        self, states: Sequence[State], actions: Any, _keys: Any = None
    ) -> tuple[Steps, BaseException | None]:
        """Like ``sample_batch``, but gives the steps that were finished, however it ends.

        The second result is the ``SamplingError`` or ``KeyboardInterrupt`` that stopped the
        batch, if one did. At the cap on steps the batch just stops.
        """
        held = self._held(states)
        actions = vetted_actions(actions, self.action_space, len(held))
        count = int(min(len(held), self._meter.remaining))
        keys = None if _keys is None else np.asarray(_keys)[:count]  # equal keys, equal noise
        steps, error = self._sample(held[:count], actions[:count], keys)
        if isinstance(error, LimitError):
            return steps, None
        return steps, error

    def _held(self, states: Any) -> Any:
        """The snapshots in a sequence of states, which must all be of this model's kind."""
        if isinstance(states, StateBatch) and states._kind == self._kind:
            return states._held
        if not isinstance(states, Iterable):
            raise InvalidTypeError("Pass a sequence of states, such as [state] * len(actions).")
        states = list(states)
        kind = self._kind
        held = [state._held for state in states if type(state) is State and state._kind == kind]
        if len(held) < len(states):
            for state in states:
                if type(state) is not State or state._kind != kind:
                    raise self._refusal(state)
        return held

    def _sample(
        self, held: Any, actions: Any, keys: Any = None
    ) -> tuple[Steps, BaseException | None]:
        """The steps that were finished, and the error that stopped the rest, if any."""
        steps_before = self._meter.steps
        self._seeded = False
        try:
            if not len(held):
                return self._steps([]), None
            arguments = (self._stepper.sandbox, self._meter, self._kind, held, actions)
            if self.report.batched and keys is None:
                return self._aside(step_batch, *arguments, self._key())
            if self.report.batched and self._layout is not None:
                # After a draw that cannot follow the keys, later steps are taken one by one.
                steps, error, self._layout = self._aside(
                    step_keyed_batch, *arguments, self._key(), keys, self._layout
                )
                return steps, error
            blocks = self._blocks(python_rows(held), python_rows(actions), keys)
            outcomes, error = self._run(blocks)
            return self._steps(outcomes), error
        except (Exception, KeyboardInterrupt) as problem:
            return self._steps([]), failure(problem)
        finally:
            self._queries += self._meter.steps - steps_before

    def _run(self, blocks: list[Block]) -> tuple[list[Outcome], BaseException | None]:
        """Run the blocks on the workers if they take them, and otherwise in this process."""
        if self._workers is not None:
            answer = self._workers.run(blocks)
            if answer is not None:
                return answer
        return run_blocks(self._stepper, blocks)

    def _blocks(self, held: Any, actions: Any, keys: Any) -> list[Block]:
        """The queries in blocks of even size. Without ``keys``, each block starts on a new key."""
        size = len(held)
        count = max(min(size, _LEAST_BLOCKS), math.ceil(size / _LARGEST_BLOCK))
        cuts = [size * block // count for block in range(count + 1)]
        if keys is None:
            keys = np.full(size, None)
            keys[cuts[:-1]] = self._rng.integers(2**63, size=count).tolist()
        keys = keys.tolist()
        return [
            Block(keys[start:stop], held[start:stop], actions[start:stop])
            for start, stop in itertools.pairwise(cuts)
        ]

    def _steps(self, outcomes: list[Outcome]) -> Steps:
        """The outcomes of single queries, as arrays."""
        columns: Any = zip(*outcomes, strict=True) if outcomes else [()] * _OUTCOME_COLUMNS
        held, observations, masks, rewards, terminated, truncated, *costs = columns
        return Steps(
            self._batch(held, observations, masks),
            np.array(rewards, float),
            np.array(terminated, bool),
            np.array(truncated, bool),
            np.array(costs, float).T if costs else None,
        )

    def close(self) -> None:
        """Free the private environment and the workers."""
        self._stepper.sandbox.close()
        if self._workers is not None:
            self._workers.close()
