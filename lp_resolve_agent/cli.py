"""The ``lp-resolve`` command. Private: its functions are ``Agent``, ``evaluate`` and ``plot``."""

from __future__ import annotations

import argparse
import contextlib
import csv
import decimal
import importlib
import io
import os
import re
import sys
import time
import unicodedata
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from lp_resolve_agent import __version__, plots
from lp_resolve_agent.agent import (
    ACCESS,
    CRITERIA,
    DEFAULT_GAMMA,
    METHODS,
    Agent,
    compare,
    evaluate,
)
from lp_resolve_agent.base.methods import MODELS
from lp_resolve_agent.errors import InvalidValueError, LPResolveError
from lp_resolve_agent.files import archive
from lp_resolve_agent.sampling import Source, check

__all__: list[str] = []

_INTERRUPTED = 130
_TRIAL_STEPS = 20
_NO_FORECAST = "No forecast: the budget left too few whole episodes of this policy."
_COLOURS = re.compile(r"\x1b\[[0-9;]*m")
_ENV_HELP = "a Gymnasium id, or module:Id to import the module that registers it"


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a legacy console has no Greek letters
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())  # for the user's module:Id
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(f"note: {message}")
            arguments.run(arguments)
    except (LPResolveError, OSError, gymnasium.error.Error) as error:
        _say(f"error: {error}")
        return 1
    except KeyboardInterrupt:
        _say("interrupted")
        return _INTERRUPTED
    return 0


def _train(arguments: argparse.Namespace) -> None:
    out = None if arguments.out is None else _writable(archive.saved_path(arguments.out))
    agent = Agent(
        arguments.env,
        features=_imported(arguments.features),
        baseline=_imported(arguments.baseline, "--baseline"),
        method=arguments.method,
        model=arguments.model,
        access=arguments.access,
        gamma=arguments.gamma,
        seed=arguments.seed,
        n_jobs=arguments.jobs,
        cost_limit=_limits(arguments.cost_limit),
        criterion=arguments.criterion,
        duration=arguments.duration,
        observation_names=_names(arguments.observation_names),
        action_names=_names(arguments.action_names),
    )
    with contextlib.closing(agent):
        started = time.perf_counter()
        try:
            agent.learn(arguments.steps, progress_bar=not arguments.quiet)
            print(
                f"Learned from {agent.num_timesteps:,} steps ({agent.access} access) "
                f"in {time.perf_counter() - started:.1f} s\n{agent.solution}"
            )
            if agent.model is not None:
                print(f"  model: {agent.model}\n{agent.forecast or _NO_FORECAST}")
            if agent.improvement is not None:
                print(agent.improvement)
        finally:
            if out is not None and agent.solution is not None:
                agent.save(out)
                print(f"Saved to {out}")
    if arguments.episodes:
        print(evaluate(agent, arguments.env, episodes=arguments.episodes))


def _evaluate(arguments: argparse.Namespace) -> None:
    print(evaluate(_loaded(arguments), video=arguments.video, **_playing(arguments)))
    if arguments.video is not None:
        print(f"Video of the first episode: {arguments.video}")


def _compare(arguments: argparse.Namespace) -> None:
    def policy(name: str) -> Any:
        if re.fullmatch(r"[\w.]{2,}:\w+", name.strip()) and not os.path.exists(name):
            return _imported(name, "compare")
        return _loaded(arguments, name)

    print(compare(policy(arguments.first), policy(arguments.second), **_playing(arguments)))


def _plot(arguments: argparse.Namespace) -> None:
    agent = _loaded(arguments)
    out = arguments.out or arguments.file.removesuffix(".zip") + ".png"
    at, codec = arguments.at, agent._core.codec
    if at is not None:
        if len(at) != codec.dimension or not hasattr(codec, "decode"):
            raise InvalidValueError(f"--at takes one flat observation: {codec.dimension} numbers.")
        at = codec.decode(np.array(at))
    plots.plot(agent, out, dims=arguments.dims, at=at)
    print(f"{agent.solution}\nSaved to {out}")


def _explain(arguments: argparse.Namespace) -> None:
    rules = _loaded(arguments).explain(arguments.leaves)
    print(rules.to_python().rstrip() if arguments.python else rules)


def _report(arguments: argparse.Namespace) -> None:
    agent, out = _loaded(arguments), _out(arguments, ".html")
    agent.report(out, arguments.env, episodes=arguments.episodes, leaves=arguments.leaves)
    print(f"Saved to {out}")


def _export(arguments: argparse.Namespace) -> None:
    agent, out = _loaded(arguments), _out(arguments, ".onnx")
    agent.export(out)
    print(f"Saved to {out}")


