"""What a saved file keeps of the user's rule in place of its code: its answers at some states.

They tell whether the rule that is passed to ``load`` is the same, and let ``explain`` describe a
rule that was not passed.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import Acting, Memory, Saved, Task, Visits, checked
from lp_resolve_agent.errors import RuleError
from lp_resolve_agent.spaces import Actions

_MOST_STATES = 2_000  # They show a change in one decision of 500, 98 times in 100.
_FEWEST_QUESTIONS = 500  # so that a rule with a counter shows it, even where states are few
_TOLERANCE = 1e-5  # of the largest action on an axis; it allows for another machine's float32


class Likeness(Enum):
    """How a rule compares with the one that gave some answers."""

    SAME = auto()
    OTHER = auto()
    UNKNOWN = auto()


@dataclass(frozen=True, eq=False)
class Answers:
    """A rule's actions at some states, which it met one after another."""

    visits: Visits
    actions: Actions  # [n, m]; zeros where it gave no answer
    answered: BoolArray  # [n] False where the rule raised, or chose what cannot be taken

    @staticmethod
    def of(rule: Acting, visits: Visits | None, task: Task) -> Answers | None:
        """The rule's answers at a sample of the visits, if it gives any."""
        if isinstance(rule, MissingRule):
            return rule.answers
        if visits is None:
            return None
        answers = _ask(rule, _sample(visits), task)
        return answers if answers.answered.any() else None

    def likeness(self, rule: Acting, task: Task) -> Likeness:
        """Whether the rule gives these answers. That is unknown if it does not repeat its own."""
        given = _ask(rule, self.visits, task)
        if self._agree_with(given):
            return Likeness.SAME
        repeats_itself = given._agree_with(_ask(rule, self.visits, task))
        return Likeness.OTHER if repeats_itself else Likeness.UNKNOWN

    def answered_visits(self) -> Visits:
        """The visits at which the rule gave an answer."""
        states, weights, masks = self.visits
        rows = self.answered
        return Visits(states[rows], weights[rows], None if masks is None else masks[rows])

    def save(self) -> Saved:
        return self.visits._asdict() | {"actions": self.actions, "answered": self.answered}

    @staticmethod
    def restore(saved: Saved, task: Task) -> Answers:
        count = len(saved["states"])
        states = checked(saved, "states", float, count, task.dimension)
        weights = checked(saved, "weights", float, count)
        masks = None
        if saved["masks"] is not None:
            masks = checked(saved, "masks", bool, count, task.actions.mask_width)
        actions = checked(saved, "actions", float, count, task.actions.codec.dimension)
        answered = checked(saved, "answered", bool, count)
        if not (answered.any() and (weights > 0).all()):
            raise ValueError("the stored answers of the baseline count for nothing")
        return Answers(Visits(states, weights, masks), actions, answered)

    def _agree_with(self, other: Answers) -> bool:
        slack = _TOLERANCE * np.abs(self.actions).max(axis=0)
        are_close = np.abs(self.actions - other.actions) <= slack
        return np.array_equal(self.answered, other.answered) and bool(are_close.all())


@dataclass(frozen=True, eq=False)
class MissingRule(Acting):
    """Holds the place of a rule that was not passed to ``load``, so that its standing is kept."""

    answers: Answers | None  # Files of early formats have none.

    def act(
        self,
        observations: FloatArray,
        masks: BoolArray | None,
        rng: np.random.Generator | None = None,
    ) -> Actions:
        """The rule's actions at states among those of its answers. It can act nowhere else."""
        assert self.answers is not None
        states = self.answers.visits.states
        rows = {tuple(states[row]): row for row in np.flatnonzero(self.answers.answered)}
        return self.answers.actions[[rows[tuple(state)] for state in observations]]


def _sample(visits: Visits) -> Visits:
    """The visits' distinct states. Many are thinned by systematic resampling; a few repeat."""
    _, first_rows, groups = np.unique(visits.states, axis=0, return_index=True, return_inverse=True)
    weights = np.bincount(groups.ravel(), visits.weights) / visits.weights.sum()
    if len(weights) > _MOST_STATES:
        draws_so_far = np.floor(weights.cumsum() * _MOST_STATES + 0.5)
        weights = np.diff(draws_so_far, prepend=0) / _MOST_STATES
    rounds = -(-_FEWEST_QUESTIONS // np.count_nonzero(weights))
    rows = np.tile(first_rows[weights > 0], rounds)
    masks = None if visits.masks is None else visits.masks[rows]
    return Visits(visits.states[rows], np.tile(weights[weights > 0], rounds), masks)


def _ask(rule: Acting, visits: Visits, task: Task) -> Answers:
    """Ask as if the states were one episode, so that a rule's memory shows in its answers.

    A rule may fail at a state that it never reaches itself, which is no error here.
    """
    memories = [Memory()]
    count = len(visits.states)
    actions = np.zeros((count, task.actions.codec.dimension))
    answered = np.zeros(count, dtype=bool)
    for row in range(count):
        mask = None if visits.masks is None else visits.masks[[row]]
        with suppress(RuleError):
            actions[row] = rule.act_in_episodes(visits.states[[row]], mask, None, memories)[0]
            answered[row] = True
    return Answers(visits, actions, answered)
