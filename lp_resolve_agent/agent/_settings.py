"""What the user chose, checked, and its form in a saved file."""

from __future__ import annotations

import dataclasses
import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, NoReturn

import numpy as np
from gymnasium import Space

from lp_resolve_agent import features as feature_maps
from lp_resolve_agent.base.methods import MODELS, Adaptive, Plugin, Resolve
from lp_resolve_agent.errors import InvalidTypeError, InvalidValueError, LimitError
from lp_resolve_agent.fixed.constraints import Grid, Listed, Sampled

DEFAULT_GAMMA = 0.995
METHODS = {"adaptive": Adaptive, "resolve": Resolve, "plugin": Plugin}
ACCESS = ("auto", "generative", "online")
CRITERIA = ("discounted", "average", "total")
MAX_LIMITS = 8

_RIGHT_CALL = 'Agent(env, gamma=0.99, seed=0) or Agent("CartPole-v1")'
_FUNCTION = {"kind": "function"}
#: The name and the keys of each class of settings in a saved file. The keys are its arguments.
_SAVED_AS: dict[type, tuple[str, tuple[str, ...]]] = {
    feature_maps.RBF: ("RBF", ("low", "high", "centers", "width", "normalize")),
    feature_maps.Fourier: ("Fourier", ("low", "high", "order")),
    feature_maps.Polynomial: ("Polynomial", ("low", "high", "degree")),
    feature_maps.Lattice: ("Lattice", ("low", "high", "points")),
    feature_maps.OneHot: ("OneHot", ("low", "high")),
    feature_maps.TileCoding: ("TileCoding", ("low", "high", "tiles", "tilings")),
    Adaptive: ("Adaptive", ("stages", "resolving")),
    Resolve: (
        "Resolve",
        ("identification_share", "identification", "tolerance", "failure", "radius"),
    ),
    Plugin: ("Plugin", ()),
    Grid: ("Grid", ("points", "low", "high", "mu")),
    Listed: ("Listed", ("observations", "mu")),
    Sampled: ("Sampled", ("count", "distribution", "mu")),
}


@dataclass(frozen=True)
class Settings:
    """The arguments of ``Agent`` that decide what is learned."""

    features: Any
    constraints: Any
    method: Any
    access: str
    gamma: float
    solver: str | None
    actions: Any
    seed: int | None
    model: str = "auto"
    cost_limit: Any = None
    criterion: str = "discounted"
    baseline: Any = None
    duration: str | None = None

    def checked(self) -> Settings:
        """The same settings in their plain forms, or an error."""
        method = self.method
        if isinstance(method, str):
            method = METHODS[_choice("method", method, tuple(METHODS))]()
        if not isinstance(method, tuple(METHODS.values())):
            raise InvalidTypeError(
                f"method= takes one of {tuple(METHODS)} or an instance such as Resolve(), "
                f"not {method!r}."
            )
        if isinstance(self.gamma, bool) or not isinstance(self.gamma, Real):
            raise InvalidTypeError(f"gamma= takes a number such as 0.99, not {self.gamma!r}.")
        gamma, criterion = float(self.gamma), _choice("criterion", self.criterion, CRITERIA)
        if criterion == "discounted" and gamma == 1:
            criterion = "total"
        if criterion != "discounted":
            if gamma not in (1, DEFAULT_GAMMA):
                raise InvalidValueError(
                    f'criterion="{criterion}" has no discount, so leave gamma={self.gamma} out.'
                )
            gamma = DEFAULT_GAMMA
        if not 0 < gamma < 1:
            raise InvalidValueError(
                f"gamma must be between 0 and 1, and is {self.gamma}. With no discount, pass "
                'criterion="total" for the sum over an episode, or "average" for the reward per '
                "step."
            )
        known = self.features is None or isinstance(self.features, feature_maps.Features)
        if isinstance(self.features, type) or not (known or callable(self.features)):
            raise InvalidTypeError(
                "features= takes an instance such as RBF(centers=5) from lp_resolve_agent.features"
                f", or a function of a batch of observations, not {self.features!r}."
            )
        if not isinstance(self.solver, str | None):
            raise InvalidTypeError(f'solver= takes a name such as "CLARABEL", not {self.solver!r}.')
        if not isinstance(self.duration, str | None) or self.duration in self.limits:
            raise InvalidTypeError(
                "duration= takes the key of info that says how long a step lasted, such as "
                f'"hours", and no key of cost_limit=; not {self.duration!r}.'
            )
        return dataclasses.replace(
            self,
            criterion=criterion,
            method=method,
            access=_choice("access", self.access, ACCESS),
            model=_choice("model", self.model, MODELS),
            gamma=gamma,
            cost_limit=checked_limit(self.cost_limit),
            seed=None if self.seed is None else whole_number("seed", self.seed, least=0),
        )

    @property
    def limits(self) -> dict[str, float]:
        """The limit of each key of ``info``."""
        limit = checked_limit(self.cost_limit)
        return {} if limit is None else limit if isinstance(limit, dict) else {"cost": limit}

    @property
    def function(self) -> Any:
        """The user's own feature function, if ``features`` is one."""
        return None if isinstance(self.features, feature_maps.Features) else self.features

    def save(self) -> dict[str, Any]:
        """All but ``actions``, which the action set saves. Functions are only marked."""
        names = "features", "constraints", "method", "access", "gamma", "solver", "seed", "model"
        saved = {name: _describe(getattr(self, name)) for name in (*names, "criterion", "duration")}
        keys = list(self.limits) if isinstance(self.cost_limit, dict) else None
        return saved | {"limit_keys": keys, "limits": np.array([*self.limits.values()], float)}

    @staticmethod
    def restore(saved: dict[str, Any], features: Any, constraints: Any, baseline: Any) -> Settings:
        """What ``save`` gave, with the user's code put back."""
        values = {name: _rebuild(value) for name, value in saved.items()}
        keys, limits = values.pop("limit_keys", None), list(values.pop("limits", ()))
        if limits:
            values["cost_limit"] = (
                limits[0] if keys is None else dict(zip(keys, limits, strict=True))
            )
        if values["features"] is _forgotten:
            values["features"] = features
        if constraints is not None:
            values["constraints"] = constraints
        return Settings(actions=None, baseline=baseline, **values).checked()


