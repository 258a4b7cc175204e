"""How much noise actions get, and how hard controls are pulled to their middle.

The actor learns what is best under its noise. If the noise is wider than a peak of the reward,
that is to keep well away from the peak, as by leaving a battery empty.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.candidates.ensemble.model.ending import Ending
from lp_resolve_agent.candidates.ensemble.model.inputs import NEAR_BOUND
from lp_resolve_agent.candidates.ensemble.model.training_set import TrainingSet
from lp_resolve_agent.candidates.ensemble.model.world import World
from lp_resolve_agent.candidates.ensemble.settings import ModelSettings
from lp_resolve_agent.networks import Singles, single

#: The most by which the noise on a strong action is divided; tuned with the span.
_MAX_RESTRAINT = 4.0
_PROBED_STEPS = 256  # at which the cost of noise is measured; bounds time
_PLATEAU_SHARE = 0.05  # of steps with the very best reward make a plateau
_PLATEAU_POWER = 1.5  # on the share of the noise beside a plateau, to make it finer; a judgement
_GOAL_CENTRING = 0.1  # the factor on the pull beside a goal; tuned on open mazes and finger-spin
_COSTLY_SHARE = 0.9  # if so many steps earn nothing, a task has only costs
_BLURRED_STEPS = 500  # at which the cost of an ending's blur is measured; bounds time


class ControlNoise(NamedTuple):
    """How continuous actions are trained."""

    shares: Singles  # [m] of the usual noise, which each control gets in imagined steps
    centring: Singles  # [m] the factor on the usual pull of each control to its middle


def restraint_of(effects: FloatArray, span: int, *, continuous: bool) -> Singles:
    """The share [m] of the usual noise for actions with these ``effects`` [m] in one real step."""
    if not continuous and span == 1:
        return single([1 / _MAX_RESTRAINT])
    return single(1 / np.clip(effects * span**0.5, 1, _MAX_RESTRAINT))


def choose_control_noise(
    world: World, data: TrainingSet, settings: ModelSettings, *, has_goal: bool, has_penalty: bool
) -> ControlNoise:
    """The noise that the rewards can afford, and the pull to the middle that goes with it."""
    shares = single(_affordable_shares(world, data, settings))
    if has_goal:  # Most slopes are then faint, and the usual pull would drown them.
        return ControlNoise(shares, np.full_like(shares, _GOAL_CENTRING))
    # On a plateau of the reward the actor drifts, and fine noise cannot see the way back.
    # A pull to the middle holds it, but would bias it at a smooth peak or trip a limit.
    rewards = data.rewards[data.ongoing]
    if not has_penalty and (rewards == rewards.max()).mean() > _PLATEAU_SHARE:
        shares = np.maximum(shares**_PLATEAU_POWER, settings.finest / 2)
        return ControlNoise(shares, 1 / shares)
    return ControlNoise(shares, np.ones_like(shares))


def narrow_blur(
    ending: Ending,
    data: TrainingSet,
    noise: ControlNoise,
    penalty: np.float32 | None,
    settings: ModelSettings,
) -> None:
    """Narrow the blur of endings with the noise, since it too keeps a fine policy from its peak.

    In a task that has only costs, the blur of a ``penalty`` may cost no more than noise may.
    """
    ending.softness = settings.softness / float(noise.shares.min())
    ongoing = data.ongoing
    if penalty and np.quantile(data.rewards[ongoing], _COSTLY_SHARE) <= 0:
        rows = ongoing[len(ongoing) // 2 :: 1 + len(ongoing) // (2 * _BLURRED_STEPS)]
        max_chance = settings.noise_cost * float(data.rewards[rows].mean() / penalty)
        ending.sharpen(data.inputs[rows], data.points[rows], max_chance)


def _affordable_shares(world: World, data: TrainingSet, settings: ModelSettings) -> FloatArray:
    """The share [m] of the usual noise for each control: less where rewards peak sharply."""
    later = data.ongoing[len(data.ongoing) // 2 :]
    rows = later[:: 1 + len(later) // _PROBED_STEPS]
    outputs = np.arctanh(data.codes[rows].clip(-NEAR_BOUND, NEAR_BOUND))
    no_noise = np.zeros((2, len(rows), world.size), np.float32)

    def mean_reward(shift: FloatArray | float) -> float:
        codes = single(np.tanh(outputs + shift))
        return float(world.step(data.points[rows], codes, no_noise).rewards.mean())

    shifts = np.diag(settings.jitter * world.restraint)  # each moves one control by its usual noise
    shifted = np.array([mean_reward(shift) + mean_reward(-shift) for shift in shifts]) / 2
    costs = mean_reward(0) - shifted
    rewards = data.rewards[later]
    max_cost = settings.noise_cost * max(np.abs(rewards).mean(), rewards.std(), 1e-9)
    return np.asarray(np.maximum((max_cost / np.maximum(costs, max_cost)) ** 2, settings.finest))
