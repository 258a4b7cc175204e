"""From whatever the user gave as ``env`` to something that can be stepped."""

from __future__ import annotations

import dis
import functools
import inspect
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from lp_resolve_agent.errors import InvalidTypeError, InvalidValueError, SamplingError
from lp_resolve_agent.sampling._masks import Masks
from lp_resolve_agent.sampling._results import OLD_GYM
from lp_resolve_agent.sampling._values import ATOMS, package_and_name, package_of, wrapper_chain

#: Wrappers of vector environments that change no transition.
_BYSTANDERS = {
    ("stable_baselines3", "VecMonitor"),
    ("stable_baselines3", "VecCheckNan"),
    ("stable_baselines3", "VecVideoRecorder"),
    ("gymnasium", "RecordEpisodeStatistics"),
    ("gymnasium", "RecordVideo"),
    ("gymnasium", "HumanRendering"),
    ("gymnasium", "DictInfoToList"),
}
#: Gymnasium's wrappers that take several inner steps, and where each keeps their number.
_REPEATERS = {"RepeatAction": "num_repeats", "MaxAndSkipObservation": "_skip"}
#: Arguments of ``gym.make_vec`` that a single environment does not take.
_VECTOR_ARGUMENTS = ("num_envs", "vectorization_mode", "vector_kwargs")


def generator(seed: Any) -> np.random.Generator:
    """A generator for a user's seed."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InvalidValueError(
            f"The seed is {seed!r}; pass a whole number that is not negative, or None."
        ) from None


def _derives_from(instance: Any, package: str, name: str) -> bool:
    return (package, name) in map(package_and_name, type(instance).__mro__)


def _is_sb3(env: Any) -> bool:
    return _derives_from(env, "stable_baselines3", "VecEnv")


def _is_vec_normalize(layer: Any) -> bool:
    return _derives_from(layer, "stable_baselines3", "VecNormalize")


def _is_env(env: Any) -> bool:
    return isinstance(env, gym.Env | gym.vector.VectorEnv) or _is_sb3(env)


def _kind_of(env: Any) -> str:
    if isinstance(env, gym.vector.VectorEnv):
        return "vector"
    return "sb3" if _is_sb3(env) else "single"


def _made(name: str) -> Any:
    """The environment with this registered id."""
    try:
        return gym.make(name)
    except (gym.error.Error, ImportError, ValueError) as error:
        raise InvalidValueError(
            f"Cannot make the environment {name!r}: {str(error).rstrip('.')}. Pass a registered "
            "id, 'module:Id' for one that a module registers, or the environment itself."
        ) from error
    except Exception as error:
        raise InvalidValueError(
            f"Making {name!r} raised {type(error).__name__}: {str(error).rstrip('.')}. If it needs "
            "arguments, make it yourself and pass the environment, or register an id with them."
        ) from error


def _refusal(env: Any, made: bool) -> InvalidTypeError:
    """The error for something that is no environment. The user's function may have ``made`` it."""
    kind = type(env)
    if any(package_of(ancestor) == "gym" for ancestor in kind.__mro__):
        return InvalidTypeError(f"{kind.__name__} is built on the `gym` package. {OLD_GYM}")
    if hasattr(env, "step") and hasattr(env, "reset"):
        return InvalidTypeError(
            f"{kind.__name__} does not derive from gymnasium.Env; make it a subclass. "
            f"Was it written for `gym`? {OLD_GYM}"
        )
    return InvalidTypeError(
        f"{'The function given as env returned' if made else 'env is'} {env!r}; pass an id such "
        "as 'CartPole-v1', a Gymnasium environment or vector environment, a Stable-Baselines3 "
        "VecEnv, or a function of no arguments that makes one."
    )


def _called(factory: Callable[[], Any]) -> Any:
    """The result of the user's function, which must need no arguments."""
    try:
        inspect.signature(factory).bind()
    except TypeError:
        raise _refusal(factory, made=False) from None
    except ValueError:  # it has no signature to read
        pass
    return factory()


