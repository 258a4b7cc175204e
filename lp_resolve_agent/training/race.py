"""Which policy is best, by real episodes on shared noise. Nothing here learns or steps.

The newest proposal knows the most, so it is champion unless it clearly loses. The baseline gives
way only to a clear win. Under cost limits, keeping them ranks before the return.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import TypeAlias

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Acting, Duel, Proposal
from lp_resolve_agent.training.statistics import interval, is_clearly_positive, is_likely_positive

#: The fewest pairs that have a spread worth going by.
FEWEST_PAIRS = 3
BASELINE = "baseline"

_BEHIND = 0.9  # the confidence with which a newer policy must lose, to be turned down
_BROKEN = 0.95  # and with which the baseline must pass a limit, for that to count against it
_RECENT_SCORES = 12  # from which the spread of a return is judged


@dataclass(eq=False)
class Runner:
    """A proposal in the race."""

    proposal: Proposal
    source: str  # the name of the candidate that made it
    solo_scores: list[float] = field(default_factory=list)  # they nominate it, and decide nothing

    @property
    def policy(self) -> Acting:
        return self.proposal.policy


@dataclass(eq=False)
class Baseline:
    """The policy that the race protects: the user's rule, or the policy from a log."""

    policy: Acting
    unbeaten: bool = True
    episode_length: float | None = None  # once one of its episodes has ended


Entrant: TypeAlias = Runner | Baseline

#: Plays two entrants on so many fresh keys of noise, and gives their scores [2, n, 1 + C]. It plays
#: fewer keys, or none, when the steps run out.
Play: TypeAlias = Callable[[Sequence[Entrant], int], FloatArray]


class _Verdict(Enum):
    """How the champion stands against the baseline."""

    WINS = auto()
    LOSES = auto()
    OPEN = auto()


