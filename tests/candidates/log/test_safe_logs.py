"""From a log alone, a policy keeps to what the log supports, and says what it is worth."""

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete, MultiDiscrete

from lp_resolve_agent import Agent, evaluate
from tests.saving import reloaded

OPERATORS_OWN = "The policy is the operator's own"


def acts(agent, observations, **options):
    return agent.predict(observations, deterministic=True, **options)[0]


class Levers(gymnasium.Env):
    """The state is drawn afresh at each step. Lever a pays a, costs a, and lasts 1 + a² hours."""

    observation_space = Discrete(2)
    action_space = Discrete(4)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return int(self.np_random.integers(2)), {}

    def step(self, action):
        return int(self.np_random.integers(2)), float(action), False, False, {}


def levers(choose, steps=1_000, noise=0.0, agent=None, **settings):
    """An agent that has observed a log of the levers. ``choose(states, draws)`` is its operator."""
    rng = np.random.default_rng(0)
    seen = rng.permutation(steps + 1) % 2
    actions = choose(seen[:-1], rng.random(steps))
    agent = agent or Agent.from_spaces(Discrete(2), Discrete(4), seed=0, **settings)
    agent.observe(
        seen[:-1],
        actions,
        actions + noise * rng.normal(size=steps),
        seen[1:],
        False,
        truncated=np.arange(steps) % 10 == 9,
        costs={"cost": actions},
        durations=1 + actions**2 if "duration" in settings else None,
    )
    return agent


def curious(seen, draws):
    """Lever 0 in state 0, but for a fifth of the time lever 2; and lever 1 in state 1."""
    return np.where(seen, 1, np.where(draws < 0.2, 2, 0))


@pytest.mark.parametrize("model", ["auto", "table", "smooth", "local", "ensemble", "tree"])
def test_one_action_for_each_state_gives_the_operator_and_a_warning(model):
    agent = levers(lambda seen, _: seen + 1, model=model, gamma=0.5)
    with pytest.warns(UserWarning, match=f"{OPERATORS_OWN}.*at random"):
        agent.update()
    assert acts(agent, [0, 1]).tolist() == [1, 2]
    assert agent.value([0, 1]) == pytest.approx([2.5, 3.5], abs=0.1)
    assert agent.solution.objective == pytest.approx(3, abs=0.1) and agent.solution.support == 0
    assert agent.improvement.low <= 0 <= agent.improvement.high < 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("criterion", "steps"), [("discounted", 10), ("total", 10), ("average", 1)]
)
def test_only_a_supported_action_replaces_the_operators(criterion, steps):
    agent = levers(curious, noise=0.3, criterion=criterion).update()
    for each in (agent, reloaded(agent), reloaded(agent).update()):
        assert acts(each, [0, 1]).tolist() == [2, 1]
        assert each.forecast == agent.forecast and each.improvement == agent.improvement
    assert agent.forecast.low < 1.5 * steps < agent.forecast.high < 1.75 * steps
    assert 0.5 * steps < agent.improvement.low < 0.8 * steps < agent.improvement.high
    assert agent.improvement.episodes == 100


def test_one_lucky_step_supports_nothing():
    agent = levers(lambda seen, _: seen, noise=1.0)
    agent.observe(0, 3, 50.0, 1, False)
    with pytest.warns(UserWarning, match=OPERATORS_OWN):
        assert acts(agent.update(), 0) == 0


def test_a_log_with_no_episodes_says_why_it_has_no_forecast():
    agent = Agent.from_spaces(Discrete(1), Discrete(3), seed=0)
    actions = np.arange(300) % 10 == 0
    agent.observe([0] * 300, actions.astype(int), actions, [0] * 300, False)
    with pytest.warns(UserWarning, match="no forecast and no improvement.*episodes"):
        agent.update()
    assert acts(agent, 0) == 1 and agent.forecast is None and agent.improvement is None


@pytest.mark.filterwarnings("error")
def test_a_log_of_random_actions_is_left_to_the_model_and_judged():
    agent = levers(lambda _, draws: (4 * draws).astype(int), noise=0.3, model="smooth").update()
    assert agent.model == "smooth" and acts(agent, [0, 1]).tolist() == [3, 3]
    assert 10 < agent.improvement.low < 15 < agent.improvement.high < 20


def test_an_action_that_a_random_log_leaves_out_is_not_guessed_at():
    rng = np.random.default_rng(0)
    seen = rng.integers(2, size=2_001)
    actions = rng.integers(19, size=2_000)
    agent = Agent.from_spaces(
        Discrete(2), Discrete(20), model="smooth", criterion="average", seed=0
    )
    agent.observe(seen[:-1], actions, actions, seen[1:], False)
    assert acts(agent.update(), [0, 1]).tolist() == [18, 18] and agent.model == "table"


def test_a_rate_is_per_unit_of_time():
    agent = levers(
        lambda _, draws: np.where(draws < 0.2, 1, 2), criterion="average", duration="hours"
    ).update()
    assert acts(agent, [0, 1]).tolist() == [1, 1]
    assert (agent.forecast.mean, agent.solution.objective) == pytest.approx((0.5, 0.5), abs=0.01)


