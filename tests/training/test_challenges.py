"""A lead that has settled meets a challenger, and real episodes decide."""

from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete

from lp_resolve_agent import Agent, evaluate
from lp_resolve_agent.training.race import Race, Runner
from lp_resolve_agent.training.settings import Hyperparameters, Tuned
from tests.saving import reloaded

pytestmark = pytest.mark.filterwarnings("ignore")


def challenged(gains):
    """A race in which a challenger has these gains to show, and the pairs that it had to play."""
    race = Race(None, lambda: 0)
    race.enter(Runner(None, "anchors"))
    race.defend()
    for _ in range(2):
        race.enter(Runner(None, "paired"))
        assert race.champion.source == "anchors"
    to_play = list(gains)

    def play(_, count):
        played = [to_play.pop(0) for _ in range(min(count, len(to_play)))]
        return np.array([played, np.zeros(len(played))])[..., None]

    race.settle_challenge(play)
    assert race.defender is None and race.newest is race.champion
    return race.champion.source, len(gains) - len(to_play)


@pytest.mark.parametrize(
    ("gains", "winner", "pairs"),
    [
        ([], "anchors", 0),
        ([9, 9], "anchors", 2),  # too few
        ([9, 9.1, 8.9] * 9, "paired", 3),
        ([-9, -9.1, -8.9] * 9, "anchors", 3),
        ([5, -4, 0] * 4, "paired", 12),
        ([-5, 4, 0] * 4, "anchors", 12),  # Any other newer proposal would win this.
    ],
)
def test_a_challenger_must_be_ahead(gains, winner, pairs):
    assert challenged(gains) == (winner, pairs)


class Pallets(gymnasium.Env):
    """An order costs 64 and comes in pallets of 8. Demand is N(21, 4.6), and may wait."""

    observation_space = Box(-np.inf, np.inf, (1,), float)
    action_space = Discrete(11)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.stock = 0.0
        return np.zeros(1), {}

    def step(self, pallets):
        self.stock += 8 * pallets - self.np_random.normal(21, 4.6)
        cost = max(self.stock, -9 * self.stock) + 64 * (pallets > 0)
        return np.array([self.stock]), -cost, False, False, {}


def pallets():
    return gymnasium.wrappers.TimeLimit(Pallets(), 100)


def reorder(seen):
    """The optimal (s, S) rule of Veinott and Wagner's store, in whole pallets."""
    return int(np.clip(round((65 - seen[0]) / 8), 0, 10)) if seen[0] <= 15.5 else 0


def with_anchors_settled_at(steps):
    usual = Hyperparameters()
    anchors = replace(usual.anchors, model=replace(usual.anchors.model, fitted_steps=steps))
    return Tuned(hyperparameters=replace(usual, anchors=anchors))


@pytest.mark.parametrize("challenger_wins", [False, True])
def test_the_winner_leads_on(monkeypatch, challenger_wins):
    settle = Race.settle_challenge
    gain = 1.0 if challenger_wins else -1.0

    def rigged(race, _):
        settle(race, lambda _, count: np.array([[[gain]] * count, [[0.0]] * count]))

    monkeypatch.setattr(Race, "settle_challenge", rigged)
    method = with_anchors_settled_at(300)
    agent = Agent(pallets(), criterion="average", method=method, seed=0).learn(8_000)
    winner = "paired" if challenger_wins else "anchors"
    run = agent._core.learner.run
    assert (run.roster.lead.name, run.race.champion.source) == (winner, winner)
    assert ("paired", "anchors", winner) in [(d.newer, d.older, d.winner) for d in run.race.record]
    assert reloaded(agent).model == agent.model


@pytest.mark.long
def test_a_challenger_mends_what_a_model_blurs():
    agent = Agent(pallets(), criterion="average", seed=0).learn(20_000)
    assert agent.model == "paired"
    assert evaluate(agent, pallets()).mean > 1.04 * evaluate(reorder, pallets()).mean
