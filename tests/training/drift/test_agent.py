"""What an agent does once its environment has changed."""

import io

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Discrete

from lp_resolve_agent import Agent, AgentFileError
from lp_resolve_agent.files import archive
from tests.toys import Market, market

pytestmark = pytest.mark.filterwarnings("ignore")

BEFORE = (1.0, 3.0, 2.0)
AFTER = (1.0, 0.0, 2.0)  # The best stall has become the worst.
DAYS = [0, 1]


def file_of(agent):
    file = io.BytesIO()
    agent.save(file)
    return file.getvalue()


def loaded(content, env=None, **code):
    return Agent.load(io.BytesIO(content), env, **code)


def stalls(agent):
    return agent.predict(DAYS, deterministic=True)[0].tolist()


def produce(agent, takings, count, seed=0, straying=0.0):
    """Hand the agent so many steps of its own policy at once."""
    rng = np.random.default_rng(seed)
    days = rng.integers(2, size=count + 1)
    actions = agent.predict(days[:-1], deterministic=True)[0]
    actions = np.where(rng.random(count) < straying, rng.integers(3, size=count), actions)
    rewards = np.take(takings, actions) + rng.normal(0, Market.NOISE, count)
    agent.observe(days[:-1], actions, rewards, days[1:], False, np.arange(count) % 10 == 9)
    return agent


def steps_in(content):
    """How many steps a file has in use, and how many it has set aside."""
    learner = archive.read(io.BytesIO(content))["core"]["learner"]
    records = [] if learner["past"] is None else learner["past"]["records"]
    return len(learner["steps"]["rewards"]), [len(each["steps"]["rewards"]) for each in records]


@pytest.fixture(scope="module")
def trained():
    return file_of(Agent(market(BEFORE), criterion="average", seed=0).learn(1_500))


def test_steps_that_fit_leave_the_forecast(trained):
    agent = loaded(trained)
    for seed in range(6):
        produce(agent, BEFORE, 300, seed)
    assert agent.drift is None and agent.forecast.mean == loaded(trained).forecast.mean


def test_steps_that_contradict_withdraw_the_forecast_and_say_why(trained):
    agent = loaded(trained)
    known, _ = steps_in(trained)
    with pytest.warns(match=r"300 steps that followed .* the reward was [23].* lower.*withdrawn"):
        produce(agent, AFTER, 300)
    drift = agent.drift
    assert (drift.what, drift.since, drift.noticed) == ("the reward", known, known + 300)
    assert drift.shift == pytest.approx(-3, abs=0.15)
    assert agent.forecast is None and not agent.standings[0].forecast
    assert stalls(agent) == [1, 1]


@pytest.mark.parametrize("quiet", [400, 2_500])
def test_a_change_is_dated_within_a_long_batch(trained, quiet):
    agent = loaded(trained)
    known, _ = steps_in(trained)
    rng = np.random.default_rng(0)
    days = rng.integers(2, size=quiet + 3_001)
    rewards = np.repeat([3.0, 0.0], [quiet, 3_000]) + rng.normal(0, Market.NOISE, len(days) - 1)
    agent.observe(days[:-1], np.ones(len(rewards), int), rewards, days[1:], False)
    assert agent.drift.since == pytest.approx(known + quiet, abs=20)


def test_steps_count_across_saving_and_loading(trained):
    content = trained
    for seed in range(5):
        content = file_of(produce(loaded(content), AFTER, 50, seed))
    assert loaded(content).drift.noticed - loaded(content).drift.since == 250


def test_the_old_steps_stay_in_the_file_through_a_second_change(trained):
    known, _ = steps_in(trained)
    agent = produce(loaded(trained), AFTER, 300)
    twin = loaded(file_of(agent))
    assert steps_in(file_of(twin)) == (300, [known])
    assert (twin.drift, twin.forecast, stalls(twin)) == (agent.drift, None, [1, 1])
    produce(twin, BEFORE, 400, seed=1)
    assert steps_in(file_of(twin)) == (400, [known, 300])
    assert twin.drift.since == known + 300


def test_update_keeps_the_former_policy_if_the_log_shows_no_better(trained):
    agent = produce(loaded(trained), AFTER, 1_000).update()
    assert stalls(agent) == [1, 1]
    assert agent.forecast is None or agent.forecast.low < 0 < agent.forecast.high


