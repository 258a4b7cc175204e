"""Rows from a tree model, at the states that the policy and its rivals are likely to reach.

The other states are outside this *envelope* (Dean and others, 1995). A step to one goes to the
nearest state inside, and is charged for the distance, so the policy keeps to what was solved.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray, parts
from lp_resolve_agent.base import Policy, Result, Rows, Vertex
from lp_resolve_agent.candidates.tree.model import OUTSIDE, TreeModel
from lp_resolve_agent.candidates.tree.settings import TreeSettings
from lp_resolve_agent.features import Neighbours, sparse_rows
from lp_resolve_agent.planning.support import RIVALRY

_CHUNK = 2_000  # states expanded at once; bounds memory


@dataclass(frozen=True)
class TreeRows(Rows):
    """The rows of every allowed action in the envelope."""

    model: TreeModel
    states: IntArray  # [S] their numbers in the lattice, in order
    mean_rewards: FloatArray  # [S, A] with no charge for leaving
    allowed: BoolArray  # [S, A]
    exits: FloatArray  # [S, A] the chance of leaving the envelope
    drops: FloatArray  # [S, A] what the values are taken to lose by that
    unit = 1.0

    @property
    def known(self) -> slice:
        """The states that have rows: all."""
        return slice(None)

    def features(self, observations: FloatArray) -> sparse.csr_array:
        lattice = self.model.lattice
        places, found = _find(self.states, lattice.numbers(lattice.ranks(observations)))
        return sparse_rows(places[:, None], found[:, None].astype(float), len(self.mu))

    def priced(self, prices: FloatArray, *_: object) -> TreeRows:
        """The rows whose rewards are less their costs, at these prices [C], and less a charge."""
        means = self.mean_rewards - self.costs @ prices
        charged = means - self.drops - self.exits * np.ptp(means[self.allowed])
        return replace(self, mean_rewards=means, rewards=np.where(self.allowed, charged, -np.inf))

    def variances(self, signal: int, values: FloatArray) -> FloatArray:
        """[S, A] of one sample of a signal plus the next ``values`` [S], as if independent."""
        values = values - self.mu @ values
        later = self.successors @ values**2 - (self.successors @ values) ** 2
        return np.maximum(later, 0).reshape(self.rewards.shape) + self.model.variances[signal]

    def cost_noise(self, cost: int, values: FloatArray, visits: FloatArray) -> tuple[float, float]:
        """As for a table. About half of all steps are taken to be in the regions visited."""
        variance = float((visits * self.variances(1 + cost, values)).sum())
        return variance, 2 * variance * float(visits.sum()) / len(self.model.steps)


def envelope_rows(
    model: TreeModel,
    starts: FloatArray,
    size: int,
    guides: Sequence[Result],
    charge: float,
    settings: TreeSettings,
) -> TreeRows:
    """The rows at up to ``size`` states: around the solves ``guides``, or else the real steps.

    A step outside costs ``charge`` for each level of its distance.
    """
    lattice, visited = model.lattice, model.visited
    openings = lattice.numbers(lattice.ranks(starts))
    openings = openings[openings != OUTSIDE] if (openings != OUTSIDE).any() else visited[:1_000]
    sources: list[tuple[IntArray, FloatArray]] = [(openings, np.ones(len(openings)))]
    for observations, visits in map(_occupancy, guides):
        sources.append((lattice.numbers(lattice.ranks(observations)), visits))
    sources += [] if guides else [(visited, np.ones(len(visited)))]
    seeds = np.concatenate([numbers for numbers, _ in sources])
    masses = np.concatenate([mass / mass.sum() for _, mass in sources])
    states = _envelope(model, seeds, masses, size, guides[-1].policy if guides else None, settings)

    observations, signals = lattice.observations(states), model.signals(states)
    allowed, actions = model.allowed(states), signals.shape[1]
    inside = Neighbours(lattice.ranks_of(states).astype(float), slack=0.5)
    blocks, exits, gaps = [], [], []
    for part in parts(len(states), _CHUNK):
        rows, successors, chances = model.branches(states[part])
        (places, found), count = _find(states, successors), len(states[part]) * actions
        origins = states[part][rows[~found] // actions]  # for what is outside the lattice too
        left, each = np.unique(
            np.where(successors[~found] == OUTSIDE, origins, successors[~found]),
            return_inverse=True,
        )
        distances, nearest = inside.nearest(lattice.ranks_of(left).astype(float), 1)
        places[~found] = nearest[each, 0]
        entries = rows.astype(np.int32), places.astype(np.int32)
        blocks.append(sparse.csr_array((chances, entries), (count, len(states))))
        exits.append(np.bincount(rows[~found], chances[~found], count))
        gaps.append(np.bincount(rows[~found], chances[~found] * distances[each, 0].clip(1), count))
    places, found = _find(states, openings)
    made = TreeRows(
        observations,
        sparse.csr_array(sparse.vstack(blocks, format="csr")),
        signals[..., 0],
        np.ones(len(states)),
        np.bincount(places[found], minlength=len(states)) / found.sum(),
        *(model, states, signals[..., 0], allowed),
        exits=np.concatenate(exits).reshape(allowed.shape).astype(float),
        drops=charge * np.concatenate(gaps).reshape(allowed.shape),
        costs=signals[..., 1:],
    )
    return made.priced(np.zeros(signals.shape[2] - 1))


def _envelope(
    model: TreeModel,
    waiting: IntArray,
    masses: FloatArray,
    room: int,
    guide: Policy | None,
    settings: TreeSettings,
) -> IntArray:
    """Best-first search from states that are ``waiting``. Each hands its mass to its successors."""
    inside = np.zeros(0, dtype=np.int64)
    while len(inside) < room:
        fresh = (waiting != OUTSIDE) & ~np.isin(waiting, inside)
        waiting, places = np.unique(waiting[fresh], return_inverse=True)
        if not len(waiting):
            break
        masses = np.bincount(places, masses[fresh]).astype(float)
        count = min(room - len(inside), 1 + room // settings.envelope_layers)
        best = np.argsort(-masses, kind="stable")[:count]
        states, odds = waiting[best], model.allowed(waiting[best]).astype(float)
        if guide is not None:
            scores = np.where(odds, guide.preferences(model.lattice.observations(states)), -np.inf)
            odds *= settings.rival_odds ** np.argsort(np.argsort(-scores, axis=1), axis=1)
        flows = (masses[best, None] * odds / odds.sum(axis=1, keepdims=True)).ravel()
        rows, successors, chances = model.branches(states)
        inside, possible = np.union1d(inside, states), odds.ravel()[rows] > 0
        waiting = np.append(waiting, successors[possible])
        masses = np.append(masses, (flows[rows] * chances)[possible])
    return inside


def value_slope(model: TreeModel, result: Result) -> float:
    """How much the values differ between neighbours, on average over the occupancy."""
    observations, visits = _occupancy(result)
    ranks, busiest = model.lattice.ranks(observations).astype(float), np.argsort(-visits)[:_CHUNK]
    distances, near = Neighbours(ranks).nearest(ranks[busiest], 2 * ranks.shape[1] + 1)
    values = result.solution.weights[near]
    rises = np.abs(values - values[:, :1]) / distances.clip(1)
    return float(np.average(np.quantile(rises, 0.75, axis=1), weights=visits[busiest]))


def _occupancy(result: Result) -> tuple[FloatArray, FloatArray]:
    solution, rows = result.solution, result.solution.basis.rows
    return solution.row_observations[rows], solution.duals[rows]


def _find(states: IntArray, numbers: IntArray) -> tuple[IntArray, BoolArray]:
    """The place of each number among the states, and whether it is there."""
    places = np.searchsorted(states, numbers).clip(max=len(states) - 1)
    return places, states[places] == numbers


def tree_support(rows: TreeRows, vertex: Vertex) -> float:
    """The share of the occupancy at which the basic row leads by more than a region's error."""
    noise = rows.variances(0, vertex.values)[np.arange(len(vertex.actions)), vertex.actions]
    errors = np.sqrt(noise * rows.model.regions / len(rows.model.steps))
    close = vertex.action_values > (vertex.values - RIVALRY * errors)[:, None]
    return float(np.average(close.sum(axis=1) <= 1, weights=vertex.duals))
