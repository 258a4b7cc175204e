"""Policy iteration on all stored rows, with a network for Q(s, a)."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray, parts
from lp_resolve_agent.base import Steps
from lp_resolve_agent.candidates.paired.network import TwoStages
from lp_resolve_agent.candidates.paired.settings import PairedSettings
from lp_resolve_agent.networks import Singles, single
from lp_resolve_agent.policies.axes import Axes
from lp_resolve_agent.policies.q_network import QPolicy

_CHUNK, _TINY = 1024, 1e-30


class Sample(NamedTuple):
    """The stored steps, and how they hang together."""

    steps: Steps
    picks: IntArray  # [n, m]
    joined: BoolArray  # [n] the row shares its noise with the one before it
    links: IntArray  # [n] the row that follows it, or -1
    starts: FloatArray  # [·, o]

    @property
    def recent(self) -> slice:
        """The rows that stand for the present policy."""
        return slice(-max(len(self.steps) // 4, 300), None)


def shared_parts(
    errors: FloatArray, weights: FloatArray, begins: IntArray, least: float
) -> Singles:
    """[G, H] the part of each group's mean error [n, H] to put down to the noise that it shares.

    This is generalised least squares with a random effect for each group (Balestra and Nerlove,
    1966). The level of a usual group keeps at least the share ``least`` of its weight.
    """
    sizes, totals = np.diff(begins, append=len(errors)), np.add.reduceat(weights, begins)[:, None]
    means = np.add.reduceat(weights[:, None] * errors, begins) / totals
    if not (shared := sizes > 1).any():
        return single(0 * means)
    within = weights @ np.square(errors - means.repeat(sizes, axis=0)) / (sizes - 1).sum()
    between = (totals * means**2)[shared].mean(axis=0)
    ratio = np.clip(within / (between + _TINY), least, 1)
    return single(1 - ratio / (ratio + (1 - ratio) * sizes[:, None] / sizes[shared].mean()))


def traced(
    errors: FloatArray, links: IntArray, gaps: FloatArray, gamma: float, settings: PairedSettings
) -> FloatArray:
    """The one-step errors [n, H], summed along the ``links`` (Harutyunyan and others, 2016).

    The sum goes on through a rival, so that shared noise cancels. It fades where the next row has a
    large slack, in ``gaps`` [n]: Q is rough there, and that error would leak into good rows.
    """
    decays, sums = (settings.trace * gamma * (links >= 0) / (1 + gaps**2))[:, None], errors
    for _ in range(settings.traced):
        sums = errors + decays * sums[links]
    return sums


class Fit:
    """The network has a head for the reward less the priced costs, and one for each cost."""

    def __init__(self, axes: Axes, settings: PairedSettings, rng: np.random.Generator) -> None:
        self._axes, self._settings, self._rng = axes, settings, rng
        size, heads = axes.task.dimension, 1 + len(axes.task.costs)
        self._network = TwoStages(size, axes.width, heads, settings, rng)
        marks, blank = np.array([(axes.sizes - 1) // 2, 0 * axes.sizes]), self._network.merged()
        self._last = QPolicy(axes, np.zeros(size), np.ones(size), blank, 1.0, marks, np.zeros(0))
        self._units, self._levels = np.ones(heads), np.zeros(heads)
        self._prices: FloatArray = np.zeros(heads - 1)
        self._rate = settings.rate * min(1, settings.rate_size / (size + len(axes.sizes)))
        self._scaled = False
        #: [n, m] the basic action at each row's next state, and the end of the ascent there.
        self.basis: IntArray = np.zeros((0, len(axes.sizes)), dtype=np.intp)
        self._peaks = self.basis

    def policy(self, prices: FloatArray | None = None) -> QPolicy:
        """The greedy policy. At other prices [C] than those of the fit, it is one pivot away."""
        network = self._network.merged()
        network.layers[-1] = network.layers[-1] @ single(self._blend(prices))[:, None]
        return replace(self._last, network=network, unit=float(self._units[0]))

    def improve(
        self,
        sample: Sample,
        gamma: float,
        prices: FloatArray | None,
        passes: int,
        rates: tuple[float, float],
    ) -> None:
        """Each pass pivots the basis, and fits Q to its λ-returns.

        The learning rate goes from the first of the ``rates`` to the second, as shares of the most.
        """
        settings, steps, head = self._settings, sample.steps, self._network.second.layers[-1]
        head[..., 0] = head @ self._blend(prices)
        self._prices = self._prices if prices is None else prices
        signals = steps.signals
        signals[:, 0] -= signals[:, 1:] @ self._prices
        self._rescale(sample, signals[sample.recent])
        begins, seen = np.flatnonzero(~sample.joined), self._last.scaled(steps.observations)
        reached = self._last.scaled(steps.next_observations)
        places = [
            self._network.places(self._inputs(seen[part], sample.picks[part]))
            for part in parts(len(seen), _CHUNK)
        ]
        strays = reached - np.vstack(places)
        count = max(settings.batches, int(settings.epochs * len(steps) / settings.batch))
        for each in np.linspace(*rates, passes * count, endpoint=False).reshape(passes, count):
            now = self._heads(steps.observations, sample.picks)
            weights = self._relevance(now[:, 0], sample.recent)
            errors = self._errors(sample, signals / self._units, now, weights, gamma)
            shares = shared_parts(
                np.hstack([strays, errors]), weights, begins, settings.least_level
            )
            targets = np.hstack([reached, single(now + errors)])
            self._descend(seen, sample.picks, targets, weights, begins, shares, each)

    def _inputs(self, seen: Singles, picks: IntArray) -> Singles:
        return np.hstack([seen, self._axes.encode(picks)])

    def _blend(self, prices: FloatArray | None) -> FloatArray:
        change = 0 * self._prices if prices is None else self._prices - prices
        return np.append(1.0, change * self._units[1:] / self._units[0])

    def _rescale(self, sample: Sample, signals: FloatArray) -> None:
        """Standardise the inputs and outputs by the recent rows, and keep the function as it is."""
        old, network, every = self._last, self._network, sample.steps.next_observations
        seen = every[sample.recent]
        centre, spread = seen.mean(axis=0), seen.std(axis=0) + 0.05 * every.std(axis=0)
        spread = np.where(spread > 1e-9 * np.abs(centre), spread, np.abs(centre) + (centre == 0))
        if self._scaled:
            network.rescale(spread / old.spread, (centre - old.centre) / old.spread)
        self._last = replace(old, centre=centre, spread=spread)
        values = self._heads(sample.steps.observations[sample.recent], sample.picks[sample.recent])
        sizes = np.maximum(_spread(values) * self._units * self._scaled, _spread(signals))
        units, middle = np.where(sizes > 0, 2 * sizes, self._units), np.median(values, axis=0)
        factors = self._units / units if self._scaled else 1.0
        network.second.map_outputs(factors, -middle * factors)
        self._levels = (self._levels + middle) * factors
        self._units, self._scaled = units, bool(self._scaled or sizes.any())

    def _heads(self, observations: FloatArray, picks: IntArray) -> Singles:
        """The outputs [n, H]."""
        policy, network = self.policy(), self._network.merged()
        sums = (
            policy.sums(observations[part]) + policy.effects(picks[part])
            for part in parts(len(picks), _CHUNK)
        )
        return np.vstack([network.from_sums(each[None])[0] for each in sums])

    def _relevance(self, values: Singles, recent: slice) -> FloatArray:
        """Weights [n]. A row that is far worse than the usual ones need only be roughly right."""
        usual = values[recent]
        gaps = np.maximum(np.median(usual) - values, 0) / max(float(_spread(usual)), 0.25)
        weights = 1 / (1 + np.square(gaps / self._settings.relevance, dtype=float))
        return np.asarray(weights / weights.mean())

    def _errors(
        self, sample: Sample, signals: FloatArray, now: Singles, weights: FloatArray, gamma: float
    ) -> FloatArray:
        """The λ-returns less Q [n, H]."""
        steps, going = sample.steps, np.where(sample.steps.terminated, 0, gamma)[:, None]
        self._pivot(sample)
        later = self._heads(steps.next_observations, self.basis)
        if self._axes.task.average and steps.terminated.any():  # a new episode follows
            starts, going[:] = sample.starts[-256:], gamma
            later[steps.terminated] = self._heads(starts, self.policy().search(starts)).mean(axis=0)
        errors = signals + going * later - now - (1 - going) * self._levels
        # Iteration finds the common level of Q slowest of all, so it is solved for.
        shift = weights @ errors / (weights @ (1 - going))
        self._levels = self._levels + shift
        usual = self._settings.rival_gap * float(_spread(now[sample.recent, 0])) + _TINY
        gaps = (later[:, 0] - now[sample.links, 0]).astype(float) / usual
        return traced(errors - (1 - going) * shift, sample.links, gaps, gamma, self._settings)

    def _pivot(self, sample: Sample) -> None:
        """Let a few rivals challenge the basic action at each next state."""
        axes, rng, policy, steps = self._axes, self._rng, self.policy(), sample.steps
        links, marks = sample.links[len(self._peaks) :], policy.landmarks
        taken = sample.picks[links]
        known = (links >= 0) & (taken[:, None] != marks[1:]).any(axis=2).all(axis=1)
        self._peaks = peaks = np.vstack([self._peaks, np.where(known[:, None], taken, marks[0])])
        if not axes.task.factored and axes.task.actions <= self._settings.listed:
            self.basis = policy.best(steps.next_observations, steps.next_masks)
            return
        self.basis = np.empty_like(peaks)
        for part in parts(len(steps), 4 * _CHUNK):
            masks = None if steps.next_masks is None else steps.next_masks[part]
            sums, old = policy.sums(steps.next_observations[part]), peaks[part]
            old, count = axes.nearest_allowed(masks, old), len(old)
            one, other = np.eye(old.shape[1], dtype=int)[
                rng.integers(old.shape[1], size=(2, count))
            ]
            jumps = axes.after(old, rng.integers(len(axes.steps), size=count))
            borrowed = peaks[rng.integers(len(peaks), size=count)]
            wild = np.where(rng.random((count, 1)) < 0.5, jumps, borrowed)
            other *= rng.choice([-1, 1], (count, 1))
            trials = np.stack([old, old + one, old - one, old + other, wild], axis=1)
            trials = trials.clip(0, axes.sizes - 1)
            scores = policy.scores(sums, trials, masks)
            peaks[part] = trials[np.arange(count), scores.argmax(axis=1)]
            self.basis[part] = policy.or_landmarks(sums, masks, peaks[part], scores.max(axis=1))
        self._last = replace(self._last, landmarks=_landmarks(self.basis[sample.recent][-2000:]))

    def _descend(
        self,
        seen: Singles,
        picks: IntArray,
        targets: Singles,
        weights: FloatArray,
        begins: IntArray,
        shares: Singles,
        rates: FloatArray,
    ) -> None:
        """One batch of whole groups for each of the ``rates``."""
        settings, size = self._settings, np.size(seen, 1)
        sizes, weights = np.diff(begins, append=len(seen)), single(weights)[:, None]
        shares = single(shares / np.add.reduceat(weights, begins))
        count = max(1, int(min(settings.batch, 2 * len(seen)) / sizes.mean()))
        # The weights forget in a fixed number of epochs, so the prior fades as the data grow.
        decay = min(settings.batch / (self._rate * settings.memory * len(seen)), 2)

        def gradient(groups: IntArray, rows: IntArray, outputs: Singles) -> Singles:
            misses, weight, lengths = outputs - targets[rows], weights[rows], sizes[groups]
            means = np.add.reduceat(weight * misses, lengths.cumsum() - lengths) * shares[groups]
            misses -= means.repeat(lengths, 0)
            misses *= weight
            scales = np.abs(misses).sum(axis=0) + _TINY
            scales[:size] = scales[:size].clip(settings.near * len(rows))
            misses[:, :size] *= settings.moves / size**0.5
            return single(misses / scales)

        for rate in (self._rate * rates).tolist():
            groups = self._rng.integers(len(begins), size=count)
            lengths = sizes[groups]
            places = lengths.cumsum() - lengths
            rows = (begins[groups] - places).repeat(lengths) + np.arange(lengths.sum())
            inputs = self._inputs(seen[rows], picks[rows])
            self._network.step(inputs, partial(gradient, groups, rows), rate, decay)


def _spread(values: FloatArray) -> FloatArray:
    """Like the standard deviation of each column, but less moved by outliers."""
    return np.asarray(1.25 * np.abs(values - np.median(values, axis=0)).mean(axis=0))


def _landmarks(basis: IntArray) -> IntArray:
    """The mean of all but the commonest action; that action; and the lowest of all."""
    kinds, counts = np.unique(basis, axis=0, return_counts=True)
    common = kinds[counts.argmax()]
    rest = basis[(basis != common).any(axis=1)]
    middle = np.rint(rest.mean(axis=0)).astype(np.intp) if len(rest) else common
    return np.array([middle, *([common] if common.any() else []), 0 * common])
