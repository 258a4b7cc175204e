"""Which policy is best, by real episodes on shared noise. Nothing here learns or steps.

The newest proposal knows the most, so it is champion unless it clearly loses. The baseline gives
way only as ``verdicts.py`` decides.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Acting, Duel, Proposal
from lp_resolve_agent.training.statistics import is_clearly_positive, is_likely_positive
from lp_resolve_agent.training.verdicts import (
    FEWEST_PAIRS,
    Evidence,
    Verdict,
    gains_of,
    joined_pairs,
)

BASELINE = "baseline"
#: The source of the policy that was best before the environment changed. Files hold this name.
FORMER = "former"

_BEHIND = 0.9  # the confidence with which a newer policy must lose, to be turned down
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

    @property
    def has_record(self) -> bool:
        """Whether real episodes speak for it."""
        return self.source == FORMER or len(self.solo_scores) >= 2


@dataclass(eq=False)
class Baseline:
    """The policy that the race protects: the user's rule, or the policy from a log."""

    policy: Acting
    unbeaten: bool = True
    episode_length: float | None = None  # once one of its episodes has ended
    #: [2, n, 1 + C] its pairs with the champions that earlier calls ended on, the oldest first.
    earlier_pairs: FloatArray | None = None


Entrant: TypeAlias = Runner | Baseline

#: Plays two entrants on so many fresh keys of noise, and gives their scores [2, n, 1 + C]. It plays
#: fewer keys, or none, when the steps run out.
Play: TypeAlias = Callable[[Sequence[Entrant], int], FloatArray]


