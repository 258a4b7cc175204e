"""An MDP that is given as arrays, solved exactly under each criterion.

With a horizon H, the N = (H + 1)·S *places* are the states after 0 to H steps, in that order.
Without one they are the S states.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import Rows
from lp_resolve_agent.errors import SolverError
from lp_resolve_agent.lp import InterpolatingOptimum
from lp_resolve_agent.lp._policy_iteration import pivoted
from lp_resolve_agent.planning.average import Average
from lp_resolve_agent.planning.chain import Chain

TOLERANCE = 1e-10  # of discounted values, as a share of the largest
_TIE, _PIVOTS, _NEARLY = 1e-11, 10_000, 1 - 1e-7
_BAND, _BANDED_PIVOTS = 64, 200  # past either, sweeps take over
_SPARING = 1e-3  # saves up to a quarter of the sweeps on random MDPs; 1e-4 to 0.1 do alike
_CURE = 'Pass horizon=, a discount such as gamma=0.99, or criterion="average".'


@dataclass(frozen=True)
class KnownMDP(Rows):
    """Rows whose successors sum to 1, and whose μ is the start distribution."""

    horizon: int = 0  # 0 for none

    @staticmethod
    def of(
        moves: sparse.csr_array,
        rewards: FloatArray,
        costs: FloatArray,
        mu: FloatArray,
        horizon: int,
    ) -> KnownMDP:
        """The MDP whose states are numbered from 0."""
        states = np.arange(len(mu), dtype=float)[:, None]
        return KnownMDP(states, moves, rewards, np.ones(len(mu)), mu, horizon, costs=costs)

    def features(self, observations: FloatArray) -> sparse.csr_array:
        return sparse.eye_array(len(self.mu), format="csr")[observations[:, 0].astype(np.intp)]

    def later(self, values: FloatArray) -> FloatArray:
        """[S, A] the mean of values [S] after each action."""
        return np.asarray(self.successors @ values).reshape(self.rewards.shape)

    def paid(self, chances: FloatArray) -> FloatArray:
        """[N, 1 + C] the reward and the costs of a step that takes actions with chances [N, A]."""
        signals = np.dstack([np.where(self.rewards > -np.inf, self.rewards, 0.0), self.costs])
        paid = np.einsum("tsa,sac->tsc", chances.reshape(-1, *self.rewards.shape), signals)
        paid[self.horizon or 1 :] = 0.0
        return paid.reshape(len(chances), -1)


@dataclass
class Backward:
    """The sum of γᵗ rₜ up to the horizon, by backward induction. γ may be 1."""

    mdp: KnownMDP
    gamma: float

    def optimise(self, rewards: FloatArray) -> InterpolatingOptimum:
        """The best policy for rewards [S, A]."""
        worth = np.empty((self.mdp.horizon + 1, *rewards.shape))
        worth[-1] = np.where(rewards > -np.inf, 0.0, -np.inf)
        for step in reversed(range(self.mdp.horizon)):
            worth[step] = rewards + self.mdp.later(self.gamma * worth[step + 1].max(axis=1))
        worth = worth.reshape(-1, rewards.shape[1])
        return InterpolatingOptimum(worth.max(axis=1), worth.argmax(axis=1), worth)

    def values(self, chances: FloatArray) -> FloatArray:
        """[N] of the policy that takes actions with chances [N, A]."""
        steps = chances.reshape(-1, *self.mdp.rewards.shape)
        values = self.mdp.paid(chances)[:, 0].reshape(len(steps), -1)
        for step in reversed(range(self.mdp.horizon)):
            values[step] += self.gamma * (steps[step] * self.mdp.later(values[step + 1])).sum(1)
        return values.ravel()

    def visits(self, chances: FloatArray) -> FloatArray:
        """[N] its occupancy."""
        visits, arriving = [self.mdp.mu], self.mdp.successors.T
        for step in chances.reshape(-1, *self.mdp.rewards.shape)[:-1]:
            visits.append(self.gamma * (arriving @ (visits[-1][:, None] * step).ravel()))
        return np.concatenate(visits)


@dataclass
class Stationary:
    """The same with no horizon: discounted, or at γ = 1 the total or the ``average`` reward."""

    mdp: KnownMDP
    gamma: float
    average: bool
    _direct: bool = False
    _last: FloatArray | None = None  # the values to start from

    def optimise(self, rewards: FloatArray) -> InterpolatingOptimum:
        mdp = self.mdp
        if self.average:  # from the best policy for a slight discount, which is nearly the best
            if (start := _banded(mdp, rewards, _NEARLY, self._last)) is None:
                start = Average().optimise(replace(mdp, rewards=rewards), self._last).values
            else:
                self._direct = True
            found = self._improved(rewards, (rewards + mdp.later(start)).argmax(axis=1))[0]
            found = replace(found, values=found.values - mdp.mu @ found.values)
        elif self.gamma == 1:
            found = self._shortest(rewards)
        else:
            start = _banded(mdp, rewards, self.gamma, self._last)
            start = self._last if start is None else start
            found = pivoted(mdp.successors, rewards, self.gamma, start, TOLERANCE, False, _SPARING)
            sizes = np.abs(found.values)
            if np.count_nonzero(sizes < 1e-3 * sizes.max()) > len(sizes) / 10:  # as by a penalty
                found = pivoted(mdp.successors, rewards, self.gamma, found.values, 0.0, False)
        self._last = found.values
        return found

    def values(self, chances: FloatArray) -> FloatArray:
        values = self._chain(chances).values(self.mdp.paid(chances)[:, 0])[0]
        return values - self.average * (self.mdp.mu @ values)

    def visits(self, chances: FloatArray) -> FloatArray:
        chain = self._chain(chances)
        visits, self._direct = chain.visits(self.mdp.mu, self.average), chain.direct
        return visits

    def _chain(self, chances: FloatArray) -> Chain:
        rows = np.flatnonzero(chances)
        entries = chances.ravel()[rows], (rows // chances.shape[1], np.arange(len(rows)))
        moves = sparse.csr_array(entries) @ self.mdp.successors[rows]
        return Chain(moves, self.gamma, self._direct)

    def _improved(
        self, rewards: FloatArray, actions: IntArray
    ) -> tuple[InterpolatingOptimum, IntArray]:
        """Multichain policy iteration from ``actions`` [S], and its recurrent states at the end."""
        every, count = np.arange(len(actions)), rewards.shape[1]
        for _ in range(_PIVOTS):
            chain = Chain(self.mdp.successors[every * count + actions], self.gamma, self._direct)
            paid = rewards[every, actions]
            (values, gains), self._direct = chain.values(paid), chain.direct
            worth = rewards - gains[:, None] + self.mdp.later(values)
            scores, noise = worth, _TIE * (np.abs(values).max() + np.abs(paid).max())
            if self.average:  # the far end of a long queue must not blur the choices near 0
                error = np.abs(worth[every, actions] - values).max() + 1e-4 * noise
                noise = 10 * error + _TIE * (np.abs(values) + np.abs(gains))
            if np.ptp(gains):  # a better class to end in comes first
                rise = np.where(rewards > -np.inf, self.mdp.later(gains) - gains[:, None], -np.inf)
                if rise.max() > (least := 1e2 * _TIE * np.abs(gains).max()):
                    scores, noise = rise, least
                else:
                    scores = np.where(rise < rise[every, actions, None] - least, -np.inf, worth)
            better = scores.max(axis=1) > scores[every, actions] + noise / 2
            if not better.any():
                return InterpolatingOptimum(values, actions, worth), chain.recurrent
            actions = np.where(better, scores.argmax(axis=1), actions)
        raise SolverError(
            f"The policy still changed after {_PIVOTS:,} rounds of policy iteration, so the arrays "
            "were not solved. Pass a discount such as gamma=0.9999."
        )

    def _shortest(self, rewards: FloatArray) -> InterpolatingOptimum:
        """The stochastic shortest path problem, from a policy that is sure to end."""
        ends, actions = _way_out(self.mdp)
        found, recurrent = self._improved(rewards, actions)
        tie = 1e2 * _TIE * np.abs(found.values).max()
        tied, losing = found.action_values >= found.values[:, None] - tie, found.values < -tie
        if ends[recurrent].all() and losing.any() and (tied[~ends].sum(axis=1) > 1).any():
            # A run that goes round at no loss may put off for ever the loss of ending.
            recurrent = self._improved(np.where(tied, losing[:, None], -np.inf), found.actions)[1]
        if len(endless := recurrent[~ends[recurrent]]):
            raise SolverError(
                f'criterion="total" needs runs that end, but from state {endless[0]} it pays to go '
                f"on for ever. {_CURE}"
            )
        return found


def _banded(
    mdp: KnownMDP, rewards: FloatArray, gamma: float, values: FloatArray | None
) -> FloatArray | None:
    """Better ``values`` [S], by Howard's policy iteration, if every move is to a state nearby.

    Such a chain, as of a queue, mixes too slowly for sweeps, but has a banded factorisation.
    """
    from scipy.linalg import lapack

    moves, (size, count) = mdp.successors, rewards.shape
    widest = min(_BAND, 4 * moves.nnz // rewards.size)
    if moves.indices[: moves.indptr[min(size, 16) * count]].max() > 16 + widest:
        return None  # the first states show it, as a rule
    rows = np.arange(rewards.size, dtype=moves.indptr.dtype).repeat(np.diff(moves.indptr))
    offsets = moves.indices - rows // count
    up, down = max(offsets.max(), 0), max(-offsets.min(), 0)
    if up + down > widest:
        return None
    shape = rewards.size, 2 * up + down + 1  # the transpose of I − γP, as LAPACK stores it
    entries = -gamma * moves.data, offsets + up + down, moves.indptr
    band = sparse.csr_array(entries, shape).toarray()
    band[:, up + down] += 1
    firsts, values = np.arange(size) * count, np.zeros(size) if values is None else values
    for _ in range(_BANDED_PIVOTS):
        worth = rewards + mdp.later(gamma * values)
        basis = firsts + worth.argmax(axis=1)
        if np.abs(worth.take(basis) - values).max() <= 1e-14 * np.abs(values).max():
            break
        factors, swaps, _ = lapack.dgbtrf(band.take(basis, axis=0).T, up, down, overwrite_ab=True)
        values = lapack.dgbtrs(factors, up, down, rewards.take(basis), swaps, trans=1)[0]
    return values


def _way_out(mdp: KnownMDP) -> tuple[BoolArray, IntArray]:
    """The absorbing states [S] with no reward or cost, and actions [S] that lead to them."""
    from scipy.sparse import csgraph

    (size, count), allowed = mdp.rewards.shape, mdp.rewards > -np.inf
    rows, reached = mdp.successors.nonzero()  # a forbidden action has none
    ends = ~(allowed & ((mdp.rewards != 0) | mdp.costs.any(axis=2))).any(axis=1)
    ends[rows[rows // count != reached] // count] = False
    places = reached.astype(np.int32), (rows // count).astype(np.int32)
    back = sparse.csr_array((np.ones(len(rows)), places), shape=(size, size))
    steps = np.full(size, np.inf)
    if ends.any():
        steps = csgraph.dijkstra(back, indices=ends.nonzero()[0], unweighted=True, min_only=True)
    if steps.max() == np.inf:
        raise SolverError(
            f'criterion="total" needs runs that end, but state {steps.argmax()} never leads to one '
            f"in which every action stays and earns and costs nothing. {_CURE}"
        )
    nearer = (allowed & ends[:, None]).ravel()
    nearer[rows[steps[reached] < steps[rows // count]]] = True
    return ends, np.where(nearer.reshape(size, count), mdp.later(steps), np.inf).argmin(axis=1)
