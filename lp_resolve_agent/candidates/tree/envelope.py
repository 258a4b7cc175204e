"""The *envelope*: the states that a policy and its rivals are likely to reach.

Only those states are solved (Dean and others, 1995). A step to any other state goes to the nearest
state inside, and is charged for the distance, so the policy keeps to what was solved.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import FloatArray, IntArray, parts
from lp_resolve_agent.base import Policy, Proposal
from lp_resolve_agent.candidates.tree.lattice import OUTSIDE, places_among
from lp_resolve_agent.candidates.tree.model import TreeModel
from lp_resolve_agent.candidates.tree.rows import TreeRows
from lp_resolve_agent.candidates.tree.settings import TreeSettings
from lp_resolve_agent.features import Neighbours

# These were tuned on lost sales and the networks.
_MAX_ENTRIES = 3_000_000  # of the envelope's rows; bounds time and memory
_EARLY_SIZE = 0.25  # of an envelope before the last solve, as a share of the largest
_MIN_LAYERS = 16  # the fewest in which an envelope is filled
_EXIT_CHARGE = 4.0  # times the usual slope of the values, which is steeper far out
_RIVAL_ODDS = 0.4  # of each action, to those of the next better one

# These are judgements.
_MIN_STATES = 16  # that an envelope has room for, however much the model branches
_STAND_IN_STARTS = 1_000  # the first steps, whose states stand in if no start is on the lattice
_SLOPE_QUANTILE = 0.75  # of the slopes towards a state's neighbours, which counts as its slope
_SLOPE_STATES = 2_000  # the busiest, at which the slope is measured; bounds time
_CHUNK = 2_000  # states expanded at once; bounds memory
_NEAREST_SLACK = 0.5  # the search for the nearest state inside is approximate, to save time


class _Masses(NamedTuple):
    """States of the lattice, which may repeat, and how likely each is to be reached."""

    states: IntArray  # [n]
    masses: FloatArray  # [n]


class _Transitions(NamedTuple):
    """Where some rows lead, once each step outside is sent to the nearest state inside."""

    successors: sparse.csr_array  # [rows, S]
    exits: FloatArray  # [rows] the chance of a step outside
    distances: FloatArray  # [rows] the mean distance, in levels, by which steps end outside


def envelope_size(model: TreeModel, final: bool, settings: TreeSettings) -> int:
    """The most states that an envelope may have. The ``final`` solve of a run gets more."""
    size = min(_MAX_ENTRIES / (model.action_count * model.branching), settings.envelope_states)
    if not final:
        size *= _EARLY_SIZE
    return max(int(size), _MIN_STATES)


def envelope_rows(
    model: TreeModel,
    starts: FloatArray,
    size: int,
    guides: Sequence[Proposal],
    charge: float,
) -> TreeRows:
    """The rows at up to ``size`` states: around the solves ``guides``, or else the real steps.

    Episodes open at ``starts`` [n, o]. A step outside costs ``charge`` for each level of distance.
    """
    start_states = _start_states(model, starts)
    policy = guides[-1].policy if guides else None
    states = _search(model, _seeds(model, start_states, guides), size, policy)

    signals = model.signals(states)
    allowed = model.allowed(states)
    transitions = _transitions(model, states)
    start_places, inside = places_among(states, start_states)
    rows = TreeRows(
        observations=model.lattice.observations(states),
        successors=transitions.successors,
        rewards=signals[..., 0],
        durations=np.ones(len(states)),
        mu=np.bincount(start_places[inside], minlength=len(states)) / inside.sum(),
        costs=signals[..., 1:],
        model=model,
        states=states,
        mean_rewards=np.ascontiguousarray(signals[..., 0]),
        allowed=allowed,
        exits=transitions.exits.reshape(allowed.shape),
        drops=charge * transitions.distances.reshape(allowed.shape),
        known=np.ones(len(states), dtype=bool),
    )
    return rows.charged()


def exit_charge(model: TreeModel, result: Proposal) -> float:
    """What a step outside should cost for each level of distance, going by a solve's values.

    It is a multiple of how much the values differ between neighbours, over the occupancy.
    """
    observations, visits = _occupancy(result)
    ranks = model.lattice.ranks(observations).astype(float)
    busiest = np.argsort(-visits)[:_SLOPE_STATES]
    neighbours = 2 * ranks.shape[1] + 1  # the state itself comes first, then two for each axis
    distances, nearest = Neighbours(ranks).nearest(ranks[busiest], neighbours)
    values = result.solution.weights[nearest]
    slopes = np.abs(values - values[:, :1]) / distances.clip(1)
    state_slopes = np.quantile(slopes, _SLOPE_QUANTILE, axis=1)
    return _EXIT_CHARGE * float(np.average(state_slopes, weights=visits[busiest]))


def _occupancy(result: Proposal) -> tuple[FloatArray, FloatArray]:
    """The observations [n, o] of a solve's states, and the occupancy [n] of each."""
    solution = result.solution
    return solution.row_observations[solution.basis.rows], solution.duals[solution.basis.rows]