class Race:
    """Keeps the best learned proposal, and whether it has beaten the baseline.

    Args:
        steps_known: Tells how many steps the agent has, for the record.
        worst_loss: Tells how much less than usual a pair with the baseline is known to be able to
            gain, although none of the pairs may show it.
    """

    def __init__(
        self,
        baseline: Baseline | None,
        steps_known: Callable[[], int],
        worst_loss: Callable[[], float] = lambda: 0.0,
    ) -> None:
        self.baseline = baseline
        #: The best learned proposal, whether or not it has beaten the baseline.
        self.champion: Runner | None = None
        self.newest: Runner | None = None
        #: The champion of the candidate that led before, until the newest is ahead of it.
        self.previous_lead: Runner | None = None
        #: The leading candidate's earlier proposal that scored best on its own.
        self.best_earlier: Runner | None = None
        #: The champion, while a challenger learns. It stays champion until the two have played.
        self.defender: Runner | None = None
        #: [C] the limits on the mean costs.
        self.limits: FloatArray = np.zeros(0)
        self.record: list[Duel] = []
        self._steps_known = steps_known
        self._worst_loss = worst_loss
        self._recent_scores: list[float] = []
        self._challenger: Runner | None = None  # the last runner that played the baseline,
        self._pairs: FloatArray = np.zeros((2, 0, 1))  # and its pairs [2, n, 1 + C] in this call

    @property
    def baseline_unbeaten(self) -> bool:
        """Whether there is a baseline, and no learned policy has beaten it."""
        return self.baseline is not None and self.baseline.unbeaten

    @property
    def pairs_with_baseline(self) -> int:
        """How many pairs of episodes with the baseline count for the champion."""
        evidence = self._evidence()
        return 0 if evidence is None else evidence.pairs.shape[1]

    @property
    def duel_due(self) -> bool:
        """Whether the next proposal will have a learned rival."""
        newest_has_played = self.newest is not None and bool(self.newest.solo_scores)
        return newest_has_played or self.previous_lead is not None or self.best_earlier is not None

    def enter(self, runner: Runner, unopposed: bool = False) -> None:
        """Add a proposal. If it is ``unopposed``, no earlier one will be played against it."""
        if self.defender is not None:
            self.newest = runner
            return
        last = self.newest
        if unopposed:
            self.previous_lead = None
            self.best_earlier = None
        elif self.champion is not None and self.champion.source == FORMER:
            self.previous_lead = self.champion
        elif last is not None and last.source != runner.source:
            from_another = self.champion is not None and self.champion.source != runner.source
            self.previous_lead = self.champion if from_another else None
            self.best_earlier = None
        elif last is not None and last.solo_scores and self._outscores_the_earlier(last):
            self.best_earlier = last
        self.newest = runner
        # The previous lead stays champion until a duel, if real episodes speak for it.
        previous = self.previous_lead
        if previous is None or previous is not self.champion or not previous.has_record:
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

    def defend(self) -> None:
        """Let the champion wait for the last proposal of a challenger."""
        self.defender = self.champion
        self.previous_lead = None
        self.best_earlier = None

    def settle_challenge(self, play: Play) -> None:
        """Play pairs until one side clearly wins or the steps run out. The challenger must lead."""
        challenger = self.newest
        defender = self.defender
        assert challenger is not None and defender is not None
        gains = np.zeros(0)
        while challenger.source != defender.source and not _is_decided(gains):
            count = max(FEWEST_PAIRS, len(gains) // 2)
            challengers_returns, defenders_returns = play([challenger, defender], count)[..., 0]
            if not len(challengers_returns):
                break
            gains = np.append(gains, challengers_returns - defenders_returns)
        self.champion = self._winner(challenger, defender, gains)
        self.newest = self.champion
        self.defender = None

    def limit(self, limits: FloatArray) -> None:
        """Set the limits [C]. Champions that were planned for other limits no longer count."""
        has_changed = len(self.limits) and not np.array_equal(limits, self.limits)
        if has_changed and self.baseline is not None:
            self.baseline.earlier_pairs = None
        self.limits = limits

    def confirm(self, fresh_pairs: FloatArray) -> None:
        """Give a call's last word on the baseline, by fresh pairs [2, n, 1 + C] of the champion.

        A champion may have its standing from an earlier proposal, and loses that by being behind.
        """
        if not fresh_pairs.shape[1]:
            return
        self._add_pairs(fresh_pairs)
        self._give_last_word()

    def count_earlier(self, pairs: FloatArray) -> None:
        """Count pairs [2, n, 1 + C] that the champion of an earlier call began, and judge anew."""
        assert self.baseline is not None
        if pairs.shape[1]:
            self.baseline.earlier_pairs = joined_pairs(self.baseline.earlier_pairs, pairs)
            self._give_last_word()

    def close(self) -> None:
        """End a run: its champion is the one to beat in the next, and its pairs go on counting."""
        self.newest = self.champion
        self.previous_lead = None
        self.best_earlier = None
        self.defender = None
        evidence = self._evidence()
        if self.baseline is not None and evidence is not None:
            self.baseline.earlier_pairs = evidence.pairs
        self._challenger = None

    # Two learned policies.

    def _challenge_previous_lead(
        self, newest: Runner, previous_lead: Runner, play: Play, final: bool
    ) -> None:
        gains = self._play_until_decided(newest, previous_lead, play, FEWEST_PAIRS)
        if len(gains) or final:
            self.champion = self._winner(newest, previous_lead, gains)
            if gains.sum() >= 0 and self.champion is newest:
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
        """The newer, unless its gains [n] show it to be behind. The duel goes on the record.

        A defender or a former policy is well tried, so it stays unless the newer is ahead.
        """
        must_be_beaten = older is self.defender or older.source == FORMER
        if not len(gains):
            return older if must_be_beaten else newer
        if must_be_beaten:
            behind = len(gains) < FEWEST_PAIRS or gains.mean() < 0
        elif len(gains) < FEWEST_PAIRS:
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

    def _evidence(self) -> Evidence | None:
        """The pairs with the baseline that count for the champion, if there are any."""
        if self.baseline is None:
            return None
        pairs = self.baseline.earlier_pairs
        own = 0
        if self._challenger is not None and self._challenger is self.champion:
            pairs = joined_pairs(pairs, self._pairs)
            own = self._pairs.shape[1]
        return None if pairs is None else Evidence(pairs, own, self.limits, self._worst_loss)

    def _challenge_baseline(self, play: Play, final: bool) -> None:
        """Play pairs until one side clearly wins. Before the end, a champion behind stops early."""
        assert self.champion is not None and self.baseline is not None
        count = FEWEST_PAIRS
        evidence = None
        verdict = Verdict.OPEN
        while verdict is Verdict.OPEN:
            pairs = play([self.champion, self.baseline], count)
            if not pairs.shape[1]:
                break
            self._add_pairs(pairs)
            evidence = self._evidence()
            assert evidence is not None
            verdict = evidence.verdict()
            if not final and evidence.own_gains.mean() <= 0:
                break
            count = max(1, evidence.own // 2)
        if evidence is not None:
            self._settle_with_baseline(evidence, verdict is Verdict.WINS)

    def _add_pairs(self, pairs: FloatArray) -> None:
        """Count pairs with the baseline. Those of this call's earlier champions no longer count."""
        if self._challenger is self.champion:
            pairs = np.concatenate([self._pairs, pairs], axis=1)
        self._challenger = self.champion
        self._pairs = pairs

    def _give_last_word(self) -> None:
        evidence = self._evidence()
        assert evidence is not None
        self._settle_with_baseline(evidence, evidence.last_word(not self.baseline_unbeaten))

    def _settle_with_baseline(self, evidence: Evidence, champion_wins: bool) -> None:
        assert self.champion is not None and self.baseline is not None
        self.baseline.unbeaten = not champion_wins
        source = self.champion.source
        winner = source if champion_wins else BASELINE
        self._write_down(source, BASELINE, gains_of(evidence.later_pairs), winner)

    def _write_down(self, newer: str, older: str, gains: FloatArray, winner: str) -> None:
        duel = Duel(self._steps_known(), newer, older, len(gains), float(gains.mean()), winner)
        self.record.append(duel)


def _is_decided(gains: FloatArray) -> bool:
    """Whether the gains [n] clearly favour one side, or both sides have played alike."""
    if len(gains) < FEWEST_PAIRS:
        return False
    return not gains.any() or is_clearly_positive(gains) or is_clearly_positive(-gains)
