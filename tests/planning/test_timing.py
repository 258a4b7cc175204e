"""Deadlines and durations, against closed forms and exact dynamic programming."""

import copy

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.wrappers import TimeAwareObservation, TimeLimit

from lp_resolve_agent import Agent, LPResolveError, compare, evaluate
from lp_resolve_agent.planning.timing import Timing
from tests.toys import Tickets, steps_of, task_of

each_access = pytest.mark.parametrize("access", ["online", "generative"])


class Jobs(gymnasium.Env):
    """A quick job pays 3 in 1 hour and costs 1; a slow one pays 8 in 4 hours and costs nothing."""

    observation_space = spaces.Discrete(1)
    action_space = spaces.Discrete(2)

    def __init__(self, fault=None):
        self.fault = fault
        self.steps = 0

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, slow):
        self.steps += 1
        info = {"hours": 1 + 3 * slow, "cost": 1.0 - slow}
        if self.fault is not None and self.steps >= 50:
            info = self.fault
        return 0, 3.0 + 5 * slow, False, False, info


class Grove(gymnasium.Env):
    """Planting costs 3 and adds a tree, up to 2. Resting pays 1 for each tree."""

    observation_space = spaces.Box(0, 2, (1,))
    action_space = spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.trees = int(self.np_random.integers(2))
        return np.float32([self.trees]), {}

    def step(self, plant):
        self.trees = min(self.trees + plant, 2)
        return np.float32([self.trees]), -3.0 if plant else float(self.trees), False, False, {}


def jobs(**arguments):
    return TimeLimit(Jobs(**arguments), 20)


@each_access
def test_the_average_is_per_unit_of_time(access):
    agent = Agent(jobs(), criterion="average", duration="hours", access=access, seed=0).learn(500)
    assert agent.predict(0, deterministic=True)[0] == 0
    assert agent.solution.objective == pytest.approx(3) == agent.forecast.mean
    assert "per unit of time" in repr(copy.deepcopy(agent).forecast)
    assert evaluate(agent, jobs(), episodes=2).rate == 3
    assert compare(agent, lambda _: 1, jobs(), episodes=2).difference.mean == pytest.approx(1)


@pytest.mark.parametrize(("gamma", "slow"), [(0.9, 0), (0.5, 1)])
def test_the_discount_is_per_unit_of_time(gamma, slow):
    agent = Agent(jobs(), gamma=gamma, duration="hours", seed=0).learn(500)
    assert agent.predict(0, deterministic=True)[0] == slow
    assert agent.value(0) == pytest.approx(max(3 / (1 - gamma), 8 / (1 - gamma**4)), rel=0.01)


def timed_jobs(unit):
    class Timed(Jobs):
        def step(self, slow):
            *rest, info = super().step(slow)
            return *rest, {"time": unit * info["hours"]}

    return TimeLimit(Timed(), 20)


@pytest.mark.parametrize("unit", [1e-6, 3600])
def test_the_default_discount_is_the_same_in_any_unit_of_time(unit):
    """A copy is made before any step, and another learns on from its file's steps."""
    values = []
    for each in (1, unit):
        agent = copy.deepcopy(Agent(timed_jobs(each), duration="time", seed=0))
        agent.set_env(timed_jobs(each))
        loaded = copy.deepcopy(agent.learn(400))
        run = agent._core.learner.run
        steps = run.experience.real_steps
        run.timing.measure(steps)
        assert loaded._core.learner.run.timing._period == run.timing._period
        assert (agent.gamma, agent.predict(0, deterministic=True)[0]) == (0.995, 0)
        values.append(agent.value(0))
    assert values[1] == pytest.approx(values[0], rel=1e-6)


def test_a_given_discount_is_per_unit_of_time_even_if_it_equals_the_default():
    agent = copy.deepcopy(Agent(timed_jobs(60), gamma=0.995, duration="time", seed=0))
    agent.set_env(timed_jobs(60))
    assert agent.learn(400).value(0) == pytest.approx(3 / (1 - 0.995**60), rel=0.01)


def test_the_default_discount_of_a_log_is_the_same_in_any_unit_of_time():
    slow = np.arange(400) // 2 % 3 == 0
    zeros = np.zeros(400, dtype=int)
    last = np.arange(400) % 20 == 19
    values = []
    for unit in (1, 1e-6, 3600):
        agent = Agent.from_spaces(
            Jobs.observation_space, Jobs.action_space, duration="time", seed=0
        )
        durations = unit * (1 + 3 * slow)
        agent.observe(zeros, 1 * slow, 3 + 5 * slow, zeros, False, last, durations=durations)
        values.append(agent.update().value(0))
    assert values == pytest.approx([values[0]] * 3, rel=1e-6)


