"""Runs of real steps, joined so that the model can take each run as one step."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.base import NO_STEP, Steps


class Windows(NamedTuple):
    """Runs of real steps, each as one step."""

    steps: Steps
    codes: FloatArray  # [n, m] the mean of their actions' codes
    changes: FloatArray  # [n, 2m] the trend and the spread of the codes; 0 if one action was held
    following: IntArray  # [n] the window that begins where this one ends, or -1


def windows(
    steps: Steps, following: IntArray, codes: FloatArray, span: int, gamma: float
) -> Windows:
    """The runs of ``span`` steps from each step, or of fewer up to an ending.

    A run that breaks off with no ending is left out. Rewards are discounted, and costs are not.
    """
    last = np.arange(len(steps))  # each run's latest step so far
    unbroken = np.ones(len(steps), dtype=bool)
    rewards = steps.rewards.copy()
    costs = None if steps.costs is None else steps.costs.copy()
    code_sums = codes.copy()
    code_squares = codes**2
    code_trends = codes * (1 - span)
    for age in range(1, span):
        unbroken &= steps.terminated[last] | (following[last] >= 0)
        goes_on = unbroken & ~steps.terminated[last]
        last[goes_on] = following[last[goes_on]]
        rewards[goes_on] += gamma**age * steps.rewards[last[goes_on]]
        if costs is not None and steps.costs is not None:
            costs[goes_on] += steps.costs[last[goes_on]]
        code_sums += codes[last]
        code_squares += codes[last] ** 2
        code_trends += codes[last] * (2 * age + 1 - span)

    mean_codes = code_sums / span
    changes = np.hstack([2 * code_trends / span**2, code_squares / span - mean_codes**2])
    joined = replace(
        steps,
        rewards=rewards,
        next_observations=steps.next_observations[last],
        terminated=steps.terminated[last],
        costs=costs,
    )
    window_of_step = np.where(unbroken, np.cumsum(unbroken) - 1, NO_STEP)
    window_of_step = np.append(window_of_step, NO_STEP)  # so that NO_STEP maps to itself
    next_windows = window_of_step[following[last[unbroken]]]
    return Windows(joined[unbroken], mean_codes[unbroken], changes[unbroken], next_windows)
