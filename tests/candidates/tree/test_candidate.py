"""The agent under the average criterion, and the tree model."""

import io

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

from lp_resolve_agent import Agent, evaluate
from lp_resolve_agent.candidates.tree.settings import TreeSettings
from lp_resolve_agent.training.settings import Hyperparameters, Tuned
from lp_resolve_envs import CrissCrossEnv, LostSalesEnv
from tests.agent.test_variants import check_contract
from tests.exact import FiniteMDP
from tests.settings import SMALL_NETWORKS
from tests.toys import corridor, line


class Fork(gymnasium.Env):
    """Take 500 now and 1 a step for ever, or nothing now and then 0 and 3 in turn."""

    observation_space = spaces.Discrete(4)
    action_space = spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place = 0
        return 0, {}

    def step(self, action):
        reward = [500 * (1 - action), 1, 0, 3][self.place]
        self.place = [1 + int(action), 1, 3, 2][self.place]
        return self.place, reward, False, False, {}


def average_cost(agent, env):
    """The exact long-run cost per step of the agent's policy, in a bundled environment."""
    mdp = FiniteMDP.of_bundled(env)
    return -mdp.average_reward(agent.predict(mdp.observations, deterministic=True)[0])


def test_the_better_class_is_worth_any_wait():
    env = gymnasium.wrappers.TimeLimit(Fork(), 21)
    assert Agent(env, seed=0).learn(300).predict(0, deterministic=True)[0] == 0
    agent = Agent(env, criterion="average", seed=0).learn(600)
    assert agent.predict(0, deterministic=True)[0] == 1 and agent.gamma == 1
    assert agent.solution.objective == pytest.approx(1.5, abs=1e-4)
    assert agent.value(3) - agent.value(2) == pytest.approx(1.5, abs=1e-4)
    assert agent.forecast.mean == pytest.approx(1.5, abs=1e-4)
    assert "Reward per step: 1.429" in repr(evaluate(agent, episodes=1))


@pytest.mark.long
@pytest.mark.parametrize("model", ["smooth", "ensemble"])
def test_the_gain_is_that_of_the_riccati_equation(model):
    settings = {"model": model, "method": SMALL_NETWORKS, "actions": 9}
    agent = Agent(line(0.3), criterion="average", seed=0, **settings).learn(900)
    cost = (1 + 17**0.5) / 2
    assert agent.forecast.low < -cost * 0.09 < agent.forecast.high
    assert agent.solution.objective == pytest.approx(-cost * 0.09, abs=0.08)
    assert agent.value([0.0]) - agent.value([0.7]) == pytest.approx(cost * 0.49, rel=0.4)


@pytest.mark.parametrize("access", ["online", "generative"])
def test_lost_sales_from_a_tree(access):
    env = LostSalesEnv(2, 9)
    agent = Agent(env, criterion="average", access=access, seed=100).learn(8_000)
    assert agent.model == "tree"
    assert average_cost(agent, env) < 1.02 * 6.09
    file = io.BytesIO()
    agent.save(file)
    copy = Agent.load(file)
    assert (copy.criterion, copy.forecast) == ("average", agent.forecast)
    assert copy.update().solution.objective == pytest.approx(-6.09, rel=0.05)


def test_a_small_envelope_holds_the_states_that_matter():
    method = Tuned(hyperparameters=Hyperparameters(tree=TreeSettings(envelope_states=1_200)))
    agent = Agent(CrissCrossEnv(0.6), criterion="average", method=method, seed=100).learn(10_000)
    assert agent.model == "tree" and len(agent.solution.weights) == 1_200
    assert average_cost(agent, CrissCrossEnv(0.6, capacity=18)) < 1.03 * 2.82


def test_a_tree_keeps_the_contract():
    agent = check_contract(lambda: corridor("multi-discrete"), 150, model="tree", access="online")
    assert agent.model == "tree"
    with pytest.raises(ValueError, match="even levels"):
        Agent(line(), model="tree").learn(100)


def test_no_tree_is_used_where_each_row_has_its_own_law():
    kernel = np.random.default_rng(0).integers(200, size=(200, 3, 2))

    class Maze(Fork):
        observation_space = spaces.Discrete(200)
        action_space = spaces.Discrete(3)

        def step(self, action):
            self.place = int(self.np_random.choice(kernel[self.place, action]))
            return self.place, self.place % 7, False, False, {}

    agent = Agent(Maze(), criterion="average", access="online", seed=0)
    assert agent.learn(4_000).model != "tree"


def test_a_discount_over_one_points_to_the_criteria():
    with pytest.raises(ValueError, match=r'criterion="total".*"average"'):
        Agent(line(), gamma=1.5)
    with pytest.raises(ValueError, match="has no discount"):
        Agent(line(), gamma=0.9, criterion="average")
    assert Agent(line(), gamma=1, criterion="average").gamma == 1


def test_level_rewards_are_no_goal():
    with pytest.warns(UserWarning, match="every policy has the same average"):
        agent = Agent(corridor(), criterion="average", seed=0).learn(200)
    assert np.isclose(agent.solution.objective, -1)


class Chosen(BaseException):
    pass


@pytest.mark.parametrize(("name", "wanted"), [("CrissCross", True), ("NoisyMountainCar", False)])
def test_under_a_discount_the_tree_serves_queues_and_not_goals(name, wanted, monkeypatch):
    def appoint(roster, candidate):
        raise Chosen(candidate.name)

    settings = {"arrival_rate": 0.9} if wanted else {}
    agent = Agent(gymnasium.make(f"lp_resolve/{name}-v0", **settings), seed=0)
    monkeypatch.setattr("lp_resolve_agent.training.roster.Roster._appoint", appoint)
    with pytest.raises(Chosen) as chosen:
        agent.learn(30_000)
    assert (str(chosen.value) == "tree") == wanted
