"""Agents that differ from the default one, for the ablations."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any
from unittest import mock

from lp_resolve_agent import Agent
from lp_resolve_agent.training.settings import Hyperparameters, Tuned


@dataclass(frozen=True)
class Variant:
    """How an agent differs from the default one."""

    #: New values in ``Hyperparameters``, by paths such as "anchors.rows.action_repeat".
    settings: dict[str, Any] = field(default_factory=dict)
    #: Arguments of ``Agent``.
    arguments: dict[str, Any] = field(default_factory=dict)
    #: New values of module constants, by their full dotted paths.
    constants: dict[str, Any] = field(default_factory=dict)

    def hyperparameters(self) -> Hyperparameters:
        """The default settings with this variant's changes. A path that does not exist raises."""
        changed = Hyperparameters()
        for path, value in self.settings.items():
            changed = _replaced(changed, path, value)
        return changed

    @contextmanager
    def agent(self, env: Any, **arguments: Any) -> Iterator[Agent]:
        """A new agent of this variant, whose arguments override those given here.

        The agent must learn inside the ``with`` block, since the constants change only there.
        """
        arguments |= self.arguments
        if self.settings:
            arguments["method"] = Tuned(hyperparameters=self.hyperparameters())
        with ExitStack() as patches:
            for path, value in self.constants.items():
                patches.enter_context(mock.patch(path, value))
            yield Agent(env, **arguments)

    def learn_quietly(self, env: Any, budget: int, **arguments: Any) -> Agent:
        """A new agent of this variant that has spent the budget, with its advice hushed."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with self.agent(env, **arguments) as agent:
                return agent.learn(budget)


def _replaced(settings: Any, path: str, value: Any) -> Any:
    """A copy of nested dataclasses, with a new value at a dotted path."""
    name, _, inner_path = path.partition(".")
    if inner_path:
        value = _replaced(getattr(settings, name), inner_path, value)
    return replace(settings, **{name: value})
