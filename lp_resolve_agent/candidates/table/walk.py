"""Online exploration of a table: walk to the rows that want samples most.

The walk is planned in a second problem, with the estimated moves but rewards of its own: a row pays
for being short of its share of samples, and an untried row is valued optimistically. So the scale
of the true rewards never enters, and the end of an episode is only a way back to the start. All
rewards and values in this module are those of the second problem.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base.counts import MAX_CELLS, MAX_STATES
from lp_resolve_agent.candidates.table.rows import TableRows
from lp_resolve_agent.candidates.table.scores import TableScores
from lp_resolve_agent.candidates.table.settings import TableSettings
from lp_resolve_agent.features import keys_of
from lp_resolve_agent.lp import solve_interpolating

_UNTRIED_REWARD = 1e3  # for ever; no other row pays over 1, so seeking it outweighs any other plan
_FULL_PAY_QUANTILE = 0.98  # the rows whose shortage is above this quantile pay in full; a judgement
_NOISY_MIN_WANTED = 2.0  # with noise, one sample may be a lucky jump
_TOLERANCE = 1e-5  # of the values of a plan

# The least step size of a backup. A smaller one averages more noise away, and follows more slowly.
_STEP_SIZE = 0.5
_NOISY_STEP_SIZE = 0.1


class _Plan(NamedTuple):
    """The solution of the second problem."""

    state_by_key: dict[bytes, int]
    tries: IntArray  # [S, A]
    wanted: FloatArray  # [S, A] a row pays in full until it has this many tries
    later: FloatArray  # [S, A] the discounted value of what follows a row
    action_values: FloatArray  # [S, A] reward + later; -inf for a row that was not sampled
    median_value: float  # of the known states


@dataclass
class _StateRows:
    """One state's part of the plan, as lists [A].

    A step reads and writes a few numbers, which arrays would make slow.
    """

    tries: list[int]
    wanted: list[float]
    later: list[float]
    action_values: list[float]

    def revalue(self, action: int) -> None:
        """Bring an action's value up to date with its tries and with what follows it."""
        reward = min(self.wanted[action] / (self.tries[action] + 1), 1.0) ** 2
        self.action_values[action] = reward + self.later[action]


