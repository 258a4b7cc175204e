"""What goes into a saved agent, and how it is put together again."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any

from lp_resolve_agent.agent._core import Core, OtherFeaturesError
from lp_resolve_agent.agent._learners import FixedRowsError
from lp_resolve_agent.agent._monitor import History
from lp_resolve_agent.agent._rule import check_policy
from lp_resolve_agent.agent._settings import needs_features
from lp_resolve_agent.errors import InvalidTypeError, InvalidValueError
from lp_resolve_agent.files import archive
from lp_resolve_agent.sampling import Source

#: The arguments of ``Agent`` that do not decide what is learned, and are not saved.
OPTIONS = ("n_jobs", "verbose", "tensorboard_log")
_SB3_OPTIONS = ("device", "force_reset", "print_system_info")
_RECORD_KEYS = ("timesteps", "observed", "access", "env_id", "env_arguments")  # in a file
#: Wrappers without which an environment is still the same task.
_ONLOOKERS = ("Monitor", "RecordEpisodeStatistics", "RecordVideo")


@dataclass
class Record:
    """Facts about an agent's past that outlive its environment."""

    timesteps: int = 0  # num_timesteps when the last learn() ended
    observed: int = 0  # steps taken elsewhere
    access: str | None = None
    env_id: str | None = None
    env_arguments: dict[str, Any] | None = None  # None unless they make it again

    def note_environment(self, source: Source) -> None:
        """Keep what the command line needs to make the environment again."""
        self.env_id, self.env_arguments = source.id, None
        # A bare vector environment is as good as its first member.
        members = vars(source.env).get("envs", [None])
        spec = getattr(source.env if source.kind == "single" else members[0], "spec", None)
        if spec is not None and all(w.name in _ONLOOKERS for w in spec.additional_wrappers):
            arguments = {key: value for key, value in spec.kwargs.items() if key != "render_mode"}
            try:
                copied = json.loads(json.dumps(arguments))
            except (TypeError, ValueError):
                return
            if _has_text_keys(arguments):  # JSON would turn others into text
                self.env_arguments = copied | {"max_episode_steps": source.horizon or -1}


@dataclass(frozen=True)
class Restored:
    """The parts of a loaded agent."""

    core: Core
    history: History
    record: Record


def save(target: archive.Target, core: Core, history: History, record: Record) -> None:
    """Write an agent."""
    facts = {key: getattr(record, key) for key in _RECORD_KEYS}
    archive.write(target, {"core": core.save(), "history": history.save(), "record": facts})


def load(source: archive.Target, features: Any, constraints: Any, baseline: Any) -> Restored:
    """Read an agent, or say what is wrong with the file or with ``features``."""
    contents = archive.read(source)
    try:
        needed = needs_features(contents["core"]["settings"])
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise archive.damaged(source, error) from error
    if needed != (features is not None):
        raise InvalidValueError(
            "The agent learned with a feature function of yours, and a saved file holds no code. "
            "Pass it again: Agent.load(path, features=your_function)."
            if needed
            else "The file holds the agent's features, so leave features= out of load()."
        )
    if baseline is not None:
        check_policy(baseline, "baseline=")
    try:
        core = Core.restore(contents["core"], features, constraints, baseline)
        return Restored(core, History.restore(contents["history"]), _record(contents["record"]))
    except (OtherFeaturesError, FixedRowsError):
        raise
    except Exception as error:  # the file may hold any values, and so cause any failure
        if needed:
            raise OtherFeaturesError(
                f"{archive.describe(source)} does not work with these features ({error}). Pass "
                "the same function as in Agent(features=...); if it is, the file is damaged."
            ) from error
        raise archive.damaged(source, error) from error


def checked_options(options: dict[str, Any]) -> dict[str, Any]:
    """The keywords of ``load`` that go to ``Agent``. Any that would change a setting is refused."""
    if unknown := [name for name in options if name not in OPTIONS + _SB3_OPTIONS]:
        raise InvalidTypeError(
            f"load() takes no {unknown[0]}=: the settings come from the file. Besides env, "
            f"features, constraints and baseline, it takes {', '.join(OPTIONS)}."
        )
    return {name: value for name, value in options.items() if name in OPTIONS}


def _has_text_keys(value: Any) -> bool:
    if isinstance(value, dict):
        plain = all(isinstance(key, str) and not key.startswith("$") for key in value)
        return plain and _has_text_keys(list(value.values()))
    return not isinstance(value, list | tuple) or all(map(_has_text_keys, value))


def _record(saved: dict[str, Any]) -> Record:
    record = Record(*(saved[key] for key in _RECORD_KEYS))
    if not (
        all(type(count) is int and count >= 0 for count in (record.timesteps, record.observed))
        and record.access in (None, "generative", "online")
        and isinstance(record.env_id, str | None)
        and isinstance(record.env_arguments, dict | None)
    ):
        raise ValueError("its record of training has the wrong types")
    return record
