"""What the self-check found."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass, field
from typing import Any

from lp_resolve_agent.sampling._stepper import Place, Recipe
from lp_resolve_agent.sampling.selfcheck._cost import Cost
from lp_resolve_agent.sampling.selfcheck._likeness import Attribute
from lp_resolve_agent.sampling.snapshots._rows import Layout

_MEANINGS = {
    "protocol": "the environment's own get_state() and set_state()",
    "adapter": "an adapter registered for its class",
    "attributes": "its attributes are saved and put back",
    "copy": "a deep copy of what it holds",
    "replay": "from a seed and the actions taken; every replayed step is counted",
}
_LEAST_CANCELLED = 0.5  # what a few probes can tell from none
_GENERATORS = (
    "It holds running Python generators, as a SimPy simulation does, and those cannot be saved. So "
    'it is learned by reset() and step() alone; access="online" says so, and skips this check.'
)
_CURE = (
    "To sample it from any state, give it get_state() and set_state(state) methods that cover all "
    "that decides its next step, or call register_adapter for its class, and draw its noise from "
    "self.np_random. If it cannot be copied, pass its id or a function that makes it. "
    'With access="online" it needs none of this.'
)


@dataclass(frozen=True)
class Report:
    """How an environment can be sampled. ``print`` shows it as a table."""

    name: str
    steps: int  # taken by the check
    rejected: dict[str, str] = field(default_factory=dict)  # why each faster way failed
    out_of_budget: bool = False  # the check could not be finished
    noisy: bool = False  # repeats of a step were seen to differ
    draws: bool = False  # a step draws random numbers
    batched: bool = False  # step_batch is used
    layout: Layout | None = field(default=None, repr=False)  # of the draws of step_batch
    cancelled: float | None = None  # the share of a step's noise that pairing removes, if measured
    settles: bool = False  # state_at works
    seconds_per_query: float | None = None  # for one query by itself
    step_seconds: float = 0.0  # for a plain step
    cost: Cost | None = None  # of holding a state
    endless: bool = False  # the task is known to have no end of data
    objection: str = ""  # why learning online is the better choice, other than that the ways failed
    episodic: frozenset[Attribute] = field(default=frozenset(), repr=False)  # episodes set these
    recipe: Recipe | None = field(default=None, repr=False)
    examples: tuple[Place, ...] = field(default=(), repr=False)  # states met during the check

    @property
    def way(self) -> str | None:
        """The fastest faithful way to hold a state, or None if there is none."""
        return None if self.recipe is None else self.recipe.way.name

    @property
    def affordable(self) -> bool:
        """Whether a query costs one step, as learning from set states needs."""
        return self.way not in (None, "replay")

    @property
    def advice(self) -> str:
        """Why ``access="auto"`` learns online, and what would change that; else empty."""
        if self.affordable or self.objection:
            return self.objection
        if "first step" in self.rejected:
            return (
                f"{self.name} failed at once in a copy ({self.rejected['first step']}). If the "
                "original does too, fix that; if not, pass its id or a function that makes it."
            )
        if self.out_of_budget:
            return (
                f"Too few steps are allowed to check how {self.name} can be sampled, which takes "
                'some tens of them; allow more, or use access="online".'
            )
        reasons = "; ".join(f"{way}: {why}" for way, why in self.rejected.items())
        if self.way == "replay":
            problem = "can only be put in a state by replaying an episode, too costly for learning"
        else:
            problem = "cannot be put back in a state faithfully"
        cure = _GENERATORS if "'generator' object" in reasons else _CURE
        return f"{self.name} {problem} ({reasons}). {cure}"

    @property
    def _pairing(self) -> str:
        """The table's verdict on how well shared noise works."""
        if self.cancelled is None:
            return "not measured" if self.noisy else "not needed, as no noise was seen"
        if self.cancelled < _LEAST_CANCELLED:
            return (
                f"weak: pairing two actions removes {self.cancelled:.0%} of a step's variance. "
                "It works best if a step makes the same draws whatever the action."
            )
        return f"works: pairing two actions removes {self.cancelled:.0%} of a step's variance"

    def __str__(self) -> str:
        rows: list[tuple[str, Any]] = [("environment", self.name)]
        if self.way is None:
            rows.append(("way", "none"))
        else:
            noisy = "yes" if self.noisy else "no"
            if self.draws and not self.noisy:
                noisy += " (random numbers are drawn, but repeats agreed)"
            seconds = self.seconds_per_query or 0
            cost = f"{1e6 * seconds:,.0f} microseconds"
            if not self.affordable:
                cost += ", plus the replay"
            rows += [
                ("way", f"{self.way}: {_MEANINGS[self.way]}"),
                ("noisy steps", noisy),
                ("shared noise", self._pairing),
                ("cost of a query", cost),
                ("steps in batches", "yes" if self.batched else "no"),
                ("state_at", "yes" if self.settles else "no"),
            ]
        if self.cost is not None:
            rows.append(("size of a state", f"{self.cost.size:,} bytes"))
        rows += [(f"not {way}", why) for way, why in self.rejected.items()]
        rows.append(('access="auto"', "online" if self.advice else "generative"))
        rows.append(("steps taken", self.steps))
        table = "\n".join(f"{label:<18}{value}" for label, value in rows)
        return f"{table}\n\n{textwrap.fill(self.advice, 100)}".rstrip()
