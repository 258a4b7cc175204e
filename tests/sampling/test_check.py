"""The self-check picks the fastest faithful way, and trusts nothing that it has not seen work."""

import collections

import gymnasium as gym
import numpy as np
import pytest

from lp_resolve_agent import Agent, GenerativeModel, register_adapter
from lp_resolve_agent.errors import InvalidTypeError, LimitError, SamplingError
from lp_resolve_agent.sampling import check
from tests.sampling.worlds import (
    InDatabase,
    NoisyWalk,
    Settable,
    Unrepeatable,
    Walk,
    assert_repeats,
    counted,
    record,
)


class Remembering(Walk):
    """Drifts by the mean of its last actions."""

    def reset(self, **arguments):
        self.recent = collections.deque([0], 3)
        return super().reset(**arguments)

    def step(self, action):
        self.recent.append(action + self.position / 10)
        return super().step(np.mean(self.recent))


class Batched(Settable):
    """Also steps many states at once, with a drift that ``step`` lacks if one is given."""

    def __init__(self, drift=0.0):
        super().__init__()
        self.drift = drift

    def step_batch(self, states, actions, rng):
        reached = states + 2 * actions - 1 + (1 - rng.random(len(states))) + self.drift
        return reached, reached[:, None], reached, reached > 50


@pytest.mark.parametrize(
    ("env", "way"),
    [
        (Settable, "protocol"),
        ("CartPole-v1", "adapter"),
        (Walk, "attributes"),
        (Remembering, "copy"),
        (InDatabase, "replay"),
        (Unrepeatable, None),
    ],
)
def test_the_fastest_faithful_way_is_chosen(env, way):
    report = check(env, seed=0)
    assert report.way == way
    assert report.affordable == (way not in ("replay", None)) == (not report.advice)
    assert report.steps <= 50


@pytest.mark.parametrize(("env", "noisy"), [(Walk, "no"), (NoisyWalk, "yes")])
def test_the_report_tells_the_way_the_noise_and_the_cost(env, noisy):
    rows = {line[:18].strip(): line[18:] for line in str(check(env, seed=0)).splitlines()}
    assert rows["way"].split(":")[0] in ("attributes", "copy")
    assert rows["noisy steps"] == noisy
    assert rows["cost of a query"].endswith("microseconds")


@pytest.mark.parametrize("part", ["observation", "reward", "termination"])
def test_a_protocol_that_misses_some_state_is_not_trusted(part):
    class Forgetful(Settable):
        def reset(self, **arguments):
            self.hidden = {"steps": 0}
            return super().reset(**arguments)

        def step(self, action):
            seen, reward, *_ = super().step(action)
            self.hidden["steps"] += 1
            age = self.hidden["steps"]
            if part == "observation":
                seen = seen + age
            if part == "reward":
                reward += age
            return seen, reward, part == "termination" and age > 8, False, {}

    env = Forgetful()
    model = GenerativeModel(env, seed=0)
    assert model.report.rejected["protocol"].endswith(f"another {part}")
    assert_repeats(model, record(model, env, 30))


def test_a_count_that_set_state_leaves_behind_is_held_too():
    class Ageing(Settable):
        noise = Walk.noise

        def reset(self, **arguments):
            self.age = 0
            return super().reset(**arguments)

        def step(self, action):
            self.age += 1
            return *super().step(action)[:2], self.age == 30, False, {}

    env = Ageing()
    model = GenerativeModel(env, seed=0)
    assert model.report.way == "protocol"
    assert_repeats(model, record(model, env, 70))


def test_a_subclass_of_a_known_environment_is_not_taken_for_it():
    class Windy(gym.envs.classic_control.CartPoleEnv):
        def step(self, action):
            self.steps = getattr(self, "steps", 0) + 1
            self.force_mag = 10.0 if self.steps < 25 else 3.0
            return super().step(action)

    env = Windy()
    model = GenerativeModel(env, seed=0)
    assert_repeats(model, record(model, env, 50))


