"""Online exploration of a table: walk to the rows that want samples most.

The walk is planned in a second problem, with the estimated moves but rewards of its own: a row pays
for being short of its share of samples, and an untried row is valued optimistically. So the scale
of the true rewards never enters, and the end of an episode is only a way back to the start.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base.counts import MAX_CELLS, MAX_STATES
from lp_resolve_agent.candidates.table.scores import TableScores
from lp_resolve_agent.candidates.table.settings import TableSettings
from lp_resolve_agent.features import keys_of
from lp_resolve_agent.lp import solve_interpolating


@dataclass
class _StateRows:
    """One state's rows, as lists: a step reads a few numbers, which arrays would make slow."""

    tries: list[int]
    wanted: list[float]  # with no more tries than this, a row pays in full
    later: list[float]  # the discounted worth of what follows
    worth: list[float]  # pay + later; -inf for an action that is not allowed


class Walk:
    """A plan for collecting data, kept current between solves by one backup for each step."""

    def __init__(
        self, actions: int, scores: TableScores | None, seek: bool, settings: TableSettings
    ) -> None:
        """Untried rows are taken when met, and sought if ``seek``."""
        self._actions, self._discount = actions, settings.walk_discount
        self._places: dict[bytes, _StateRows] = {}
        self._numbers: dict[bytes, int] = {}
        self._previous: tuple[_StateRows, int] | None = None
        # An untried row that is sought outweighs any other plan.
        self._novelty, self._rate, self._wanted = 1e3 / (1 - self._discount), 0.5, 1.0
        if scores is not None:
            self._plan(scores, seek)

    def choose(
        self, observation: FloatArray, mask: BoolArray | None, rng: np.random.Generator
    ) -> int:
        """The allowed action that is worth most, with ties broken at random."""
        return self._best(self._place(observation), mask, rng)[0]

    def act(self, observation: FloatArray, mask: BoolArray | None, rng: np.random.Generator) -> int:
        """Choose, and take it that the action is carried out before the next call."""
        place = self._place(observation)
        action, worth = self._best(place, mask, rng)
        self._advance(place, action, worth)
        return action

    def follow(self, observation: FloatArray, action: int, mask: BoolArray | None) -> None:
        """Note a step that was taken elsewhere."""
        place = self._place(observation)
        self._advance(place, action, max(self._offers(place, mask)))

    def _plan(self, scores: TableScores, seek: bool) -> None:
        rows = scores.rows
        self._numbers = {key: state for state, key in enumerate(keys_of(rows.observations))}
        tries, sampled = rows.tries, rows.sampled
        states, actions = tries.shape
        shortage = (scores.allocation / (tries + 1))[sampled]
        wanted = scores.allocation / np.quantile(shortage, 0.98)
        if scores.noisy:
            wanted = np.maximum(wanted, 2.0)  # one sample may be a lucky jump
        pay = np.minimum(wanted / (tries + 1), 1.0) ** 2
        rewards = np.where(sampled, pay, -np.inf)
        if seek:
            rewards[rows.allowed & ~sampled] = self._novelty

        # One more state, whose only row is the start distribution, follows every ending.
        ends = np.maximum(1 - rows.all_successors.sum(axis=1), 0.0) * sampled.ravel()
        restart = sparse.csr_array(np.pad(rows.mu[None], ((0, actions - 1), (0, 1))))
        moves = sparse.hstack([rows.all_successors, sparse.csr_array(ends[:, None])], format="csr")
        moves = sparse.vstack([moves, restart], format="csr")
        rewards = np.vstack([rewards, np.where(np.arange(actions) == 0, 0.0, -np.inf)])
        values = solve_interpolating(moves, rewards, self._discount, tolerance=1e-5).values
        later = self._discount * (moves @ values).reshape(-1, actions)[:states]
        self._table = (tries, wanted, later, np.where(sampled, pay + later, -np.inf))
        if not seek:
            self._novelty = float(np.median(values[:states][rows.known]))
        self._rate = 0.1 if scores.noisy else 0.5
        self._wanted = float(wanted[sampled].min())

    def _place(self, observation: FloatArray) -> _StateRows:
        key = (np.asarray(observation, dtype=float) + 0.0).tobytes()
        place = self._places.get(key)
        if place is None:
            state, size = self._numbers.get(key), self._actions
            if state is None:
                place = _StateRows([0] * size, [self._wanted] * size, [0.0] * size, [0.0] * size)
            else:
                place = _StateRows(*(column[state].tolist() for column in self._table))
            if len(self._places) < min(MAX_STATES, MAX_CELLS // size):
                self._places[key] = place
        return place

    def _offers(self, place: _StateRows, mask: BoolArray | None) -> list[float]:
        """Each action's worth; an untried one comes first."""
        offers = place.worth
        if 0 in place.tries:
            pairs = list(zip(offers, place.tries, strict=True))
            first = max([self._novelty, *(worth for worth, tries in pairs if tries)]) + 1
            offers = [worth if tries else first for worth, tries in pairs]
        if mask is not None and mask.any():
            allowed = zip(offers, mask.tolist(), strict=True)
            offers = [max(worth, 0.0) if ok else -np.inf for worth, ok in allowed]
        return offers

    def _best(
        self, place: _StateRows, mask: BoolArray | None, rng: np.random.Generator
    ) -> tuple[int, float]:
        offers = self._offers(place, mask)
        best = max(offers)
        if offers.count(best) == 1:
            return offers.index(best), best
        ties = [action for action, worth in enumerate(offers) if worth == best]
        return ties[int(rng.random() * len(ties))], best

    def _advance(self, place: _StateRows, action: int, worth: float) -> None:
        if self._previous is not None:
            before, taken = self._previous
            rate = max(1 / before.tries[taken], self._rate)
            before.later[taken] += rate * (self._discount * worth - before.later[taken])
            _price(before, taken)
        place.tries[action] += 1
        _price(place, action)
        self._previous = place, action


def _price(place: _StateRows, action: int) -> None:
    pay = min(place.wanted[action] / (place.tries[action] + 1), 1.0) ** 2
    place.worth[action] = pay + place.later[action]
