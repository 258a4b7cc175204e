"""Off-policy evaluation on the cells of a log, by steps that each model was not taught."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.candidates.log.borrowing import with_borrowed
from lp_resolve_agent.candidates.log.cells import Cells
from lp_resolve_agent.candidates.log.departures import best_departures
from lp_resolve_agent.candidates.log.evidence import Returns, own_evidence
from lp_resolve_agent.candidates.log.model import Model, Outlook
from lp_resolve_agent.planning.frontier import Mixture

MIN_JUDGED_STEPS = 100  # A shorter log has no steps to leave out.
_FOLDS = 5  # More folds would each be taught more of the steps, but take more solves.


class Estimate(NamedTuple):
    """What a policy earns and costs."""

    mean: FloatArray  # [1 + C]
    influences: FloatArray  # [N, 1 + C] of each step on the mean; their squares sum to its variance

    @property
    def error(self) -> FloatArray:
        """The standard error [1 + C] of the mean."""
        return np.asarray(np.linalg.norm(self.influences, axis=0))

    def minus(self, other: Estimate) -> Estimate:
        """The gain over another policy. Noise that sways both estimates alike cancels."""
        return Estimate(self.mean - other.mean, self.influences - other.influences)


class CrossFit:
    """A model of the whole log, and for each fold of the steps a model that lacks that fold."""

    def __init__(self, cells: Cells, rng: np.random.Generator) -> None:
        self._cells = cells
        every_step = np.ones(len(cells.rows), dtype=bool)
        evidence = own_evidence(cells)
        plain = Model(cells, evidence, every_step)
        operator_chances = plain.counts / plain.counts.sum(axis=1, keepdims=True)
        self._returns = Returns(cells, plain.values(operator_chances))
        evidence = with_borrowed(cells, evidence, self._returns, rng)
        self._samples = evidence.samples
        self._pooled_counts = evidence.pools @ plain.counts

        self._folds = rng.permutation(len(cells.rows)) % _FOLDS
        self._fold_models = [Model(cells, evidence, self._folds != fold) for fold in range(_FOLDS)]
        #: The model of all steps, with the borrowed ones.
        self.model = Model(cells, evidence, every_step)
        outlook = plain.outlook(operator_chances)
        influences = self._influences(outlook, operator_chances, plain.counts)
        #: The operator as logged, with every departure.
        self.operator = Estimate(outlook.mean[:-1], influences)

    def best_kinds(self, prices: FloatArray) -> IntArray:
        """The best supported departures [cells] in the model of all steps, at these prices [C]."""
        return best_departures(self.model, self._samples, self._returns, prices)

    def estimate(self, chances: FloatArray) -> Estimate:
        """The estimate for a policy with these chances [cells, K].

        It flatters a policy that was chosen by the same steps.
        """
        return self._doubly_robust([chances] * _FOLDS)

    def estimate_of_solve(self, mixture: Mixture[IntArray]) -> Estimate:
        """An estimate for a mixture of the LP's policies that luck does not flatter.

        Each fold judges the mixture that the same prices give without that fold's steps.
        """
        policies = []
        for model in self._fold_models:
            columns = [
                best_departures(model, self._samples, self._returns, prices)
                for prices in mixture.origins
            ]
            policies.append(self._cells.chances(columns, mixture.shares))
        return self._doubly_robust(policies)

    def _doubly_robust(self, policies: Sequence[FloatArray]) -> Estimate:
        """The estimate with one policy [cells, K] for each fold (Kallus and Uehara, 2019).

        The steps of a fold correct what the model of the other folds expects.
        """
        means = []
        influences = np.zeros(self.operator.influences.shape)
        for fold, (model, chances) in enumerate(zip(self._fold_models, policies, strict=True)):
            outlook = model.outlook(chances)
            left_out = self._folds == fold
            influences[left_out] = self._influences(outlook, chances, self._pooled_counts)[left_out]
            means.append(outlook.mean[:-1])
        return Estimate(np.mean(means, axis=0) + influences.sum(axis=0), influences)

    def _influences(self, outlook: Outlook, chances: FloatArray, counts: FloatArray) -> FloatArray:
        """The error [N, 1 + C] of each step, times the importance of its row.

        That importance is the policy's visits to the row, over the steps that the log should have
        there. The ``counts`` [cells, K] tell how often the operator takes each row of a cell.
        """
        cells = self._cells
        expected_steps = counts / counts.sum(axis=1, keepdims=True) * cells.visits[:, None]
        row_visits = outlook.visits[cells.here] * chances.flat[cells.rows]
        ratios = row_visits / expected_steps.ravel()[cells.rows]
        return np.asarray(ratios[:, None] * outlook.errors[:, :-1])
