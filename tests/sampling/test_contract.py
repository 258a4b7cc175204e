"""One contract for every environment that Gymnasium registers, and the table in the docs."""

import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from lp_resolve_agent import GenerativeModel
from tests.sampling.worlds import assert_repeats, record

pytestmark = pytest.mark.filterwarnings("ignore:.*is out of date")

SETS = re.compile(r"gymnasium\.envs\.(classic_control|toy_text|box2d|mujoco)\.")
NAMES = [name for name, spec in gym.registry.items() if SETS.match(str(spec.entry_point))]
PAGE = Path(__file__).parents[2] / "docs" / "environments.md"


def table():
    """The way, noise and ``state_at`` that the docs give for each environment."""
    section = PAGE.read_text("utf-8").partition("## Gymnasium's environments")[2].split("\n## ")[0]
    rows = [[cell.strip() for cell in row.split("|")[1:-1]] for row in section.splitlines()]
    return {name: row[1:] for row in rows if row for name in re.findall("`(.+?-v.)`", row[0])}


def test_the_table_lists_every_environment():
    assert sorted(table()) == sorted(NAMES)


@pytest.mark.parametrize("name", NAMES)
def test_contract(name):
    if table()[name][0] == "Gymnasium cannot make it":
        with pytest.raises(ImportError):
            gym.make(name)
        return
    env = gym.make(name)
    model = GenerativeModel(env, seed=0)
    report = model.report
    findings = [report.way, *("yes" if fact else "no" for fact in (report.noisy, report.settles))]
    assert findings == table()[name]
    assert report.steps < 60
    if report.way == "replay":
        replays_an_episode(model, env)
        return
    moments = record(model, env, 40) + record(model, env, 40, seed=1)
    if name == "Blackjack-v1":  # the hidden card is drawn afresh, so only outcomes can be compared
        for state, _, action, result in moments[:20]:
            steps = model.sample_batch([state] * 200, [action] * 200)
            assert result in {(step.observation, *step[1:3]) for step in steps}
    else:
        assert_repeats(model, moments)
        assert model.queries == len(moments)
    repeats = [model.sample_batch([m[0]] * 8, [m[2]] * 8) for m in moments[:12]]
    varies = any(len(np.unique(steps.observations, axis=0)) > 1 for steps in repeats)
    assert varies == report.noisy


def replays_an_episode(model, env):
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(3)]
    states = [model.reset(3)]
    played = [env.reset(seed=3)[0], *(env.step(action)[0] for action in actions)]
    for action in actions:
        states.append(model.sample(states[-1], action).state)
    assert np.array_equal([state.observation for state in states], played)
    assert np.array_equal(model.sample(states[1], actions[1]).observation, played[2])
    assert model.queries == 3 + 2
