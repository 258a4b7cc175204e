"""Episodes side by side, in a simulator that counts down."""

import numpy as np

from lp_resolve_agent.base import Acting, States, Steps
from lp_resolve_agent.play.lanes import Lanes, play_out
from tests.toys import steps_of


class Countdown:
    """A state is the number of steps until it terminates."""

    def __init__(self, horizon=None):
        self.horizon = horizon
        self.keys = []

    def query(self, handles, actions, keys=None):
        self.keys.append(None if keys is None else keys.tolist())
        here = np.array(handles, float)[:, None]
        zeros = np.zeros(len(here), int)
        steps = steps_of(here, zeros, zeros / 1, here - 1, here[:, 0] == 1, zeros > 0)
        return steps, [handle - 1 for handle in handles]


class Idle(Acting):
    def act(self, observations, masks, rng):
        return np.zeros((len(observations), 1))


def played(simulator, starts, longest=9, **arguments):
    lanes = Lanes.at_starts(States(starts, np.array(starts, float)[:, None]), longest)
    return Steps.joined(list(play_out(simulator, Idle(), lanes, None, **arguments)))


def test_each_episode_is_numbered_and_runs_to_its_own_end():
    steps = played(Countdown(), [2, 1, 3])
    assert steps.episodes.tolist() == [0, 1, 2, 0, 2, 2]
    assert [len(episode) for episode in steps.whole_episodes()] == [2, 1, 3]


def test_the_time_limit_truncates_and_giving_up_does_not():
    assert played(Countdown(horizon=2), [5]).truncated.tolist() == [False, True]
    assert played(Countdown(), [5], longest=2).truncated.tolist() == [False, False]


def test_an_episode_keeps_its_noise_when_others_end():
    simulator = Countdown()
    played(simulator, [1, 3], keys=np.array([100, 200]))
    assert simulator.keys == [[101, 201], [202], [203]]


def test_play_stops_before_an_age_that_does_not_fit():
    assert len(played(Countdown(), [5, 5], most=5)) == 4


def test_lanes_without_masks_allow_everything_beside_those_with_masks():
    seen = np.zeros((1, 1))
    masked = Lanes.at_starts(States([0], seen, np.array([[True, False]])), 9)
    both = Lanes.at_starts(States([1], seen), 9) + masked
    assert both.masks.tolist() == [[True, True], [True, False]]
    assert both.handles == [1, 0]
