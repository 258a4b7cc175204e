"""A rule in a saved file: it is recognised, described, and never replaced unasked."""

import copy
import io
import itertools
from unittest import mock

import numpy as np
import onnxruntime
import pytest

from lp_resolve_agent import Agent, LPResolveError, evaluate
from lp_resolve_agent.base import Acting, Visits
from lp_resolve_agent.errors import RuleError
from lp_resolve_agent.files import archive
from lp_resolve_agent.training.answers import Answers, Likeness
from tests.make_kept_files import KEPT
from tests.saving import reloaded
from tests.toys import match, task_of
from tests.training.test_baseline import actions, best, wrong

TASK = task_of(np.zeros(1), np.ones(1), 2, 0.9)
CURES = r"baseline=your_rule.*drop_baseline\(\).*explain\(\)"


class Threshold(Acting):
    """Takes action 1 above a level, and fails above another."""

    def __init__(self, level, fails_above=np.inf):
        self.level = level
        self.fails_above = fails_above

    def act(self, observations, masks, rng=None):
        if (observations > self.fails_above).any():
            raise RuleError("out of range")
        return (observations > self.level).astype(float)


@pytest.fixture(scope="module")
def kept():
    """An agent whose poor rule acts, since there was no room to beat it."""
    with pytest.warns(UserWarning, match="kept untested"):
        return Agent(match(), baseline=wrong, access="online", seed=0).learn(60)


@pytest.fixture(scope="module")
def tied():
    return Agent(match(), baseline=best, seed=0).learn(600)


@pytest.fixture(scope="module")
def won():
    return Agent(match(masked=True), baseline=wrong, seed=0).learn(600)


def figures(agent):
    return agent.forecast, agent.improvement, agent._core.learner.duels


def in_format_5(agent):
    current = io.BytesIO()
    agent.save(current)
    contents = archive.read(current)
    learner = contents["core"]["learner"]
    learner["standing"]["rule"] = "UNBEATEN" if learner.pop("rule")["unbeaten"] else "BEATEN"
    earlier = io.BytesIO()
    with mock.patch.object(archive, "VERSION", 5):
        archive.write(earlier, contents)
    return earlier


def test_answers_tell_a_small_change_and_outlast_a_rule_that_fails_somewhere():
    visits = Visits(np.random.default_rng(0).random((5_000, 1)), np.ones(5_000))
    answers = Answers.restore(Answers.of(Threshold(0.5, 0.9), visits, TASK).save(), TASK)
    assert len(answers.actions) == 2_000 and answers.answered_visits().states.max() <= 0.9
    assert answers.likeness(Threshold(0.5, 0.9), TASK) is Likeness.SAME
    assert answers.likeness(Threshold(0.505, 0.9), TASK) is Likeness.OTHER
    assert Answers.of(Threshold(0.5, -1), visits, TASK) is None


def test_without_the_rule_nothing_acts_and_each_cure_works(kept, tmp_path):
    path = tmp_path / "policy.onnx"
    alone = reloaded(kept, env=match())
    alone.observe(0, 0, 1.0, 1, False)
    alone.update()
    for refused in (
        lambda: alone.predict(0),
        lambda: alone.learn(100),
        lambda: evaluate(alone),
        lambda: alone.export(path),
        lambda: kept.export(path),
    ):
        with pytest.raises(LPResolveError, match=CURES):
            refused()
    assert not path.exists()
    assert actions(reloaded(alone, baseline=wrong)) == actions(alone.explain()) == [2, 0, 1]
    assert alone.drop_baseline() is alone
    alone.learn(300).export(path)
    exported = onnxruntime.InferenceSession(path).run(
        ["action"], {"observation": np.float32([[0], [1], [2]])}
    )
    assert exported[0].tolist() == actions(alone) == actions(copy.deepcopy(alone)) == [0, 1, 2]


@pytest.mark.parametrize(("name", "rule"), [("tied", best), ("won", wrong)])
def test_the_figures_outlast_saving_without_the_rule(name, rule, request):
    agent = request.getfixturevalue(name)
    alone = reloaded(reloaded(agent))
    assert agent.forecast is not None
    assert figures(alone) == figures(reloaded(alone, baseline=rule)) == figures(agent)
    assert alone._repr_html_() == agent._repr_html_()


def test_a_file_without_its_rule_gives_its_report(tied, tmp_path):
    reloaded(tied).report(tmp_path / "page.html")
    assert "the rules describe the baseline" in (tmp_path / "page.html").read_text("utf-8")


def test_a_dropped_rule_takes_its_figures_along(tied):
    agent = copy.deepcopy(tied).drop_baseline()
    assert agent.improvement is None and agent.forecast is agent._core.learner.proposal.forecast
    assert actions(reloaded(agent)) == [0, 1, 2]


def test_another_rule_acts_and_inherits_no_figure(tied, won):
    with pytest.warns(UserWarning, match="other actions than the rule"):
        unbeaten = reloaded(won, baseline=lambda shown: 2 if shown else 0)
    assert actions(unbeaten) == [0, 2, 2]
    for agent in (unbeaten, reloaded(tied, baseline=wrong)):
        assert agent.forecast is None and agent.improvement.high == 0
        assert all(duel.older != "baseline" for duel in agent._core.learner.duels)


def test_rules_that_differ_only_in_their_memory_are_told_apart():
    def every(period):
        steps = itertools.count(1)
        return lambda shown: shown if next(steps) % period else 0

    agent = Agent(match(), baseline=every(11), seed=0).learn(600)
    assert agent.forecast is not None
    assert figures(reloaded(agent, baseline=every(11))) == figures(agent)
    assert reloaded(agent, baseline=every(2)).forecast is None


def test_a_rule_that_chooses_at_random_cannot_be_checked():
    rng = np.random.default_rng(0)
    coin = mock.Mock(
        act_in_episodes=lambda observations, *_: rng.integers(2, size=observations.shape)
    )
    answers = Answers.of(coin, Visits(rng.random((50, 1)), np.ones(50)), TASK)
    assert answers.likeness(coin, TASK) is Likeness.UNKNOWN


def test_an_earlier_format_opens_whole_with_its_rule_or_without(tied, won, tmp_path):
    assert figures(Agent.load(in_format_5(won), baseline=wrong)) == figures(won)
    assert figures(Agent.load(in_format_5(tied), baseline=best)) == figures(tied)
    alone = Agent.load(in_format_5(tied))
    assert figures(alone) == figures(tied)
    for refused in (alone.explain, lambda: alone.predict(0)):
        with pytest.raises(LPResolveError, match="drop_baseline") as error:
            refused()
        assert "take explain()" not in str(error.value)
    alone.report(tmp_path / "page.html")
    assert "was still the best" in (tmp_path / "page.html").read_text("utf-8")


def test_a_kept_file_knows_its_rule():
    path = KEPT / "v6" / "beaten_rule.zip"
    assert Agent.load(path, baseline=lambda _: 0).improvement.mean == 30
