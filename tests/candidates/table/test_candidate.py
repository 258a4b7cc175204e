"""The tabular learner against exact dynamic programming."""

import copy
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from lp_resolve_agent.base import counts
from lp_resolve_agent.errors import InvalidValueError
from tests.candidates.table.worlds import TableSimulator, bundled, listed, random_world, toy_text

each_access = pytest.mark.parametrize("generative", [True, False], ids=["generative", "online"])


def logged(world, steps, seed=0):
    """Steps from states and actions drawn uniformly."""
    rng = np.random.default_rng(seed)
    states, actions = rng.integers(world.chances.shape[:2], size=(steps, 2)).T
    return world.draw(states, actions, rng)[0]


def corridor(length, forward=1.0, prize=100.0):
    """Going back pays a little at the near end; the far end pays a prize."""
    far_end = length - 1
    rows = []
    for state in range(length):
        back = (1, max(state - 1, 0), 0.01 if state == 0 else 0.0, False)
        ahead = (forward, min(state + 1, far_end), prize if state == far_end else 0.0, False)
        stuck = (1 - forward, state, 0, False)
        rows.append([[back], [ahead, stuck]])
    return listed(rows)


@each_access
@pytest.mark.parametrize(("name", "budget"), [("Taxi-v4", 8_000), ("CliffWalking-v1", 2_000)])
def test_deterministic_problems_are_solved_exactly(name, budget, generative):
    world = toy_text(name)
    simulator = TableSimulator(world, budget, generative=generative)
    learner = world.learner()
    simulator.serve(learner)
    starts = world.start > 0
    best = world.values(gamma=0.995, steps=100)
    assert simulator.remaining == 0
    assert simulator.solves > 3
    assert world.values(world.actions(learner), 0.995, 100)[starts] == pytest.approx(best[starts])
    assert learner.policy.value(world.observations[starts]) == pytest.approx(best[starts])
    assert learner.solution.support == 1


@each_access
def test_the_objective_on_frozen_lake_is_close_to_the_true_one(generative):
    world = toy_text("FrozenLake-v1")
    learner = world.learn(20_000, generative=generative)
    assert learner.solution.objective == pytest.approx(world.values(gamma=0.995)[0], abs=0.06)


@pytest.mark.long
def test_no_seed_fails_on_frozen_lake_at_any_budget():
    world = toy_text("FrozenLake-v1")
    for seed, budget in product(range(4), (5_000, 20_000, 80_000)):
        assert world.values(world.actions(world.learn(budget, seed)))[0] >= 0.70


@pytest.mark.long
@each_access
def test_a_random_problem_comes_closer_to_its_optimum_with_more_budget(generative):
    world = random_world(20, 3, 3)
    best = world.values(gamma=0.9)
    regrets = []
    for budget in (300, 30_000):
        learner = world.learn(budget, gamma=0.9, generative=generative)
        regrets.append((best - world.values(world.actions(learner), 0.9)).mean())
    assert regrets[1] < min(regrets[0], 0.01 * best.mean())
    assert learner.policy.value(world.observations) == pytest.approx(best, rel=0.1)


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
def test_logged_steps_give_the_optimum_of_their_own_frequencies(solver):
    world = random_world(40, 3, 3)
    steps = logged(world, 6_000)
    learner = world.learner(gamma=0.9, solver=solver)
    learner.observe(steps)
    assert learner.policy is None
    learner.update()

    rows = (steps.observations[:, 0] * 3 + steps.indices).astype(int)
    values = np.zeros(40)
    for _ in range(300):
        later = values[steps.next_observations[:, 0].astype(int)] * ~steps.terminated
        means = np.bincount(rows, steps.rewards + 0.9 * later) / np.bincount(rows)
        values = means.reshape(40, 3).max(axis=1)
    solution = learner.solution
    assert learner.policy.value(world.observations) == pytest.approx(values)
    assert solution.objective == pytest.approx(values.mean())
    states = solution.row_observations[:, 0].astype(int)
    rewards = np.bincount(rows, steps.rewards) / np.bincount(rows)
    dual_objective = solution.duals @ rewards[states * 3 + solution.row_actions]
    assert dual_objective == pytest.approx(solution.objective)


def test_an_unknown_solver_is_refused():
    with pytest.raises(InvalidValueError, match="no solver"):
        corridor(2).learner(solver="nonesuch")


