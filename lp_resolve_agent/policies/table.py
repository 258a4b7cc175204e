"""The policy of a solved table, which also answers for states that are not in it."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import Policy, Saved, Task, checked
from lp_resolve_agent.features import QuantileNeighbours, keys_of, made_exact

_UNTRIED, _FORBIDDEN = -1.5, -2.0  # scores of actions that have no row

# Tuned on the queues. Saved tables predict by these, so they must stay.
_NEIGHBOURS = 5  # states that choose for an unseen one
_INNER_NEIGHBOURS = 20  # the most of them where noise must be averaged out
_LEAST_INNER = 20  # fewer cannot show whether neighbours choose alike
_MOST_REGRET = 0.15  # of their choice, for it to be trusted; a random one loses about 0.5


@dataclass(frozen=True)
class TabularPolicy(Policy):
    """Greedy on a table of action values [S, A], in which -inf marks a row with no data.

    At an unseen state the nearest states vote. At the ``edge`` [S] of the data, the table is
    distorted by what is missing; so if such votes predict the choices of the inner states, then
    those alone vote, and they also choose among the ``allowed`` [S, A] actions at the edge.
    """

    states: FloatArray  # [S, o]
    values: FloatArray  # [S]
    action_values: FloatArray
    allowed: BoolArray
    edge: BoolArray
    exact: bool = False  # whether the voters at an unseen state are found exactly

    def preferences(self, observations: FloatArray) -> FloatArray:
        return self._look_up(observations, self.scores, lambda unseen: self.choosers.vote(unseen))

    def value(self, observations: FloatArray) -> FloatArray:
        return self._look_up(observations, self.values, lambda unseen: self._valuers.vote(unseen))

    def with_values(self, values: FloatArray) -> TabularPolicy:
        """The same actions, with other values [S]."""
        return replace(self, values=values)

    def save(self) -> Saved:
        sampled = np.isfinite(self.action_values)
        return {
            "observations": self.states,
            "sampled": sampled,
            "action_values": np.where(sampled, self.action_values, 0.0),
            "allowed": self.allowed,
            "edge": self.edge,
        }

    @staticmethod
    def restore(saved: Saved, values: FloatArray, task: Task) -> TabularPolicy:
        """What ``save`` gave, after checking that it fits the task."""
        size, table = len(values), (len(values), task.actions)
        sampled = checked(saved, "sampled", bool, *table)
        if not sampled.any(axis=1).all():
            raise ValueError("the tabular solution has a state with no row")
        return TabularPolicy(
            checked(saved, "observations", float, size, task.dimension),
            values,
            np.where(sampled, checked(saved, "action_values", float, *table), -np.inf),
            checked(saved, "allowed", bool, *table),
            checked(saved, "edge", bool, size),
        )

    def _look_up(
        self, observations: FloatArray, table: FloatArray, guess: Callable[[FloatArray], FloatArray]
    ) -> FloatArray:
        numbers = self._numbers
        states = [numbers.get(key, -1) for key in keys_of(observations)]
        found = table[states]
        if -1 in states:
            unseen = np.array(states) < 0
            found[unseen] = guess(observations[unseen])
        return found

    @cached_property
    def _numbers(self) -> dict[bytes, int]:
        return {key: state for state, key in enumerate(keys_of(self.states))}

    @cached_property
    def _advantages(self) -> FloatArray:
        """In [-1, 0], so that each state has an equal vote; less where there is no row."""
        known = np.isfinite(self.action_values)
        best = self.action_values.max(axis=1, keepdims=True)
        gaps = np.where(known, best - self.action_values, 0.0)
        gaps[gaps < 1e-12 * np.abs(best)] = 0.0
        widest = gaps.max(axis=1, keepdims=True)
        missing = np.where(self.allowed, _UNTRIED, _FORBIDDEN)
        return np.where(known, -gaps / np.where(widest > 0, widest, 1.0), missing)

    @cached_property
    def scores(self) -> FloatArray:
        """[S, A] the preferences at the states."""
        if self._inner is None:
            return self._advantages
        scores, edge = self._advantages.copy(), self.edge
        votes = np.maximum(self._inner.vote(self.states[edge]), _UNTRIED)
        scores[edge] = np.where(self.allowed[edge], votes, _FORBIDDEN)
        return scores

    @cached_property
    def _inner(self) -> NearestStates | None:
        """The inner states, if there is an edge and each one's neighbours choose well for it."""
        observations, advantages = self.states[~self.edge], self._advantages[~self.edge]
        if not self.edge.any() or len(observations) < _LEAST_INNER:
            return None
        fewest, most = _NEIGHBOURS, _INNER_NEIGHBOURS
        count = min(max(len(observations) // 25, fewest), most)
        nearest = NearestStates(observations, advantages, count)
        some = slice(None, None, 1 + len(observations) // 500)
        choices = nearest.vote(observations[some], skip=1).argmax(axis=1)
        regrets = -np.take_along_axis(advantages[some], choices[:, None], axis=1)
        return nearest if regrets.mean() < _MOST_REGRET else None

    @cached_property
    def choosers(self) -> NearestStates:
        """The states that vote on an unseen one's actions."""
        count = _NEIGHBOURS
        voters = self._inner or NearestStates(self.states, self._advantages, count)
        if self.exact:
            voters = copy.copy(voters)
            voters.search = made_exact(voters.search)
        return voters

    @cached_property
    def _valuers(self) -> NearestStates:
        return NearestStates(self.states, self.values, _NEIGHBOURS)


class NearestStates:
    """Averages a table [S, ...] over the nearest states, the nearest with the most weight."""

    def __init__(self, observations: FloatArray, table: FloatArray, count: int) -> None:
        self.search, self.table, self.count = QuantileNeighbours(observations), table, count

    def vote(self, observations: FloatArray, skip: int = 0) -> FloatArray:
        nearest = self.search.nearest(observations, self.count + skip)[:, skip:]
        weights = 1 / np.arange(2, nearest.shape[1] + 2)
        return np.einsum("k,nk...->n...", weights / weights.sum(), self.table[nearest])