@dataclass(frozen=True)
class SpacesOnly:
    """Stands in for an environment that is not there."""

    observation_space: Space[Any]
    action_space: Space[Any]

    def __post_init__(self) -> None:
        for space in (self.observation_space, self.action_space):
            if not isinstance(space, Space):
                raise InvalidTypeError(
                    "from_spaces() takes two Gymnasium spaces, such as env.observation_space and "
                    f"env.action_space, not {type(space).__name__}."
                )


def checked_limit(limit: Any) -> float | dict[str, float] | None:
    """``cost_limit`` in its plain form, or an error."""
    if limit is None:
        return None
    named = isinstance(limit, Mapping)
    if named and len(limit) > MAX_LIMITS:
        raise LimitError(
            f"cost_limit= has {len(limit):,} limits, and the most is {MAX_LIMITS}. Add up costs "
            "that are alike, and limit their sum."
        )
    limits = dict(limit) if named else {"cost": limit}
    plain = (
        isinstance(k, str) and isinstance(x, Real) and not isinstance(x, bool)
        for k, x in limits.items()
    )
    if not (limits and all(plain)):
        raise InvalidTypeError(
            'cost_limit= takes a number, for info["cost"], or a number for each key of info, as in '
            f'{{"energy": 3, "wear": 0.1}}; not {limit!r}.'
        )
    if not all(value > -math.inf for value in limits.values()):
        raise InvalidValueError(
            f"cost_limit={limit!r} holds NaN or -inf. Pass numbers; math.inf lifts a limit."
        )
    return {key: float(value) for key, value in limits.items()} if named else float(limit)


def job_count(n_jobs: Any) -> int:
    """``n_jobs`` as joblib takes it."""
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InvalidValueError(
            f"n_jobs= takes a number of processes, or -1 for one on each core, not {n_jobs!r}."
        )
    return int(n_jobs)


def is_users_code(value: Any) -> bool:
    """Whether a setting is a function or a feature map that a file cannot hold."""
    code = callable(value) or isinstance(value, feature_maps.Features)
    return code and type(value) not in _SAVED_AS


def needs_features(saved: dict[str, Any]) -> bool:
    """Whether saved settings had features of the user's own."""
    return bool(saved["features"] == _FUNCTION)


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """``value`` as an int; 1e4 will do."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InvalidTypeError(f"{name} must be a whole number, not {value!r}.")
    whole = isinstance(value, Integral) or (math.isfinite(value) and value == math.floor(value))
    if not whole or value < least:
        raise InvalidValueError(f"{name} must be a whole number of {least} or more, not {value}.")
    return int(value)  # type: ignore[call-overload]


def refuse_sb3_habits(env: Any, positional: tuple[Any, ...], keywords: Mapping[str, Any]) -> None:
    """Show the right call to those who wrote one for a deep RL algorithm."""
    if isinstance(env, str) and env.endswith("Policy"):
        raise InvalidTypeError(
            f'Agent has no network, so it takes no policy name such as "{env}". The environment '
            f"comes first: {_RIGHT_CALL}."
        )
    if positional:
        raise InvalidTypeError(f"Agent takes the environment and then keywords: {_RIGHT_CALL}.")
    if keywords:
        known = [field.name for field in dataclasses.fields(Settings)]
        known += ["n_jobs", "verbose", "tensorboard_log", "observation_names", "action_names"]
        close = difflib.get_close_matches(next(iter(keywords)), known, n=1, cutoff=0.75)
        raise InvalidTypeError(
            f"Agent takes no {', '.join(f'{name}=' for name in keywords)}. "
            + (f"Did you mean {close[0]}=? " if close else "")
            + "It solves a linear program, so the settings of deep RL do not apply; leave them "
            f"out, as in {_RIGHT_CALL}."
        )


def _choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InvalidValueError(f"{name}= takes one of {choices}, not {value!r}.")
    return value


def _describe(value: Any) -> Any:
    if type(value) in _SAVED_AS:
        kind, keys = _SAVED_AS[type(value)]
        return {"kind": kind, "fields": {key: _describe(getattr(value, key)) for key in keys}}
    if is_users_code(value):
        return _FUNCTION
    if isinstance(value, list | tuple | range):
        return [_describe(item) for item in value] if len(value) < 100 else np.asarray(value)
    return value


def _rebuild(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(_rebuild(item) for item in value)
    if not isinstance(value, dict):
        return value
    if value == _FUNCTION:
        return _forgotten
    fields = {name: _rebuild(item) for name, item in value["fields"].items()}
    return {name: kind for kind, (name, _) in _SAVED_AS.items()}[value["kind"]](**fields)


def _forgotten(*_: Any) -> NoReturn:
    raise InvalidValueError(
        "The agent's constraints used a function of yours, and a saved file holds no code. "
        "Pass them again: Agent.load(path, env, constraints=...)."
    )
