"""One HTML page about an agent, for people who must decide whether to run its policy."""

from __future__ import annotations

import base64
import importlib.metadata
import importlib.resources
import io
import os
import platform
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from lp_resolve_agent import __version__, plots
from lp_resolve_agent.agent import Agent, compare
from lp_resolve_agent.errors import InvalidValueError
from lp_resolve_agent.files import archive
from lp_resolve_agent.readable import Rules

__all__: list[str] = []

_DUELS, _AXES = 12, 3  # the most that are shown


def write(agent: Agent, path: Any, env: Any, episodes: int | None, leaves: int) -> None:
    """See ``Agent.report``."""
    named = isinstance(path, str | os.PathLike) and Path(path).name
    if not named or Path(path).suffix.lower() not in ("", ".html", ".htm"):
        raise InvalidValueError(f'A report takes a name such as "report.html", not {path!r}.')
    target = archive.saved_path(path, ".html")
    try:
        template = _template()
        import matplotlib
    except ImportError as error:
        raise InvalidValueError(
            "A report needs more packages. Run: pip install jinja2 matplotlib"
        ) from error
    rules, played, against = agent.explain(leaves), None, None
    if env is not None or episodes is not None:
        count, rule = 100 if episodes is None else episodes, agent._core.settings.baseline
        played = compare(rules, agent, env, episodes=count)
        if rule is not None and agent._core.learner.baseline is None:
            against = compare(agent, rule, env, episodes=count).difference
    # Text stays text in a picture, so the reader's fonts supply what matplotlib's lack.
    style: Any = {"svg.fonttype": "none", "svg.hashsalt": "report", "text.usetex": False}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        pictures = {
            "maps": list(_maps(agent, rules)),
            "curves": [_picture(plots.limit_curve, agent, key=x) for x in agent._core.task.costs],
            "learning": len(agent.history.solves) + len(agent.history.episodes) > 1
            and _picture(plots.learning_curve, agent),
        }
    versions = {x: importlib.metadata.version(x) for x in ("gymnasium", "numpy", "scipy")}
    page = template.render(
        **_facts(agent),
        **pictures,
        rules=rules,
        played=played,
        against=against,
        versions={"lp-resolve-agent": __version__, "Python": platform.python_version()} | versions,
    )
    archive.replace_file(target, lambda file: file.write(page.encode(errors="backslashreplace")))


def summary(agent: Agent) -> str | None:
    """The verdict alone, for a notebook; None with no policy, or without Jinja2."""
    if agent.solution is None:
        return None
    try:
        return str(_template().render(_facts(agent), short=True))
    except ImportError:
        return None


def _template() -> Any:
    import jinja2

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["figure"] = _figure
    page = importlib.resources.files("lp_resolve_agent.presenting").joinpath("report.jinja")
    return environment.from_string(page.read_text("utf-8"))


def _figure(value: float) -> str:
    """About four digits, with no exponent in the usual range."""
    text = f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value + 0.0:.4g}"
    return text.replace("-", "−")


def _facts(agent: Agent) -> dict[str, Any]:
    core, record = agent._core, agent._record
    learner: Any = core.learner
    settings, duels = core.settings, learner.race.record if hasattr(learner, "race") else []
    advice = learner.standing.advice if hasattr(learner, "standing") else []
    log = getattr(learner, "_found", None)  # what a log showed, if the agent has studied one
    rate = f"per unit of {settings.duration}" if settings.duration else "per step"
    listed = {
        "Environment": record.env_id,
        "Observation": ", ".join(core.names.observations),
        "Action": ", ".join(core.names.actions or core.names.axes),
        "Action space": agent.action_space,
        "Criterion": agent.criterion,
        "Discount": agent.gamma if agent.gamma < 1 else None,
        "Method": type(settings.method).__name__.lower(),
        "Model": agent.model,
        "Access": record.access,  # agent.access may run the self-check, which takes steps
        "Steps taken": f"{agent.history.steps:,}",
        "Steps from a log": f"{record.observed:,}" if record.observed else None,
        "Seed": settings.seed,
    }
    return {
        "agent": agent,
        "title": f"A policy for {record.env_id}" if record.env_id else "A learned policy",
        "per": rate if core.task.average else "per episode",
        "rate": rate,
        "limits": core.solved_for,
        "kept": learner.baseline is not None,
        "missing": learner.missing_baseline,
        "ruled": settings.baseline is not None or any(x.older == "baseline" for x in duels),
        "logged": bool(record.observed),
        "exact": not (record.observed or agent.history.steps),
        "estimated": bool(log and log.forecast and log.forecast is agent.forecast),
        "advice": [note for note in dict.fromkeys([*advice, log and log.advice]) if note],
        "duels": duels[-_DUELS:],
        "settings": {name: value for name, value in listed.items() if value is not None},
    }


def _maps(agent: Agent, rules: Rules) -> Iterator[dict[str, str]]:
    """The policy beside the rules on each of the first axes, and then the value."""
    core = agent._core
    axes = range(1 if core.names.actions else min(len(core.names.axes), _AXES))
    for axis in axes:
        view = plots._Slice.of(agent, None, None, rules._visited, rules._columns(axis))
        learned = plots._taken(agent, view)
        for title, taken in ("Learned policy", learned), ("Rules", rules._act(view.points, None)):
            yield _picture(plots._draw_actions, agent, view, taken, axis, title)
    view = plots._Slice.of(agent, None, None, rules._visited, rules._columns(0))
    yield _picture(plots._draw_values, agent, view)


def _picture(draw: Any, agent: Agent, *arguments: Any, **options: Any) -> dict[str, str]:
    """An SVG for an ``img``, where it can neither run nor clash with another's ids."""
    figure, file = plots._figure(4.6, 3.5), io.BytesIO()
    ax = draw(agent, figure.subplots(), *arguments, **options)
    figure.savefig(file, format="svg", dpi=150, metadata=dict.fromkeys(["Date", "Creator", "Type"]))
    words = f"{ax.get_title()}: {ax.get_ylabel()} against {ax.get_xlabel()}"
    return {"data": base64.b64encode(file.getvalue()).decode(), "words": " ".join(words.split())}
