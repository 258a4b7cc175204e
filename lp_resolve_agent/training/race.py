"""Which policy is best, by real episodes on shared noise. Nothing here learns or steps."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.planning.settings import RaceSettings
from lp_resolve_agent.training.forecast import interval

_Entry = TypeVar("_Entry")
BASELINE = "baseline"


@dataclass(eq=False)
class Runner(Generic[_Entry]):
    """A proposal, and who made it."""

    entry: _Entry
    source: str
    scores: list[float] = field(default_factory=list)  # of episodes that it played alone


class Duel(NamedTuple):
    """One line of the race's record."""

    step: int  # the steps that were known
    newer: str
    older: str
    pairs: int
    gain: float  # the newer's mean score less the older's
    winner: str


#: The scores [R, n, 1 + C] of some runners on the same n fresh keys. It is asked for a number of
#: keys, and gives fewer, or none, when the steps run out. None stands for the baseline.
Play = Callable[[Sequence["Runner[_Entry] | None"], int], FloatArray]


def evidence(gains: FloatArray, effect: float) -> float:
    """The e-value of a t-test that the mean of ``gains`` [n] is positive (Lai, 1976).

    If it is not, the chance that this ever reaches x is under 1 / x, however often one looks.
    """
    from scipy.special import stdtr

    count, total, squares = len(gains), gains.sum(), gains @ gains
    if count < 2 or not squares:
        return 0.0
    spread = count + effect**-2
    left = 1 - total**2 / (spread * squares)
    either = -np.log(spread * effect**2) / 2 - count * np.log(left) / 2
    return float(
        2
        * np.exp(min(either, 700))
        * stdtr(count, total * np.sqrt(count / (spread * squares * left)))
    )


