"""What the operator of a log usually does, and a policy that does as much or departs from it."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import Choices, Steps, Task
from lp_resolve_agent.features import Embedding, Neighbours, QuantileNeighbours, keys_of
from lp_resolve_agent.networks import Network, Soap, single
from lp_resolve_agent.policies.network import NetworkPolicy
from lp_resolve_agent.policies.table import TabularPolicy

_STATES, _ENTRIES = 20_000, 5_000_000  # the most in a policy, and in its solution's rows
_VOTERS = 32, 12, 4, 1  # steps; the number that best predicts a left-out step is used
_OFTEN = 8  # visits, which a rounded measurement seldom has
_DEPARTURES = 48  # the commonest that are told apart
_FINEST = 0.1  # continuous controls that differ by less are one action
_BATCH, _WIDTH, _RATE = 128, 32, 0.02  # of a network that imitates
_UPDATES = 120, 1_200  # the shorter training serves where the longer learns the noise


def pools(near: IntArray, visits: FloatArray | IntArray, size: int) -> sparse.csr_array:
    """The share [S, S] of each state's steps that is among the ``size`` nearest to another."""
    near = np.column_stack([np.arange(len(near)), near])
    counts = visits[near] * np.column_stack([near[:, 0] >= 0, near[:, 1:] != near[:, :1]])
    shares = ((size - counts.cumsum(axis=1) + counts) / counts.clip(1)).clip(0, 1) * (counts > 0)
    shares[:, 0] = 1
    rows, places = shares.nonzero()
    return sparse.csr_array((shares[rows, places], (rows, near[rows, places])), (len(near),) * 2)


