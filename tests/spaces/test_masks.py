"""Each form of a mask is read alike, and obeyed by every step."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces

from lp_resolve_agent import Agent, GenerativeModel, LPResolveError, evaluate
from lp_resolve_agent.spaces import ActionSet, MaskReader, read_masks

PAIR = spaces.MultiDiscrete([3, 3])
FLEET = spaces.Dict(trucks=spaces.Discrete(3), vans=spaces.Discrete(3))
ROWS = [[1, 1, 0], [0, 1, 0]]
FLAT = [1, 1, 0, 0, 1, 0]
i8 = np.int8
FORMS = [
    (PAIR, FLAT),
    (PAIR, np.float32([FLAT])),
    (PAIR, ROWS),
    (PAIR, np.array(ROWS, bool)),
    (PAIR, tuple(i8(ROWS))),
    (spaces.MultiDiscrete([2, 4]), [[1, 1], [0, 0, 1, 0]]),
    (spaces.MultiDiscrete([[3], [3]]), ((i8(ROWS[0]),), (i8(ROWS[1]),))),
    (spaces.Discrete(6), np.array(ROWS)),
    (FLEET, {"vans": i8(ROWS[1]), "trucks": i8(ROWS[0])}),
    (FLEET, FLAT),
    (spaces.Tuple([spaces.Discrete(3)] * 2), ROWS),
    (spaces.MultiBinary(3), FLAT),
    (
        spaces.Tuple([spaces.Discrete(2), spaces.Box(0, 1), spaces.Discrete(4)]),
        (None, None, FLAT[2:]),
    ),
]


@pytest.mark.parametrize(("space", "mask"), FORMS)
def test_every_form_gives_the_same_flags(space, mask):
    reader = MaskReader(space)
    assert reader.one(mask, "mask").tolist() == FLAT
    for count in (1, 2, 3, 6):
        assert reader.batch([mask] * count, count, "mask").tolist() == [FLAT] * count
        assert reader.batch(mask, count, "mask").tolist() == [FLAT] * count


def test_gymnasiums_form_for_switches_allows_what_its_sample_gives():
    space = spaces.MultiBinary((2, 2), seed=0)
    mask = i8([[0, 1], [2, 2]])
    actions = ActionSet(space)
    members = [space.sample(mask) for _ in range(60)]
    sampled = set(actions.nearest_indices(actions.read(members, "test")))
    assert set(np.flatnonzero(read_masks(actions, mask, 1, "mask"))) == sampled


def test_a_batch_may_come_by_axis():
    trucks = i8([ROWS[0], [1, 0, 0]])
    vans = i8([ROWS[1], [0, 0, 1]])
    for space, masks in ((PAIR, (trucks, vans)), (FLEET, {"trucks": trucks, "vans": vans})):
        assert MaskReader(space).batch(masks, 2, "mask").tolist() == [FLAT, [1, 0, 0, 0, 0, 1]]


@pytest.mark.parametrize(
    ("space", "mask"),
    [
        (spaces.Discrete(3), [0, 1, 2]),
        (spaces.Discrete(3), [0, -np.inf, 0]),
        (spaces.Discrete(3), {"left": 1}),
        (spaces.Discrete(3), "011"),
        (spaces.Discrete(3), True),
        (PAIR, np.array(ROWS).T),
        (PAIR, [[1, 1], [0, 0, 1, 0]]),
        (FLEET, {"trucks": ROWS[0]}),
        (FLEET, {"trucks": ROWS[0], "vans": ROWS[1], "cars": ROWS[1]}),
        (spaces.MultiBinary(3), [True, False, True]),
        (spaces.Box(0, 1), [1, 0]),
    ],
)
def test_a_mask_that_cannot_be_read_is_an_error(space, mask):
    with pytest.raises(LPResolveError, match="must hold"):
        read_masks(ActionSet(space), mask, 1, "mask")


def test_an_axis_that_allows_nothing_does_not_free_the_others():
    actions = ActionSet(PAIR)
    allowed = read_masks(actions, [[0, 0, 0], [0, 1, 0]], 1, "mask")[0]
    assert actions.table[allowed].tolist() == [[0, 1], [1, 1], [2, 1]]


class Fleet(gym.Env):
    """Send up to ``free`` trucks and ``2 - free`` vans. Any other step fails."""

    def __init__(self, place, listed=None):
        self.place = place
        self.listed = listed
        self.action_space = FLEET if place == "info" else PAIR
        seen = {"free": spaces.Discrete(3)}
        mask = {"action_mask": spaces.Box(0, 1, (6,))} if place == "observation" else {}
        self.observation_space = spaces.Dict(seen | mask)
        if place == "method":
            self.action_masks = self.rows

    def rows(self):
        return i8(np.arange(3) <= [[self.free], [2 - self.free]])

    def show(self):
        self.free = int(self.np_random.integers(3))
        observation = {"free": self.free}
        info = {}
        if self.place == "observation":
            observation["action_mask"] = np.float32(self.rows().ravel())
        if self.place == "info":
            info["action_mask"] = dict(zip(FLEET, self.rows(), strict=True))
        return observation, info

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.show()

    def step(self, sent):
        trucks, vans = (sent["trucks"], sent["vans"]) if self.place == "info" else sent
        is_listed = not self.listed or [trucks, vans] in self.listed
        if trucks > self.free or vans > 2 - self.free or not is_listed:
            pytest.fail(f"a forbidden step: {sent}")
        observation, info = self.show()
        return observation, float(trucks + vans), False, False, info


def fleet(*arguments):
    return gym.wrappers.TimeLimit(Fleet(*arguments), 10)


@pytest.mark.parametrize("access", ["online", "generative"])
@pytest.mark.parametrize("place", ["info", "method", "observation"])
def test_no_step_is_forbidden(place, access):
    agent = Agent(fleet(place), access=access, model="table", seed=0).learn(200)
    assert evaluate(agent, episodes=2).mean == 20
    assert GenerativeModel(fleet(place), seed=0).report.affordable


def test_a_vector_environment_with_masks_in_a_dictionary():
    envs = gym.vector.SyncVectorEnv([lambda: fleet("info")] * 2)
    agent = Agent(envs, access="online", model="table", seed=0).learn(200)
    seen, infos = envs.reset(seed=0)
    sent, _ = agent.predict(seen, deterministic=True, action_masks=infos["action_mask"])
    np.testing.assert_array_equal(sent["trucks"], seen["free"])


def test_predict_and_observe_read_the_mask_in_the_observation():
    env = fleet("observation")
    agent = Agent.from_spaces(env.observation_space, PAIR, model="table", seed=0)
    seen, _ = env.reset(seed=0)
    for _ in range(60):
        action, _ = agent.predict(seen)
        reached, reward, *_ = env.step(action)
        agent.observe(seen, action, reward, reached, False)
        seen = reached
    assert evaluate(agent.update(), env, episodes=1).mean == 20
    action, _ = agent.predict([seen] * 2, deterministic=True, action_masks=[1, 0, 0, 1, 1, 1])
    assert action.tolist() == [[0, 2 - seen["free"]]] * 2


@pytest.mark.parametrize("access", ["online", "generative"])
def test_no_step_leaves_the_list_and_a_list_that_the_mask_rules_out_is_an_error(access):
    listed = [[0, 0], [1, 1]]
    Agent(fleet("method", listed), actions=listed, access=access, seed=0).learn(100)
    with pytest.raises(LPResolveError, match="allows none"):
        Agent(fleet("method", [[1, 1]]), actions=[[1, 1]], access=access, seed=0).learn(100)


def test_a_mask_under_a_wrapper_that_changes_the_actions_is_an_error():
    env = gym.wrappers.TransformAction(fleet("method"), lambda a: [a, a], spaces.Discrete(3))
    with pytest.raises(LPResolveError, match="changes the action space"):
        Agent(env, seed=0).learn(100)
