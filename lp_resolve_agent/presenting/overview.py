"""All the pictures of an agent in one figure."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from lp_resolve_agent.presenting.curves import draw_learning_curve, draw_limit_curve
from lp_resolve_agent.presenting.figures import new_figure
from lp_resolve_agent.presenting.maps import draw_actions, draw_binding_rows, draw_values
from lp_resolve_agent.presenting.records import LearningRecord, LimitsRecord, PolicyRecord
from lp_resolve_agent.presenting.slices import Slice

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = 2
_WIDTH = 11  # inches
_ROW_HEIGHT = 4  # inches
_USUAL_PANELS = 4


def draw_overview(
    title: str, policy: PolicyRecord, view: Slice, learning: LearningRecord, limits: LimitsRecord
) -> Figure:
    """A figure with the values, the actions, the binding rows, and each of the curves."""
    count = _USUAL_PANELS + len(limits.limits)
    rows = math.ceil(count / _COLUMNS)
    figure = new_figure(_WIDTH, _ROW_HEIGHT * rows)
    panels = [figure.add_subplot(rows, _COLUMNS, place + 1) for place in range(count)]
    value_ax, policy_ax, rows_ax, learning_ax, *limit_axes = panels

    for key, ax in zip(limits.limits, limit_axes, strict=True):
        draw_limit_curve(ax, limits, key)
    draw_values(value_ax, policy, view)
    draw_actions(policy_ax, policy.names, view, policy.act(view.points), axis=None, title="Policy")
    draw_binding_rows(rows_ax, policy, view)
    draw_learning_curve(learning_ax, learning)
    figure.suptitle(title, parse_math=False)
    return figure