class Walk:
    """A plan for collecting data, kept current between solves by one backup for each step.

    An untried row is always taken when it is met. With ``seek``, the walk also heads for such rows.
    Without ``scores``, every row is untried.
    """

    def __init__(
        self, actions: int, scores: TableScores | None, seek: bool, settings: TableSettings
    ) -> None:
        self._actions = actions
        self._discount = settings.walk_discount
        self._visited: dict[bytes, _StateRows] = {}
        self._previous: tuple[_StateRows, int] | None = None  # the last state, and its action
        self._plan: _Plan | None = None
        self._untried_value = _UNTRIED_REWARD / (1 - self._discount)
        self._wanted_if_new = 1.0  # the tries that a row wants at a state outside the plan
        self._step_size = _STEP_SIZE
        if scores is None:
            return

        self._plan = _plan(scores, self._untried_value if seek else None, self._discount)
        self._wanted_if_new = float(self._plan.wanted[scores.rows.sampled].min())
        if not seek:
            self._untried_value = self._plan.median_value
        if scores.noisy:
            self._step_size = _NOISY_STEP_SIZE

    def choose(
        self, observation: FloatArray, mask: BoolArray | None, rng: np.random.Generator
    ) -> int:
        """The allowed action that is worth most, with ties broken at random."""
        return _best_action(self._preferences(self._rows_at(observation), mask), rng)

    def act(self, observation: FloatArray, mask: BoolArray | None, rng: np.random.Generator) -> int:
        """Choose an action, and take it that the action is carried out before the next call."""
        state = self._rows_at(observation)
        preferences = self._preferences(state, mask)
        action = _best_action(preferences, rng)
        self._advance(state, action, preferences[action])
        return action

    def follow(self, observation: FloatArray, action: int, mask: BoolArray | None) -> None:
        """Note a step whose action was chosen elsewhere."""
        state = self._rows_at(observation)
        self._advance(state, action, max(self._preferences(state, mask)))

    def _rows_at(self, observation: FloatArray) -> _StateRows:
        """The rows at an observation. They are kept for the next visit while there is room."""
        key = (np.asarray(observation, dtype=float) + 0.0).tobytes()  # Adding 0 turns -0 into 0.
        state = self._visited.get(key)
        if state is None:
            state = self._planned_rows(key)
            if len(self._visited) < min(MAX_STATES, MAX_CELLS // self._actions):
                self._visited[key] = state
        return state

    def _planned_rows(self, key: bytes) -> _StateRows:
        """The plan's rows at the observation with this key, or untried rows if it has none."""
        plan = self._plan
        if plan is None or key not in plan.state_by_key:
            return _StateRows(
                tries=[0] * self._actions,
                wanted=[self._wanted_if_new] * self._actions,
                later=[0.0] * self._actions,
                action_values=[0.0] * self._actions,
            )
        state = plan.state_by_key[key]
        return _StateRows(
            tries=plan.tries[state].tolist(),
            wanted=plan.wanted[state].tolist(),
            later=plan.later[state].tolist(),
            action_values=plan.action_values[state].tolist(),
        )

    def _preferences(self, state: _StateRows, mask: BoolArray | None) -> list[float]:
        """Each action's value, with untried actions above all others and masked ones at -inf."""
        values = state.action_values
        if 0 in state.tries:
            pairs = list(zip(values, state.tries, strict=True))
            top = max([self._untried_value, *(value for value, tries in pairs if tries)]) + 1
            values = [value if tries else top for value, tries in pairs]
        if mask is not None and mask.any():
            masked = zip(values, mask.tolist(), strict=True)
            values = [max(value, 0.0) if allowed else -np.inf for value, allowed in masked]
        return values

    def _advance(self, state: _StateRows, action: int, value: float) -> None:
        """Back the ``value`` of this state up to the previous row, and count the action."""
        if self._previous is not None:
            previous, taken = self._previous
            step_size = max(1 / previous.tries[taken], self._step_size)
            previous.later[taken] += step_size * (self._discount * value - previous.later[taken])
            previous.revalue(taken)
        state.tries[action] += 1
        state.revalue(action)
        self._previous = (state, action)


def _best_action(preferences: list[float], rng: np.random.Generator) -> int:
    """The action of the highest preference, with ties broken at random."""
    best = max(preferences)
    if preferences.count(best) == 1:
        return preferences.index(best)
    ties = [action for action, preference in enumerate(preferences) if preference == best]
    return ties[int(rng.random() * len(ties))]


def _plan(scores: TableScores, untried_value: float | None, discount: float) -> _Plan:
    """Solve the second problem. Untried rows are part of it only if they are given a value."""
    rows = scores.rows
    states, actions = rows.tries.shape
    wanted = _wanted_tries(scores)
    shortage_pay = np.minimum(wanted / (rows.tries + 1), 1.0) ** 2
    rewards = np.where(rows.sampled, shortage_pay, -np.inf)
    if untried_value is not None:
        rewards[rows.allowed & ~rows.sampled] = untried_value

    successors = _successors_with_restart(rows)
    restart_rewards = np.where(np.arange(actions) == 0, 0.0, -np.inf)
    rewards = np.vstack([rewards, restart_rewards])
    values = solve_interpolating(successors, rewards, discount, tolerance=_TOLERANCE).values
    later = discount * (successors @ values).reshape(-1, actions)[:states]
    return _Plan(
        state_by_key={key: state for state, key in enumerate(keys_of(rows.observations))},
        tries=rows.tries,
        wanted=wanted,
        later=later,
        action_values=np.where(rows.sampled, shortage_pay + later, -np.inf),
        median_value=float(np.median(values[:states][rows.known])),
    )


def _wanted_tries(scores: TableScores) -> FloatArray:
    """The tries [S, A] that each row wants: its allocation, scaled so that few rows fall short."""
    shortages = (scores.allocation / (scores.rows.tries + 1))[scores.rows.sampled]
    wanted: FloatArray = scores.allocation / np.quantile(shortages, _FULL_PAY_QUANTILE)
    if scores.noisy:
        return np.maximum(wanted, _NOISY_MIN_WANTED)
    return wanted


def _successors_with_restart(rows: TableRows) -> sparse.csr_array:
    """The successors [(S + 1)·A, S + 1], where one more state follows every ending.

    That state's only row is its first, which leads to the start distribution.
    """
    actions = rows.tries.shape[1]
    ends = np.maximum(1 - rows.all_successors.sum(axis=1), 0.0) * rows.sampled.ravel()
    onward = sparse.hstack([rows.all_successors, sparse.csr_array(ends[:, None])], format="csr")
    restart = sparse.csr_array(np.pad(rows.mu[None], ((0, actions - 1), (0, 1))))
    return sparse.vstack([onward, restart], format="csr")