def test_logged_data_gives_no_credit_to_what_was_never_tried():
    # Action 0 is never logged. Action 1 is cheap, but the log stops at the state it leads to.
    world = listed([[[(1, 0, 0, True)], [(1, 1, -1, False)], [(1, 0, -5, True)]]] * 2)
    learner = world.learner()
    learner.observe(world.draw(np.array([0, 0]), np.array([1, 2]), np.random.default_rng(0))[0])
    learner.update()
    assert world.actions(learner)[0] == 2
    assert learner.policy.value(world.observations[:1]) == pytest.approx([-5])
    assert learner.solution.support == 0
    assert learner.explore(world.observations[0], None).tolist() == [0]


def test_a_masked_action_is_not_chosen_even_if_the_log_shows_it_paying():
    world = listed([[[(1, 0, 9, True)], [(1, 0, 1, True)]]])
    world.masks = np.array([[False, True]])
    learner = world.learner()
    learner.observe(logged(world, 20))
    learner.update()
    assert world.actions(learner)[0] == 1


@each_access
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_scale_of_rewards_changes_nothing(scale, generative):
    world = toy_text("CliffWalkingSlippery-v1")
    plain = world.learn(1_500, generative=generative)
    scaled = replace(world, rewards=world.rewards * scale).learn(1_500, generative=generative)
    assert (world.actions(scaled) == world.actions(plain)).all()
    assert scaled.solution.weights == pytest.approx(plain.solution.weights * scale)


def test_rewards_may_grow_by_many_orders_of_size():
    world = listed([[[(1, 0, 1e-200, True)], [(1, 0, 1e100, True)]]])
    learner = world.learner()
    for action in (0, 1):
        learner.observe(world.draw(np.array([0]), np.array([action]), np.random.default_rng(0))[0])
        learner.update()
    assert learner.solution.objective == pytest.approx(1e100)


@each_access
@pytest.mark.parametrize("forward", [1.0, 0.5])
def test_a_far_prize_is_found_past_a_near_one(forward, generative):
    world = corridor(40, forward)
    learner = world.learn(8_000, generative=generative)
    assert (world.actions(learner) == 1).all()


@each_access
def test_a_row_that_looks_deterministic_is_sampled_again(generative):
    gamble = [(0.98, 0, 0, True), (0.02, 1, 200, True)]
    world = listed([[[(1, 0, 1, True)], gamble]] * 2)
    for seed in range(3):
        assert world.actions(world.learn(3_000, seed, generative=generative))[0] == 1


def test_samples_go_to_close_rivals():
    def coin(mean):
        return [(0.5, 0, mean - 1, True), (0.5, 0, mean + 1, True)]

    tries = listed([[coin(0), coin(-0.01), coin(-3)]]).learn(5_000).run.experience.counts.tries[0]
    assert tries[:2].min() > 2 * tries[2] > 0


def test_with_no_time_limit_a_trap_does_not_hold_the_walker():
    trap = [[(1, 1, 0, False)]] * 3
    world = listed([[[(1, 1, 0, False)], [(1, 1, 0, False)], [(1, 1, 1, False)]], trap])
    for seed in range(4):
        assert world.actions(world.learn(500, seed, gamma=0.9, generative=False))[0] == 2


def test_rows_average_over_hidden_state():
    # A hidden coin is tossed at the start, and settles a bet two steps later.
    def stage(heads, successor):
        return [[(1, successor, 0, False)]] * 2 if successor else bet(heads)

    def bet(heads):
        return [[(1, 0, float(heads), True)], [(1, 0, 0.2, True)]]

    world = listed([stage(s % 2, s + 2 if s < 4 else 0) for s in range(6)], start=(0.7, 0.3))
    world.observations = world.observations // 2
    for seed in range(3):
        learner = world.learn(12_000, seed, settles=False)
        assert learner.policy.value(world.observations[4:5]) == pytest.approx([0.3], abs=0.08)


def test_noise_alone_is_not_taken_for_hidden_state():
    learner = toy_text("FrozenLake-v1").learn(20_000, settles=False)
    assert learner.run.roster.candidates.table.collector.queries.repeats_seen.sum() > 100
    assert not learner.run.roster.candidates.table.collector.queries.hidden_state


def test_a_handle_is_never_asked_for_an_action_that_its_own_mask_forbids():
    world = listed([[[(1, 0, 1, True)], [(1, 0, 2, True)]]] * 2, start=(0.5, 0.5))
    world.observations = np.zeros((2, 1))
    world.masks = np.eye(2, dtype=bool)
    # The table counts on both actions, and resolving finds that each is allowed half the time.
    assert world.learn(300, settles=False).solution.objective == pytest.approx(1.5, abs=0.2)


