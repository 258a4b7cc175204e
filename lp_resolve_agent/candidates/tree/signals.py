"""The reward or a cost of a row on a lattice: a linear function, plus a mean for each region."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray, group_sums
from lp_resolve_agent.features import Tree, by_means

_MAX_NEW_REGIONS = 128  # the most leaves that a signal adds to a tree; bounds the cost
_RESOLUTION = 1e-6  # of the largest target; smaller differences are no reason to split
_EXACT_FIT = 1e-12  # a fit that leaves at most this share of the variance is exact
_NEW_TREE_VARIANCE = 0.5  # a new tree must leave less than this share of the residual variance
_SLOPE_ERRORS = 3  # a slope within so many standard errors of zero could be noise


class Signal:
    """Predicts the ``targets`` [n] from the ranks of states and actions, ``inputs`` [n, o + m].

    The slopes are fitted within the regions of ``tree``, which is then grown further on what they
    miss. Only the steps in ``sample`` choose slopes and splits, but all steps fill the regions.
    """

    def __init__(self, inputs: IntArray, targets: FloatArray, tree: Tree, sample: slice) -> None:
        self._lowest = targets.min()
        self._highest = targets.max()
        self._slopes = _slopes_within(inputs[sample], targets[sample], tree.regions(inputs[sample]))
        offsets = targets - inputs @ self._slopes

        splitter = by_means(offsets[sample], _RESOLUTION * np.abs(targets).max() + 1e-300)
        self._tree = tree.grown(inputs[sample], splitter, len(tree) + _MAX_NEW_REGIONS, np.inf)
        regions = self._tree.regions(inputs)
        counts = np.bincount(regions, minlength=len(self._tree))
        self._means = np.bincount(regions, offsets, len(self._tree)) / counts.clip(1)
        #: [n] what the prediction misses on each step.
        self.residuals = offsets - self._means[regions]

    def __call__(self, inputs: IntArray) -> FloatArray:
        """The mean [n] at these inputs [n, o + m], within the range of the targets seen."""
        means = inputs @ self._slopes + self._means[self._tree.regions(inputs)]
        return np.asarray(means.clip(self._lowest, self._highest))


def fit_signal(inputs: IntArray, targets: FloatArray, tree: Tree, sample: slice) -> Signal:
    """A signal that refines the ``tree`` of the moves, unless a new tree fits far better."""
    refined = Signal(inputs, targets, tree, sample)
    if refined.residuals.var() <= _EXACT_FIT * targets.var():
        return refined
    separate = Signal(inputs, targets, Tree(), sample)
    if separate.residuals.var() < _NEW_TREE_VARIANCE * refined.residuals.var():
        return separate
    return refined


def _slopes_within(inputs: IntArray, targets: FloatArray, regions: IntArray) -> FloatArray:
    """The least-squares slopes [o + m] within regions, with 0 for any that noise could explain."""
    columns = np.column_stack([inputs, targets])
    counts = np.bincount(regions).clip(1)
    region_means = group_sums(regions, columns, len(counts)) / counts[:, None]
    columns -= region_means[regions]
    design = columns[:, :-1]
    response = columns[:, -1]

    inverse = np.linalg.pinv(design.T @ design, 1e-10, hermitian=True)
    full_fit = inverse @ (design.T @ response)
    noise = (response - design @ full_fit).var()
    significant = full_fit**2 > _SLOPE_ERRORS**2 * np.diag(inverse) * noise

    slopes = np.zeros(inputs.shape[1])
    slopes[significant] = np.linalg.lstsq(design[:, significant], response, rcond=None)[0]
    return slopes
