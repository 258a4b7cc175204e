"""When an episode ends, and what that pays: at walls, by a classifier, or by a clock."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import expit

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.candidates.ensemble.settings import (
    ModelSettings,
)
from lp_resolve_agent.features import Embedding
from lp_resolve_agent.networks import Network, Singles, Soap, single

_HITS = 3  # endings that make a wall or a clock
_SHARP = 200.0  # the log-odds of ending at a wall, per distance from it to a usual state


class Ending:
    """A wall is a reading of one coordinate past which no episode has gone on.

    A policy that climbs gradients finds the holes of a classifier, and a wall has none. So the
    classifier gets only the endings that no wall explains.
    """

    def __init__(self, inputs: int, settings: ModelSettings, rng: np.random.Generator) -> None:
        self._settings, self._rng = settings, rng
        self.network = Network.random(1, [inputs, *settings.classifier, 2], rng)
        self._optimiser = Soap(self.network, settings.decay)
        #: The log-odds from a usual state to the blurred boundary, whose slope a policy feels.
        self.softness = settings.softness

    def fit(
        self,
        embedding: Embedding,
        sides: tuple[FloatArray, FloatArray],
        inputs: Singles,
        ended: BoolArray,
        rewards: Singles,
        draws: Iterator[tuple[IntArray, float]],
    ) -> None:
        """Go on from the last fit. ``sides`` are the encoded observations before and after."""
        walls, unexplained = _walls(*sides, ended)
        self._walls = _on_points(embedding, walls)
        ends, finals, extra = np.flatnonzero(ended), rewards[ended], self._settings.batch // 4
        self._middle, self._spread = float(finals.mean()), float(finals.std())
        self._range = (float(finals.min()), float(finals.max()))
        self._classified = unexplained.any()
        # Endings are rare, so each batch has some more of them, which count for less.
        share = len(ends) / len(ended) * self._settings.batch
        weights = single(np.where(ended, share / (share + extra), 1))
        targets = (rewards - self._middle) / (self._spread or 1.0)
        judged = weights * (unexplained | ~ended) * self._classified
        for drawn, rate in draws if self._classified or self._spread else ():
            rows = np.append(drawn, ends[self._rng.integers(len(ends), size=extra)])
            outputs, tape = self.network.forward(inputs[None, rows])
            outputs[0, :, 0] = (expit(outputs[0, :, 0].clip(-30, 30)) - ended[rows]) * judged[rows]
            outputs[0, :, 1] = (outputs[0, :, 1] - targets[rows]) * ended[rows] * weights[rows]
            self._optimiser.step(tape, single(outputs / len(rows)), rate)
        odds = self.network(inputs[:: 1 + len(inputs) // 2000])[0, :, 0]
        self._usual_odds = float(-np.median(odds))

    def sharpen(self, inputs: Singles, points: Singles, most: float) -> None:
        """Narrow the blur, until its mean chance of ending at these real steps is at ``most``."""
        (slopes, offsets), sharpest = self._walls, self._settings.sharpest
        odds = self.network(inputs)[0, :, :1] / max(self._usual_odds, 1.0)
        margins = np.hstack([points @ slopes + offsets, odds[:, : int(self._classified)]])
        while self.softness < sharpest and expit(self.softness * margins).sum() > most * len(odds):
            self.softness = min(1.2 * self.softness, sharpest)

    def __call__(
        self, inputs: Singles, reached: Singles
    ) -> tuple[Singles, Singles, Callable[[Singles, Singles], tuple[Singles, Singles]]]:
        """The chance [n] of going on, and the reward [n] of ending.

        Also gives a function from the gradients in those to the gradients in the arguments. A
        sharp boundary has no slope, so it takes that of a blurred one.
        """
        count, softness, (slopes, offsets) = len(inputs), self.softness, self._walls
        going = np.ones(count, np.float32)
        final = np.full(count, self._middle, np.float32)
        tape = None
        if len(offsets):
            margins = reached @ slopes + offsets
            going = expit(-_SHARP * margins.max(axis=1).clip(-0.2, 0.2))
        if self._classified or self._spread:
            outputs, tape = self.network.forward(inputs[None])
            final = np.clip(final + self._spread * outputs[0, :, 1], *self._range)
            if self._classified:
                going = going * expit(-outputs[0, :, 0].clip(-30, 30))

        def pull(lasting: Singles, paid: Singles) -> tuple[Singles, Singles]:
            back, onward = np.zeros_like(inputs), np.zeros_like(reached)
            if len(offsets):
                onward = (
                    _slope(single(softness * margins)) * (softness * lasting)[:, None]
                ) @ slopes.T
            if tape is not None:
                blur = max(1.0, self._usual_odds / softness)
                odds = _slope(single(outputs[0, :, 0] / blur)) * lasting / blur
                each = np.column_stack([odds * self._classified, paid * self._spread])
                back = self.network.backward(tape, each[None])[0]
            return back, onward

        return going, final, pull


def find_clock(
    embedding: Embedding, before: FloatArray, after: FloatArray
) -> tuple[Singles, Singles] | None:
    """A coordinate that counts steps to a reading from which none was ever taken, if there is one.

    There the task ends, whether the environment says terminated or truncated. Points times the
    first array, plus the second, are positive from that reading on.
    """
    moves = after - before
    for axis in np.flatnonzero(np.ptp(moves, axis=0) < 1e-2 * np.abs(moves[0])):
        tick = moves[:, axis].mean()
        last = (before[:, axis] / tick).max() + 0.5
        if np.count_nonzero(after[:, axis] / tick > last) >= _HITS:
            return _on_points(embedding, [(int(axis), 1 / tick, -last)])
    return None


def _walls(
    before: FloatArray, after: FloatArray, ended: BoolArray
) -> tuple[list[tuple[int, float, float]], BoolArray]:
    """The fewest walls that explain the most endings, and the endings [n] that are left.

    Each is a coordinate, a slope and an offset, which give 0 on the wall and -1 at a usual state.
    """
    left, found = ended.copy(), list[tuple[int, float, float]]()
    if ended.all():
        return found, left
    before, after = (np.hstack([side, -side]) for side in (before, after))
    most = np.maximum(before.max(axis=0), after[~ended].max(axis=0))
    # What is shown after the end may be anything, so a crossing must be a step of a usual size.
    moves = np.abs(after - before)
    crossed = (after > most) & (moves < 3 * moves[~ended].max(axis=0))
    while (hits := crossed[left].sum(axis=0)).max() >= max(_HITS, left.sum() / 10):
        side, size = int(hits.argmax()), after.shape[1] // 2
        place = (most[side] + after[crossed[:, side], side].min()) / 2
        slope = 1 / (place - np.median(before[:, side]))
        found.append((side % size, slope if side < size else -slope, -slope * place))
        left &= ~crossed[:, side]
    return found, left


def _on_points(
    embedding: Embedding, lines: list[tuple[int, float, float]]
) -> tuple[Singles, Singles]:
    """Lines on encoded coordinates, as slopes [z, k] and offsets [k] on the embedding's points."""
    axes, slopes, offsets = np.reshape(lines, (-1, 3)).T
    axes = axes.astype(np.intp)
    return single(embedding.inverse[:, axes] * slopes), single(
        embedding.centre[axes] * slopes + offsets
    )


def _slope(odds: Singles) -> Singles:
    """That of the chance of going on, in the log-odds of ending."""
    chance = expit(odds.clip(-30, 30))
    return single(chance * (chance - 1))
