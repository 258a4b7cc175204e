"""Checks of what an environment's ``reset`` and ``step`` return, and errors for what they raise."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from lp_resolve_agent.errors import LPResolveError, SamplingError
from lp_resolve_agent.sampling._values import detached, finite

_SIX_VALUES = (
    "Return (observation, reward, terminated, truncated, info). If the third is a cost, as in "
    "Safety-Gymnasium, pass cost_limit=, and put this wrapper directly around the environment, "
    "inside any TimeLimit:\n\n"
    "class CostInInfo(gymnasium.Wrapper):\n"
    "    def step(self, action):\n"
    "        observation, reward, cost, terminated, truncated, info = self.env.step(action)\n"
    '        return observation, reward, terminated, truncated, {**info, "cost": cost}\n'
)
OLD_GYM = (
    "That is the old `gym` interface, with a four-value step. Gymnasium's reset(seed=...) returns "
    "(observation, info) and its step (observation, reward, terminated, truncated, info); port "
    "the environment to it, or wrap it with Shimmy's GymV21CompatibilityV0."
)


class BadResultError(SamplingError):
    """A step or a reset ran, but what it returned cannot be used."""


class DurationKey(str):
    """A key of ``info`` that is read like a cost, and says how long the step lasted."""


def vetted_reset(result: Any) -> tuple[Any, Any]:
    """A copy of the observation in what ``reset`` returned, and the info."""
    if not (isinstance(result, tuple) and len(result) == 2 and isinstance(result[1], dict | None)):
        raise BadResultError(f"The environment's reset returns no (observation, info). {OLD_GYM}")
    observation, info = result
    vetted_reward(0.0, observation)
    return detached(observation), info


def vetted_step(result: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
    """What ``step`` returned, in plain types and with a copy of the observation."""
    if not (isinstance(result, tuple | list) and len(result) == 5):
        raise BadResultError(f"The environment's step returns {_misshapen(result)}")
    observation, reward, terminated, truncated, info = result
    reward = vetted_reward(reward, observation)
    try:
        flags = (bool(terminated), bool(truncated))
    except ValueError:
        raise BadResultError(
            f"The environment's step gave terminated={terminated!r} and truncated={truncated!r}; "
            "make each of them one True or False."
        ) from None
    return detached(observation), reward, *flags, info if isinstance(info, dict) else {}


def _misshapen(result: Any) -> str:
    """What a step returned in place of five values, and the cure."""
    cure = "Return (observation, reward, terminated, truncated, info)."
    if not isinstance(result, tuple | list):
        return f"{result!r}. {cure}"
    if len(result) == 4:
        return f"four values. {OLD_GYM}"
    if len(result) == 6:
        return f"6 values. {_SIX_VALUES}"
    return f"{len(result)} values. {cure}"


def vetted_reward(reward: Any, observation: Any) -> float:
    """The reward as a float, once it and the observation are known to be finite."""
    if type(reward) is not float:
        try:
            reward = float(np.asarray(reward).item() if hasattr(reward, "__len__") else reward)
        except (TypeError, ValueError):
            raise BadResultError(
                f"The environment gave the reward {reward!r}, and a reward must be one number. "
                "To add up the parts of a vector, wrap the environment: "
                "gymnasium.wrappers.TransformReward(env, lambda reward: float(sum(reward)))."
            ) from None
    if observation is None:
        raise BadResultError(
            "The environment gave None as its observation. Make reset and step return an item of "
            "observation_space, at the last step of an episode too."
        )
    if not (math.isfinite(reward) and finite(observation)):
        raise not_finite(reward, observation)
    return reward


def costs_in(info: Any, keys: Sequence[str]) -> list[float]:
    """The costs that a step's ``info`` has under these keys."""
    costs = []
    for key in keys:
        value = np.asarray(info[key] if key in info and np.size(info[key]) == 1 else None)
        is_duration = isinstance(key, DurationKey)
        if is_duration and not (value.dtype.kind in "iuf" and 0 <= value.item() < math.inf):
            fault = f"gave {info[key]!r}" if key in info else f"has the keys {list(info)}"
            raise BadResultError(
                f"duration= needs info[{key!r}] from every step, and this step's info {fault}. "
                "Make step() put there how long the step lasted, as a number of 0 or more."
            )
        if key not in info:
            raise BadResultError(
                f"cost_limit= needs info[{key!r}] from every step, and this step's info has the "
                f"keys {list(info)}. Make step() put the cost there, also when it is 0, or name "
                "your own keys, as in cost_limit={'energy': 25}."
            )
        if value.dtype.kind not in "biuf" or not math.isfinite(value.item()):
            raise BadResultError(
                f"The environment gave the cost info[{key!r}] = {info[key]!r}. Make it one finite "
                "number, not NaN or infinity; give each of several costs its own key."
            )
        costs.append(float(value.item()))
    return costs


def not_finite(reward: float, observation: Any) -> SamplingError:
    """The error for a step or reset whose result is NaN or infinite."""
    what = f"observation {observation!r}" if math.isfinite(reward) else f"reward {reward}"
    return BadResultError(
        f"The environment gave the {what}, which is not finite (NaN or infinity); "
        "fix the environment, or end the episode before its numbers blow up."
    )


def failure(error: BaseException, doing: str = "step") -> BaseException:
    """What to raise for an exception that came out of an environment."""
    if isinstance(error, LPResolveError) or not isinstance(error, Exception):
        return error
    wrapped: SamplingError
    if isinstance(error, ValueError) and "(expected 5, got 4)" in str(error):
        wrapped = BadResultError(f"The environment's step returns four values. {OLD_GYM}")
    elif isinstance(error, ValueError) and "too many values to unpack (expected 5" in str(error):
        wrapped = BadResultError(f"The environment's step returns over five values. {_SIX_VALUES}")
    elif isinstance(error, TypeError) and "unexpected keyword argument 'seed'" in str(error):
        wrapped = BadResultError(f"The environment's reset takes no seed. {OLD_GYM}")
    else:
        wrapped = SamplingError(
            f"The environment raised {type(error).__name__} in {doing}: {error}. "
            "Fix the environment and go on; earlier steps are not affected."
        )
    wrapped.__cause__ = error
    return wrapped


def raise_failure(error: BaseException, doing: str = "step") -> NoReturn:
    """Raise the error for an exception that came out of an environment."""
    raised = failure(error, doing)
    raise raised from raised.__cause__