class Clone:
    """Behaviour cloning (Pomerleau, 1989), at the S states of a log.

    A *move* [m] is an action as the level of each axis, or as continuous controls. A *departure* is
    a move less the usual one. Departure 0 is none, and K stands for all that are too rare to list.
    """

    def __init__(self, task: Task, steps: Steps, rng: np.random.Generator) -> None:
        self._task, self._steps, self._rng = task, steps, rng
        states, visits = np.unique(steps.observations + 0.0, axis=0, return_counts=True)
        most = int(np.clip(_ENTRIES // (task.actions * task.dimension), 500, _STATES))
        self.states = states[np.sort(np.argsort(rng.random(len(states)) - visits)[:most])]
        #: Whether states recur, as labels and counts do.
        whole = bool((states == np.rint(states)).all())
        self.recurring = whole or bool(visits[visits >= _OFTEN].sum() >= 0.8 * len(steps))
        self._search = QuantileNeighbours(self.states)
        self.here = self._place(steps.observations)[0]
        #: [n] the nearest state to each step's successor, and whether that is only near.
        self.there, self.strange = self._place(steps.next_observations)
        self.allowed = np.full((len(self.states), task.mask_width), steps.masks is None)
        if steps.masks is not None:
            np.logical_or.at(self.allowed, self.here, steps.masks)
        free = task.continuous and not task.factored
        self._levels = None if free else np.array(task.levels or (task.actions,))
        self.moves = self.moves_of(np.asarray(steps.controls if task.continuous else steps.actions))
        self._near = self._search.nearest(self.states, 1 + _VOTERS[0])
        self._network: NetworkPolicy | None = None

    def fit(self, habits: bool) -> None:
        """Find the ``usual`` moves [S, m], and the ``kinds`` [n] of ``departures`` [K, m].

        If the operator has no ``habits``, one action counts as usual wherever it is allowed.
        """
        task, steps = self._task, self._steps
        votes, agreement = self.vote(steps.actions, task.actions)
        votes = votes if habits else 0 * votes
        self._votes = votes if task.factored else np.where(self.allowed, votes, -1)
        usual: Choices = self._votes.argmax(axis=1)
        blurred = not self.recurring and agreement < 0.995 and len(steps) >= 200
        if habits and (task.continuous or blurred):
            usual, agreement = self._by_network(usual, agreement)
        elif task.continuous:
            usual = np.zeros((len(usual), task.outputs))
        self.usual = self.moves_of(usual)
        gaps = self.moves - self.usual[self.here]
        unit = 1.0 if self._levels is not None else np.maximum(gaps.std(axis=0), 2 * _FINEST)
        cuts = np.vstack([0 * gaps[:1], np.rint(gaps / unit) + 0.0])
        _, kinds, counts = np.unique(cuts, axis=0, return_inverse=True, return_counts=True)
        counts[kinds.flat[0]] = len(cuts) + 1
        ranks = np.argsort(np.argsort(-counts, kind="stable"))
        size = min(len(counts), _DEPARTURES)
        self.kinds: IntArray = ranks[kinds.ravel()[1:]].clip(max=size)
        rest = [gaps[self.kinds == kind].mean(axis=0) for kind in range(1, size)]
        self.departures = np.array([0 * gaps[0], *rest])
        unseen = (np.bincount(self.here) == 1).sum() / len(steps) * self.recurring  # Good–Turing
        #: How often it may act otherwise than an operator who never departs.
        self.slips, self._unit = min(1 - agreement + unseen, 0.05), unit

    def vote(self, labels: IntArray, count: int) -> tuple[FloatArray, float]:
        """The votes [S, count] of the nearest steps, and how often they predict one left out."""
        own, found = np.zeros((len(self.states), count)), []
        np.add.at(own, (self.here, labels), 1)
        visits = own.sum(axis=1)
        for voters in _VOTERS:
            votes = own + 0.99 * (pools(self._near, visits, voters + 1) @ own - own)
            top = np.sort(np.column_stack([0 * visits, votes]), axis=1)[:, -2:]
            right = own * (votes - 1 > np.where(votes == top[:, 1:], top[:, :1], top[:, 1:]))
            found.append((votes, right.sum() / len(labels)))
        votes, agreement = max(found, key=lambda each: each[1])
        if self.recurring and (own.max(axis=1) == visits).all():  # one action at each state
            votes = votes + own * (1 + votes.max())
        return votes, agreement

    def moves_of(self, choices: Choices) -> FloatArray:
        """[n, m] for indices [n] or controls [n, m]."""
        if self._task.continuous and choices.ndim == 1:
            choices = np.asarray(self._task.controls)[np.asarray(choices, dtype=np.intp)]
        if self._levels is None:
            return np.asarray(choices, dtype=float)
        if choices.ndim == 1:
            levels = np.unravel_index(np.asarray(choices, dtype=np.intp), tuple(self._levels))
            return np.column_stack(levels).astype(float)
        return np.asarray(np.rint((choices + 1) * (self._levels - 1) / 2))

    def possible(self, states: IntArray) -> BoolArray:
        """[n, K] the departures that the space and the masks allow at some states [n]."""
        moves = self.usual[states, None] + self.departures
        if self._levels is None:
            return np.ones(moves.shape[:2], dtype=bool)
        inside = moves.clip(0, self._levels - 1).astype(np.intp)
        if self._task.factored:
            entries = inside + self._levels.cumsum() - self._levels
        else:
            entries = np.ravel_multi_index(tuple(inside.T), tuple(self._levels)).T[..., None]
        return np.asarray(((inside == moves) & self.allowed[states[:, None, None], entries]).all(2))

    def kinds_of(self, choices: Choices) -> IntArray:
        """The departures [n] of a policy that makes these choices at the steps of the log."""
        gaps = (self.moves_of(choices) - self.usual[self.here]) / self._unit
        near = Neighbours(self.departures / self._unit, slack=0.0).nearest(gaps, 1)
        far = near[0][:, 0] > (np.inf if self._levels is None else 0.5)
        return np.where(far, len(self.departures), near[1][:, 0])

    def nearest(self, observations: FloatArray) -> IntArray:
        """The nearest state [n] to each."""
        return self._search.nearest(observations, 1)[:, 0]

    def policy(self, kinds: IntArray, values: FloatArray) -> TabularPolicy | NetworkPolicy:
        """Takes these departures [S], and has these values [S]."""
        choices = self._choices(self.usual + self.departures[kinds])
        if (network := self._network) is not None or self._task.continuous:
            if network is None or kinds.any():
                network = self._imitate(self.states[self.here], choices[self.here], _UPDATES[1])
            features = network.features(self.states[self.here])
            return network.with_values(np.linalg.lstsq(features, values[self.here], 1e-4)[0])
        scores = 0.1 * self._votes / (1 + self._votes.max(axis=1, keepdims=True))
        scores[np.arange(len(choices)), np.asarray(choices, dtype=np.intp)] = 1.0
        edge = np.zeros(len(scores), dtype=bool)
        return TabularPolicy(self.states, values, scores, self.allowed, edge)

    def _by_network(self, usual: Choices, agreement: float) -> tuple[Choices, float]:
        """A network's choices [S] and agreement, unless those of the votes are clearly better."""
        task, steps = self._task, self._steps
        taken = np.asarray(steps.controls if task.continuous else steps.actions)
        left_out = np.arange(len(steps)) % 8 == 7
        least = np.inf if task.continuous else (1.015 - agreement) * len(steps) / 8
        for updates in _UPDATES:
            network = self._imitate(steps.observations[~left_out], taken[~left_out], updates)
            guess = network.act(self.states, None if steps.masks is None else self.allowed)
            errors = np.abs(self.moves_of(guess)[self.here] - self.moves)[left_out].sum(axis=1)
            wrong = float(errors.sum() if task.continuous else np.count_nonzero(errors))
            if wrong <= least:
                self._network, usual, least = network, guess, wrong
                agreement = (errors < _FINEST).sum() / max(len(errors), 1)
        return usual, agreement

    def _choices(self, moves: FloatArray | IntArray) -> Choices:
        if self._levels is None:
            return moves.clip(-1.0, 1.0)
        if self._task.factored:
            return np.asarray((2 * moves - self._levels + 1) / (self._levels - 1).clip(1))
        return np.asarray(np.ravel_multi_index(tuple(moves.T.astype(int)), tuple(self._levels)))

    def _place(self, observations: FloatArray) -> tuple[IntArray, BoolArray]:
        numbers = {key: state for state, key in enumerate(keys_of(self.states))}
        places = np.array([numbers.get(key, -1) for key in keys_of(observations)])
        if (unseen := places < 0).any():
            places[unseen] = self.nearest(observations[unseen])
        return places, unseen

    def _imitate(self, seen: FloatArray, taken: Choices, updates: int) -> NetworkPolicy:
        """By cross-entropy, or for controls by absolute error, which stray actions do not pull."""
        task, rng, size = self._task, self._rng, self._task.dimension
        centre, spread = seen.mean(axis=0), np.where(np.ptp(seen, axis=0), seen.std(axis=0), 1.0)
        embedding = Embedding(np.zeros(size), centre, np.diag(1 / spread), np.diag(spread))
        actor = Network.random(1, [size, _WIDTH, _WIDTH, task.outputs], rng)
        points, optimiser = single(embedding(seen)), Soap(actor)
        for update in range(updates):
            some = rng.integers(len(points), size=_BATCH)
            (outputs,), tape = actor.forward(points[None, some])
            if taken.ndim > 1:
                slopes = ((np.tanh(outputs) - taken[some].clip(-0.999, 0.999)) / 0.01).clip(-1, 1)
                slopes *= 1.05 - np.tanh(outputs) ** 2
            else:
                slopes = np.exp((outputs - outputs.max(axis=1, keepdims=True)).clip(-30))
                slopes /= slopes.sum(axis=1, keepdims=True)
                slopes[np.arange(_BATCH), taken[some]] -= 1
            optimiser.step(tape, single(slopes[None]), _RATE * (1 - update / updates))
        basis = Network.random(1, [size, 2 * _WIDTH, 2 * _WIDTH], rng)  # random features, and 1
        basis.layers[1][0] = np.eye(2 * _WIDTH + 1, 2 * _WIDTH, -1)
        return NetworkPolicy(embedding, actor, basis, np.zeros(2 * _WIDTH), task)
