"""Policy iteration on all stored rows, with a network for Q(s, a)."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray, parts
from lp_resolve_agent.candidates.paired import zoom
from lp_resolve_agent.candidates.paired.loss import TINY, GroupedLoss, lambda_errors
from lp_resolve_agent.candidates.paired.network import TwoStages
from lp_resolve_agent.candidates.paired.pivots import Pivots
from lp_resolve_agent.candidates.paired.sample import Sample
from lp_resolve_agent.candidates.paired.schedule import Training
from lp_resolve_agent.candidates.paired.settings import PairedSettings
from lp_resolve_agent.networks import Singles, single
from lp_resolve_agent.policies.axes import Axes
from lp_resolve_agent.policies.q_network import QPolicy

_CHUNK = 1024  # rows that are evaluated at once, so that they fit a cache

# Training.
_FULL_RATE = 0.012  # the learning rate with up to _FULL_RATE_INPUTS coordinates and axes
_FULL_RATE_INPUTS = 5.0  # With more, the rate falls in proportion.
_MIN_EPOCHS_PER_PASS = 0.5  # A pass draws at least this share of the rows.
_MAX_EPOCHS_PER_BATCH = 2  # bounds a batch while the rows are very few
_MEMORY_EPOCHS = 12.0  # The weights decay in so many epochs, so the prior fades as the data grow.
_MAX_DECAY = 2  # bounds that decay while the rows are very few

# Units. A deviation is that of ``_deviation``.
_OVERALL_SPREAD_SHARE = 0.05  # added to a coordinate's recent spread, which can be almost 0
_DEVIATIONS_PER_UNIT = 2  # of a head's output
_DEVIATION_PER_MEAN_GAP = 1.25  # about √(π/2), which is the ratio for a normal distribution

# The targets and their weights.
_HALF_WEIGHT_GAP = 1.0  # A row has half the weight so many deviations below the usual Q.
_MIN_Q_DEVIATION = 0.25  # in units of output; if Q hardly varies, small gaps do not count as large
_HALF_TRACE_SLACK = 0.5  # A slack of so many deviations of Q halves λ; 0.1 to 1 score alike.
_MAX_STARTS = 256  # whose mean value follows an ending; bounds time


class Fit:
    """A network for Q, and the policy iteration that trains it.

    Its first head is for the reward less the priced costs, and each cost has one more. A head's
    output y stands for the return ``unit`` · (y + ``level``), so that outputs stay near 0.
    """

    def __init__(self, axes: Axes, settings: PairedSettings, rng: np.random.Generator) -> None:
        self._axes = axes
        self._settings = settings
        self._rng = rng
        dimension = axes.task.dimension
        heads = 1 + len(axes.task.costs)
        self._network = TwoStages(dimension, axes.width, heads, settings, rng)
        self._pivots = Pivots(axes, rng)
        middle = np.where(axes.is_quantity, axes.zoom.centre, (axes.sizes - 1) // 2)
        middle_action = middle.astype(np.intp)
        #: Holds the scaling of observations and the landmarks. ``policy`` fills in the rest.
        self._template = QPolicy(
            axes,
            centre=np.zeros(dimension),
            spread=np.ones(dimension),
            network=self._network.merged(),
            unit=1.0,
            landmarks=np.array([middle_action, np.zeros_like(middle_action)]),
            weights=np.zeros(0),
        )
        self._units: FloatArray = np.ones(heads)
        self._levels: FloatArray = np.zeros(heads)
        self._has_units = False  # Until some signal varies, the network has learned no scale.
        self._prices: FloatArray = np.zeros(heads - 1)  # [C] at which the first head was fitted
        self._full_rate = _FULL_RATE * min(1, _FULL_RATE_INPUTS / (dimension + len(axes.sizes)))

    @property
    def basis(self) -> IntArray:
        """The basic action [n, m] at each row's next state, as of the last pass."""
        return self._pivots.basis

    def policy(self, prices: FloatArray | None = None) -> QPolicy:
        """The greedy policy. At other prices [C] than those of the fit, it is one pivot away."""
        network = self._network.merged()
        network.layers[-1] = network.layers[-1] @ single(self._blend(prices))[:, None]
        return replace(self._template, network=network, unit=float(self._units[0]))

    def improve(self, sample: Sample, prices: FloatArray | None, training: Training) -> None:
        """Make some passes, of which each pivots the basis and then fits Q to its λ-returns.

        The costs have these ``prices`` [C], or else those of the last call.
        """
        steps = sample.steps
        self._reprice(prices)
        signals = steps.signals
        signals[:, 0] -= signals[:, 1:] @ self._prices
        self._rescale_states(sample)
        self._rescale_quantities(sample)
        self._rescale_heads(sample, signals[sample.recent])

        states = self._template.scaled(steps.observations)
        next_states = self._template.scaled(steps.next_observations)
        state_errors = next_states - self._mean_next_states(states, sample.picks)
        for rates in self._rates(len(steps), training):
            q_values = self._heads(steps.observations, sample.picks)
            weights = _relevance(q_values[:, 0], sample.recent)
            landmarks = self._pivots.pivot(self.policy(), sample)
            self._template = replace(self._template, landmarks=landmarks)
            return_errors = self._return_errors(sample, signals, q_values, weights, training.gamma)
            loss = GroupedLoss(
                targets=np.hstack([next_states, single(q_values + return_errors)]),
                errors=np.hstack([state_errors, return_errors]),
                weights=weights,
                group_starts=sample.group_starts,
                dimension=self._axes.task.dimension,
            )
            self._descend(states, sample.picks, loss, rates)

    def _blend(self, prices: FloatArray | None) -> FloatArray:
        """The weights [H] that add up the heads to the first head at other ``prices`` [C]."""
        price_cuts = 0 * self._prices if prices is None else self._prices - prices
        return np.append(1.0, price_cuts * self._units[1:] / self._units[0])

    def _reprice(self, prices: FloatArray | None) -> None:
        """Make the first head stand for the reward less the costs at new ``prices`` [C]."""
        output_layer = self._network.second.layers[-1]
        output_layer[..., 0] = output_layer @ self._blend(prices)
        if prices is not None:
            self._prices = prices

    def _rescale_states(self, sample: Sample) -> None:
        """Standardise the observations by the recent rows, and keep the function as it is."""
        observations = sample.steps.next_observations
        recent = observations[sample.recent]
        centre = recent.mean(axis=0)
        spread = recent.std(axis=0) + _OVERALL_SPREAD_SHARE * observations.std(axis=0)
        varies = spread > 1e-9 * np.abs(centre)
        spread = np.where(varies, spread, np.where(centre == 0, 1.0, np.abs(centre)))
        old = self._template
        if self._has_units:
            self._network.rescale(spread / old.spread, (centre - old.centre) / old.spread)
        self._template = replace(old, centre=centre, spread=spread)

    def _rescale_quantities(self, sample: Sample) -> None:
        """Zoom in on the levels that the policy takes, and keep the function as it is."""
        old = self._axes.zoom
        new = zoom.followed(self._axes, self.basis[sample.recent])
        quantities = self._axes.is_quantity
        self._network.rescale_codes(
            self._axes.code_offsets[quantities],
            factors=new.spread[quantities] / old.spread[quantities],
            shifts=(new.centre - old.centre)[quantities] / old.spread[quantities],
        )
        self._axes = self._axes.zoomed(new)
        self._template = replace(self._template, axes=self._axes)

    def _rescale_heads(self, sample: Sample, recent_signals: FloatArray) -> None:
        """Standardise the heads by the recent rows, and keep the returns that they stand for."""
        recent = sample.recent
        q_values = self._heads(sample.steps.observations[recent], sample.picks[recent])
        medians = np.median(q_values, axis=0)
        deviations = _deviation(recent_signals)
        if self._has_units:
            deviations = np.maximum(_deviation(q_values) * self._units, deviations)
        units = np.where(deviations > 0, _DEVIATIONS_PER_UNIT * deviations, self._units)
        factors = self._units / units if self._has_units else 1.0
        self._network.second.map_outputs(factors, -medians * factors)
        self._levels = (self._levels + medians) * factors
        self._units = units
        if deviations.any():
            self._has_units = True

    def _rates(self, rows: int, training: Training) -> FloatArray:
        """The learning rate [passes, batches] of each batch, which changes linearly."""
        settings = self._settings
        batches = max(settings.min_batches, int(_MIN_EPOCHS_PER_PASS * rows / settings.batch_rows))
        count = training.passes * batches
        shares = np.linspace(training.first_rate, training.last_rate, count, endpoint=False)
        return self._full_rate * shares.reshape(training.passes, batches)

    def _inputs(self, states: Singles, picks: IntArray) -> Singles:
        """The network's inputs [n, ·] for scaled states [n, o] and picks [n, m]."""
        return np.hstack([states, self._axes.encode(picks)])

    def _mean_next_states(self, states: Singles, picks: IntArray) -> Singles:
        """The predicted scaled states [n, o] after the picks [n, m] at scaled states [n, o]."""
        chunks = [
            self._network.mean_next_states(self._inputs(states[part], picks[part]))
            for part in parts(len(states), _CHUNK)
        ]
        return np.vstack(chunks)

    def _heads(self, observations: FloatArray, picks: IntArray) -> Singles:
        """The outputs [n, H] for the picks [n, m] at observations [n, o]."""
        policy = self.policy()
        network = self._network.merged()
        chunks = []
        for part in parts(len(picks), _CHUNK):
            first_sums = policy.observation_sums(observations[part]) + policy.effects(picks[part])
            chunks.append(network.from_sums(first_sums[None])[0])
        return np.vstack(chunks)

    def _return_errors(
        self,
        sample: Sample,
        signals: FloatArray,
        q_values: Singles,
        weights: FloatArray,
        gamma: float,
    ) -> FloatArray:
        """The λ-returns less the ``q_values`` [n, H], in units of output.

        Iteration finds the common level of Q slowest of all. So this also solves for the levels at
        which the weighted one-step errors add up to 0, and keeps them.
        """
        next_values, discounts = self._next_values(sample, gamma)
        errors: FloatArray = signals / self._units + discounts * next_values - q_values
        errors = errors - (1 - discounts) * self._levels
        level_shifts = weights @ errors / (weights @ (1 - discounts))
        self._levels = self._levels + level_shifts
        errors = errors - (1 - discounts) * level_shifts

        slack_unit = _HALF_TRACE_SLACK * float(_deviation(q_values[sample.recent, 0])) + TINY
        slacks = (next_values[:, 0] - q_values[sample.next_rows, 0]).astype(float) / slack_unit
        return lambda_errors(errors, sample.next_rows, slacks, gamma, self._settings.trace_decay)

    def _next_values(self, sample: Sample, gamma: float) -> tuple[Singles, FloatArray]:
        """The outputs [n, H] for the basic action after each row, and their discounts [n, 1]."""
        steps = sample.steps
        next_values = self._heads(steps.next_observations, self.basis)
        discounts = np.where(steps.terminated, 0, gamma)[:, None]
        if self._axes.task.average and steps.terminated.any():  # A new episode follows an ending.
            starts = sample.starts[-_MAX_STARTS:]
            start_values = self._heads(starts, self.policy().search(starts))
            next_values[steps.terminated] = start_values.mean(axis=0)
            discounts[:] = gamma
        return next_values, discounts

    def _descend(
        self, states: Singles, picks: IntArray, loss: GroupedLoss, rates: FloatArray
    ) -> None:
        """Train on one batch of whole groups for each of the learning ``rates``."""
        batch_rows = self._settings.batch_rows
        rows = len(states)
        groups = max(1, int(min(batch_rows, _MAX_EPOCHS_PER_BATCH * rows) / loss.mean_group_size))
        decay = min(batch_rows / (self._full_rate * _MEMORY_EPOCHS * rows), _MAX_DECAY)
        for rate in rates.tolist():
            batch = loss.draw(groups, self._rng)
            inputs = self._inputs(states[batch.rows], picks[batch.rows])
            self._network.step(inputs, partial(loss.gradient, batch), rate, decay)


def _relevance(q_values: Singles, recent: slice) -> FloatArray:
    """The weights [n] of rows with these ``q_values`` [n], with a mean of 1.

    A row that is far worse than the recent ones need only be roughly right.
    """
    usual = q_values[recent]
    deviation = max(float(_deviation(usual)), _MIN_Q_DEVIATION)
    gaps = np.maximum(np.median(usual) - q_values, 0) / deviation
    weights = 1 / (1 + np.square(gaps / _HALF_WEIGHT_GAP, dtype=float))
    return np.asarray(weights / weights.mean())


def _deviation(values: FloatArray) -> FloatArray:
    """An estimate of each column's standard deviation that outliers move less."""
    mean_gaps = np.abs(values - np.median(values, axis=0)).mean(axis=0)
    return np.asarray(_DEVIATION_PER_MEAN_GAP * mean_gaps)
