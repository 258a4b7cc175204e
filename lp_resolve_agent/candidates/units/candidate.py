"""One set of weights for many like units, as a candidate in the race."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from lp_resolve_agent.base import Policy, Saved, Steps, Task
from lp_resolve_agent.base.saved import Sizes
from lp_resolve_agent.candidates.candidate import (
    BehaviourExplorer,
    Candidate,
    Decided,
    Explorer,
    Plan,
)
from lp_resolve_agent.candidates.units import exploration, schedule
from lp_resolve_agent.candidates.units.diagnosis import Doubt, doubt_about
from lp_resolve_agent.candidates.units.fit import Fit
from lp_resolve_agent.candidates.units.plan import UnitsPlan
from lp_resolve_agent.candidates.units.resampling import Resampler
from lp_resolve_agent.candidates.units.solution import MODEL, settled
from lp_resolve_agent.candidates.view import View
from lp_resolve_agent.errors import InvalidValueError, LimitError
from lp_resolve_agent.networks import one_thread
from lp_resolve_agent.play.behaviours import Behaviour
from lp_resolve_agent.play.player import Player
from lp_resolve_agent.policies.units import UnitsPolicy
from lp_resolve_agent.policies.units_layout import MOST_OPTIONS, Layout, level_counts

#: The most coordinates of one unit, and the most shared ones. The time to fit the rewards grows
#: with the cube of their number.
MOST_COLUMNS = 32
MOST_SHARED = 64

_LONG_RUN_GAMMA = 0.99  # stands for the long run, unless the user chose a discount
_LANE_STEPS = 60  # in a round, that make a further episode side by side worth while
_GUIDED_STEPS = 2_000  # after which exploration no longer follows another's policy
# The steps behind the values and the objective of a solution: in a round, and at the end.
_ROUND_SOLVED_STEPS = 200
_FINAL_SOLVED_STEPS = 3_000
_RESAMPLED_ROWS = 100_000  # of units, in the model that judges cost limits,
_FEWEST_RESAMPLED_STEPS = 500  # unless that leaves fewer steps


class ManyUnits(Candidate):
    """Learns what each option of a unit is worth to the whole, from the total reward alone."""

    name = MODEL
    keeps_lead = True

    def __init__(self, task: Task, rng: np.random.Generator) -> None:
        super().__init__(task, rng)
        error = refusal(task)
        if error is not None:
            raise error
        self._layout = Layout(task)
        self._fit: Fit | None = None

    def explore(self, view: View, player: Player, most: int) -> Iterator[Steps]:
        """Take one round of steps. Early rounds begin anew, so a poor policy's mess is left."""
        if view.data.known < schedule.EARLY_STEPS and view.data.known > view.budget.steps_at_start:
            player.restart()
        length = min(self.episode_length(view), _LANE_STEPS)
        yield from player.explore(self._behaviour(view), schedule.round_size(view, most), length)

    def explorer(self, view: View) -> Explorer:
        return BehaviourExplorer(self.task.actions, self._behaviour(view))

    def fit(self, view: View) -> Plan:
        """Bring the networks up to date. While steps are few, each doubling makes them anew."""
        steps = view.data.steps
        fit = self._fit
        previous = None if fit is None else self._policy(fit, view)
        is_long_run = self.task.average or self.task.default_gamma
        gamma = _LONG_RUN_GAMMA if is_long_run else self.task.gamma
        with one_thread():
            if fit is None or 2 * fit.scales.steps <= min(len(steps), 2 * schedule.EARLY_STEPS):
                fit = Fit.begun(self._layout, steps, self.rng)
            training = schedule.training(view, is_new=fit is not self._fit)
            fit.improve(steps, training, gamma, view.limits.prices)
            self._fit = fit
            return self._plan(fit, previous, view)

    def doubt(self, view: View) -> Doubt | None:
        """What the steps show that its method cannot see, if anything."""
        with one_thread():
            return doubt_about(self._layout, view)

    def advice(self, view: View, policy: Policy, steps: Steps) -> str | None:
        doubt = self.doubt(view)
        if doubt is None:
            return None
        return (
            f"The agent learned one set of weights for all units, but {doubt.value}. That suits "
            "its method poorly, so a simple rule may be better than its policy. Give your best one "
            "as baseline=."
        )

    def rewarded(self, view: View) -> bool:
        return bool(np.ptp(view.data.steps.signals, axis=0).any())

    def save(self, view: View) -> Saved:
        return {"fit": None if self._fit is None else self._fit.save()}

    def restore(self, saved: Saved, view: View) -> None:
        if saved["fit"] is not None:
            self._fit = Fit.restored(saved["fit"], Sizes(self.task), self.rng)

    def _plan(self, fit: Fit, previous: UnitsPolicy | None, view: View) -> Plan:
        steps = view.data.steps
        latest = steps[len(steps) // 2 :]
        solved = _thinned(latest, _FINAL_SOLVED_STEPS if view.final else _ROUND_SOLVED_STEPS)
        starts = view.data.starts if len(view.data.starts) else solved.observations
        settle = partial(settled, previous=previous, steps=solved, starts=starts)
        policy = fit.values.policy
        if not self.task.costs:
            return Decided(settle(policy))
        count = max(_RESAMPLED_ROWS // len(self._layout.units), _FEWEST_RESAMPLED_STEPS)
        model = Resampler(fit, _thinned(steps, count))
        return UnitsPlan(policy, fit.scales.signal_units, settle, model, len(steps), self.rng)

    def _policy(self, fit: Fit, view: View) -> UnitsPolicy:
        """The policy at the prices of the last solve."""
        prices = view.limits.prices
        return fit.policy_at(np.zeros(len(self.task.costs)) if prices is None else prices)

    def _behaviour(self, view: View) -> Behaviour:
        known = view.data.known
        if self._fit is None:
            own = exploration.at_random(self._layout, self.rng)
        else:
            policy = self._policy(self._fit, view)
            signals = view.data.steps[known // 2 :].signals / self._fit.scales.signal_units
            spread = exploration.unit_spread(policy, signals)
            own = exploration.blurred(policy, schedule.boldness(known), spread, self.rng)
        champion = view.champion
        if champion is None or champion.source == self.name or known > _GUIDED_STEPS:
            return own
        return exploration.guided(own, champion.policy, self._layout, self.rng)


def refusal(task: Task) -> InvalidValueError | None:
    """The error that says why the candidate cannot take a task, if it cannot."""
    units = task.units
    if units is None:
        return InvalidValueError(
            'model="units" needs spaces that show units: the first axis of the action must be as '
            "long as that of the observation, or of some parts of a Dict observation. Reshape the "
            "observation to a row for each unit, or leave model= out."
        )
    if level_counts(task) is None:
        return LimitError(
            f"Each unit's action has {units.axes.shape[1]} axes, which combine in more than the "
            f"{MOST_OPTIONS} ways that a unit may choose among. Give each unit one axis that "
            "numbers the combinations which matter, in a wrapper."
        )
    if units.columns.shape[1] > MOST_COLUMNS or len(units.shared) > MOST_SHARED:
        return LimitError(
            f"Each unit shows {units.columns.shape[1]:,} numbers, and the units share "
            f"{len(units.shared):,}. The limits are {MOST_COLUMNS} and {MOST_SHARED}. Wrap the "
            "environment to show fewer."
        )
    return None


def _thinned(steps: Steps, count: int) -> Steps:
    """An even selection of at most so many steps."""
    return steps[np.linspace(0, len(steps) - 1, min(count, len(steps))).astype(np.intp)]
