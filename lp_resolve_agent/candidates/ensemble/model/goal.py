"""Whether a rare reward has been found, and where, as a slope that a policy can feel from afar."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import Steps, Task
from lp_resolve_agent.features import Embedding, sparse_logistic
from lp_resolve_agent.networks import Singles, single
from lp_resolve_agent.spaces import action_codes

_EFFORT_TOLERANCE = 1e-3  # of the rewards' range: what a price of effort may leave unexplained
_LOW_QUANTILE = 0.02  # stands for the lowest reward, so that a few outliers do not count
_FLAT = 0.02  # of the rewards' range: the most by which the lower half of them differ
_MIN_BEST_STEPS = 5  # with fewer near the best reward, all above the mean count as paid
_MIN_STAYING = 0.25  # the least share of paid steps that another paid step follows
_MAX_ERRORS = 0.2  # of the fit, as a share of the paid steps
_STEPS_PER_CLASS = 1_500  # paid and unpaid, in the fit; bounds time
_MAX_SIZE_FOR_PRODUCTS = 20  # with more coordinates, only their squares are used; bounds time
_RIDGE = 1e-4  # with 1e-2, a few visits no longer show the distance to a goal that moves
_USUAL_ODDS = 10.0  # the log-odds from a usual state to the goal; 6 to 20 score alike


class Goal(NamedTuple):
    """The log-odds of being paid, as a quadratic: the form of a threshold, and of a distance."""

    form: Singles  # [1 + z, 1 + z] symmetric; on [1, point] it gives twice the log-odds
    paid_share: float  # of the real steps

    def nearness(self, points: Singles) -> tuple[Singles, Singles]:
        """How near [n] points [n, z] are to the goal, from 0 to 1, and the gradient [n, z] of that.

        The gradient fades slowly with distance.
        """
        products = points @ self.form[1:] + self.form[0]
        odds_slopes = products[:, 1:]
        odds = ((odds_slopes * points).sum(axis=1) + products[:, 0]) / 2
        nearness = 1 / (1 + np.logaddexp(0, -odds))
        return nearness, odds_slopes * (nearness * nearness * expit(-odds))[:, None]


def effort_alone(task: Task, steps: Steps) -> bool:
    """Whether no episode has ended, and the sizes of the controls explain every reward."""
    if steps.terminated.any():
        return False
    codes = action_codes(task.actions, steps.actions)
    sizes = [np.abs(codes), codes**2, np.linalg.norm(codes, axis=1)]
    terms = np.column_stack([codes, *sizes, np.ones(len(codes))])
    weights = np.linalg.lstsq(terms, steps.rewards, rcond=None)[0]
    unexplained = steps.rewards - terms @ weights
    return bool(np.abs(unexplained).max() <= _EFFORT_TOLERANCE * np.ptp(steps.rewards))


def find_goal(
    steps: Steps, following: IntArray, embedding: Embedding, rng: np.random.Generator
) -> Goal | None:
    """The region where the best rewards are paid, if most steps get much the same low reward.

    Being there must be enough to be paid, and again at the ``following`` step. Otherwise a bonus
    for nearness could keep a policy hovering beside a prize that it should take.
    """
    low, median, best = np.quantile(steps.rewards, [_LOW_QUANTILE, 0.5, 1])
    if median - low >= _FLAT * (best - low):
        return None
    paid = steps.rewards > (median + best) / 2
    if paid.sum() < _MIN_BEST_STEPS:
        paid = steps.rewards > steps.rewards.mean()
    paid_again = paid & paid[following] & (following >= 0)
    if paid_again.sum() <= _MIN_STAYING * paid.sum():
        return None

    paid_rows = rng.permutation(np.flatnonzero(paid))[:_STEPS_PER_CLASS]
    unpaid_rows = rng.permutation(np.flatnonzero(~paid))[:_STEPS_PER_CLASS]
    rows = np.concatenate([paid_rows, unpaid_rows])
    form = _separating_form(embedding(steps.next_observations[rows]), paid[rows])
    return None if form is None else Goal(form, float(paid.mean()))


def _separating_form(points: FloatArray, paid: BoolArray) -> Singles | None:
    """A goal's ``form``, if a quadratic tells the ``paid`` [n] points [n, z] from the others."""
    extended = np.column_stack([np.ones(len(points)), points])
    size = extended.shape[1]
    first, second = np.triu_indices(size)  # the two factors of each term
    if size > _MAX_SIZE_FOR_PRODUCTS:
        linear_or_square = (first == 0) | (first == second)
        first = first[linear_or_square]
        second = second[linear_or_square]
    terms = extended[:, first] * extended[:, second]
    weights = sparse_logistic(terms, paid, np.ones(len(points)), _RIDGE)
    odds = terms @ weights
    if ((odds > 0) != paid).sum() > _MAX_ERRORS * paid.sum():
        return None
    upper = np.zeros((size, size))
    upper[first, second] = weights * _USUAL_ODDS / (np.median(np.abs(odds)) + 1e-9)
    return single(upper + upper.T)