def test_a_limit_is_per_unit_of_time():
    """Four quick jobs for each slow one cost 4 in 8 hours."""
    agent = Agent.from_spaces(
        Jobs.observation_space,
        Jobs.action_space,
        criterion="average",
        duration="hours",
        cost_limit=0.5,
        seed=0,
    )
    slow = np.arange(100) % 2
    agent.observe(
        0 * slow, slow, 3 + 5 * slow, 0 * slow, False, costs=1 - slow, durations=1 + 3 * slow
    )
    slow_share = agent.update().predict([0] * 4000, deterministic=True)[0].mean()
    assert slow_share == pytest.approx(0.2, abs=0.02)
    assert agent.solution.objective == pytest.approx(2.5, rel=0.01)


def test_what_is_said_of_a_limit_is_per_unit_of_time_too():
    class Costly(Jobs):
        def step(self, slow):
            *rest, info = super().step(slow)
            return *rest, info | {"cost": 1.0}

    settings = {"criterion": "average", "duration": "hours", "access": "online", "seed": 0}
    agent = Agent(TimeLimit(Costly(), 20), cost_limit=0.1, **settings)
    with pytest.warns(UserWarning, match=r"found is 0.25 for 'cost' .limit 0.1., per unit of time"):
        agent.learn(600)
    assert agent.solution.objective == pytest.approx(2)
    assert agent._core.learner.proposal.trade_off().chosen == pytest.approx([2, 0.25])


@pytest.mark.parametrize("fault", [{}, {"hours": -1}, {"hours": np.nan}, {"hours": "2"}])
def test_a_bad_duration_is_named_and_the_steps_are_kept(fault):
    agent = Agent(jobs(fault=fault), criterion="average", duration="hours", access="online", seed=0)
    with pytest.raises(LPResolveError, match=r"duration= needs info\['hours'\]"):
        agent.learn(500)
    assert agent.solution.objective == pytest.approx(3)


def test_logged_steps_need_their_durations():
    agent = Agent.from_spaces(Jobs.observation_space, Jobs.action_space, duration="hours")
    for given, message in [({}, "needs durations="), ({"durations": -1}, "0 or more")]:
        with pytest.raises(ValueError, match=message):
            agent.observe(0, 0, 1, 0, False, **given)
    agent.observe(0, 0, 1, 0, False, costs={"hours": 2})


@pytest.mark.parametrize("limit", [None, 1])
def test_a_log_in_which_no_time_passes_has_no_rate(limit):
    settings = {"criterion": "average", "duration": "hours", "cost_limit": limit}
    agent = Agent.from_spaces(Jobs.observation_space, Jobs.action_space, **settings)
    agent.observe(0, 0, 1, 0, False, costs={"hours": 0, "cost": 0})
    with pytest.raises(ValueError, match="lasted 0 hours"):
        agent.update()
    agent.observe(0, 0, 1, 0, False, costs={"hours": 2, "cost": 0})
    assert agent.update().solution.objective == pytest.approx(1)


@each_access
@pytest.mark.filterwarnings("error")
def test_a_simulator_in_which_no_time_passes_has_no_rate(access):
    agent = Agent(timed_jobs(0), criterion="average", duration="time", access=access, seed=0)
    with pytest.raises(LPResolveError, match="lasted 0 time"):
        agent.learn(500)
    assert agent.forecast is None


@each_access
def test_a_policy_that_takes_no_time_has_no_forecast(access):
    class Instant(Jobs):
        def step(self, slow):
            *rest, _ = super().step(slow)
            return *rest, {"hours": 4 * slow}

    settings = {"criterion": "average", "duration": "hours", "access": access, "seed": 0}
    with pytest.warns(UserWarning, match=r"policy's last \d+ steps lasted 0 hours"):
        agent = Agent(TimeLimit(Instant(), 20), **settings).learn(500)
    assert agent.forecast is None