def _check(arguments: argparse.Namespace) -> None:
    with contextlib.closing(Source(arguments.env)) as source:
        print(check(source, seed=arguments.seed), flush=True)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the report has said it, or it is about the budget
            try:
                Agent(source.env, access="online", seed=arguments.seed).learn(_TRIAL_STEPS)
            except LPResolveError as error:
                raise InvalidValueError(f"Agent does not accept it as it is. {error}") from error
        print("\nAgent accepts this environment.")


def _playing(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in ("env", "episodes", "seed", "max_steps")}


def _out(arguments: argparse.Namespace, suffix: str) -> Path:
    return archive.saved_path(arguments.out or arguments.file.removesuffix(".zip") + suffix, suffix)


def _loaded(arguments: argparse.Namespace, file: str | None = None) -> Agent:
    features, baseline = _imported(arguments.features), _imported(arguments.baseline, "--baseline")
    return Agent.load(file or arguments.file, features=features, baseline=baseline)


def _imported(name: str | None, option: str = "--features") -> Any:
    if name is None:
        return None
    module, _, attribute = (part.strip() for part in name.partition(":"))
    module = module.removesuffix(".py")
    try:
        return getattr(importlib.import_module(module), attribute)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InvalidValueError(
            f"{option} takes module:name, as in mine:order for order() in mine.py ({error})."
        ) from error


def _writable(path: Path) -> Path:
    """Find out before training, not after it, that the agent cannot be saved."""
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InvalidValueError(f"'{path}' cannot be written; choose another place with --out.")
    return path


def _say(text: str) -> None:
    print(f"lp-resolve: {_COLOURS.sub('', text)}", file=sys.stderr)


def _count(text: str) -> int:
    """A whole number as people type it: 10000, 10_000, 10,000, 1e4 or 10k."""
    plain = unicodedata.normalize("NFKC", text).strip().lower()
    if re.fullmatch(r"\d{1,3}([, ']\d{3})+", plain):
        plain = re.sub(r"\D", "", plain)
    plain = re.sub(r"(?<=\d)m$", "e6", re.sub(r"(?<=\d)k$", "e3", plain))
    with contextlib.suppress(decimal.DecimalException):
        number = decimal.Decimal(plain)
        # 10.000 is ten to some and ten thousand to others.
        if 0 <= number < 2**128 and number == int(number) and not re.search(r"\.\d{3}$", plain):
            return int(number)
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number such as 10000 or 1e4")


def _names(words: list[str] | None) -> list[str] | None:
    """Names as people type them: one to a word, or all in one as in a CSV header or a list."""
    if words is None:
        return None
    text = " ".join(words).strip(" \r\n\ufeff")
    text = re.sub(r",?\s*[\r\n]\s*", "," if "," in text else "\t", text)
    # Words of their own may hold a comma, as in "price, net"; but not end in one, as in: a, b
    parted = len(words) == 1 or any(word.endswith((",", ";")) for word in words)
    marks = [mark for mark in "\t;," if mark in re.sub(r'"[^"]*"', "", text)]
    if not (parted and marks):
        return words
    if text[0] + text[-1] == "[]":
        text = text[1:-1].replace("'", '"')
    return next(csv.reader([text.rstrip(marks[0])], delimiter=marks[0], skipinitialspace=True))


def _limits(words: list[str] | None) -> dict[str, float] | None:
    """Limits as people type them: 25, energy=3 wear=0.1, or "energy = 3, wear: 1e-1"."""
    if words is None:
        return None
    text = unicodedata.normalize("NFKC", " ".join(words)).replace("\N{MINUS SIGN}", "-")
    text = re.sub(r"\s*[=:]\s*", "=", re.sub(r"[{}\"']", "", text))
    limits: dict[str, float] = {}
    # A comma between digits is a decimal mark to some, and sets off thousands for others.
    for item in re.split(r"[\s;]+|,(?!\d)", text.strip()):
        key, _, number = item.rpartition("=")
        try:
            if item and (key or "cost") in limits:
                raise ValueError
            limits |= {key or "cost": float(number)} if item else {}
        except ValueError:
            raise InvalidValueError(
                "--cost-limit takes a number such as 2500 or 0.5, or one for each key as in "
                f"energy=3 wear=0.1, not {' '.join(words)!r}."
            ) from None
    return limits