@pytest.mark.parametrize("settles", [True, False])
def test_a_restored_learner_predicts_the_same_and_finds_its_states_again(settles):
    world = corridor(30, forward=0.8)
    learner = world.learn(3_000, settles=settles)
    learner.observe(logged(world, 50))  # known, but not yet solved with
    restored = world.learner()
    restored.restore(copy.deepcopy(learner.save()))
    places = np.arange(-3.0, 40)[:, None]
    assert (restored.policy.preferences(places) == learner.policy.preferences(places)).all()
    assert (restored.solution.duals == learner.solution.duals).all()

    before = restored.run.experience.counts.tries.copy()
    assert (before == learner.run.experience.counts.tries).all()
    TableSimulator(world, 3_000, seed=1, settles=settles).serve(restored)
    assert (restored.run.experience.counts.tries.sum(axis=1) > before.sum(axis=1)).all()


@pytest.mark.parametrize("key", ["counts", "policy"])
def test_damage_to_any_saved_array_is_refused(key):
    world = corridor(5, forward=0.8)
    saved = world.learn(300).save()
    holder = saved["state"] if key == "counts" else saved["champion"]["proposal"]
    arrays = holder[key]

    def restore(**changed):
        holder[key] = arrays | changed
        world.learner().restore(saved)

    for name, array in arrays.items():
        for damaged in (np.full(np.shape(array), np.nan), np.zeros((3, 7, 2))):
            with pytest.raises(ValueError, match="finite numbers"):
                restore(**{name: damaged})
    if key == "counts":
        contradiction = {"keys": arrays["keys"] + 99}
    else:
        contradiction = {"sampled": np.zeros((5, 2), bool)}
    with pytest.raises(ValueError, match="tabular"):
        restore(**contradiction)


def test_a_learner_with_no_data_can_explore_update_and_be_saved():
    world = corridor(3)
    learner = world.learner()
    restored = world.learner()
    learner.update()
    restored.restore(learner.save())
    assert restored.policy is None
    assert {restored.explore(np.zeros(1), None).item() for _ in range(30)} == {0, 1}
    assert {restored.explore(np.zeros(1), np.array([False, True])).item() for _ in range(30)} == {1}


@each_access
@pytest.mark.parametrize("budget", [1, 2, 7])
def test_the_least_budgets_give_a_policy(budget, generative):
    world = toy_text("Taxi-v4")
    learner = world.learn(budget, generative=generative)
    assert np.isfinite(learner.policy.preferences(world.observations)).all()
    assert learner.run.experience.counts.steps == budget


def test_the_users_own_loop_explores_between_updates():
    world = toy_text("CliffWalking-v1")
    learner = world.learner()
    simulator = TableSimulator(world, 1_000)
    for step in range(1, 1_001):
        learner.observe(simulator.run(lambda seen, mask, _: learner.explore(seen, mask), 1))
        if step % 250 == 0:
            learner.update()
    assert world.values(world.actions(learner), steps=50)[36] == -13


@each_access
def test_past_the_cap_a_new_state_counts_as_its_nearest(monkeypatch, generative):
    monkeypatch.setattr(counts, "MAX_STATES", 50)
    # One step from any of 1,000 states; action 1 is right in the upper half.
    rows = [[[(1, s, s < 500, True)], [(1, s, s >= 500, True)]] for s in range(1_000)]
    world = listed(rows, start=np.full(1_000, 1e-3), horizon=1)
    learner = world.learn(3_000, generative=generative)
    assert len(learner.solution.weights) == 50
    assert world.values(world.actions(learner)).mean() > 0.95


def test_the_queue_is_near_optimal_far_beyond_the_states_seen():
    world = bundled("ControlledQueue-v0", capacity=400)
    learner = world.learn(30_000, gamma=0.98)
    policy = world.actions(learner)
    assert world.start @ world.values(policy, 0.98) > 1.01 * -389.26
    assert len(learner.solution.weights) < 350
    assert (policy[350:] > 0).all()  # the slowest service would never drain the queue


def test_the_same_seed_gives_the_same_solution():
    world = toy_text("FrozenLake-v1")
    first = world.learn(2_000, seed=0).solution.weights
    again = world.learn(2_000, seed=0).solution.weights
    other = world.learn(2_000, seed=1).solution.weights
    assert (first == again).all()
    assert (first != other).any()