@each_access
def test_a_clock_is_planned_on(access):
    """A tree pays back if over 3 + trees steps follow, also at times when no episode had so few."""
    env = TimeAwareObservation(TimeLimit(Grove(), 12))
    agent = Agent(env, gamma=1, access=access, seed=0).learn(600)
    assert (agent.criterion, agent.gamma) == ("total", 1)
    for each in (agent, copy.deepcopy(agent)):
        chosen = each.predict([[1, age] for age in range(12)], deterministic=True)[0]
        assert chosen[:7].all() and not chosen[8:].any()
    assert agent.value([2, 7]) == pytest.approx(10, rel=0.01)


def planned_on(outcomes, states, days):
    """An agent that has seen the ``outcomes(state, action, last)``, with their rewards, 40 times.

    It sees them on each day that ``states(day)`` has the state.
    """
    shown = spaces.MultiDiscrete([6, days + 1])
    agent = Agent.from_spaces(shown, spaces.Discrete(2), criterion="total", model="table")
    rows = [
        ([state, day], action, reward, [reached, day + 1], day == days - 1, False)
        for day in range(days)
        for state in states(day)
        for action in range(2)
        for reached, reward in outcomes(state, action, day == days - 1)
    ]
    columns = [np.array(column * 40) for column in zip(*rows, strict=True)]
    agent.observe(*columns, episode_start=columns[0][:, 1] == 0)
    agent._core.learner._chose_steps = True
    return agent.update()


@pytest.mark.parametrize("salvage", [[0, 0, 0, 0], [0, 2, 4, 6], [0, 0, 0, 9]])
def test_the_last_step_pays_its_salvage_and_no_more(salvage):
    """A sale raises the reward and lowers the stock, which is no charge on what is left."""

    def outcomes(stock, order, last):
        offered = min(stock + order, 3)
        remainders = [max(offered - demand, 0) for demand in (0, 2)]
        worth = salvage if last else [0, 0, 0, 0]
        return [(unsold, 5 * (offered - unsold) - order + worth[unsold]) for unsold in remainders]

    agent = planned_on(outcomes, lambda _: range(4), days=3)
    best = [max(np.mean(outcomes(x, a, True), axis=0)[1] for a in (0, 1)) for x in range(4)]
    assert agent.value([[stock, 2] for stock in range(4)]) == pytest.approx(best, abs=0.01)


def test_a_state_that_only_the_last_step_meets_has_its_own_best_action():
    def outcomes(place, walk, _):
        if walk:
            return [(place + 1, 1.0)]
        return [(place, 10.0 if place == 2 else 0.0)]

    agent = planned_on(outcomes, lambda day: range(day + 1), days=3)
    assert agent.predict([2, 2], deterministic=True)[0] == 0
    assert agent.value([0, 0]) == pytest.approx(12, rel=0.02)


def test_the_hour_of_the_day_is_not_taken_for_the_clock_once_it_has_wrapped():
    ages = np.arange(31.0)
    seen = np.column_stack([ages % 24, ages])
    never = np.zeros(30, dtype=bool)
    steps = steps_of(seen[:-1], never * 0, never * 0.0, seen[1:], never, ages[:-1] == 0)
    timing = Timing(task_of(seen[0], seen[-1], 1, 0.99, total=True))
    timing.settle(steps[:10], 100, np.inf)
    timing.settle(steps, 100, np.inf)
    assert timing.deadline.clock == 1


def takings(policy):
    """What a price [13] for each stock of tickets is expected to earn in 30 days."""
    values = np.zeros(13)
    for _ in range(30):
        gain_of_sale = Tickets.PRICES[policy[1:]] + values[:-1] - values[1:]
        values[1:] += Tickets.CHANCES[policy[1:]] * gain_of_sale
    return values[12]


def test_a_deadline_with_no_clock_gets_a_policy_as_good_as_the_best_fixed_price():
    world = Tickets()
    agent = Agent.from_spaces(
        world.observation_space, world.action_space, criterion="total", model="table"
    )
    for state, action in np.ndindex(13, 5):
        sells = world.CHANCES[action] if state else 0.0
        sale = (sells, max(state - 1, 0), world.PRICES[action])
        no_sale = (1 - sells, state, 0)
        for chance, reached, reward in (sale, no_sale):
            count = round(100 * chance)
            agent.observe(
                *(np.full(count, x) for x in (state, action, reward, reached)),
                False,
                episode_start=state == 12,
            )
    learner = agent._core.learner
    learner.run.player.time_limit = 30
    learner._chose_steps = True
    policy = agent.update().predict(np.arange(13), deterministic=True)[0]
    assert takings(policy) >= takings(np.full(13, 2)) > 849
