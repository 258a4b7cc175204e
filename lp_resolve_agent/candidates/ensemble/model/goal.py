"""Where a rare reward is paid, as a slope that a policy can feel from far away."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from lp_resolve_agent._arrays import IntArray
from lp_resolve_agent.base import Steps
from lp_resolve_agent.features import Embedding, sparse_logistic
from lp_resolve_agent.networks import Singles, single

_FLAT = 0.02  # of the rewards' range: the most by which the lower half of them differ
_STAYING = 0.25  # the least share of paid steps that another follows
_MISSED = 0.2  # the most errors of the fit, as a share of the paid steps
_STEPS = 1_500  # of each class; bounds time
_PRODUCTS = 20  # with more coordinates, only their squares are used; bounds time
_RIDGE = 1e-4  # with 1e-2, a few visits no longer show the distance to a goal that moves
_USUAL = 10.0  # the log-odds from a usual state to the goal; 6 to 20 score alike


class Goal(NamedTuple):
    """The log-odds of being paid, as a quadratic: the form of a threshold, and of a distance."""

    form: Singles  # [1 + z, 1 + z] twice that, on [1, point]
    share: float  # of the real steps that were paid

    def nearness(self, points: Singles) -> tuple[Singles, Singles]:
        """From 0 to 1 [n] at points [n, z], and its gradient, which fades slowly with distance."""
        slopes = points @ self.form[1:] + self.form[0]
        odds = ((slopes[:, 1:] * points).sum(axis=1) + slopes[:, 0]) / 2
        near = 1 / (1 + np.logaddexp(0, -odds))
        return near, slopes[:, 1:] * (near * near * expit(-odds))[:, None]


def find_goal(
    steps: Steps, following: IntArray, embedding: Embedding, rng: np.random.Generator
) -> Goal | None:
    """The region where the best rewards are paid, if most steps get much the same low one.

    Being there must be enough to be paid, and again at the ``following`` step. Otherwise a bonus
    for nearness could keep a policy hovering beside a prize that it should take.
    """
    low, usual, high = np.quantile(steps.rewards, [0.02, 0.5, 1])
    paid = steps.rewards > (usual + high) / 2
    paid = paid if paid.sum() >= 5 else steps.rewards > steps.rewards.mean()
    stays = paid & paid[following] & (following >= 0)
    if usual - low >= _FLAT * (high - low) or stays.sum() <= _STAYING * paid.sum():
        return None
    rows = np.concatenate([rng.permutation(np.flatnonzero(x))[:_STEPS] for x in (paid, ~paid)])
    points = np.column_stack([np.ones(len(rows)), embedding(steps.next_observations[rows])])
    first, second = np.triu_indices(size := points.shape[1])
    used = (size <= _PRODUCTS) | (first == 0) | (first == second)
    terms = points[:, first[used]] * points[:, second[used]]
    weights = sparse_logistic(terms, paid[rows], np.ones(len(rows)), _RIDGE)
    odds, form = terms @ weights, np.zeros((size, size))
    if ((odds > 0) != paid[rows]).sum() > _MISSED * paid[rows].sum():
        return None
    form[first[used], second[used]] = weights * _USUAL / (np.median(np.abs(odds)) + 1e-9)
    return Goal(single(form + form.T), float(paid.mean()))
