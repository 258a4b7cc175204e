"""The one count of simulator steps."""

from __future__ import annotations

import math
from dataclasses import dataclass

from lp_resolve_agent.errors import LimitError


@dataclass(slots=True)
class Meter:
    """Counts the steps of every copy of an environment. A step counts once it has begun."""

    limit: int | None = None
    steps: int = 0

    @property
    def remaining(self) -> float:
        """Steps that may still be taken: a whole number, or infinity."""
        return math.inf if self.limit is None else max(self.limit - self.steps, 0)

    def require(self, count: int) -> None:
        """Raise unless ``count`` more steps fit under the limit."""
        if count > self.remaining:
            raise LimitError(
                f"This needs {count} more step(s), but only {self.remaining} of the {self.limit} "
                "allowed are left; raise max_steps or ask for less."
            )

    def spend(self, count: int) -> None:
        """Count steps that are about to be taken."""
        if self.limit is not None and self.steps + count > self.limit:
            self.require(count)
        self.steps += count