def _start_states(model: TreeModel, starts: FloatArray) -> IntArray:
    """The states of the starts [n, o] that lie on the lattice, or stand-ins if none does."""
    states = model.lattice.states_of(starts)
    on_lattice = states[states != OUTSIDE]
    return on_lattice if len(on_lattice) else model.visited[:_STAND_IN_STARTS]


def _seeds(model: TreeModel, start_states: IntArray, guides: Sequence[Proposal]) -> _Masses:
    """Where the search begins: the starts, and each guide's occupancy or else the real steps.

    Each of those sources has a mass of 1.
    """
    sources = [_Masses(start_states, np.ones(len(start_states)))]
    for guide in guides:
        observations, visits = _occupancy(guide)
        sources.append(_Masses(model.lattice.states_of(observations), visits))
    if not guides:
        sources.append(_Masses(model.visited, np.ones(len(model.visited))))
    return _Masses(
        states=np.concatenate([source.states for source in sources]),
        masses=np.concatenate([source.masses / source.masses.sum() for source in sources]),
    )


def _search(model: TreeModel, seeds: _Masses, size: int, policy: Policy | None) -> IntArray:
    """Up to ``size`` states, in order, found best first from the seeds.

    Each state that is taken in hands its mass on to its successors, mostly as the policy would.
    """
    envelope = np.zeros(0, dtype=np.int64)
    waiting, masses = seeds
    while len(envelope) < size:
        is_new = (waiting != OUTSIDE) & ~np.isin(waiting, envelope)
        waiting, places = np.unique(waiting[is_new], return_inverse=True)
        if not len(waiting):
            break
        masses = np.bincount(places, masses[is_new]).astype(float)

        layer_size = min(size - len(envelope), 1 + size // _MIN_LAYERS)
        heaviest = np.argsort(-masses, kind="stable")[:layer_size]
        layer = _Masses(waiting[heaviest], masses[heaviest])
        envelope = np.union1d(envelope, layer.states)
        reached = _handed_on(model, layer, policy)
        waiting = np.append(waiting, reached.states)
        masses = np.append(masses, reached.masses)
    return envelope


def _handed_on(model: TreeModel, layer: _Masses, policy: Policy | None) -> _Masses:
    """Where one step takes the masses of a layer. With no policy, all allowed actions are alike."""
    odds = model.allowed(layer.states).astype(float)
    if policy is not None:
        preferences = policy.preferences(model.lattice.observations(layer.states))
        best_first = np.argsort(-np.where(odds, preferences, -np.inf), axis=1)
        better_actions = np.argsort(best_first, axis=1)
        odds *= _RIVAL_ODDS**better_actions
    row_masses = (layer.masses[:, None] * odds / odds.sum(axis=1, keepdims=True)).ravel()
    rows, successors, chances = model.branches(layer.states)
    possible = odds.ravel()[rows] > 0
    return _Masses(successors[possible], (row_masses[rows] * chances)[possible])


def _transitions(model: TreeModel, envelope: IntArray) -> _Transitions:
    """Where all rows [S·A] of the envelope lead."""
    neighbours = Neighbours(model.lattice.ranks_of(envelope).astype(float), slack=_NEAREST_SLACK)
    chunks = [
        _transitions_from(model, envelope[part], envelope, neighbours)
        for part in parts(len(envelope), _CHUNK)
    ]
    successors = sparse.vstack([chunk.successors for chunk in chunks], format="csr")
    return _Transitions(
        successors=sparse.csr_array(successors),
        exits=np.concatenate([chunk.exits for chunk in chunks]),
        distances=np.concatenate([chunk.distances for chunk in chunks]),
    )


def _transitions_from(
    model: TreeModel, states: IntArray, envelope: IntArray, neighbours: Neighbours
) -> _Transitions:
    """Where the rows [n·A] of these states [n] lead. ``neighbours`` searches the envelope."""
    rows, successors, chances = model.branches(states)
    places, inside = places_among(envelope, successors)
    exit_rows = rows[~inside]
    exit_chances = chances[~inside]

    # A step off the lattice itself has no state to measure from, so it stays where it began.
    targets = successors[~inside]
    targets = np.where(targets == OUTSIDE, states[exit_rows // model.action_count], targets)
    distinct, target_places = np.unique(targets, return_inverse=True)
    distances, nearest = neighbours.nearest(model.lattice.ranks_of(distinct).astype(float), 1)
    places[~inside] = nearest[target_places, 0]
    exit_distances = distances[target_places, 0].clip(1)

    count = len(states) * model.action_count
    coordinates = (rows.astype(np.int32), places.astype(np.int32))
    return _Transitions(
        successors=sparse.csr_array((chances, coordinates), shape=(count, len(envelope))),
        exits=np.bincount(exit_rows, exit_chances, count).astype(float),
        distances=np.bincount(exit_rows, exit_chances * exit_distances, count).astype(float),
    )
