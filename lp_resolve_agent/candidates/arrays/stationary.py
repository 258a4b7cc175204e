"""Planning with no horizon: for a discounted, a total or an average reward."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.candidates.arrays.banded import banded_values
from lp_resolve_agent.candidates.arrays.mdp import TOLERANCE, KnownMDP
from lp_resolve_agent.errors import SolverError
from lp_resolve_agent.lp import InterpolatingOptimum
from lp_resolve_agent.lp._policy_iteration import pivoted
from lp_resolve_agent.planning.average import Average
from lp_resolve_agent.planning.chain import Chain
from lp_resolve_agent.planning.discounted import basic_successors
from lp_resolve_agent.planning.howard import Evaluation, iterate_policy

# With a discount.
_SPARING = 1e-3  # saves up to a quarter of the sweeps on random MDPs; 1e-4 to 0.1 do alike
_DWARFED = 1e-3  # of the largest value: a smaller one is blurred by a tolerance on the largest
_DWARFED_ONE_IN = 10  # if more than one value in so many is dwarfed, the solve goes on to rounding

# With none.
_SLIGHT_DISCOUNT = 1 - 1e-7  # its best policy is nearly the best for the average reward
_MOST_PIVOTS = 10_000  # only ends a solve that would not converge
_TIE = 1e-11  # of the size of values: action values that are closer count as equal
_WIDE_TIE = 1e2 * _TIE  # for gains, and for the actions that might put off an ending
_ERROR_MARGIN = 10  # an action must gain more than about this multiple of an evaluation's error
_LEAST_ERROR = 1e-4  # of a tie among the largest values: that error is taken to be at least this

_CURE = 'Pass horizon=, a discount such as gamma=0.99, or criterion="average".'


@dataclass(frozen=True)
class _MultichainEvaluation(Evaluation):
    """The evaluation of a policy that may have several recurrent classes."""

    recurrent: IntArray  # its recurrent states


class _Settled(NamedTuple):
    """The policy at which multichain policy iteration stops."""

    optimum: InterpolatingOptimum
    recurrent: IntArray  # its recurrent states


@dataclass
class Stationary:
    """The planner for the sum of γᵗ rₜ for ever, or at γ = 1 the total or ``average`` reward."""

    mdp: KnownMDP
    gamma: float
    average: bool
    _direct: bool = field(default=False, init=False)  # whether its chains are best factorised
    _last_values: FloatArray | None = field(default=None, init=False)  # the next solve's start

    def optimise(self, rewards: FloatArray) -> InterpolatingOptimum:
        """The best policy for these rewards [S, A]."""
        if self.average:
            optimum = self._best_average(rewards)
        elif self.gamma == 1:
            optimum = self._best_total(rewards)
        else:
            optimum = self._best_discounted(rewards)
        self._last_values = optimum.values
        return optimum

    def values(self, chances: FloatArray) -> FloatArray:
        """The values [S] of the policy that takes actions with these chances [S, A]."""
        values, _ = self._chain(chances).values(self.mdp.paid(chances)[:, 0])
        return values - self.mdp.mu @ values if self.average else values

    def visits(self, chances: FloatArray) -> FloatArray:
        """The occupancy [S] of the policy that takes actions with these chances [S, A]."""
        chain = self._chain(chances)
        visits = chain.shares(self.mdp.mu) if self.average else chain.visits(self.mdp.mu)
        self._direct = chain.direct
        return visits

    def _chain(self, chances: FloatArray) -> Chain:
        """The Markov chain of the policy that takes actions with these chances [S, A]."""
        rows = np.flatnonzero(chances)
        states = rows // chances.shape[1]
        choice = sparse.csr_array((chances.ravel()[rows], (states, np.arange(len(rows)))))
        return Chain(choice @ self.mdp.successors[rows], self.gamma, self._direct)

    def _best_discounted(self, rewards: FloatArray) -> InterpolatingOptimum:
        """The best policy for the discounted sum of these rewards [S, A]."""
        moves = self.mdp.successors
        start = banded_values(self.mdp, rewards, self.gamma, self._last_values)
        if start is None:
            start = self._last_values
        optimum = pivoted(
            moves, rewards, self.gamma, start, TOLERANCE, ends=False, sparing=_SPARING
        )
        sizes = np.abs(optimum.values)
        dwarfed = np.count_nonzero(sizes < _DWARFED * sizes.max())  # as by one huge penalty
        if dwarfed > len(sizes) / _DWARFED_ONE_IN:
            return pivoted(moves, rewards, self.gamma, optimum.values, tolerance=0.0, ends=False)
        return optimum

    def _best_average(self, rewards: FloatArray) -> InterpolatingOptimum:
        """The best policy for the average of these rewards [S, A], found from a nearly best one."""
        mdp = self.mdp
        start = banded_values(mdp, rewards, _SLIGHT_DISCOUNT, self._last_values)
        if start is None:
            start = Average().optimise(replace(mdp, rewards=rewards), self._last_values).values
        else:
            self._direct = True  # A banded chain has sparse factors.
        optimum, _ = self._settle(rewards, (rewards + mdp.later(start)).argmax(axis=1))
        return replace(optimum, values=optimum.values - mdp.mu @ optimum.values)

    def _best_total(self, rewards: FloatArray) -> InterpolatingOptimum:
        """The stochastic shortest path for these rewards [S, A], from a policy that surely ends."""
        is_end, actions = _way_out(self.mdp)
        optimum, recurrent = self._settle(rewards, actions)

        tie = _WIDE_TIE * np.abs(optimum.values).max()
        is_best = optimum.action_values >= optimum.values[:, None] - tie
        is_losing = optimum.values < -tie
        has_choice = (is_best[~is_end].sum(axis=1) > 1).any()
        if is_end[recurrent].all() and is_losing.any() and has_choice:
            # A run that goes round at no loss may put off for ever the loss of ending. To find
            # such a run, the best actions alone are allowed, and are paid 1 at each losing state.
            lingering = np.where(is_best, is_losing[:, None], -np.inf)
            _, recurrent = self._settle(lingering, optimum.actions)

        endless = recurrent[~is_end[recurrent]]
        if len(endless):
            raise SolverError(
                f'criterion="total" needs runs that end, but from state {endless[0]} it pays to go '
                f"on for ever. {_CURE}"
            )
        return optimum

    def _settle(self, rewards: FloatArray, actions: IntArray) -> _Settled:
        """The best policy for rewards [S, A], by multichain policy iteration from actions [S]."""
        outcome = iterate_policy(
            actions, lambda policy, _: self._evaluate(rewards, policy), _MOST_PIVOTS
        )
        if not outcome.is_optimal:
            raise SolverError(
                f"The policy still changed after {_MOST_PIVOTS:,} rounds of policy iteration, so "
                "the arrays were not solved. Pass a discount such as gamma=0.9999."
            )
        last: _MultichainEvaluation = outcome.evaluation
        optimum = InterpolatingOptimum(last.values, outcome.actions, last.action_values)
        return _Settled(optimum, last.recurrent)

    def _evaluate(self, rewards: FloatArray, actions: IntArray) -> _MultichainEvaluation:
        """The exact evaluation of the policy ``actions`` [S] for these rewards [S, A]."""
        chain = Chain(basic_successors(self.mdp, actions), self.gamma, self._direct)
        values, gains = chain.values(rewards[np.arange(len(actions)), actions])
        self._direct = chain.direct
        action_values = rewards - gains[:, None] + self.mdp.later(values)
        policy = InterpolatingOptimum(values, actions, action_values)
        scores, tie = self._scores(rewards, policy, gains)
        return _MultichainEvaluation(
            values, action_values, scores, margin=tie / 2, recurrent=chain.recurrent
        )

    def _scores(
        self, rewards: FloatArray, policy: InterpolatingOptimum, gains: FloatArray
    ) -> tuple[FloatArray, FloatArray | float]:
        """The scores [S, A] by which actions are compared, and the width of a tie between them.

        Where gains [S] differ, reaching a better recurrent class comes first. The action values
        then decide only among the actions that lose no gain.
        """
        values = policy.values
        states = np.arange(len(values))
        tie = _TIE * (np.abs(values).max() + np.abs(rewards[states, policy.actions]).max())
        if self.average:  # The far end of a long queue must not blur the choices near 0.
            residuals = policy.action_values[states, policy.actions] - values
            error = np.abs(residuals).max() + _LEAST_ERROR * tie
            tie = _ERROR_MARGIN * error + _TIE * (np.abs(values) + np.abs(gains))
        if np.ptp(gains) == 0:
            return policy.action_values, tie

        rises = np.where(rewards > -np.inf, self.mdp.later(gains) - gains[:, None], -np.inf)
        gain_tie = _WIDE_TIE * np.abs(gains).max()
        if rises.max() > gain_tie:
            return rises, gain_tie
        loses_gain = rises < rises[states, policy.actions, None] - gain_tie
        return np.where(loses_gain, -np.inf, policy.action_values), tie


def _way_out(mdp: KnownMDP) -> tuple[BoolArray, IntArray]:
    """Which states [S] are ends, and actions [S] that are sure to lead to an end.

    An *end* is a state in which every action stays, and earns and costs nothing.
    """
    states, actions = mdp.rewards.shape
    allowed = mdp.rewards > -np.inf
    rows, targets = mdp.successors.nonzero()  # of each move; a forbidden action has none
    sources = rows // actions
    pays = allowed & ((mdp.rewards != 0) | mdp.costs.any(axis=2))
    is_end = ~pays.any(axis=1)
    is_end[sources[sources != targets]] = False

    distances = _distances(sources, targets, is_end)
    if distances.max() == np.inf:
        raise SolverError(
            f'criterion="total" needs runs that end, but state {distances.argmax()} never leads to '
            f"one in which every action stays and earns and costs nothing. {_CURE}"
        )
    # Of the actions that may come nearer, the one with the least expected distance is taken.
    may_approach = (allowed & is_end[:, None]).ravel()
    may_approach[rows[distances[targets] < distances[sources]]] = True
    expected = np.where(may_approach.reshape(states, actions), mdp.later(distances), np.inf)
    return is_end, expected.argmin(axis=1)


def _distances(sources: IntArray, targets: IntArray, is_end: BoolArray) -> FloatArray:
    """The fewest of these moves that lead from each state [S] to an end, or infinity."""
    from scipy.sparse import csgraph

    states = len(is_end)
    if not is_end.any():
        return np.full(states, np.inf)
    edges = (targets.astype(np.int32), sources.astype(np.int32))
    backwards = sparse.csr_array((np.ones(len(sources)), edges), shape=(states, states))
    ends = np.flatnonzero(is_end)
    return np.asarray(csgraph.dijkstra(backwards, indices=ends, unweighted=True, min_only=True))
