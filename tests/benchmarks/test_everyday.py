import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete
from gymnasium.utils.env_checker import check_env

from benchmarks import everyday
from benchmarks.harness.evaluation import play
from benchmarks.harness.records import Records
from benchmarks.reports import everyday_tables as tables
from benchmarks.tasks.everyday import DEVELOPMENT, TEST
from benchmarks.tasks.everyday.optimum import action_set
from benchmarks.tasks.everyday.task import REFERENCES
from benchmarks.tasks.everyday.world import SettableWorld
from lp_resolve_agent.spaces.actions import ActionSet

TASKS = DEVELOPMENT | TEST
every_task = pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)


def scrambled(task):
    """A policy that takes every action, and depends on every coordinate."""
    actions = ActionSet(task.make().action_space)

    def policy(observations):
        flat = np.reshape(observations, (len(observations), -1)).astype(float)
        indices = (997.3 * np.sin(flat + 1).sum(axis=1)).astype(int) % len(actions)
        return actions.to_members(actions.at(indices))

    return policy


def test_the_halves_are_equal_and_apart():
    assert len(DEVELOPMENT) == len(TEST) == len(TASKS) / 2 >= 12


@every_task
@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")
def test_environments_keep_gymnasiums_contract(task):
    env = task.make()
    check_env(env.unwrapped, skip_render_check=True)
    env.action_space.seed(0)
    for seed in range(3):
        env.reset(seed=seed)
        for _ in range(task.world._steps):
            observation, _, terminated, truncated, _ = env.step(env.action_space.sample())
            assert observation in env.observation_space
            if terminated or truncated:
                break
        assert terminated or truncated


@every_task
def test_the_scorer_plays_the_environments_own_episodes(task):
    played = play(task.make, scrambled(task), task.seeds[:10])
    assert task.returns(scrambled(task))[:10] == pytest.approx(played.returns)


@every_task
def test_the_optimum_is_over_the_agents_default_actions(task):
    space = task.make().action_space
    assert action_set(space) == pytest.approx(ActionSet(space).table)


@every_task
def test_the_recorded_reference_is_current_and_fair(task):
    (record,) = Records(REFERENCES).select(env=task.name, episodes=len(task.seeds))
    assert task.score(task.random_policy()) == pytest.approx(task.random, abs=1e-5)
    assert (task.share(task.random), task.share(task.optimum)) == (0, 1)
    assert task.share(record["constant"]) < 0.9
    assert record["share_error"] < 0.015
    interpolation = 0.005 * (task.optimum - task.random)
    assert abs(record["expected"] - task.optimum) < 3 * record["error"] + interpolation


@pytest.mark.parametrize("name", ["Dosing", "Pipeline", "Reservoir", "Fishery", "Forklift"])
def test_dynamic_programming_predicts_its_own_policys_return(name):
    task = DEVELOPMENT[name]
    solved = task.solve()
    assert task.share(solved["optimum"]) == pytest.approx(1, abs=0.002)
    assert task.share(solved["expected"]) == pytest.approx(1, abs=0.005)


def test_the_house_sale_has_its_closed_form():
    # With offers uniform on [60, 140], E max(offer, c) = c + (140 − c)² / 160.
    worth, thresholds = 100.0, [0.0, 0.0]
    for _ in range(9):
        thresholds.append(worth - 1)
        worth = thresholds[-1] + (140 - thresholds[-1]) ** 2 / 160
    task = DEVELOPMENT["HouseSale"]
    score = task.score(lambda seen: seen[:, 0] > np.take(thresholds, seen[:, 1].astype(int)))
    assert task.share(score) == pytest.approx(1, abs=0.001)
    solved = task.solve()
    assert solved["expected"] == pytest.approx(worth, abs=0.1)


@pytest.mark.parametrize("name", [n for n in TASKS if issubclass(TASKS[n].world, SettableWorld)])
def test_a_state_can_be_set_from_an_observation(name):
    env, other = TASKS[name].world(), TASKS[name].world()
    observation, _ = env.reset(seed=0)
    other.reset(seed=0)
    other.set_state(other.state_at(env.observation_space.high))
    other.set_state(other.state_at(observation))
    assert other.get_state()[0] == pytest.approx(env.get_state()[0])
    action = env.action_space.high if isinstance(env.action_space, Box) else 1
    assert other.step(action)[0] == pytest.approx(env.step(action)[0])


