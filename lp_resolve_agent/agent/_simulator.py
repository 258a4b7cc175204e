"""The sampler as a learner sees it: flat vectors, numbered actions and a budget."""

from __future__ import annotations

import contextlib
import functools
import signal
import threading
from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import Any, NamedTuple, Protocol

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.agent._core import Core
from lp_resolve_agent.base import Actor, Choice, Choices, Learner, States, Steps
from lp_resolve_agent.errors import LPResolveError
from lp_resolve_agent.sampling import GenerativeModel, Mirror, Move, State, Stream, Tick
from lp_resolve_agent.spaces import ARRAY_SPACES, FunctionCodec

_MASK = "The environment's mask"


class _Taken(NamedTuple):
    move: Move
    choice: Choice
    costs: list[float]
    episode: int


class Watcher(Protocol):
    """Is told what the simulator does. Returning False stops the run."""

    @property
    def pace(self) -> int | None:
        """The most queries to make between two reports, if that matters."""

    def ticked(self, tick: Tick, actions: list[Choice]) -> bool:
        """The running episodes went one step further."""

    def queried(self, transitions: Steps) -> bool:
        """The generative model answered."""

    def solved(self) -> None:
        """The learner has a new solution."""


class BudgetedSimulator:
    """The ``Sampler`` for one ``learn`` call.

    Whatever ends the run early is kept in ``failure``, and raised once the learner has solved
    with the steps that it got. ``remaining`` changes only inside ``run`` and ``query``.
    """

    def __init__(
        self, core: Core, stream: Stream, mirror: Mirror, horizon: int | None, watcher: Watcher
    ) -> None:
        self._task, self._costs = core.task, core.task.keys
        self._codec, self._actions, self._meter = core.codec, core.actions, stream.meter
        self._stream, self._mirror, self._watcher = stream, mirror, watcher
        self.horizon = horizon
        self.failure: BaseException | None = None
        self.stopped = False
        self._interruptible = False
        self._last_start: State | None = None
        self._moves: list[_Taken] = []  # a vector env may step past what was asked
        self.lanes = stream.lanes
        self._episodes, self._begun = [-1] * self.lanes, 0  # the number of each; of the next

    @property
    def generative(self) -> bool:
        return self._mirror.generative

    @property
    def origin(self) -> object:
        return self._mirror.model if self.generative else None

    @property
    def endless(self) -> bool:
        return self.generative and self._generative_model.report.endless

    @property
    def capacity(self) -> int:
        return self._mirror.capacity

    @property
    def remaining(self) -> int:
        if self.stopped:
            return 0
        return int(self._meter.remaining) + (0 if self.generative else len(self._moves))

    def stop(self, failure: BaseException | None = None) -> None:
        """Take no more steps."""
        self.stopped = True
        self.failure = self.failure or failure

    def serve(self, learner: Learner) -> None:
        """Let the learner spend the budget, then raise whatever ended the run early."""
        try:
            with self._deferring_interrupts():
                for _ in learner.learn(self):
                    self._watcher.solved()
        except LPResolveError:
            if self._going():  # after a stop, too few steps to solve with are no news
                raise
        if self.failure is not None:
            raise self.failure

    @contextlib.contextmanager
    def _deferring_interrupts(self) -> Iterator[None]:
        """Make the first Ctrl-C a stop, so that it cannot land amid a learner's bookkeeping."""

        def handle(*_: Any) -> None:
            again = isinstance(self.failure, KeyboardInterrupt)
            self.failure = self.failure or KeyboardInterrupt()
            if again or self._interruptible:
                raise KeyboardInterrupt

        if (
            threading.current_thread() is not threading.main_thread()
            or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
        ):
            yield
            return
        signal.signal(signal.SIGINT, handle)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def run(self, act: Actor, steps: int, to_end: bool = False) -> Steps:
        try:
            while len(self._moves) < steps and self._going() and self._meter.remaining > 0:
                if self._tick(act) and to_end:
                    break
        except (Exception, KeyboardInterrupt) as error:
            self.stop(error)
        taken, self._moves = self._moves[:steps], self._moves[steps:]
        try:
            return self._played(taken)
        except Exception as error:
            self.stop(error)
            return self._played(self._readable(taken))

    def restart(self, key: int | None = None) -> int:
        if key is None:
            self._stream.restart()
        else:
            self._stream.begin(key % 2**30)
        return self._begun

    def starts(self, count: int, keys: IntArray | None = None) -> States:
        if keys is None:
            states = [self._start() for _ in range(count)]
        else:
            states = list(map(functools.cache(self._start), keys.tolist()))
        observations = self._codec.encode_each([state.observation for state in states])
        return States(states, observations, self._masks([state.action_mask for state in states]))

    def openings(self, count: int) -> FloatArray:
        seen: list[Any] = []
        while len(seen) < count and self._going():
            if self.generative:
                seen.append(self._start().observation)
            else:
                self._stream.renew()
                seen += [observation for observation, _ in self._stream.ready()]
        return self._codec.encode_each(seen)

    def states_at(self, observations: FloatArray) -> States | None:
        codec, model = self._codec, self._generative_model
        if isinstance(codec, FunctionCodec) or not model.settles:
            return None
        if isinstance(codec.space, ARRAY_SPACES):
            batch = model.states_at(codec.decode_batch(observations, exact=False))
        else:
            batch = model.states_at([codec.decode(vector) for vector in observations])
        return States(batch, codec.encode_each(batch.observations), self._masks_of(batch))

    def query(
        self, handles: Sequence[Any], actions: Choices, keys: IntArray | None = None
    ) -> tuple[Steps, Sequence[Any]]:
        actions = np.asarray(actions, dtype=np.intp if np.ndim(actions) < 2 else float)
        pace = self._watcher.pace or max(len(actions), 1)
        parts = []
        for start in range(0, len(actions), pace):
            if not (self._going() and self.remaining):
                break
            try:
                part = slice(start, start + pace)
                noise = None if keys is None else keys[part]
                batch, states = self._sample(handles[part], actions[part], noise)
                parts.append((batch, states))
                if not self._watcher.queried(batch):
                    self.stop()
                elif self.generative and len(states):
                    self._mirror.weigh(states[-1])
            except (Exception, KeyboardInterrupt) as error:
                self.stop(error)
        if len(parts) == 1:
            return parts[0]
        reached = [state for _, states in parts for state in states]
        return Steps.joined([batch for batch, _ in parts] or [self._played([])]), reached

    @property
    def _generative_model(self) -> GenerativeModel:
        assert self._mirror.model is not None, "only a generative simulator sets states"
        return self._mirror.model

    def _going(self) -> bool:
        """Turn a failure that came between steps into a stop, and say whether steps may go on."""
        self.stopped |= self.failure is not None
        return not self.stopped

    def _start(self, key: int | None = None) -> State:
        """A fresh start. If ``reset`` fails, the run stops and the last good one stands in."""
        if self._last_start is None or self.failure is None:
            try:
                model = self._generative_model
                self._last_start = model.reset() if key is None else model._start_of(key)
            except (Exception, KeyboardInterrupt) as error:
                if self._last_start is None:
                    raise
                self.failure = self.failure or error
        return self._last_start

    def _tick(self, act: Actor) -> bool:
        """One step of each running episode. Says whether any ended."""
        waiting = self._stream.ready()
        if len(waiting) > self._meter.remaining:
            self.stop()
            return False
        encode, actions = self._codec.encode, self._actions
        chosen = [
            act(encode(seen), None if mask is None else actions.masks(mask, 1, _MASK, True)[0])
            for seen, mask in waiting
        ]
        tick = self._stream.step([actions.member(index) for index in chosen])
        lanes = np.flatnonzero(tick.stepped).tolist()
        for lane, move in zip(lanes, tick.moves, strict=True):
            if move.first:
                self._episodes[lane], self._begun = self._begun, self._begun + 1
        costs = tick.costs(self._costs) if self._costs else repeat([])
        self._moves += map(_Taken, tick.moves, chosen, costs, (self._episodes[x] for x in lanes))
        if not self._watcher.ticked(tick, chosen):
            self.stop()
        return bool(tick.episodes)

    def _played(self, taken: list[_Taken]) -> Steps:
        moves = [step.move for step in taken]
        chosen: list[Any] = [step.choice for step in taken]
        if len(set(map(np.ndim, chosen))) > 1:  # steps that waited were chosen in the other form
            chosen = [x if np.ndim(x) else self._actions.scaled[x] for x in chosen]
        choices = np.array(chosen, dtype=None if taken else np.intp)
        indices, controls = self._actions.taken(choices)
        return Steps(
            observations=self._codec.encode_each([move.observation for move in moves]),
            actions=indices,
            rewards=np.array([move.reward for move in moves], dtype=np.float64),
            next_observations=self._codec.encode_each([move.next_observation for move in moves]),
            terminated=np.array([move.terminated for move in moves], dtype=bool),
            first=np.array([move.first for move in moves], dtype=bool),
            controls=controls,
            masks=self._masks([move.mask for move in moves]),
            next_masks=self._masks([move.next_mask for move in moves]),
            truncated=np.array([move.truncated for move in moves], dtype=bool),
            episodes=np.array([step.episode for step in taken], dtype=np.intp),
        ).with_info(self._task, [step.costs for step in taken])

    def _readable(self, taken: list[_Taken]) -> list[_Taken]:
        """The steps before the first one that does not fit the spaces."""
        for count, step in enumerate(taken):
            try:
                self._played([step])
            except Exception:
                return taken[:count]
        return []

    def _sample(
        self, handles: Any, indices: Choices, keys: IntArray | None
    ) -> tuple[Steps, Sequence[Any]]:
        if isinstance(self._actions.space, ARRAY_SPACES):
            actions = self._actions.batch(indices)
        else:
            actions = [self._actions.member(index) for index in indices]
        if hasattr(handles, "observations"):
            observations, masks = handles.observations, self._masks_of(handles, acting=True)
        else:
            observations = [state.observation for state in handles]
            masks = self._masks([state.action_mask for state in handles], acting=True)
        self._interruptible = True  # the sampler hands back what it has finished
        try:
            steps, error = self._generative_model.sample_prefix(handles, actions, keys)
        finally:
            self._interruptible = False
        count = len(steps)
        if error is not None or count < len(indices):
            self.stop(error)
            observations, indices = observations[:count], indices[:count]
            masks = None if masks is None else masks[:count]
        indices, controls = self._actions.taken(indices)
        transitions = Steps(
            observations=self._codec.encode_each(observations),
            actions=indices,
            rewards=np.asarray(steps.rewards, dtype=np.float64),
            next_observations=self._codec.encode_each(steps.observations),
            terminated=steps.terminated,
            first=np.zeros(count, dtype=bool),
            controls=controls,
            masks=masks,
            next_masks=self._masks_of(steps),
            truncated=steps.truncated,
        ).with_info(self._task, steps._costs if count else [])
        return transitions, steps.states

    def _masks_of(self, batch: Any, acting: bool = False) -> BoolArray | None:
        masks = batch.action_masks
        return None if masks is None else self._actions.masks(masks, len(masks), _MASK, acting)

    def _masks(self, masks: list[Any], acting: bool = False) -> BoolArray | None:
        known = [row for row, mask in enumerate(masks) if mask is not None]
        if not known:
            return None
        given = self._actions.masks([masks[row] for row in known], len(known), _MASK, acting)
        allowed = np.ones((len(masks), given.shape[1]), dtype=bool)
        allowed[known] = given
        return allowed