def test_update_takes_a_better_policy_that_the_new_steps_show(trained):
    agent = produce(loaded(trained), AFTER, 2_000, straying=0.3).update()
    assert stalls(agent) == [2, 2]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"access": "online"},
        {"model": "table"},
        {"criterion": "total"},
        {"cost_limit": 99},
        {"baseline": lambda _: 0},
    ],
    ids=lambda settings: " ".join(settings),
)
def test_learning_on_goes_by_the_new_steps(settings):
    agent = Agent(market(BEFORE), seed=0, **settings).learn(1_500)
    assert stalls(agent) == [1, 1]
    code = {"baseline": settings["baseline"]} if "baseline" in settings else {}
    agent = loaded(file_of(agent), market(AFTER), **code)
    with pytest.warns(match="learned from the new ones alone"):
        agent.learn(3_000)
    assert stalls(agent) == [2, 2] and agent.num_timesteps <= 3_000
    assert agent.forecast.mean == pytest.approx(2 * Market.DAYS, rel=0.05)
    assert "baseline" not in code or agent.improvement.mean == pytest.approx(Market.DAYS)
    assert loaded(file_of(agent), **code).drift == agent.drift


def test_learning_on_in_the_same_environment_is_no_change(trained):
    agent = loaded(trained, market(BEFORE))
    assert all(agent.learn(steps).drift is None for steps in (100, 2_000, 100, 100))


def test_a_tuned_rule_is_tuned_anew():
    def rule(_, stall=0):
        return stall

    agent = Agent(market(BEFORE), baseline=rule, tune={"stall": [0, 1, 2]}, model="rule", seed=0)
    assert agent.learn(2_000).tuned == {"stall": 1}
    assert produce(agent, AFTER, 300).tuned == {"stall": 1} and agent.improvement is None
    agent.set_env(market(AFTER))
    assert agent.learn(2_000).tuned == {"stall": 2}
    assert agent.improvement.mean == pytest.approx(Market.DAYS)


def test_the_former_policy_stays_while_no_episode_can_be_played_against_it(trained):
    agent = produce(loaded(trained, market(AFTER)), AFTER, 300)
    assert stalls(agent.learn(2)) == [1, 1]


def test_a_simulator_that_contradicts_a_log_is_noticed():
    rng = np.random.default_rng(0)
    agent = Agent(market(AFTER), access="online", seed=0)
    days, actions = rng.integers(2, size=1_001), rng.integers(3, size=1_000)
    agent.observe(days[:-1], actions, np.take(BEFORE, actions), days[1:], False)
    assert agent.learn(1_500).drift.since == 1_000 and stalls(agent) == [2, 2]


def test_a_first_log_is_never_cut_in_two():
    agent = Agent.from_spaces(Discrete(2), Discrete(3), seed=0)
    zeros = np.zeros(1_000, int)
    for reward in (0.0, 5.0):
        agent.observe(zeros, zeros, reward, zeros, False)
    assert agent.drift is None


def test_a_changed_coordinate_goes_by_its_name():
    space = gymnasium.spaces.Box(0, 99, (2,))
    agent = Agent.from_spaces(space, Discrete(1), observation_names=["age", "queue"], seed=0)
    seen = np.random.default_rng(0).integers(3, size=(400, 2))
    waits = np.zeros(400, int)
    agent.observe(seen, waits, 1.0, seen, False)
    agent.update().observe(seen, waits, 1.0, seen + np.array([0, 2]), False)
    assert (agent.drift.what, agent.drift.shift) == ("the next queue", pytest.approx(2))


def test_the_report_tells_of_the_change(trained, tmp_path):
    produce(loaded(trained), AFTER, 300).report(tmp_path / "report.html")
    assert "did not fit the earlier ones" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("part", "key", "value"),
    [("witnesses", "numbers", np.array([10**6])), ("past", "place", 7), ("past", "quantity", "x")],
)
def test_a_damaged_record_is_refused(trained, part, key, value):
    contents = archive.read(io.BytesIO(file_of(produce(loaded(trained), AFTER, 300))))
    contents["core"]["learner"][part][key] = value
    file = io.BytesIO()
    archive.write(file, contents)
    with pytest.raises(AgentFileError):
        loaded(file.getvalue())