class Race(Generic[_Entry]):
    """Keeps the best learned proposal, and whether it has beaten the baseline.

    The newest proposal knows the most, so it is champion unless it clearly loses. The baseline
    yields only to a clear win. Under cost limits, keeping them ranks before the return.
    """

    def __init__(
        self, settings: RaceSettings, baseline: bool, clock: Callable[[], int] = int
    ) -> None:
        self._settings, self._clock = settings, clock
        self.champion: Runner[_Entry] | None = None
        self.newest: Runner[_Entry] | None = None
        #: The last proposal of another source, until the newest is ahead of it.
        self.defender: Runner[_Entry] | None = None
        #: The earlier proposal that scored best on its own.
        self.veteran: Runner[_Entry] | None = None
        #: Whether the baseline still stands.
        self.kept = baseline
        #: [C] those on the mean costs.
        self.limits: FloatArray = np.zeros(0)
        self.record: list[Duel] = []
        self._recent: list[float] = []
        self._against: tuple[object, FloatArray] = None, np.zeros((2, 0))  # pairs with the baseline

    @property
    def pairs(self) -> int:
        """How many the champion has played with the baseline."""
        return self._against[1].shape[1] if self._against[0] is self.champion else 0

    def enter(self, runner: Runner[_Entry], unopposed: bool = False) -> None:
        """Add a proposal. A champion of another source that has played stays, until a duel."""
        last = self.newest
        if unopposed:
            self.defender = self.veteran = None
        elif last is not None and last.source != runner.source:
            self.defender = (
                self.champion if self.champion and self.champion.source != runner.source else None
            )
            self.veteran = None
        elif last is not None and self._bound(last) >= self._bound(self.veteran) and last.scores:
            self.veteran = last
        stays = self.defender is self.champion and self.defender and len(self.defender.scores) > 1
        self.newest, self.champion = runner, self.champion if stays else runner

    def note(self, runner: Runner[_Entry] | None, scores: Iterable[float]) -> None:
        """Episodes that a runner played alone. They nominate it for a duel, and decide nothing."""
        if runner is not None and (found := list(scores)):
            runner.scores += found
            self._recent = (self._recent + found)[-self._settings.recent :]

    def run(self, play: Play[_Entry], final: bool) -> None:
        """Hold the duels that are open, as far as the steps go."""
        if (best := self.newest) is None:
            return
        if (defender := self.defender) is not None:
            gains = self._duel(best, defender, play, self._settings.pairs)
            if len(gains) or final:
                best = self.champion = self._winner(best, defender, gains)
                self.defender = None if gains.sum() >= 0 else defender
        if final and best is self.newest and (veteran := self.veteran) is not None:
            self.champion = self._winner(best, veteran, self._duel(best, veteran, play, 1))
        if self.kept:
            count, before = self._settings.pairs, self.pairs
            while (scores := play([self.champion, None], count)).shape[1]:
                pairs = self._with_baseline(scores)
                if verdict := self._verdict(pairs):
                    break
                if not final and np.subtract(*pairs[..., 0]).mean() <= 0:
                    break
                count = max(1, pairs.shape[1] // 2)
            else:
                verdict = 0
            if self.pairs > before:
                self._settle(verdict > 0)

    def confirm(self, scores: FloatArray) -> None:
        """The last word, by fresh pairs [2, n, 1 + C] of the champion and the baseline.

        No look follows this one, so a gain whose interval is above 0 is a clear win too. A champion
        may have its standing from an earlier proposal, and loses it by being behind.
        """
        if scores.shape[1]:
            pairs = self._with_baseline(scores)
            verdict, gains = self._verdict(pairs), np.subtract(*pairs[..., :1])
            enough = len(gains) >= self._settings.pairs
            ahead = enough and interval(gains)[0, 1] > 0 if self.kept else gains.mean() > 0
            self._settle(verdict > 0 or bool(not verdict and ahead))

    def close(self) -> None:
        """End a run: its champion is the one to beat in the next."""
        self.newest, self.defender, self.veteran = self.champion, None, None

    def _duel(
        self, newer: Runner[_Entry], older: Runner[_Entry], play: Play[_Entry], count: int
    ) -> FloatArray:
        """The newer's gains [n]. Heats grow from ``count`` until it is ahead, or clearly behind."""
        gains = np.zeros(0)
        while (scores := play([newer, older], count)[..., 0]).shape[1]:
            gains = np.append(gains, scores[0] - scores[1])
            older.scores += scores[1].tolist() * (older is self.defender)
            if gains.mean() >= 0 or evidence(-gains, self._settings.effect) > self._settings.clear:
                break
            count = len(gains)
        return gains

    def _winner(
        self, newer: Runner[_Entry], older: Runner[_Entry], gains: FloatArray
    ) -> Runner[_Entry]:
        if not (count := len(gains)):
            return newer
        if count < self._settings.pairs:
            behind = gains.mean() < -self._spread() / np.sqrt(count)
        else:
            behind = _above(-gains, self._settings.behind)
        winner = older if behind else newer
        name = "earlier " * bool(behind and older.source == newer.source) + winner.source
        self.record.append(
            Duel(self._clock(), newer.source, older.source, count, float(gains.mean()), name)
        )
        return winner

    def _with_baseline(self, scores: FloatArray) -> FloatArray:
        """All pairs [2, n, 1 + C] of this champion with the baseline."""
        runner, before = self._against
        pairs = np.concatenate([before, scores], axis=1) if runner is self.champion else scores
        self._against = self.champion, pairs
        return pairs

    def _verdict(self, pairs: FloatArray) -> int:
        """1 if the champion clearly wins, -1 if it clearly loses, and else 0."""
        settings, (ours, theirs) = self._settings, pairs[..., 1:] - self.limits * (1 + 1e-9)

        def clear(values: FloatArray) -> bool:
            return evidence(values, settings.effect) >= settings.clear

        # The champion was planned to keep the limits, so it takes more to show that it does not.
        bound = np.isfinite(self.limits)
        broken = any(map(clear, ours.T[bound])), any(_above(x, 0.95) for x in theirs.T[bound])
        if any(broken):
            sizes = np.abs(pairs[..., 1:]).mean(axis=(0, 1))[bound] + 1e-300
            first, second = ((x.mean(axis=0)[bound] / sizes).max() for x in (ours, theirs))
            return 1 if first < second else -1
        gains = np.subtract(*pairs[..., 0])
        return clear(gains) - clear(-gains)

    def _settle(self, won: bool) -> None:
        assert self.champion is not None
        self.kept, source, gains = (
            not won,
            self.champion.source,
            np.subtract(*self._against[1][..., 0]),
        )
        self.record.append(
            Duel(
                self._clock(),
                source,
                BASELINE,
                len(gains),
                float(gains.mean()),
                source if won else BASELINE,
            )
        )

    def _spread(self) -> float:
        """Of one return. It comes from neighbours, so that progress does not count as noise."""
        return float(np.abs(np.diff(self._recent)).mean()) if len(self._recent) > 1 else 0.0

    def _bound(self, runner: Runner[_Entry] | None) -> float:
        if runner is None or not runner.scores:
            return -np.inf
        return float(np.mean(runner.scores) - self._spread() / np.sqrt(len(runner.scores)))


def _above(values: FloatArray, confidence: float) -> bool:
    """Student's one-sided test that the mean of values [n] is positive."""
    from scipy.special import stdtrit

    count = len(values)
    return count > 1 and bool(
        values.mean() * np.sqrt(count) > stdtrit(count - 1, confidence) * values.std(ddof=1)
    )