def test_limits_mix_supported_actions_alone():
    agent = levers(curious, cost_limit=10).update()
    chosen = acts(reloaded(agent), [0] * 2_000)
    assert set(chosen) == {0, 2} and chosen.mean() == pytest.approx(1, abs=0.2)
    assert agent.forecast.costs["cost"].mean == pytest.approx(10, abs=1)
    agent.cost_limit = 2
    with pytest.warns(UserWarning, match="cannot be met with the actions that the log supports"):
        agent.update()
    assert acts(agent, [0, 1]).tolist() == [0, 1]


def test_a_departure_that_a_mask_forbids_is_not_counted_on():
    rng = np.random.default_rng(0)
    seen = rng.random((2_001, 1))
    masks = np.column_stack([np.ones(2_000), seen[:-1] < 0.5]).astype(bool)
    actions = masks[:, 1] * (rng.random(2_000) < 0.2)
    agent = Agent.from_spaces(Box(0, 1), Discrete(2), criterion="average", seed=0)
    agent.observe(seen[:-1], actions.astype(int), actions, seen[1:], False, action_masks=masks)
    assert acts(agent.update(), seen[:-1], action_masks=masks).mean() > 0.45
    assert agent.solution.objective == pytest.approx(0.5, abs=0.06)


def test_a_threshold_on_one_of_many_real_coordinates_is_no_second_action():
    seen = np.random.default_rng(0).random((3_001, 6))
    actions = (seen[:-1, 2] > 0.6).astype(int)
    agent = Agent.from_spaces(Box(0, 1, (6,)), Discrete(2), criterion="average", seed=0)
    agent.observe(seen[:-1], actions, actions, seen[1:], False)
    with pytest.warns(UserWarning, match=OPERATORS_OWN):
        agent.update()
    fresh = np.random.default_rng(1).random((500, 6))
    assert (acts(reloaded(agent), fresh) == (fresh[:, 2] > 0.6)).mean() > 0.98


@pytest.mark.parametrize(
    ("space", "rule"),
    [
        (Box(0, 10), lambda seen: 1.3 + 0.7 * seen),
        (MultiDiscrete([9] * 4), lambda seen: (seen * [1, 2, 1, 0] - [0, 3, 2, -4]).clip(0, 8)),
    ],
)
def test_actions_outside_the_listed_set_are_cloned_and_exported(space, rule, tmp_path):
    import onnxruntime

    seen = np.random.default_rng(0).integers(8, size=(801, 1))
    every = np.arange(8)[:, None]
    agent = Agent.from_spaces(MultiDiscrete([8]), space, criterion="average", seed=0)
    agent.observe(seen[:-1], rule(seen[:-1]), rule(seen[:-1]).sum(axis=1), seen[1:], False)
    with pytest.warns(UserWarning, match=OPERATORS_OWN):
        agent.update().export(tmp_path / "policy.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "policy.onnx")
    for chosen in (
        acts(reloaded(agent), every),
        session.run(["action"], {"observation": every.astype(np.float32)})[0],
    ):
        np.testing.assert_allclose(chosen, rule(every), atol=0.05)


def test_a_baseline_stays_beside_a_log():
    agent = levers(curious, baseline=lambda _: 0).update()
    assert acts(agent, [0, 1]).tolist() == [0, 0] and agent.improvement.mean == 0
    with pytest.raises(ValueError, match="baseline is still the best"):
        acts(reloaded(agent), [0, 1])
    alone = levers(curious).update()
    for dropped in (reloaded(agent).drop_baseline(), reloaded(agent.drop_baseline())):
        assert acts(dropped, [0, 1]).tolist() == [2, 1]
        assert (dropped.forecast, dropped.improvement) == (alone.forecast, alone.improvement)


@pytest.mark.parametrize("updated", [False, True])
def test_the_logs_policy_is_champion_until_real_episodes_beat_it(updated):
    env = gymnasium.wrappers.TimeLimit(Levers(), 10)
    agent = levers(curious, agent=Agent(env, access="online", seed=0))
    with pytest.warns(UserWarning, match="kept untested"):
        (agent.update() if updated else agent).learn(20)
    agent = reloaded(agent, env=env)
    assert acts(agent, [0, 1]).tolist() == [2, 1] and 6 < agent.improvement.mean < 10
    agent = reloaded(agent.learn(2_000))
    assert evaluate(agent, env, episodes=2).mean == 30
    assert agent.improvement.low < 30 - 7 < agent.improvement.high


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int64])
def test_a_batch_stacked_from_one_reused_array_is_pointed_out(dtype):
    state = np.zeros(2, dtype)
    seen = []
    reached = []
    for _ in range(20):
        before = state
        state += 1
        seen.append(before.tolist())
        reached.append(state.tolist())
    agent = Agent.from_spaces(Box(0, 99, (2,), dtype), Discrete(2))
    with pytest.warns(UserWarning, match="copy each observation"):
        agent.observe(np.array(seen, dtype), [0] * 20, 0.0, np.array(reached, dtype), False)
