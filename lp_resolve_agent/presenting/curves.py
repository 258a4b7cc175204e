"""The learning curve, and the curve of the return against a cost limit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import TradeOff
from lp_resolve_agent.errors import InvalidValueError
from lp_resolve_agent.planning.master import master
from lp_resolve_agent.presenting.figures import given_or_new, thinned
from lp_resolve_agent.presenting.records import LearningRecord, LimitsRecord
from lp_resolve_agent.spaces.codec import one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WINDOWS = 10  # The moving average spans one of this many equal parts of the episodes.
_CURVE_LEVELS = 40  # Each level of the limit costs one small LP.
_LIMIT_TOLERANCE = 1e-5  # of a cost's range, for the solver's rounding


def draw_learning_curve(ax: Axes, learning: LearningRecord) -> Axes:
    """Draw the training episodes' returns with their moving average, and the LP's objectives."""
    if learning.episodes:
        steps, returns, _ = np.array(learning.episodes).T
        shown = thinned(np.arange(len(steps)))
        ax.plot(steps[shown], returns[shown], ".", color="C0", alpha=0.35, markersize=4)
        window = max(1, len(steps) // _WINDOWS)
        ax.plot(steps[window - 1 :], np.convolve(returns, np.ones(window), "valid") / window)
        ax.set_ylabel("return of training episodes, which explore", color="C0")
    if learning.solves:
        steps, objectives = np.array(learning.solves).T
        objective_ax: Any = ax.twinx() if learning.episodes else ax
        objective_ax.plot(steps, objectives, marker=".", color="C1")
        objective_ax.set_ylabel("objective of the LP", color="C1")
    ax.set(title="Learning curve", xlabel="transitions")
    ax.set_xlim(left=0)
    ax.locator_params(axis="x", nbins=5)
    return ax


def draw_limit_curve(ax: Axes | None, record: LimitsRecord, key: str | None) -> Axes:
    """Draw the best return against the limit on one cost, by default the first."""
    keys = list(record.prices)
    if key is None and keys:
        key = keys[0]
    if record.frontier is None or key is None or key not in record.prices:
        raise InvalidValueError(
            f"limit_curve() needs a cost with a limit, and the agent has {keys or 'none'}. "
            "Train with Agent(env, cost_limit=...), and pass one of its keys."
        )
    cost = keys.index(key)
    levels, returns = _best_returns(record.frontier, list(record.limits.values()), cost).T

    ax = given_or_new(ax)
    ax.plot(levels, returns, label="best within the limit")
    chosen = record.frontier.chosen
    label = f"this policy; price {record.prices[key]:.3g}"
    ax.plot(chosen[1 + cost], chosen[0], "o", color="C1", label=label)
    if np.isfinite(record.limits[key]):
        ax.axvline(record.limits[key], color="0.5", linestyle=":", label="limit")

    if record.is_average:
        unit = "unit of time" if record.has_durations else "step"
        earnings = f"reward per {unit}"
    else:
        unit = "episode"
        earnings = "return"
    ax.set_xlabel(f"limit on {one_line(key)}, per {unit}", parse_math=False)
    ax.set(title="Return against the limit", ylabel=earnings)
    ax.legend()
    return ax


def _best_returns(trade_off: TradeOff, limits: list[float], cost: int) -> FloatArray:
    """Pairs [k, 2] of a limit on one cost and the best mixture's return, where it can be met.

    The other limits stay as they are, unless the policy that acts is already past them.
    """
    costs = trade_off.frontier[:, 1:]
    other_limits = np.maximum(limits, trade_off.chosen[1:])
    is_varied = np.arange(len(limits)) == cost
    no_price_ceiling = np.full(len(limits), np.inf)
    tolerance = _LIMIT_TOLERANCE * np.ptp(costs, axis=0)
    curve = []
    for level in np.linspace(costs[:, cost].min(), costs[:, cost].max(), _CURVE_LEVELS):
        tried_limits = np.where(is_varied, level, other_limits)
        weights, _ = master(trade_off.frontier, tried_limits, no_price_ceiling)
        mixture = weights @ trade_off.frontier
        if (mixture[1:] <= tried_limits + tolerance).all():
            curve.append((level, mixture[0]))
    return np.reshape(curve, (-1, 2))
