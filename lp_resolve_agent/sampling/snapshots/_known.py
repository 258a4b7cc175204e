"""Adapters for Gymnasium's own environments: how to read and set a state, and nothing else."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lp_resolve_agent.sampling.snapshots import _box2d, _mujoco

_SPEED_MARGIN = 1.001  # Acrobot's observed speeds may pass its limits by rounding.

# The constants of Taxi.
_ABOARD = 4  # the passenger's place during the ride
_PICK_UP = 4  # the first action that is not a move
_FICKLE_PROBABILITY = 0.3  # where the environment has no attribute for it


@dataclass(frozen=True)
class Adapter:
    """How to handle the state of one class of environment. Each function takes it first."""

    get: Callable[[Any], Any] | None = None
    set: Callable[[Any, Any], None] | None = None
    covers: tuple[str, ...] | None = None  # attributes that ``get`` stands for; None for all
    fields: tuple[str, ...] = ()  # without ``get``: attributes that make up the whole state
    replaces: bool = False  # there is one field, and a step never changes its value in place
    forget: str | None = None  # an attribute that recalls an episode's end, cleared for each step
    place: Callable[[Any, Any], None] | None = None  # go to where an observation was made
    redraw: Callable[[Any], None] | None = None  # before a sample: renew what cannot be seen
    mask: Callable[[Any], Any] | None = None  # read the action mask without a step


def _place_vector(env: Any, observation: Any) -> None:
    env.state = np.array(observation, dtype=np.float64)


def _place_pendulum(env: Any, observation: Any) -> None:
    cos, sin, speed = map(float, observation)
    env.state = np.array([math.atan2(sin, cos), speed])


def _place_acrobot(env: Any, observation: Any) -> None:
    cos1, sin1, cos2, sin2, speed1, speed2 = map(float, observation)
    # Its step unwinds angles one turn at a time, and would never return from a huge speed.
    if abs(speed1) > _SPEED_MARGIN * env.MAX_VEL_1 or abs(speed2) > _SPEED_MARGIN * env.MAX_VEL_2:
        raise ValueError("its speeds are outside the observation space")
    env.state = np.array([math.atan2(sin1, cos1), math.atan2(sin2, cos2), speed1, speed2])


def _place_cell(env: Any, observation: Any) -> None:
    env.s = int(observation)


def _place_taxi(env: Any, observation: Any) -> None:
    env.s = int(observation)
    env.lastaction = None
    env.fickle_step = False
    env.before_step = None


def _redraw_passenger(env: Any) -> None:
    """A fickle passenger shows it on the first move of the ride, and until then is a coin toss."""
    if not getattr(env, "fickle_passenger", False):
        return
    may_change = _passenger_may_change(env)
    if may_change:
        chance = getattr(env, "fickle_probability", _FICKLE_PROBABILITY)
        env.fickle_step = bool(env.np_random.random() < chance)
    else:
        env.fickle_step = False
    env.before_step = (may_change, int(env.s))  # This attribute is the sampler's own.


def _passenger_may_change(env: Any) -> bool:
    """Whether the first move of the ride is still to come."""
    row, column, passenger, destination = env.decode(env.s)
    before_step = getattr(env, "before_step", None)
    if before_step is not None:
        could_change, old_state = before_step
        old_row, old_column, old_passenger, _ = env.decode(old_state)
        has_ridden = old_passenger == _ABOARD and (old_row, old_column) != (row, column)
        return bool(could_change and not has_ridden)
    # A ride of unknown past has just begun if the taxi waits at a stand.
    waits = env.lastaction is None or env.lastaction >= _PICK_UP
    stands = [place for index, place in enumerate(env.locs) if index != destination]
    return bool(env.fickle_step or passenger != _ABOARD or (waits and (row, column) in stands))


def _place_blackjack(env: Any, observation: Any) -> None:
    """Deal the shortest hand with this total, so a soft 21 is a natural."""
    total, shown, soft = map(int, observation)
    least_total = 12 if soft else 4
    if not 1 <= shown <= 10 or total < least_total or (soft and total > 21):
        raise ValueError("no deal shows it")
    if soft:
        env.player = [1, total - 11]
    elif total <= 20:
        env.player = [total // 2, total - total // 2]
    elif total <= 30:
        env.player = [10, 10, total - 20]
    else:
        env.player = [10, 10, 1, 10]
    env.dealer = [shown, shown]


def _redraw_hole_card(env: Any) -> None:
    from gymnasium.envs.toy_text.blackjack import draw_card

    env.dealer = [env.dealer[0], draw_card(env.np_random)]


def _taxi_mask(env: Any) -> Any:
    return env.action_mask(env.s)


_CAR = Adapter(fields=("state",), replaces=True, place=_place_vector)
_GRID = Adapter(fields=("s",), replaces=True, place=_place_cell)

#: The built-in adapters, by the package and the name of the class that each serves.
KNOWN: dict[tuple[str, str], Adapter] = {
    ("gymnasium", "CartPoleEnv"): Adapter(
        fields=("state",), replaces=True, forget="steps_beyond_terminated", place=_place_vector
    ),
    ("gymnasium", "MountainCarEnv"): _CAR,
    ("gymnasium", "Continuous_MountainCarEnv"): _CAR,
    ("gymnasium", "PendulumEnv"): Adapter(fields=("state",), replaces=True, place=_place_pendulum),
    ("gymnasium", "AcrobotEnv"): Adapter(fields=("state",), replaces=True, place=_place_acrobot),
    ("gymnasium", "FrozenLakeEnv"): _GRID,
    ("gymnasium", "CliffWalkingEnv"): _GRID,
    ("gymnasium", "TaxiEnv"): Adapter(
        fields=("s", "lastaction", "fickle_step", "before_step"),
        place=_place_taxi,
        redraw=_redraw_passenger,
        mask=_taxi_mask,
    ),
    ("gymnasium", "BlackjackEnv"): Adapter(
        fields=("player", "dealer"), place=_place_blackjack, redraw=_redraw_hole_card
    ),
    ("gymnasium", "LunarLander"): Adapter(
        get=_box2d.get_world, set=_box2d.set_world, covers=_box2d.COVERED
    ),
    ("gymnasium", "MujocoEnv"): Adapter(
        get=_mujoco.get_state, set=_mujoco.set_state, covers=("model", "data", "mujoco_renderer")
    ),
}
