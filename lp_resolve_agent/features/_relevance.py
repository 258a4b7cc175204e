"""Which coordinates of an observation have to do with the task.

The e coordinates are the nodes of a graph. One more node, the last, is the task: as an input it
stands for the actions, and as a target for the outcomes, such as the reward. Two nodes are linked
if a quadratic regression of the step of one needs the other. The thresholds are judgements.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray

ROUNDING_SPREAD = 1e-13  # of its mean: a coordinate with no more spread is a constant

_DROWNING_RATIO = 4  # endings that multiply the variance of rewards by more drown the other steps
_STILL_SHARE = 0.9  # a coordinate that stands still in more of the steps is a goal or the like
_STEPS_PER_TERM = 6  # that the regressions need: three in each half of the steps
_WIDE = 24  # from so many inputs up, the regression has their squares but no other products
_RIDGE = 1e-6  # for each step

# Squared errors are sums over the steps, of targets with variance 1.
_EXACT_ERROR = 0.05  # for each step: with less, a coordinate moves as the others dictate
_LINK_LOSS = 0.02  # of the squared error: what dropping an input must lose beyond chance
_CHANCE_PER_TERM = 3  # noise alone could lose this many variances for each dropped term,
_CHANCE_BESIDES = 20  # and this many besides
_UNCLEAR_LOSS = 0.03  # for each step: if noise alone could lose more, no link can be ruled out


class Survey(NamedTuple):
    """What some steps show about the coordinates of their observations."""

    arrivals: FloatArray  # [n, e] where each step arrives, by a guess if it ended the episode
    relevant: BoolArray  # [e]


class _Links(NamedTuple):
    """Two tables [e + 1, e + 1] with a row for each input and a column for each target."""

    shown: BoolArray  # the regression of the target loses without the input
    presumed: BoolArray  # the target is too noisy to tell, or the input moves as others dictate


def survey_steps(
    start: FloatArray, end: FloatArray, codes: FloatArray, rewards: FloatArray, ended: BoolArray
) -> Survey:
    """Where the steps from ``start`` to ``end`` [n, e] arrive, and which coordinates are relevant.

    ``codes`` [n, m] describe the actions, and ``rewards`` [n, 1 + C] includes any costs.
    """
    going = ~ended
    # What is shown after the end may be anything, so a linear fit stands in for it.
    inputs = np.column_stack([start - start.mean(axis=0), codes, np.ones(len(start))])
    inputs /= np.abs(inputs).max(axis=0) + 1e-300
    slopes, *_ = np.linalg.lstsq(inputs[going], (end - start)[going], rcond=None)
    arrivals = end.copy()
    arrivals[ended] = start[ended] + inputs[ended] @ slopes

    relevant = find_relevant(start, arrivals, codes, np.column_stack([rewards, ended]))
    # Large rewards at endings drown those of the other steps, which are then judged apart.
    drowned = going.any() and 0 < _DROWNING_RATIO * rewards[going, 0].var() < rewards[:, 0].var()
    if drowned and not relevant.all():
        relevant |= find_relevant(start[going], arrivals[going], codes[going], rewards[going])
    return Survey(arrivals, relevant)


def find_relevant(
    before: FloatArray, after: FloatArray, codes: FloatArray, outcomes: FloatArray
) -> BoolArray:
    """The coordinates [e] that have to do with the task, directly or through one another.

    What is linked to neither the actions' ``codes`` [n, m] nor the ``outcomes`` [n, o] is
    irrelevant. A link must show in both halves of the steps, so that a few rare events cannot make
    one. With too few steps all coordinates are kept, and so is one that never moves within an
    episode, such as a goal.
    """
    coordinates = before.shape[1]
    inputs = np.hstack([before, codes])
    targets = np.hstack([after - before, outcomes])
    even = _links(inputs[0::2], targets[0::2], coordinates)
    odd = _links(inputs[1::2], targets[1::2], coordinates)
    shown = even.shown & odd.shown
    links = shown | shown.T | even.presumed.T

    stands_still = (after == before).mean(axis=0) > _STILL_SHARE
    relevant = _reachable(links, np.append(stands_still, True))[:coordinates]
    if not (relevant & (np.ptp(before, axis=0) > 0)).any():  # Only constants would remain.
        return np.ones(coordinates, dtype=bool)
    return relevant


def steps_to_judge(width: int) -> int:
    """The steps that ``find_relevant`` needs, for so many coordinates and codes together."""
    first_factors, _ = _products(width)
    return _STEPS_PER_TERM * (len(first_factors) + width)


def _reachable(links: BoolArray, nodes: BoolArray) -> BoolArray:
    """These nodes [N] and all to which a path of links [N, N] leads from them."""
    while True:
        grown = nodes | links[nodes].any(axis=0)
        if grown.sum() == nodes.sum():
            return nodes
        nodes = grown


def _links(inputs: FloatArray, targets: FloatArray, coordinates: int) -> _Links:
    """The links that regressions of the targets [n, e + o] on the inputs [n, e + m] find."""
    steps, width = inputs.shape
    nodes = coordinates + 1
    shown = np.ones((nodes, nodes), dtype=bool)
    presumed = np.ones((nodes, nodes), dtype=bool)
    if 2 * steps < steps_to_judge(width):  # These steps are one half of all.
        return _Links(shown, presumed)

    inputs = _standardised(inputs)
    targets = _standardised(targets)
    first, second = _products(width)
    design = _standardised(np.hstack([inputs, inputs[:, first] * inputs[:, second]]))
    # The nodes of the two factors of each term. A linear term has the same node twice.
    input_nodes = np.minimum(np.arange(width), coordinates)
    first_nodes = np.append(input_nodes, input_nodes[first])
    second_nodes = np.append(input_nodes, input_nodes[second])

    inverse = np.linalg.inv(design.T @ design + _RIDGE * steps * np.eye(design.shape[1]))
    slopes = inverse @ (design.T @ targets)
    errors = ((targets - design @ slopes) ** 2).sum(axis=0) + _RIDGE * steps
    # A coordinate that moves as the others dictate is part of the same system.
    is_dictated = np.append(errors[:coordinates] < _EXACT_ERROR * steps, False)
    for node in range(nodes):
        terms = np.flatnonzero((first_nodes == node) | (second_nodes == node))
        # How much each target's squared error would grow without these terms.
        weighted = np.linalg.solve(inverse[np.ix_(terms, terms)], slopes[terms])
        losses = (slopes[terms] * weighted).sum(axis=0)
        by_chance = errors * (_CHANCE_PER_TERM * len(terms) + _CHANCE_BESIDES) / steps
        needed = losses > _LINK_LOSS * errors + by_chance
        shown[node] = np.append(needed[:coordinates], needed[coordinates:].any())
        presumed[node] = (by_chance[:nodes] > _UNCLEAR_LOSS * steps) | is_dictated[node]
    return _Links(shown, presumed)


def _products(width: int) -> tuple[IntArray, IntArray]:
    """The first and the second factor of each quadratic term of so many inputs."""
    if width >= _WIDE:
        return np.arange(width), np.arange(width)
    return np.triu_indices(width)


def _standardised(columns: FloatArray) -> FloatArray:
    """The columns [n, k] with mean 0 and spread 1. A constant column becomes zero."""
    centre = columns.mean(axis=0)
    spread = columns.std(axis=0)
    varies = spread > ROUNDING_SPREAD * abs(centre)
    return np.asarray((columns - centre) / np.where(varies, spread, np.inf))
