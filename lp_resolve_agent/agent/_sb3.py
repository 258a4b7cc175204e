"""What Stable-Baselines3's tools expect of a model, and answers to its users' habits."""

from __future__ import annotations

import dataclasses
import difflib
import importlib.util
import os
from collections import deque
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import gymnasium

from lp_resolve_agent.agent._connection import Connection
from lp_resolve_agent.agent._monitor import RECENT_EPISODES, Monitor, PlainLogger, make_logger
from lp_resolve_agent.agent._settings import Settings
from lp_resolve_agent.errors import InvalidTypeError, InvalidValueError

_RIGHT_CALL = 'Agent(env, gamma=0.99, seed=0) or Agent("CartPole-v1")'
_MIN_LIKENESS = 0.75  # to suggest a keyword; a judgement, stricter than difflib's own 0.6
_IN_THE_FILE = "save() and load() keep the transitions too, so leave this call out"
_NO_NETWORK = "it has no network; see solution, value() and save()"
#: What SB3's models have and this one has not, and what to do instead.
_MISSING = {
    "replay_buffer": _IN_THE_FILE,
    "save_replay_buffer": _IN_THE_FILE,
    "load_replay_buffer": _IN_THE_FILE,
    "q_net": _NO_NETWORK,
    "device": _NO_NETWORK,
    "learning_rate": _NO_NETWORK,
    "get_parameters": _NO_NETWORK,
    "set_parameters": _NO_NETWORK,
    "set_random_seed": "pass seed= to Agent",
}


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
        first_unknown = next(iter(keywords))
        close = difflib.get_close_matches(first_unknown, known, n=1, cutoff=_MIN_LIKENESS)
        suggestion = f"Did you mean {close[0]}=? " if close else ""
        unknown = ", ".join(f"{name}=" for name in keywords)
        raise InvalidTypeError(
            f"Agent takes no {unknown}. {suggestion}It solves a linear program, so the settings "
            f"of deep RL do not apply; leave them out, as in {_RIGHT_CALL}."
        )


class SB3Surface:
    """A base of ``Agent``. SB3, and so PyTorch, is imported only when one of its objects is due."""

    _connection: Connection | None = None
    _monitor: Monitor | None = None  # while learn() runs
    _vec_env: Any = None  # what get_env() last made
    _vec_env_member: Any = None  # and the environment inside it

    def __init__(self, verbose: int, tensorboard_log: str | os.PathLike[str] | None) -> None:
        if not isinstance(tensorboard_log, str | os.PathLike | None):
            raise InvalidTypeError(f"tensorboard_log= takes a folder, not {tensorboard_log!r}.")
        self.verbose = verbose
        self.tensorboard_log = None if tensorboard_log is None else os.fspath(tensorboard_log)
        #: Where ``learn`` reports; see ``set_logger``.
        self.logger: Any = PlainLogger(verbose)
        #: The return ``r`` and length ``l`` of the last 100 training episodes.
        self.ep_info_buffer: deque[dict[str, Any]] = deque(maxlen=RECENT_EPISODES)
        self._has_users_logger = False

    if not TYPE_CHECKING:  # or type checkers would let any misspelt name pass

        def __getattr__(self, name: str) -> Any:
            if name in _MISSING:
                raise AttributeError(f"Agent has no {name}: {_MISSING[name]}.")
            return object.__getattribute__(self, name)

    @property
    def env(self) -> Any:
        """The environment as it was given or made, or None."""
        return None if self._connection is None else self._connection.source.env

    @property
    def n_envs(self) -> int:
        """How many environments step together."""
        return 1 if self._connection is None else self._connection.source.num_envs

    @property
    def policy(self) -> Any:
        """The agent itself, for scripts that hand ``model.policy`` to ``evaluate_policy``."""
        return self

    def get_env(self) -> Any:
        """The environment; a single one comes in a ``DummyVecEnv`` if SB3 is installed."""
        env = self.env
        if not isinstance(env, gymnasium.Env) or not importlib.util.find_spec("stable_baselines3"):
            return env
        from stable_baselines3.common.env_util import is_wrapped
        from stable_baselines3.common.monitor import Monitor as EpisodeMonitor
        from stable_baselines3.common.vec_env import DummyVecEnv

        if self._vec_env_member is not env:
            monitored = env if is_wrapped(env, EpisodeMonitor) else EpisodeMonitor(env)
            self._vec_env = DummyVecEnv([lambda: monitored])
            self._vec_env_member = env
        return self._vec_env

    def get_vec_normalize_env(self) -> Any:
        """The ``VecNormalize`` wrapper around the environment, or None."""
        if not hasattr(self.env, "venv"):
            return None
        from stable_baselines3.common.vec_env import unwrap_vec_normalize

        return unwrap_vec_normalize(self.env)

    def set_logger(self, logger: Any) -> None:
        """Report to this logger, such as ``stable_baselines3.common.logger.configure`` makes."""
        if not (hasattr(logger, "record") and hasattr(logger, "dump")):
            raise InvalidTypeError(
                "set_logger() takes an object with record() and dump(), such as the one from "
                f"stable_baselines3.common.logger.configure(), not {type(logger).__name__}."
            )
        self.logger = logger
        self._has_users_logger = True

    def dump_logs(self) -> None:
        """Write a log entry now. For callbacks."""
        if self._monitor is not None:
            self._monitor.dump()

    def _prepare_logger(self, name: str, reset: bool, callbacks: list[Any]) -> None:
        """Make the logger for a ``learn`` call, unless the user has set one."""
        if reset:
            self.ep_info_buffer.clear()
        if self._has_users_logger:
            return
        try:
            self.logger = make_logger(self.verbose, self.tensorboard_log, name, reset, callbacks)
        except ImportError as error:
            raise InvalidValueError(
                f"tensorboard_log= needs Stable-Baselines3 and TensorBoard ({error}). "
                "Run: pip install stable-baselines3 tensorboard"
            ) from error