def test_a_mujoco_model_that_changes_at_reset_is_not_taken_for_constant():
    class Randomised(type(gym.make("InvertedPendulum-v5").unwrapped)):
        def reset_model(self):
            self.model.body_mass[1] = self.np_random.uniform(5, 15)
            return super().reset_model()

    assert "adapter" in check(Randomised(), seed=0).rejected


def test_a_registered_adapter_makes_an_environment_affordable():
    class Foreign(InDatabase):
        pass

    register_adapter(
        Foreign,
        get_state=lambda env: env.position,
        set_state=lambda env, state: setattr(env, "position", state),
        state_at=lambda env, observation: observation[0],
    )
    model = GenerativeModel(Foreign, seed=0)
    assert model.report.way == "adapter"
    assert model.sample(model.state_at([4.0]), 1).reward == 5
    with pytest.raises(InvalidTypeError, match="pass a class"):
        register_adapter(Foreign(), len, len)
    with pytest.raises(InvalidTypeError, match="needs functions"):
        register_adapter(Foreign, None, len)


def test_hidden_state_is_redrawn_where_the_environment_says_how():
    class Sealed(Settable):
        def reset(self, **arguments):
            result = super().reset(**arguments)
            self.redraw_hidden()
            return result

        def redraw_hidden(self):
            self.envelope = self.np_random.random()

        def noise(self):
            return self.envelope

    model = GenerativeModel(Sealed, seed=0)
    assert len(set(model.sample_batch([model.reset()] * 30, [1] * 30).rewards)) == 30


def test_each_replayed_step_is_counted():
    kind, taken = counted(InDatabase)
    model = GenerativeModel(kind, seed=0, max_steps=60)
    states = [model.reset()]
    for _ in range(10):
        states.append(model.sample(states[-1], 1).state)
    assert model.queries == 10
    assert model.sample(states[7], 0).observation == pytest.approx(states[6].observation)
    assert model.queries == 18 and model.total_steps == taken()
    with pytest.raises(LimitError):
        model.sample_batch([states[10]] * 5, [1] * 5)
    assert model.total_steps == taken() <= 60
    with pytest.raises(SamplingError, match="cannot be captured"):
        model.capture(kind())


def test_what_cannot_be_copied_or_made_again_asks_for_a_function():
    assert "pass its id or a function" in check(InDatabase(), seed=0).advice


@pytest.mark.parametrize(("drift", "batched"), [(0.0, True), (5.0, False)])
def test_step_batch_is_used_only_if_it_agrees_with_step(drift, batched):
    model = GenerativeModel(Batched(drift), seed=0)
    assert model.report.batched == batched == ("step_batch" not in model.report.rejected)
    rewards = model.sample_batch([model.state_at([0])] * 100, [1] * 100).rewards
    assert rewards.mean() == pytest.approx(1.5, abs=0.15)


def test_step_batch_never_bypasses_a_wrapper_or_a_subclass():
    class Paid(Batched):
        def step(self, action):
            return super().step(action)[0], 7.0, False, False, {}

    for env in (Paid(), gym.wrappers.TransformReward(Batched(), lambda _: 7.0)):
        model = GenerativeModel(env, seed=0)
        assert model.sample_batch([model.reset()] * 2, [0, 1]).rewards.tolist() == [7, 7]


@pytest.mark.parametrize("kind", [InDatabase, Unrepeatable])
def test_an_agent_learns_online_or_says_what_to_add(kind):
    kind, taken = counted(kind)
    with pytest.warns(UserWarning, match="online"):
        agent = Agent(lambda: gym.wrappers.TimeLimit(kind(), 20), seed=0).learn(150)
    assert agent.access == "online" and agent.num_timesteps == taken() <= 150
    with pytest.raises(SamplingError, match=r"get_state\(\) and set_state\(state\)"):
        Agent(kind, access="generative").learn(150)
