"""Pictures of what an agent has learned. Needs matplotlib, and no environment."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.agent import Agent
from lp_resolve_agent.base import Solution
from lp_resolve_agent.candidates.mixture import LimitedResult
from lp_resolve_agent.errors import InvalidTypeError, InvalidValueError
from lp_resolve_agent.planning.frontier import master
from lp_resolve_agent.readable.tree import nearest_action
from lp_resolve_agent.spaces.codec import one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["binding_rows", "learning_curve", "limit_curve", "plot", "policy_map", "value_map"]

_MAP_POINTS, _LINE_POINTS = 90, 600
_MAX_DOTS = 6000
_MAX_NAMED_ACTIONS = 12


def plot(
    agent: Agent,
    path: str | os.PathLike[str] | None = None,
    *,
    dims: Sequence[int | str] | None = None,
    at: Any = None,
) -> Figure:
    """The value map, the policy map, the binding rows and the learning curve in one figure.

    An agent with cost limits gets a further panel for each: see ``limit_curve``.

    Args:
        agent: A trained agent.
        path: Where to write the figure; its suffix picks the format.
        dims: One or two coordinates of the flat observation, by place or by name. By default the
            first that vary, with a cosine and a sine shown as their angle.
        at: An observation that fixes the other coordinates. By default their medians.

    Returns:
        The matplotlib figure. A map covers the box around the LP's rows, so its corners may be far
            from any data.

    Example:
        ```python
        from lp_resolve_agent import plots

        plots.plot(agent, "lake.png")
        ```
    """
    _Slice.of(agent, dims, at)
    keys = agent._core.task.costs
    lines = 2 + (len(keys) + 1) // 2
    figure = _figure(11, 4 * lines)
    panels = [figure.add_subplot(lines, 2, n + 1) for n in range(4 + len(keys))]
    value, policy, rows, curve, *more = panels
    for key, ax in zip(keys, more, strict=True):
        limit_curve(agent, ax, key=key)
    value_map(agent, value, dims=dims, at=at)
    policy_map(agent, policy, dims=dims, at=at)
    binding_rows(agent, rows, dims=dims)
    learning_curve(agent, curve)
    figure.suptitle(repr(agent).strip("<>"), parse_math=False)
    if path is not None:
        _write(figure, Path(path).expanduser())
    return figure


def value_map(
    agent: Agent, ax: Axes | None = None, *, dims: Sequence[int | str] | None = None, at: Any = None
) -> Axes:
    """The estimated discounted return over a slice of the observations; see ``plot``."""
    view = _Slice.of(agent, dims, at)
    return _draw_values(agent, ax or _figure().subplots(), view)


def _draw_values(agent: Agent, ax: Axes, view: _Slice) -> Axes:
    policy: Any = agent._core.learner.policy
    values = policy.value(view.points)
    name = "relative value" if agent.criterion == "average" else f"{agent.criterion} return"
    if view.is_line:
        ax.plot(view.ticks[0], values, "." if view.directions[0].whole else "-")
        ax.set_ylabel(name)
    else:
        ax.figure.colorbar(view.paint(ax, values), ax=ax, label=name)
    return view.label(ax, "Value" + view.note)


def policy_map(
    agent: Agent,
    ax: Axes | None = None,
    *,
    dims: Sequence[int | str] | None = None,
    at: Any = None,
    axis: int | None = None,
) -> Axes:
    """The best action, or the nearest in ``agent.actions``, over a slice; see ``plot``.

    With ``axis``, or with more than 12 actions, it shows one axis of the action, by default the
    first. Masks are ignored. Of a policy that randomises, the likeliest part is shown.
    """
    view, ax = _Slice.of(agent, dims, at), ax or _figure().subplots()
    if axis not in (None, *range(count := len(agent._core.names.axes))):
        raise InvalidValueError(f"axis takes a number from 0 to {count - 1}, not {axis!r}.")
    return _draw_actions(agent, ax, view, _taken(agent, view), axis, "Policy")


def _taken(agent: Agent, view: _Slice) -> FloatArray:
    policy: Any = agent._core.policy
    return agent._core.actions.flat(policy.act(view.points, None))


def _draw_actions(
    agent: Agent, ax: Axes, view: _Slice, taken: FloatArray, axis: int | None, title: str
) -> Axes:
    """Flat actions [n, m]: each whole in a colour of its own, or one axis on a scale."""
    actions, names = agent._core.actions, agent._core.names
    shown: Any
    if whole := len(actions) <= _MAX_NAMED_ACTIONS and (axis is None or bool(names.actions)):
        shown, style = nearest_action(actions, taken, True), _action_colours(agent)
    else:
        shown, levels = taken[:, axis or 0], actions.table[:, axis or 0]
        style = {"cmap": "cividis", "vmin": levels.min(), "vmax": levels.max()}
    if view.is_line:
        ax.scatter(view.ticks[0], shown, c=shown, s=14, **style)
        ax.update_datalim([(view.ticks[0][0], style[end]) for end in ("vmin", "vmax")])
        scale = ax.yaxis
    else:
        scale = ax.figure.colorbar(view.paint(ax, shown, **style), ax=ax).ax.yaxis
    if whole:
        _name_actions(agent, scale)
    else:
        scale.set_label_text(_short(names.axes[axis or 0]), parse_math=False)
        scale.get_major_locator().set_params(integer=bool(actions.codec.integer[axis or 0]))  # type: ignore[call-arg]
    return view.label(ax, title + view.note)


def binding_rows(
    agent: Agent, ax: Axes | None = None, *, dims: Sequence[int | str] | None = None
) -> Axes:
    """The rows of the LP that hold with equality, sized by their duals, over the rest in grey."""
    view, ax = _Slice.of(agent, dims, None), ax or _figure().subplots()
    solution = _solution(agent)
    places = np.column_stack([way.read(solution.row_observations) for way in view.directions])
    if view.is_line:
        places = np.column_stack([places, solution.row_actions])
    binding = _thinned(solution.basis.rows)
    duals = np.abs(solution.duals[binding])
    largest = 120 if len(binding) < 300 else 30
    rest = _thinned(np.arange(len(places)))
    ax.scatter(places[rest, 0], places[rest, 1], s=2, color="0.8", rasterized=True)
    dots = ax.scatter(
        places[binding, 0],
        places[binding, 1],
        s=largest * (0.1 + np.sqrt(duals / (duals.max(initial=0) or 1))),
        c=solution.row_actions[binding],
        linewidths=0,
        rasterized=True,
        **_action_colours(agent),
    )
    _name_actions(agent, ax.yaxis if view.is_line else ax.figure.colorbar(dots).ax.yaxis)
    title = f"Binding rows: {len(solution.basis.rows):,} of {len(places):,}"
    return view.label(ax, title + "\nlarger dots have larger duals")


def learning_curve(agent: Agent, ax: Axes | None = None) -> Axes:
    """The return of each training episode, and the LP's objective at each solve."""
    _solution(agent)
    ax = ax or _figure().subplots()
    episodes, solves = agent.history.episodes, agent.history.solves
    if episodes:
        steps, returns, _ = np.array(episodes).T
        shown = _thinned(np.arange(len(steps)))
        ax.plot(steps[shown], returns[shown], ".", color="C0", alpha=0.35, markersize=4)
        window = np.ones(max(1, len(steps) // 10))
        ax.plot(steps[len(window) - 1 :], np.convolve(returns, window, "valid") / len(window))
        ax.set_ylabel("return of training episodes, which explore", color="C0")
    if solves:
        side: Any = ax.twinx() if episodes else ax
        side.plot(*np.array(solves).T, marker=".", color="C1")
        side.set_ylabel("objective of the LP", color="C1")
    ax.set(title="Learning curve", xlabel="transitions")
    ax.set_xlim(left=0)
    ax.locator_params(axis="x", nbins=5)
    return ax


def limit_curve(agent: Agent, ax: Axes | None = None, *, key: str | None = None) -> Axes:
    """The return that the model expects against one cost's limit, with the others as they are.

    Args:
        agent: An agent that was trained with ``cost_limit``.
        ax: Where to draw; by default in a new figure.
        key: The cost. By default the first.
    """
    prices, result = _solution(agent).prices, agent._core.learner.result
    key = next(iter(prices), None) if key is None else key
    if not isinstance(result, LimitedResult) or key is None or key not in prices:
        raise InvalidValueError(
            f"limit_curve() needs a cost with a limit, and the agent has {list(prices) or 'none'}. "
            "Train with Agent(env, cost_limit=...), and pass one of its keys."
        )
    place, points, mean = list(prices).index(key), result.frontier, result.mean
    limits = np.maximum([*agent._core.settings.limits.values()], mean[1:])
    limit, one = agent._core.settings.limits[key], np.arange(len(limits)) == place
    curve = []
    for level in np.linspace(points[:, 1 + place].min(), points[:, 1 + place].max(), 40):
        sides = np.where(one, level, limits)
        reached = master(points, sides, np.full(len(sides), np.inf))[0] @ points
        if (reached[1:] <= sides + 1e-5 * np.ptp(points[:, 1:], axis=0)).all():
            curve.append((level, reached[0]))
    ax, per_step = ax or _figure().subplots(), agent.criterion == "average"
    ax.plot(*np.reshape(curve, (-1, 2)).T, label="best within the limit")
    label = f"this policy; price {prices[key]:.3g}"
    ax.plot(mean[1 + place], mean[0], "o", color="C1", label=label)
    if np.isfinite(limit):
        ax.axvline(limit, color="0.5", linestyle=":", label="limit")
    unit = ("unit of time" if agent._core.task.duration else "step") if per_step else "episode"
    ax.set_xlabel(f"limit on {one_line(key)}, per {unit}", parse_math=False)
    ax.set(title="Return against the limit", ylabel=f"reward per {unit}" if per_step else "return")
    ax.legend()
    return ax


@dataclass(frozen=True)
class _Direction:
    """What an axis shows: one coordinate, or the angle that a cosine and a sine stand for."""

    columns: list[int]
    name: str
    whole: bool = False

    def read(self, points: FloatArray) -> FloatArray:
        first, last = points[:, self.columns[0]], points[:, self.columns[-1]]
        return first if len(self.columns) == 1 else np.arctan2(last, first)

    def write(self, points: FloatArray, values: FloatArray) -> None:
        parts = [values] if len(self.columns) == 1 else [np.cos(values), np.sin(values)]
        points[:, self.columns] = np.column_stack(parts)

    def ticks(self, rows: FloatArray, count: int) -> FloatArray:
        known = np.unique(self.read(rows))
        if self.whole and rows.shape[1] == 1 and len(known) <= count:
            return known  # a label between two others need not be a state that has a value
        ticks = np.linspace(known[0], known[-1], count)
        return np.unique(ticks.round() if self.whole else ticks)


@dataclass(frozen=True)
class _Slice:
    """A line or a grid through the region that the LP's rows cover."""

    directions: list[_Direction]
    ticks: list[FloatArray]
    points: FloatArray  # [n, d]
    note: str

    @staticmethod
    def of(
        agent: Agent, dims: Any, at: Any, rows: FloatArray | None = None, first: Sequence[int] = ()
    ) -> _Slice:
        """Other ``rows`` [n, o] give another region. With no ``dims``, ``first`` are preferred."""
        rows = _solution(agent).row_observations if rows is None else rows
        codec, names = agent._core.codec, agent._core.names.observations
        plain = [_Direction([i], name, bool(codec.integer[i])) for i, name in enumerate(names)]
        chosen = _natural(plain, rows, first) if dims is None else _picked(plain, dims)
        if at is None:
            centre = np.quantile(rows, 0.5, axis=0, method="nearest")
        else:
            centre = codec.read(at, "at=")[0][0]
        count = _MAP_POINTS if len(chosen) == 2 else _LINE_POINTS
        ticks = [direction.ticks(rows, count) for direction in chosen]
        grid = np.meshgrid(*ticks)
        points = np.tile(centre, (grid[0].size, 1))
        for direction, values in zip(chosen, grid, strict=True):
            direction.write(points, values.ravel())
        shown = [column for direction in chosen for column in direction.columns]
        others = [f"{names[i]} = {x:.3g}" for i, x in enumerate(centre) if i not in shown]
        note = "\nat " + _short(", ".join(others), 40) if others else ""
        return _Slice(chosen, ticks, points, note)

    @property
    def is_line(self) -> bool:
        return len(self.directions) == 1

    def paint(self, ax: Axes, values: np.ndarray, **style: Any) -> Any:
        image = values.reshape(len(self.ticks[1]), len(self.ticks[0]))
        return ax.pcolormesh(*self.ticks, image, shading="nearest", rasterized=True, **style)

    def label(self, ax: Axes, title: str) -> Axes:
        from matplotlib.ticker import MaxNLocator

        ax.set_title(title, parse_math=False, fontsize=11)
        for axis, direction in zip((ax.xaxis, ax.yaxis), self.directions, strict=False):
            axis.set_label_text(_short(direction.name), parse_math=False)
            axis.set_major_locator(MaxNLocator(6, integer=direction.whole, steps=[1, 2, 5, 10]))
        return ax


def _natural(plain: list[_Direction], rows: FloatArray, best: Sequence[int]) -> list[_Direction]:
    """Two things that vary, the ``best`` first. Neighbours on the unit circle are one angle."""
    varying = np.flatnonzero(np.ptp(rows, axis=0) > 0).tolist()
    chosen: list[_Direction] = []
    while varying:
        first = varying.pop(0)
        pair = [first, *varying[:1]]
        if len(pair) == 2 and _on_the_circle(rows[:, pair]):
            name = f"angle of ({plain[first].name}, {plain[varying.pop(0)].name})"
            chosen.append(_Direction(pair, name))
        else:
            chosen.append(plain[first])
    ranks = {column: rank for rank, column in enumerate(best)}
    chosen.sort(key=lambda way: min(ranks.get(column, len(ranks)) for column in way.columns))
    return chosen[:2] or plain[:1]


def _on_the_circle(points: FloatArray) -> bool:
    """Most will do, since some may be predicted states. Two one-hot flags do not count."""
    near = np.abs(np.linalg.norm(points, axis=1) - 1) < 1e-3
    return bool(near.mean() > 0.5 and len(np.unique(points[near, 0])) > 3)


def _picked(plain: list[_Direction], dims: Any) -> list[_Direction]:
    places = {way.name: place for place, way in enumerate(plain)}
    chosen = list(dims) if np.iterable(dims) and not isinstance(dims, str) else [dims]
    chosen = [places.get(one_line(dim), dim) if isinstance(dim, str) else dim for dim in chosen]
    inside = all(isinstance(dim, Integral) and 0 <= int(dim) < len(plain) for dim in chosen)
    if not inside or len(chosen) not in (1, 2) or len(set(chosen)) < len(chosen):
        raise InvalidValueError(
            f"dims takes one or two different coordinates from 0 to {len(plain) - 1}, or their "
            f"names, such as {plain[0].name!r}; not {dims!r}."
        )
    return [plain[dim] for dim in chosen]


def _solution(agent: Agent) -> Solution:
    if not isinstance(agent, Agent):
        raise InvalidTypeError(f"Plots take an Agent, not {agent!r}; see Agent.load().")
    if agent.solution is None:
        raise InvalidValueError("The agent has solved nothing to plot yet; call learn() first.")
    return agent.solution


def _thinned(rows: np.ndarray) -> np.ndarray:
    """At most ``_MAX_DOTS`` of them. A fixed stride could fall in step with the actions."""
    if len(rows) <= _MAX_DOTS:
        return rows
    return np.sort(np.random.default_rng(0).choice(rows, _MAX_DOTS, replace=False))


def _figure(width: float = 6, height: float = 4.5) -> Figure:
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise InvalidValueError("Plots need matplotlib. Run: pip install matplotlib") from error
    return Figure(figsize=(width, height), layout="constrained")


def _action_colours(agent: Agent) -> dict[str, Any]:
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap

    count, ordered = len(agent._core.actions), agent._core.actions.controls is not None
    if ordered or count > 10:
        colours = colormaps["turbo"](np.linspace(0.1, 0.9, count))
    else:
        colours = colormaps["tab10"](np.arange(count))
    return {"cmap": ListedColormap(colours), "vmin": -0.5, "vmax": count - 0.5}


def _name_actions(agent: Agent, axis: Any) -> None:
    table, names = agent._core.actions.table, agent._core.names
    if len(table) > _MAX_NAMED_ACTIONS:
        axis.set_label_text("index into agent.actions")
        return
    labels = names.actions or [", ".join(f"{x:.3g}" for x in row) for row in table]
    axis.set_ticks(range(len(table)), [_short(x, 20) for x in labels], parse_math=False)
    axis.set_label_text(_short(", ".join(names.axes)), parse_math=False)


def _short(name: str, most: int = 48) -> str:
    return name if len(name) <= most else name[: most - 1] + "…"


def _write(figure: Figure, path: Path) -> None:
    formats = figure.canvas.get_supported_filetypes()
    if path.suffix[1:].lower() not in formats:
        raise InvalidValueError(f"A picture's name must end in .png, .svg or .pdf: '{path.name}'.")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