class _Numbers(argparse.Action):
    """A list as people type or paste it: 0 2, 0,2 or "[-0.5, 1e-3]"."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option: Any = None) -> None:
        text = unicodedata.normalize("NFKC", " ".join(values)).replace("\N{MINUS SIGN}", "-")
        try:
            numbers = [self.const(word) for word in re.findall(r"[^\s,()\[\]]+", text)]
        except ValueError:
            parser.error(f"{option} takes numbers such as 0 2, not {text!r}")
        setattr(namespace, self.dest, numbers)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="lp-resolve", description="Learn Gymnasium environments by linear programming."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(run: Any, summary: str, *, reads_file: bool | None) -> Any:
        sub = commands.add_parser(run.__name__.strip("_"), help=summary, description=summary)
        sub.set_defaults(run=run)
        # Left alone, argparse takes -1e-3 and -0.5,0 for options.
        sub._negative_number_matcher = re.compile(r"-\.?\d")
        if reads_file:
            sub.add_argument("file", metavar="FILE", help="a saved agent")
        elif reads_file is not None:
            sub.add_argument("env", metavar="ENV", type=str.strip, help=_ENV_HELP)
        if run is not _check:
            sub.add_argument("--features", metavar="MODULE:NAME", help="your own features")
            sub.add_argument("--baseline", metavar="MODULE:NAME", help="your own rule, to beat")
        return sub.add_argument

    add = command(_train, "learn a policy, save it and print its score", reads_file=False)
    add("--steps", type=_count, default=10_000, metavar="N", help="the budget (10000)")
    add("--seed", type=_count, metavar="S", help="makes the run repeatable")
    add("--out", metavar="FILE", help="where to save the agent")
    add("--method", choices=tuple(METHODS), default="adaptive", help="(adaptive)")
    add("--model", choices=MODELS, default="auto", help="auto chooses by the evidence (auto)")
    add("--access", choices=ACCESS, default="auto", help="online never sets a state (auto)")
    add("--gamma", type=float, default=DEFAULT_GAMMA, help=f"the discount ({DEFAULT_GAMMA})")
    meanings = "average is per step, total the plain sum over an episode (discounted)"
    add("--criterion", choices=CRITERIA, default="discounted", help=meanings)
    add("--duration", metavar="KEY", type=str.strip, help="a step lasts info[KEY]")
    add("--observation-names", nargs="+", metavar="NAME", help="one for each coordinate")
    add("--action-names", nargs="+", metavar="NAME", help="one for each action, or for each axis")
    limit = {"action": "extend", "nargs": "+", "metavar": "[KEY=]LIMIT"}
    add("--cost-limit", help="on an episode's sum of info[KEY], by default info['cost']", **limit)
    add("--jobs", type=int, default=1, metavar="N", help="processes for generative queries (1)")
    add("--episodes", type=_count, default=100, metavar="N", help="for the score; 0 skips (100)")
    add("--quiet", action="store_true", help="no progress bar")

    one = command(_evaluate, "play episodes with a saved agent", reads_file=True)
    one("--video", metavar="FILE", help="film the first episode into a .mp4 or .gif")
    two = command(_compare, "play two policies on the same episodes", reads_file=None)
    two("first", metavar="FIRST", help="a saved agent, or module:name of a rule")
    two("second", metavar="SECOND", help="likewise")
    for add in (one, two):
        add("--env", type=str.strip, help=f"{_ENV_HELP} (the one that the agent learned in)")
        add("--episodes", type=_count, default=100, metavar="N", help="(100)")
        add("--seed", type=_count, default=1000, metavar="S", help="of the first episode (1000)")
        add("--max-steps", type=_count, metavar="N", help="cap on an episode (time limit, or 1000)")

    add = command(_plot, "draw values, policy, binding rows and learning curve", reads_file=True)
    add("--out", metavar="PICTURE", help="a .png, .svg or .pdf (FILE with .png)")
    listed = {"action": _Numbers, "nargs": "+"}
    add("--dims", const=int, metavar="I", help="one or two coordinates to show", **listed)
    add("--at", const=float, metavar="X", help="an observation that fixes the others", **listed)

    add = command(_explain, "print the policy as a few if/else rules", reads_file=True)
    add("--leaves", type=_count, default=8, metavar="N", help="the most rules (8)")
    add("--python", action="store_true", help="print them as a function that needs no package")

    add = command(_report, "write one HTML page about the policy", reads_file=True)
    add("--out", metavar="PAGE", help="(FILE with .html)")
    add("--leaves", type=_count, default=8, metavar="N", help="the most rules (8)")
    add("--env", type=str.strip, help=f"also play episodes, in {_ENV_HELP}")
    add("--episodes", type=_count, metavar="N", help="also play so many (100 with --env)")

    add = command(_export, "write the policy as an ONNX model", reads_file=True)
    add("--out", metavar="MODEL", help="(FILE with .onnx)")

    add = command(_check, "show whether and how an environment can be learned", reads_file=False)
    add("--seed", type=_count, default=0, metavar="S", help="(0)")
    return parser
