"""Which learner runs: by the settings, or by a saved file."""

from __future__ import annotations

from typing import Any

import numpy as np

from lp_resolve_agent.base import Acting, Learner, Saved, Task
from lp_resolve_agent.base.methods import Adaptive, Method
from lp_resolve_agent.candidates.arrays.candidate import ExactLearner
from lp_resolve_agent.candidates.arrays.mdp import KnownMDP
from lp_resolve_agent.candidates.hyperparameters import Hyperparameters
from lp_resolve_agent.errors import InvalidValueError
from lp_resolve_agent.fixed.learner import FixedRowsLearner
from lp_resolve_agent.fixed.settings import FixedSettings
from lp_resolve_agent.training.logged import LoggedLoop


class FixedRowsError(InvalidValueError):
    """A setting needs the default learner, and another selects fixed rows."""


def may_use_ensemble(features: Any, constraints: Any, method: Method, model: str) -> bool:
    """Whether the settings leave the default learner free to use the neural ensemble."""
    default = features is None and constraints is None and isinstance(method, Adaptive)
    return default and model in ("auto", "ensemble", "paired")


def choose_learner(
    task: Task,
    rng: np.random.Generator,
    features: Any,
    constraints: Any,
    method: Method,
    saved: Saved | None = None,
    model: str = "auto",
    rule: Acting | None = None,
    known: KnownMDP | None = None,
) -> Learner:
    """The learner that wrote ``saved``, restored, or else the one that the settings ask for."""
    fixed = not may_use_ensemble(features, constraints, method, "auto")
    learner: Learner
    if arrays := known or (saved if saved and "arrays" in saved else None):
        if rule:
            raise FixedRowsError("The agent has solved its arrays exactly; leave baseline= out.")
        learner = ExactLearner(task, arrays)
    elif fixed if saved is None else "queries" in saved:
        if model != "auto":
            raise InvalidValueError(
                "model= chooses the model of the default learner, and features=, constraints= or "
                "another method= select fixed rows, which have none. Leave one or the other out."
            )
        if task.keys or task.average or task.total or rule:
            raise FixedRowsError(
                "baseline=, cost_limit=, duration= and criterion= need the default learner, and "
                "features=, constraints= or another method= select fixed rows. Leave one or the "
                "other out."
            )
        learner = FixedRowsLearner(task, rng, features, constraints, method, FixedSettings())
    else:
        method = method if isinstance(method, Adaptive) else Adaptive()
        learner = LoggedLoop(task, rng, method, model, Hyperparameters(), rule)
    if saved is not None:
        learner.restore(saved)
    return learner
