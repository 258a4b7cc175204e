"""The race on made-up scores, with no learning."""

import numpy as np
import pytest
from scipy import integrate, stats

from lp_resolve_agent.planning.settings import RaceSettings
from lp_resolve_agent.training.race import Race, Runner, evidence

SETTINGS = RaceSettings()


def track(pairs, rule=0.0, noise=0.0, seed=0):
    """A runner's entry is its mean score. All share large noise, and have ``noise`` besides."""
    rng, left = np.random.default_rng(seed), [pairs]

    def play(runners, count):
        count = min(count, left[0])
        left[0] -= count
        means = np.array([np.atleast_1d(rule if x is None else x.entry) for x in runners], float)
        scores = means[:, None] + noise * rng.normal(size=(len(runners), count, means.shape[1]))
        scores[..., 0] += 100 * rng.normal(size=count)
        return scores

    return play


def race(*entries, baseline=False):
    made = Race(SETTINGS, baseline)
    for entry, source, *scores in entries:
        made.enter(Runner(entry, source))
        made.note(made.newest, scores)
    return made


@pytest.mark.parametrize("gains", [[1.0, 2.0, 0.5], [-1.0, 0.3], [3, 2.5, 2.8, 3.1, -0.2]])
def test_the_e_value_is_the_likelihood_ratio_of_t(gains):
    gains = np.array(gains)
    count, t = len(gains), stats.ttest_1samp(gains, 0).statistic

    def density(effect):
        return stats.nct.pdf(t, count - 1, effect * count**0.5) * stats.halfnorm.pdf(
            effect, scale=2
        )

    ratio = integrate.quad(density, 0, 16)[0] / stats.t.pdf(t, count - 1)
    assert evidence(gains, 2.0) == pytest.approx(ratio, rel=1e-4)


def test_an_equal_policy_rarely_unseats_the_rule_however_often_the_race_looks():
    def unseated(seed):
        made = race((0.0, "table"), baseline=True)
        made.run(track(300, noise=1, seed=seed), final=True)
        return not made.kept

    assert sum(map(unseated, range(200))) <= 10


@pytest.mark.parametrize(("entry", "pairs", "kept"), [(1, 2, True), (1, 3, False), (-1, 50, True)])
def test_shared_noise_cancels_so_that_three_pairs_can_show_a_win(entry, pairs, kept):
    made = race((entry, "table"), baseline=True)
    made.run(track(pairs), final=True)
    assert made.kept is kept and made.champion.entry == entry
    assert made.record[-1].gain == pytest.approx(entry)


def test_a_successor_that_is_behind_gives_the_rule_back():
    made = race((1.0, "table"), baseline=True)
    made.run(track(10), final=False)
    made.enter(Runner(-0.1, "table"))
    assert not made.kept
    made.confirm(track(2)([made.champion, None], 2))
    assert made.kept


def test_the_newest_is_champion_unless_it_clearly_loses():
    for newest, pairs, winner in [(4.0, 0, 4.0), (4.0, 9, 5.0), (5.0 + 1e-9, 9, 5.0 + 1e-9)]:
        made = race((1.0, "a", 1, 1), (5.0, "a", 5, 5), (2.0, "a", 2, 2), (newest, "a"))
        made.run(track(pairs), final=True)
        assert made.champion.entry == winner


def test_a_change_of_model_is_judged_and_can_be_undone():
    made = race((5.0, "anchors", 5, 5), (1.0, "ensemble"))
    assert made.champion.entry == 5
    for entry, winner in [(2.0, 5), (6.0, 6)]:
        made.enter(Runner(entry, "ensemble"))
        made.run(track(10), final=False)
        assert made.champion.entry == winner
    assert made.defender is None
    assert [duel.winner for duel in made.record] == ["anchors", "ensemble"]


@pytest.mark.parametrize(
    ("learned", "rule", "kept"),
    [
        ([0, 2], [9, 5], False),
        ([9, 5], [0, 2], True),
        ([1, 3], [0, 2], False),
        ([0, 4], [9, 5], False),
    ],
)
def test_keeping_a_limit_ranks_before_the_return(learned, rule, kept):
    made = race((learned, "table"), baseline=True)
    made.limits = np.array([3.0])
    made.run(track(10, rule), final=True)
    assert made.kept is kept
