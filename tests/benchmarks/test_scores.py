"""What the agent does on the benchmarks' tasks, by their own judges."""

import gymnasium
import pytest

from benchmarks.harness.evaluation import greedy
from benchmarks.operations.tasks import TASKS as OPERATIONS
from benchmarks.tasks.control import Motor
from benchmarks.tasks.everyday import DEVELOPMENT as EVERYDAY
from benchmarks.tasks.limited import DEVELOPMENT as LIMITED
from benchmarks.tasks.problems import PROBLEMS
from lp_resolve_agent import Agent, evaluate
from tests.candidates.paired.test_candidate import Chosen, small_agent, stop_at_the_first_fit

each_access = pytest.mark.parametrize("access", ["online", "generative"])


def score(name, budget, access):
    problem = PROBLEMS[name]
    agent = Agent(problem.make(), access=access, seed=0).learn(budget)
    return agent, problem.scorer(greedy(agent))


@pytest.mark.long
@each_access
@pytest.mark.parametrize(
    ("name", "budget", "reachable"), [("Taxi-v4", 8_000, 400), ("CliffWalking-v1", 2_000, 37)]
)
def test_every_start_is_played_optimally_from_reachable_states(name, budget, reachable, access):
    agent, scores = score(name, budget, access)
    assert scores["optimal_starts"] == 1
    assert len(agent.solution.weights) == reachable


@each_access
def test_frozen_lake_reaches_the_threshold(access):
    assert score("FrozenLake-v1", 10_000, access)[1]["exact"] >= 0.70


@pytest.mark.long
@each_access
def test_the_network_is_near_optimal(access):
    assert -score("network 0.3", 15_000, access)[1]["exact"] < 1.03 * 0.841


@pytest.mark.long
def test_a_large_budget_ends_in_a_table_on_the_noisy_car():
    problem = PROBLEMS["lp_resolve/NoisyMountainCar-v0"]
    agent = Agent(problem.make(), seed=0).learn(120_000)
    assert agent.model == "table" and len(agent.solution.weights) <= 40 * 60
    assert problem.scorer.brief(greedy(agent))["exact"] >= -114


def test_the_last_duel_leaves_the_forecast_at_least_two_episodes():
    task = EVERYDAY["Admission"]  # its episodes last 200 steps, whatever the policy
    assert Agent(task.make(), access="online", seed=0).learn(3_000).forecast.episodes >= 2


def test_a_later_table_takes_over():
    task = EVERYDAY["Orchard"]
    agent = Agent(task.make(), access="generative", seed=100).learn(3000)
    assert agent.model == "table" and task.share(task.score(greedy(agent))) > 0.9


@pytest.mark.long
def test_a_motor_that_its_grid_would_trip_is_kept_running():
    agent = Agent(Motor.make(), access="online", seed=0).learn(2_500)
    assert agent.model == "ensemble"
    assert evaluate(agent, Motor.make(), episodes=10).mean > -6  # tripping earns -10


@pytest.mark.parametrize(("name", "wanted"), [("routing", True), ("lost sales", False)])
def test_a_small_task_stays_with_the_tree_only_if_that_fits(name, wanted, monkeypatch):
    env = (
        OPERATIONS[name].make() if name in OPERATIONS else gymnasium.make("lp_resolve/LostSales-v0")
    )
    stop_at_the_first_fit(monkeypatch)
    with pytest.raises(Chosen, match="paired" if wanted else "anchors"):
        small_agent(env, criterion="average").learn(30_000)


@pytest.mark.parametrize(
    "model", ["table", "tree", pytest.param("smooth-table", marks=pytest.mark.long)]
)
def test_every_model_keeps_a_limit_on_a_noisy_chain(model):
    task = LIMITED["Press"]
    agent = Agent(task.make(), cost_limit=task.limits, model=model, seed=100).learn(1_500)
    earned, scrap = task.score(greedy(agent))
    assert agent.model == model and earned > 0.95 * task.optimum()[0] and scrap < 13
