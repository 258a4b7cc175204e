"""The default agent on real environments whose observations repeat."""

from functools import cache

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import DiscretizeObservation

from lp_resolve_agent import Agent
from lp_resolve_agent.base.methods import Adaptive

each_access = pytest.mark.parametrize("access", ["generative", "online"])


def play(env, agent, seeds):
    """The mean return, length and rate of termination, over one greedy episode for each seed."""
    outcomes = []
    for seed in seeds:
        observation, _ = env.reset(seed=seed)
        rewards = []
        terminated = truncated = False
        while not (terminated or truncated):
            action, _ = agent.predict(observation, deterministic=True)
            observation, reward, terminated, truncated, _ = env.step(action)
            rewards.append(reward)
        outcomes.append([sum(rewards), len(rewards), terminated])
    return dict(zip(("return", "length", "terminated"), np.mean(outcomes, axis=0), strict=True))


@pytest.mark.long
@pytest.mark.parametrize("lanes", [1, 8])
def test_a_walk_does_not_follow_a_heavily_loaded_network_as_it_fills(lanes):
    env = gymnasium.make_vec("lp_resolve/CrissCross-v0", lanes, "sync", arrival_rate=0.9)
    agent = Agent(
        env, access="online", model="table", method=Adaptive(resolving=False), seed=0
    ).learn(10_000)
    assert 20 < agent.solution.row_observations.sum(axis=1).max() < 90


@pytest.mark.long
def test_a_fickle_passenger_is_delivered():
    def make():
        return gymnasium.make("Taxi-v4", fickle_passenger=True)

    agent = Agent(make, seed=0).learn(20_000)
    episodes = play(make(), agent, range(30))
    assert episodes["terminated"] == 1
    assert episodes["return"] > 5


@pytest.mark.long
def test_standing_in_blackjack_is_valued_over_all_hidden_cards():
    chances = dict.fromkeys(range(1, 10), 1 / 13) | {10: 4 / 13}

    @cache
    def standing_on_20(points, ace):
        """The mean payoff while the dealer holds these points, counting each ace as 1."""
        total = points + 10 if ace and points <= 11 else points
        if total >= 17:
            return 1 if total > 21 else np.sign(20 - total)
        return sum(p * standing_on_20(points + c, ace or c == 1) for c, p in chances.items())

    agent = Agent("Blackjack-v1", access="generative", seed=0).learn(20_000)
    assert agent.value((20, 10, 0)) == pytest.approx(standing_on_20(10, False), abs=0.2)
    hands = [(20, 10, 0), (19, 6, 0), (9, 10, 0)]
    assert [agent.predict(hand, deterministic=True)[0] for hand in hands] == [0, 0, 1]


@pytest.mark.long
def test_momentum_that_coarse_cells_hide_is_built_up_by_whole_episodes(tmp_path):
    def make():
        return DiscretizeObservation(gymnasium.make("MountainCar-v0"), 20, multidiscrete=True)

    agent = Agent(make, access="generative", seed=0).learn(12_000)
    assert play(make(), agent, range(10))["terminated"] >= 0.5
    agent.save(tmp_path / "car.zip")
    loaded = Agent.load(tmp_path / "car.zip")
    assert loaded._core.learner.run.roster.candidates.table.collector.queries.hidden_state


@each_access
def test_a_grid_world_seen_as_an_integer_array_is_solved(access):
    wrappers = pytest.importorskip("minigrid.wrappers")

    def make():
        env = gymnasium.make("MiniGrid-Empty-5x5-v0")
        return wrappers.ImgObsWrapper(wrappers.FullyObsWrapper(env))

    agent = Agent(make, access=access, seed=0).learn(800)
    # The goal pays by a hidden clock, so online the route that is taken most looks best.
    longest = 6 if access == "online" else 5
    assert play(make(), agent, [0])["length"] <= longest