@functools.lru_cache(maxsize=256)
def _loops_over_steps(step: Any) -> bool:
    """Whether a wrapper's ``step`` calls a ``step`` inside a loop."""
    if not hasattr(step, "__code__"):
        return False
    code = list(dis.get_instructions(step))
    calls = [line.offset for line in code if line.argval == "step"]
    jumps = [(line.argval, line.offset) for line in code if "JUMP" in line.opname]
    return any(target <= call < origin for target, origin in jumps for call in calls)


def _time_limit(env: Any) -> int | None:
    """The time limit of one environment in the agent's steps, if it has one that is known."""
    limit = math.inf
    *wrappers, _ = wrapper_chain(env)
    for wrapper in reversed(wrappers):
        step = type(wrapper).step
        package = step.__module__.partition(".")[0]
        class_name = step.__qualname__.partition(".")[0]
        if package == "gymnasium" and class_name in _REPEATERS:
            limit /= getattr(wrapper, _REPEATERS[class_name])
        elif _loops_over_steps(step):  # the inner limit counts other steps than the agent's
            limit = math.inf
        if isinstance(wrapper, gym.wrappers.TimeLimit):
            limit = min(limit, wrapper._max_episode_steps)
    return math.ceil(limit) if limit < math.inf else None


class Source:
    """The user's environment, with the facts that every kind of it has. It takes no step.

    Attributes:
        env: The environment or vector environment that was given, or made from what was.
        kind: "single", "vector" (Gymnasium's) or "sb3".
        observation_space, action_space: Those of one environment.
        members: The single environments; none if they are in other processes or in arrays.
        masks: What finds the action masks of each environment.
        id: The registered id, if there is one.
    """

    def __init__(self, env: Any) -> None:
        self._factory: Callable[[], Any] | None = None
        if isinstance(env, str):
            self._factory = functools.partial(_made, env)
        elif callable(env) and not _is_env(env):
            self._factory = env
        self.env = env if self._factory is None else _called(self._factory)
        if not _is_env(self.env):
            raise _refusal(self.env, made=self._factory is not None)
        self.kind = _kind_of(self.env)
        self.num_envs = 1 if self.kind == "single" else int(self.env.num_envs)
        prefix = "single_" if self.kind == "vector" else ""
        self.observation_space = self._space(f"{prefix}observation_space")
        self.action_space = self._space(f"{prefix}action_space")
        self._stand_in: Any = None  # a single environment made like the members out of reach

        base = self.env.unwrapped
        self.members = [self.env] if self.kind == "single" else list(getattr(base, "envs", []))
        core = self.members[0].unwrapped if self.members else base
        self.id: str | None = getattr(getattr(core, "spec", None), "id", None)
        self.name = self.id or type(core).__name__
        if self.members:
            self.masks = [Masks(self.action_space, member) for member in self.members]
            self._has_remote_masks = False
            self._remote_horizon = None
        else:
            self.masks = [Masks(self.action_space)] * self.num_envs
            self._has_remote_masks = self._remote_has("action_masks")
            self._remote_horizon = self._remote_time_limit(base)

    @property
    def horizon(self) -> int | None:
        """The time limit in the agent's own steps, if there is one and that is known."""
        limits = filter(None, map(_time_limit, self.members))
        return min(limits, default=self._remote_horizon)

    @property
    def normalises(self) -> bool:
        """Whether its observations have passed through Stable-Baselines3's ``VecNormalize``."""
        return any(_is_vec_normalize(layer) and layer.norm_obs for layer in self._vector_wrappers())

    def ask_masks(self, over: Sequence[bool]) -> list[Any]:
        """Each environment's result of ``action_masks()``, or None. Some episodes are ``over``."""
        if self.members:
            return list(map(Masks.ask, self.masks, over))
        if not self._has_remote_masks:
            return [None] * self.num_envs
        base = self.env.unwrapped
        if hasattr(type(base), "action_masks"):
            return list(base.action_masks())
        if self.kind == "sb3":
            return list(base.env_method("action_masks"))
        return list(base.call("action_masks"))

    def drift(self) -> str:
        """A warning if a wrapper's running statistics change what the steps show; else empty."""
        inner = wrapper_chain(self.members[0]) if self.members else []
        for layer in (*inner, *self._vector_wrappers()):
            normalises = _is_vec_normalize(layer)
            switch = "training" if normalises else "update_running_mean"
            if (normalises or hasattr(type(layer), switch)) and getattr(layer, switch):
                return (
                    f"The running statistics of {type(layer).__name__} move with each step, which "
                    "blurs the steps that are stored. The agent needs no scaling: leave the "
                    f"wrapper out, or fill its statistics first and set its {switch} to False."
                )
        return ""

    def _vector_wrappers(self) -> Iterator[Any]:
        """The wrappers around the whole vector environment, from the outside in."""
        env = self.env
        while self.kind != "single" and env is not env.unwrapped:
            yield env
            env = env.venv if self.kind == "sb3" else env.env

    def _remote_has(self, name: str) -> bool:
        """Whether members out of reach have an attribute. Asking for a missing one kills them."""
        base = self.env.unwrapped
        if isinstance(base, gym.vector.AsyncVectorEnv):
            return all(base.call("has_wrapper_attr", name))
        return base.has_attr(name) if hasattr(base, "has_attr") else hasattr(base, name)

    def _space(self, name: str) -> gym.Space[Any]:
        space = getattr(self.env, name, None)
        if not isinstance(space, gym.Space):
            raise InvalidTypeError(
                f"The environment's {name} is {space!r}; set it to one of gymnasium.spaces "
                "(those of the old `gym` package will not do)."
            )
        return space

    def _remote_time_limit(self, base: Any) -> int | None:
        """The time limit of members out of reach, unless a wrapper repeats their actions."""
        name = "_max_episode_steps"
        if not (hasattr(base, "get_attr") and self._remote_has(name)):
            return getattr(base, "max_episode_steps", None)
        if any(map(self._remote_has, _REPEATERS.values())):
            return None
        return base.get_attr(name)[0]

    def single(self) -> tuple[gym.Env[Any, Any], Callable[[], Any] | None]:
        """One environment that steps as this source does, and a function that makes more."""
        if self.kind == "single":
            return self.env, self._factory
        for kind in map(type, self._vector_wrappers()):
            if package_and_name(kind) not in _BYSTANDERS:
                raise SamplingError(
                    f"{kind.__name__} changes the steps of the whole vector environment; "
                    "pass one environment in Gymnasium's own wrappers instead"
                )
        env = self.env.unwrapped
        makers = getattr(env, "env_fns", None)  # it may be a spent generator
        factory = makers[0] if isinstance(makers, Sequence) else None
        if hasattr(env, "envs"):
            return env.envs[0], factory
        if factory is None and getattr(getattr(env, "spec", None), "entry_point", None):
            arguments = {
                key: value for key, value in env.spec.kwargs.items() if key not in _VECTOR_ARGUMENTS
            }
            factory = functools.partial(gym.make, env.spec.id, **arguments)
        if factory is None:
            raise SamplingError(
                f"the environments of a {type(env).__name__} are out of reach; pass one "
                "environment, with n_jobs for parallel steps"
            )
        if self._stand_in is None:
            self._stand_in = factory()
        self._pass_on_settings(env)
        return self._stand_in, factory

    def _pass_on_settings(self, base: Any) -> None:
        """Give the stand-in the numbers and strings that the vector has under the same names."""
        remote = isinstance(base, gym.vector.AsyncVectorEnv)
        for layer in wrapper_chain(self._stand_in):
            for name, old in list(vars(layer).items()):
                is_setting = old is not None and type(old) in ATOMS and not name.startswith("_")
                if not (is_setting and self._remote_has(name)):
                    continue
                new = base.get_attr(name)[0] if remote else getattr(base, name)
                if type(new) in ATOMS:
                    self._stand_in.set_wrapper_attr(name, new)

    def close(self) -> None:
        """Close what was made here. An environment that the user made stays open."""
        if self._stand_in is not None:
            self._stand_in.close()
        if self._factory is not None:
            self.env.close()