class Race:
    """Keeps the best learned proposal, and whether it has beaten the baseline.

    Args:
        steps_known: Tells how many steps the agent has, for the record.
    """

    def __init__(self, baseline: Baseline | None, steps_known: Callable[[], int]) -> None:
        self.baseline = baseline
        #: The best learned proposal, whether or not it has beaten the baseline.
        self.champion: Runner | None = None
        self.newest: Runner | None = None
        #: The champion of the candidate that led before, until the newest is ahead of it.
        self.previous_lead: Runner | None = None
        #: The leading candidate's earlier proposal that scored best on its own.
        self.best_earlier: Runner | None = None
        #: [C] the limits on the mean costs.
        self.limits: FloatArray = np.zeros(0)
        self.record: list[Duel] = []
        self._steps_known = steps_known
        self._recent_scores: list[float] = []
        self._challenger: Runner | None = None  # the last runner that played the baseline,
        self._pairs: FloatArray = np.zeros((2, 0, 1))  # and all its pairs [2, n, 1 + C] with it

    @property
    def baseline_unbeaten(self) -> bool:
        """Whether there is a baseline, and no learned policy has beaten it."""
        return self.baseline is not None and self.baseline.unbeaten

    @property
    def pairs_with_baseline(self) -> int:
        """How many pairs of episodes the champion has played with the baseline."""
        return self._pairs.shape[1] if self._challenger is self.champion else 0

    @property
    def duel_due(self) -> bool:
        """Whether the next proposal will have a learned rival."""
        newest_has_played = self.newest is not None and bool(self.newest.solo_scores)
        return newest_has_played or self.previous_lead is not None or self.best_earlier is not None

    def enter(self, runner: Runner, unopposed: bool = False) -> None:
        """Add a proposal. If it is ``unopposed``, no earlier one will be played against it."""
        last = self.newest
        if unopposed:
            self.previous_lead = None
            self.best_earlier = None
        elif last is not None and last.source != runner.source:
            from_another = self.champion is not None and self.champion.source != runner.source
            self.previous_lead = self.champion if from_another else None
            self.best_earlier = None
        elif last is not None and last.solo_scores and self._outscores_the_earlier(last):
            self.best_earlier = last
        self.newest = runner
        # The previous lead stays champion until a duel, if real episodes speak for it.
        defender = self.previous_lead
        if defender is None or defender is not self.champion or len(defender.solo_scores) < 2:
            self.champion = runner

    def note_solo_scores(self, runner: Runner, scores: Iterable[float]) -> None:
        """Count episodes that a runner played with no rival."""
        scores = list(scores)
        runner.solo_scores += scores
        self._recent_scores = (self._recent_scores + scores)[-_RECENT_SCORES:]

    def hold_duels(self, play: Play, final: bool) -> None:
        """Hold the duels that are open, as far as the steps go. ``final`` ones must be decided."""
        newest = self.newest
        if newest is None:
            return
        if self.previous_lead is not None:
            self._challenge_previous_lead(newest, self.previous_lead, play, final)
        if final and self.champion is newest and self.best_earlier is not None:
            gains = self._play_until_decided(newest, self.best_earlier, play, count=1)
            self.champion = self._winner(newest, self.best_earlier, gains)
        if self.baseline_unbeaten:
            self._challenge_baseline(play, final)

    def confirm(self, fresh_pairs: FloatArray) -> None:
        """Give the last word on the baseline, by fresh pairs [2, n, 1 + C] of the champion and it.

        No look follows this one, so a gain whose interval is above 0 is a clear win too. A champion
        may have its standing from an earlier proposal, and loses that by being behind.
        """
        if not fresh_pairs.shape[1]:
            return
        self._add_pairs(fresh_pairs)
        verdict = self._verdict()
        gains = self._gains_over_baseline
        if verdict is not _Verdict.OPEN:
            wins = verdict is _Verdict.WINS
        elif self.baseline_unbeaten:
            wins = len(gains) >= FEWEST_PAIRS and interval(gains[:, None])[0, 1] > 0
        else:
            wins = gains.mean() > 0
        self._settle_with_baseline(bool(wins))

    def close(self) -> None:
        """End a run: its champion is the one to beat in the next."""
        self.newest = self.champion
        self.previous_lead = None
        self.best_earlier = None

    # Two learned policies.

    def _challenge_previous_lead(
        self, newest: Runner, previous_lead: Runner, play: Play, final: bool
    ) -> None:
        gains = self._play_until_decided(newest, previous_lead, play, FEWEST_PAIRS)
        if len(gains) or final:
            self.champion = self._winner(newest, previous_lead, gains)
            if gains.sum() >= 0:
                self.previous_lead = None

    def _play_until_decided(
        self, newer: Runner, older: Runner, play: Play, count: int
    ) -> FloatArray:
        """The newer's gains [n]. Pairs double from ``count`` until it leads or clearly trails."""
        gains = np.zeros(0)
        while True:
            newer_returns, older_returns = play([newer, older], count)[..., 0]
            if not len(newer_returns):
                return gains
            gains = np.append(gains, newer_returns - older_returns)
            if older is self.previous_lead:
                older.solo_scores += older_returns.tolist()
            if gains.mean() >= 0 or is_clearly_positive(-gains):
                return gains
            count = len(gains)

    def _winner(self, newer: Runner, older: Runner, gains: FloatArray) -> Runner:
        """The newer, unless its gains [n] show it to be behind. The duel goes on the record."""
        if not len(gains):
            return newer
        if len(gains) < FEWEST_PAIRS:
            behind = gains.mean() < -self._score_spread() / np.sqrt(len(gains))
        else:
            behind = is_likely_positive(-gains, _BEHIND)
        winner = older if behind else newer
        name = winner.source
        if behind and older.source == newer.source:
            name = f"earlier {name}"
        self._write_down(newer.source, older.source, gains, name)
        return winner

    def _outscores_the_earlier(self, runner: Runner) -> bool:
        """Whether its solo scores, less their standard error, are the best so far."""

        def cautious_score(scores: list[float]) -> float:
            return float(np.mean(scores) - self._score_spread() / np.sqrt(len(scores)))

        if self.best_earlier is None:
            return True
        return cautious_score(runner.solo_scores) >= cautious_score(self.best_earlier.solo_scores)

    def _score_spread(self) -> float:
        """The spread of one return. It comes from successive ones, so progress is not noise."""
        if len(self._recent_scores) < 2:
            return 0.0
        return float(np.abs(np.diff(self._recent_scores)).mean())

    # The champion and the baseline.

    @property
    def _gains_over_baseline(self) -> FloatArray:
        return self._pairs[0, :, 0] - self._pairs[1, :, 0]

    def _challenge_baseline(self, play: Play, final: bool) -> None:
        """Play pairs until one side clearly wins. Before the end, a champion behind stops early."""
        assert self.champion is not None and self.baseline is not None
        pairs_before = self.pairs_with_baseline
        count = FEWEST_PAIRS
        verdict = _Verdict.OPEN
        while verdict is _Verdict.OPEN:
            pairs = play([self.champion, self.baseline], count)
            if not pairs.shape[1]:
                break
            self._add_pairs(pairs)
            verdict = self._verdict()
            if not final and self._gains_over_baseline.mean() <= 0:
                break
            count = max(1, self.pairs_with_baseline // 2)
        if self.pairs_with_baseline > pairs_before:
            self._settle_with_baseline(verdict is _Verdict.WINS)

    def _add_pairs(self, pairs: FloatArray) -> None:
        """Count pairs with the baseline. Those of an earlier champion no longer count."""
        if self._challenger is self.champion:
            pairs = np.concatenate([self._pairs, pairs], axis=1)
        self._challenger = self.champion
        self._pairs = pairs

    def _verdict(self) -> _Verdict:
        """The return decides, unless a side breaks a limit. Then the smaller excess wins."""
        limited = np.isfinite(self.limits)
        costs = self._pairs[..., 1:][..., limited]
        champion_excess, baseline_excess = costs - self.limits[limited] * (1 + 1e-9)
        # The champion was planned to keep the limits, so it takes more to show that it does not.
        champion_breaks = any(map(is_clearly_positive, champion_excess.T))
        baseline_breaks = any(is_likely_positive(excess, _BROKEN) for excess in baseline_excess.T)
        if champion_breaks or baseline_breaks:
            sizes = np.abs(costs).mean(axis=(0, 1)) + 1e-300
            champion_worst = (champion_excess.mean(axis=0) / sizes).max()
            baseline_worst = (baseline_excess.mean(axis=0) / sizes).max()
            return _Verdict.WINS if champion_worst < baseline_worst else _Verdict.LOSES
        if is_clearly_positive(self._gains_over_baseline):
            return _Verdict.WINS
        if is_clearly_positive(-self._gains_over_baseline):
            return _Verdict.LOSES
        return _Verdict.OPEN

    def _settle_with_baseline(self, champion_wins: bool) -> None:
        assert self.champion is not None and self.baseline is not None
        self.baseline.unbeaten = not champion_wins
        source = self.champion.source
        winner = source if champion_wins else BASELINE
        self._write_down(source, BASELINE, self._gains_over_baseline, winner)

    def _write_down(self, newer: str, older: str, gains: FloatArray, winner: str) -> None:
        duel = Duel(self._steps_known(), newer, older, len(gains), float(gains.mean()), winner)
        self.record.append(duel)
