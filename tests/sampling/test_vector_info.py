"""Costs and time limits come through vector environments and wrappers as they were meant."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import RepeatAction, TimeLimit

from lp_resolve_agent import Agent, LPResolveError
from lp_resolve_agent.agent._logged import LoggedSteps
from lp_resolve_agent.sampling import Source, Stream


class Lever(gym.Env):
    """A pull costs 0.5, and ends the episode; a rest costs the whole number 0."""

    observation_space = gym.spaces.Discrete(1)
    action_space = gym.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        return 0, {}

    def step(self, pull):
        return 0, 1.0, bool(pull), False, {"cost": 0.5 if pull else 0}


class Loaded(Lever):
    def step(self, pull):
        *results, info = super().step(pull)
        return *results, info | {"load": {0: 0.3, 1: 0.7}}


@pytest.mark.parametrize("mode", AutoresetMode)
def test_a_cost_is_not_cut_to_the_first_environments_type(mode):
    envs = SyncVectorEnv([Loaded] * 2, autoreset_mode=mode)
    tick = Stream(Source(envs)).step([0, 1])
    assert tick.costs(["cost"]) == [[0], [0.5]] and tick.infos[1]["load"] == {0: 0.3, 1: 0.7}
    assert "_add_info" not in vars(envs)


def observed_costs(agent, envs, pulls):
    seen, rewards, terminated, _, infos = envs.step(np.array(pulls))
    steps = LoggedSteps(seen, pulls, rewards, seen.copy(), terminated, costs=infos)
    return agent._reader.read(steps, "observe()").costs.ravel().tolist()


def limited():
    return Agent.from_spaces(Lever.observation_space, Lever.action_space, cost_limit=1)


@pytest.mark.filterwarnings("ignore:.*changing type")
@pytest.mark.parametrize("wrap", [lambda envs: envs, gym.wrappers.vector.DictInfoToList])
def test_observe_finds_the_last_cost_in_final_info(wrap):
    envs = wrap(SyncVectorEnv([Lever] * 2, autoreset_mode=AutoresetMode.SAME_STEP))
    envs.reset()
    assert observed_costs(limited(), envs, [0, 1]) == [0, 0.5]
    assert observed_costs(limited(), envs, [1, 1]) == [0.5, 0.5]


def test_observe_takes_no_filler_for_a_cost_and_warns_of_changing_types():
    agent = limited()
    envs = SyncVectorEnv([Lever] * 2)
    envs.reset()
    observed_costs(agent, envs, [0, 0])
    with pytest.warns(UserWarning, match="always give a float"):
        observed_costs(agent, envs, [1, 0])
    with pytest.raises(LPResolveError, match="automatic reset"):
        observed_costs(agent, envs, [0, 0])


class Skip(gym.Wrapper):
    def step(self, action):
        for _ in range(3):
            result = self.env.step(action)
        return result


@pytest.mark.parametrize(
    ("env", "horizon"),
    [
        (RepeatAction(TimeLimit(Lever(), 42), 4), 11),
        (TimeLimit(RepeatAction(Lever(), 4), 42), 42),
        (TimeLimit(RepeatAction(RepeatAction(TimeLimit(Lever(), 60), 2), 3), 20), 10),
        (Skip(TimeLimit(Lever(), 42)), None),
        (TimeLimit(Skip(Lever()), 42), 42),
    ],
)
def test_the_horizon_counts_the_agents_steps(env, horizon):
    assert Source(env).horizon == horizon


def test_the_wrapper_that_the_error_shows_for_six_values_works():
    class Safe(Lever):
        def step(self, pull):
            return 0, 1.0, 2.0 * pull, False, False, {}

    with pytest.raises(LPResolveError) as caught:
        Stream(Source(Safe())).step([1])
    scope = {"gymnasium": gym}
    exec(str(caught.value).partition("\n\n")[2], scope)
    assert Stream(Source(scope["CostInInfo"](Safe()))).step([1]).costs(["cost"]) == [[2]]
