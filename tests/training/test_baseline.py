"""A user's rule as the baseline, which acts until a learned policy beats it."""

import copy
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.wrappers import TimeLimit

from lp_resolve_agent import Agent, LPResolveError
from lp_resolve_agent.cli import main
from tests.saving import reloaded
from tests.settings import SMALL_NETWORKS
from tests.toys import Match, levers, match

each_access = pytest.mark.parametrize("access", ["online", "generative"])


def best(shown):
    return shown


def wrong(shown):
    return (shown + 2) % 3


def actions(agent):
    return agent.predict([0, 1, 2], deterministic=True)[0].tolist()


@each_access
@pytest.mark.parametrize(("criterion", "gain"), [("discounted", 10), ("average", 1)])
def test_a_poor_rule_is_beaten_and_shared_noise_gives_the_exact_gain(access, criterion, gain):
    agent = Agent(match(masked=True), baseline=wrong, access=access, criterion=criterion, seed=0)
    assert actions(agent) == [2, 0, 1]
    agent.learn(2_000)
    assert actions(agent) == [0, 1, 2] and agent.num_timesteps == 2_000
    assert agent.improvement.mean == pytest.approx(gain) and agent.improvement.episodes >= 10
    for again in (reloaded(agent), reloaded(agent, baseline=wrong)):
        assert (actions(again), again.improvement, again.forecast) == (
            [0, 1, 2],
            agent.improvement,
            agent.forecast,
        )


@each_access
def test_the_best_rule_is_kept(access):
    agent = Agent(match(), baseline=best, access=access, seed=0).learn(1_000)
    assert (agent.improvement.low, agent.improvement.high) == (0, 0)
    assert "kept" in repr(agent.improvement) and agent.forecast.episodes >= 10


def test_with_no_room_to_race_the_rule_stays_and_files_say_so(tmp_path):
    with pytest.warns(UserWarning, match="kept untested"):
        agent = Agent(TimeLimit(Match(), 100), baseline=wrong, access="online", seed=0).learn(500)
    assert actions(agent.update()) == actions(copy.deepcopy(agent)) == [2, 0, 1]
    assert actions(reloaded(agent, baseline=wrong)) == [2, 0, 1]
    with pytest.raises(LPResolveError, match="baseline=your_rule"):
        actions(reloaded(agent))
    alone = reloaded(agent).drop_baseline()
    assert actions(alone) == [0, 1, 2] and alone.improvement is None
    assert "kept untested" not in alone._repr_html_()
    with pytest.raises(LPResolveError, match="best learned policy"):
        agent.export(tmp_path / "policy.onnx")


def test_a_rule_that_breaks_the_limit_loses_although_it_earns_more():
    agent = Agent(levers(), baseline=lambda _: 2, cost_limit=0, seed=0).learn(1_000)
    assert agent.predict(0, deterministic=True)[0] == 0
    assert agent.improvement.mean == -30 and agent.improvement.costs["cost"].mean == -30


@pytest.mark.parametrize(
    "space",
    [
        spaces.Box(-1, 1, (1,), float),
        spaces.Dict(a=spaces.Discrete(2), b=spaces.Box(0, 1, (1,), float)),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_a_rules_action_is_not_moved_to_the_grid(space):
    wanted = np.array([0.123])
    taken = []
    action = wanted if isinstance(space, spaces.Box) else {"a": 1, "b": wanted}

    class Noted(Match):
        action_space = space

        def step(self, action):
            taken.append(spaces.flatten(space, action)[-1])
            return super().step(0)

    agent = Agent(TimeLimit(Noted(), 5), baseline=lambda _: action, access="online", seed=0)
    agent.learn(200)
    assert np.isclose(taken[-5:], 0.123).all()
    predicted = spaces.flatten(space, agent.predict(0, deterministic=True)[0])[-1]
    assert predicted == pytest.approx(0.123)


@each_access
@pytest.mark.parametrize("calls", [5, 120])
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda _: 1 / 0, r"raised ZeroDivisionError.*at the observation \d"),
        (lambda _: 7, r"At the observation \d, baseline= returned 7, which is not in"),
        (lambda _: None, "returned None"),
        (lambda shown: (shown + 1) % 3, "mask forbids"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_a_faulty_rule_is_named_and_nothing_is_lost(access, calls, fault, message):
    class Calls:  # A class's attribute is no episode's memory, so it counts over the whole run.
        count = 0

    def rule(shown):
        Calls.count += 1
        return fault(shown) if Calls.count == calls else shown

    agent = Agent(match(masked=True), baseline=rule, access=access, seed=0)
    with pytest.raises(LPResolveError, match=message):
        agent.learn(1_000)
    assert agent.solution is not None and agent.learn(100).num_timesteps == 100


def test_what_cannot_be_a_baseline_is_refused():
    with pytest.raises(TypeError, match="must be a function"):
        Agent(match(), baseline=2)
    with pytest.raises(ValueError, match="need the default learner"):
        Agent(match(), baseline=best, method="plugin")


def test_a_vector_of_environments_counts_long_episodes_too():
    class Halves(Match):
        """Half of the episodes last 1 step and pay 0. The others last 40 and pay 40."""

        def reset(self, **arguments):
            super().reset(**arguments)
            self.long = int(self.np_random.integers(2))
            return self.long, {}

        def step(self, action):
            return self.long, float(self.long), not self.long, False, {}

    envs = gymnasium.vector.SyncVectorEnv([lambda: TimeLimit(Halves(), 40)] * 16)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        forecast = Agent(envs, access="online", seed=0).learn(10_000).forecast
    assert forecast.low < 20 < forecast.high and forecast.episodes >= 16


def test_the_command_line(tmp_path, capsys, monkeypatch):
    (tmp_path / "my_rules.py").write_text("def idle(observation):\n    return 0\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    name = "tests.toys:Levers-v0"
    options = ["--steps", "600", "--quiet", "--out", "a.zip", "--baseline", "my_rules:idle"]
    assert main(["train", name, *options]) == 0
    assert "gain over the baseline in mean return: 30.00" in capsys.readouterr().out
    assert main(["compare", "my_rules.py:idle", "a.zip", "--episodes", "3"]) == 0
    assert "difference in mean return: -30.00" in capsys.readouterr().out
    assert main(["compare", "my_rules:gone", "a.zip"]) == 1


@pytest.mark.parametrize("model", ["table", "smooth", "ensemble"])
def test_the_forecast_is_the_mean_of_the_last_whole_episodes(model):
    agent = Agent(match(), model=model, method=SMALL_NETWORKS, access="online", seed=0).learn(300)
    last = [total for _, total, _ in agent.history.episodes[-agent.forecast.episodes :]]
    assert 2 <= len(last) <= 6 and agent.forecast.mean == pytest.approx(np.mean(last))