def test_the_command_records_resumes_and_starts_afresh(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(everyday, "BUDGET", 200)
    arguments = ["--only", "development", "--env", "Shelf", "--seeds", "1", "--out", str(tmp_path)]
    everyday.main(arguments)
    runs = Records(tmp_path / "everyday.jsonl").select()
    assert [run["access"] for run in runs] == ["online", "generative"]
    for run in runs:
        assert 0 < run["transitions"] <= 200 and 0 <= run["basic_share"] <= 1
        assert run["share"] == pytest.approx(DEVELOPMENT["Shelf"].share(run["score"]), abs=1e-4)
    report = (tmp_path / "report.md").read_text(encoding="utf-8")
    assert "(1 seed)" in report and not any(name in report for name in TEST)

    capsys.readouterr()
    everyday.main(arguments)
    assert "seed 0" not in capsys.readouterr().out
    everyday.main([*arguments, "--fresh", "--draw", "--side", "online"])
    assert Records(tmp_path / "everyday.jsonl").select() == runs[1:]


def test_a_run_keeps_the_model_the_forecast_and_the_warnings(monkeypatch):
    class Telling(everyday.Agent):
        model, forecast = "table", SimpleNamespace(mean=2, low=1, high=np.float32(3))

        def learn(self, steps):
            warnings.warn("No reward was found.", stacklevel=1)
            return super().learn(steps)

    monkeypatch.setattr(everyday, "Agent", Telling)
    run = everyday.run(DEVELOPMENT["Shelf"], "online", 0, 50)
    assert (run["model"], run["forecast"]) == ("table", {"mean": 2, "low": 1, "high": 3})
    assert "No reward was found." in run["warnings"]


def test_a_run_that_overspends_is_recorded_as_failed(monkeypatch):
    learn = everyday.Agent.learn
    monkeypatch.setattr(everyday.Agent, "learn", lambda agent, steps: learn(agent, steps + 1))
    assert "its budget was 50" in everyday.run(DEVELOPMENT["Shelf"], "online", 0, 50)["failed"]


def test_the_basic_share_weighs_rows_by_their_duals():
    solution = SimpleNamespace(
        basis=SimpleNamespace(rows=np.array([0, 3])),
        duals=np.array([1.0, 0, 0, 3]),
        row_observations=np.array([[0.0], [0], [1], [1]]),
        row_actions=np.array([0, 1, 0, 1]),
    )
    agent = SimpleNamespace(
        solution=solution,
        model="table",
        actions=[5, 7],
        predict=lambda seen, deterministic: (seen * 0 + 7, None),
    )
    assert everyday.basic_share(agent, Discrete(2)) == 0.75


@pytest.mark.parametrize(
    ("shares", "cell"),
    [
        ([0.8, 0.9, 0.95, 1, 1], "0.95, 0.8: met |"),
        ([0.79, 1, 1, 1, 1], "1, 0.79: **missed** |"),
        ([0.9, 0.9, 0.94, 1, 1], "0.94, 0.9: **missed** |"),
        ([None, 1, 1, 1, 1], "1, 1: **missed** (**1 failed**) |"),
    ],
)
def test_a_verdict_needs_the_median_and_the_worst_seed(shares, cell):
    runs = [
        {"env": "Shelf", "access": "online"} | ({"share": share} if share else {"failed": "Error"})
        for share in shares
    ]
    assert cell in tables.by_task(DEVELOPMENT, runs)


def test_a_missing_forecast_does_not_cover():
    width = (DEVELOPMENT["Shelf"].optimum - DEVELOPMENT["Shelf"].random) / 10
    run = {"env": "Shelf", "access": "online", "score": 1, "share": 1}
    forecasts = [{"low": 0, "high": width}, {"low": 2, "high": 2 + width}, None, None]
    text = tables.summary(everyday.SETS, [run | {"forecast": one} for one in forecasts])
    assert "true mean | 25% | not run |" in text and "median | 0.1 | not run |" in text
    assert "online | 1 of 14 |" in text and "both | 0 of 14 |" in text
