"""The learner for given features, given rows, or a method other than the default."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import (
    Learner,
    Proposal,
    Sampler,
    Saved,
    States,
    Steps,
    Store,
    Task,
)
from lp_resolve_agent.base.methods import Adaptive, Method, Plugin, Resolve
from lp_resolve_agent.errors import InvalidValueError, SolverError, warn
from lp_resolve_agent.fixed.choices import RowChoices, as_constraints
from lp_resolve_agent.fixed.identification import by_elimination, by_simplex, eliminates, identify
from lp_resolve_agent.fixed.layout import Handles, Layout, handles_for
from lp_resolve_agent.fixed.policy import RowPolicy
from lp_resolve_agent.fixed.queries import RowQueries
from lp_resolve_agent.fixed.resolving import adaptive, plugin, published
from lp_resolve_agent.fixed.results import advice_on, proposal_of, restore_solved, save_solved
from lp_resolve_agent.fixed.sample_average import SampleAverage
from lp_resolve_agent.fixed.selection import RowSelection
from lp_resolve_agent.fixed.settings import FixedSettings
from lp_resolve_agent.lp import Optimum, check_solver, check_weights
from lp_resolve_agent.play.behaviours import Behaviour, Episode, bursts, choose_one, greedy
from lp_resolve_agent.play.lanes import NO_LANES
from lp_resolve_agent.play.player import Player
from lp_resolve_agent.spaces import Action

# These two were tuned on the noisy car, the queue and the network.
_NOISY_SAMPLES = 16  # for each default row of the user's features, while there may be noise
_ONLINE_ROUNDS = 12  # of playing and then solving, in one ``learn`` call

_SAMPLES_TO_SHOW_NOISE = 3  # of each row; if they all agree, the simulator counts as deterministic
_WORTHWHILE_GROWTH = 2  # Default rows are chosen anew only for a budget so many times as large.
_VISITING_EPISODE = 100.0  # the most steps that are planned for an episode which looks for states


class FixedRowsLearner(Learner):
    """Chooses rows, lets a method sample them, and turns the optimum into a policy."""

    def __init__(
        self,
        task: Task,
        rng: np.random.Generator,
        features: Any,
        constraints: Any,
        method: Method,
        settings: FixedSettings,
    ) -> None:
        self._task = task
        self._rng = rng
        self._method = method
        self._settings = settings
        self._player = Player(task, rng)
        self._choices = RowChoices(task, features, as_constraints(constraints))
        self._choices.check()
        if task.solver is not None:
            check_solver(task.solver)
        self._selection = RowSelection(self._choices, rng)

        self._queried_steps = Store(task)  # from a generative simulator
        self._observed_steps = Store(task)  # from a log, or from learning online
        self._layout: Layout | None = None
        self._handles: Handles | None = None
        self._origin: object = None  # of the handles, which no other simulator can use
        self._rows: SampleAverage | None = None  # can be built again from the layout and the steps
        self._observed_in_rows = 0  # how many of the observed steps the rows hold
        self._proposal: Proposal | None = None
        self._advice: str | None = None  # what the user must hear about the last solve

    @property
    def proposal(self) -> Proposal | None:
        """The policy and the solution of the last solve."""
        return self._proposal

    def learn(self, sampler: Sampler) -> Iterator[Proposal]:
        """Spend the sampler's budget, and yield each new proposal."""
        self._player.connect(sampler)
        if not sampler.remaining:
            return
        if sampler.generative:
            for optimum in self._optima_by_queries(sampler):
                yield self._publish(optimum)
        else:
            yield from self._learn_online(sampler)
        if self._advice:
            warn(self._advice)

    def observe(self, steps: Steps) -> None:
        """Keep these steps for the next solve."""
        self._observed_steps.add(steps)

    def update(self) -> None:
        """Solve on the steps so far, if there are any."""
        if len(self._observed_steps) or len(self._queried_steps):
            self._publish(self._optimum_of_known_steps())
            if self._advice:
                warn(self._advice)

    def explore(self, observation: FloatArray, mask: BoolArray | None) -> Action:
        """The action to try in the user's own loop."""
        episode = Episode(kind=0.0, daring=1.0)
        return choose_one(self._task.actions, self._behaviour(), observation, mask, episode)

    def save(self) -> Saved:
        """The steps, the layout and the last proposal. The rows are built again after a load."""
        saved: Saved = {"queries": self._queried_steps.save(), "steps": self._observed_steps.save()}
        if self._layout is not None:
            saved["layout"] = self._layout.save()
        if self._proposal is not None and isinstance(self._proposal.policy, RowPolicy):
            saved["solved"] = save_solved(self._proposal.policy, self._proposal.solution)
        return saved

    def restore(self, saved: Saved) -> None:
        """Take back what ``save`` gave."""
        self._queried_steps.restore(saved["queries"])
        self._observed_steps.restore(saved["steps"])
        if "layout" in saved:
            self._use_layout(Layout.restore(saved["layout"], self._task), handles=None)
        if "solved" in saved:
            self._proposal = restore_solved(saved["solved"], self._task, self._choices.features)

    # Learning from trajectories.

    def _learn_online(self, sampler: Sampler) -> Iterator[Proposal]:
        """Play and solve by turns, and yield the proposal of each solve."""
        round_steps = -(-sampler.remaining // _ONLINE_ROUNDS)  # rounded up
        while sampler.remaining:
            steps_before = len(self._observed_steps)
            for batch in self._player.explore_online(self._behaviour(), round_steps):
                self.observe(batch)
            proposal = self._proposal_of_round(is_last=not sampler.remaining)
            if proposal is not None:
                yield proposal
            if len(self._observed_steps) == steps_before:
                break

    def _proposal_of_round(self, is_last: bool) -> Proposal | None:
        """A new proposal, or None if there is no step yet or more steps may mend a failed solve."""
        if not len(self._observed_steps):
            return None
        try:
            return self._publish(self._optimum_of_known_steps())
        except SolverError:
            if is_last:
                raise
            return None

    def _behaviour(self) -> Behaviour:
        """How episodes explore: by the policy if there is one, with bursts of a random action."""
        guide = None if self.policy is None else greedy(self.policy)
        return bursts(guide, len(self._task.actions), np.inf, self._rng)

    def _optimum_of_known_steps(self) -> Optimum:
        """The optimum on the steps so far.

        These steps cannot be taken again, so there is no resolving: every method only identifies.
        """
        follows_steps = self._choices.fits_budget or self._choices.from_rollouts
        if self._layout is None or (follows_steps and not self._layout.for_queries):
            known = self._observed_steps if len(self._observed_steps) else self._queried_steps
            self._use_layout(self._selection.for_steps(known.all()), handles=None)
        if eliminates(self._method):
            return by_elimination(self._current_rows(), self._method, strict=False)
        return by_simplex(self._current_rows(), strict=False)

    # Learning from a generative simulator.

    def _optima_by_queries(self, sampler: Sampler) -> Iterator[Optimum]:
        """Let the method spend the budget on the rows, and yield its optima."""
        method = self._method
        strict = self._choices.constraints is not None
        self._ensure_layout(sampler)
        queries = self._row_queries(sampler)
        self._check_budget(queries)
        if isinstance(method, Resolve):
            yield from published(queries, strict, method)
            return

        if self._choices.fits_budget and queries.rows.anchors is None:
            # If one sample settles a row, the rest of the budget is spent on new rows.
            queries.evenly(queries.shortfall(_SAMPLES_TO_SHOW_NOISE))
            can_grow = sampler.remaining >= _WORTHWHILE_GROWTH * len(queries.rows.counts)
            if can_grow and queries.rows.is_deterministic():
                with contextlib.suppress(SolverError):  # so that rollouts go where the policy does
                    yield identify(queries, strict=False)
                self._choose_layout(sampler, samples=1)
                queries = self._row_queries(sampler)
        if isinstance(method, Adaptive):
            yield from adaptive(queries, strict, method)
        else:
            yield from plugin(queries, strict)

    def _ensure_layout(self, sampler: Sampler) -> None:
        """Choose a layout, unless the present one suits the budget and its states can be set."""
        if sampler.origin is not self._origin:
            self._origin = sampler.origin
            self._handles = None
        outgrown = False
        if self._layout is not None:
            if self._layout.for_queries and self._handles is None:
                self._handles = handles_for(self._layout, sampler)
            budget_has_grown = sampler.remaining >= _WORTHWHILE_GROWTH * self._layout.budget
            outgrown = self._choices.fits_budget and budget_has_grown
        if self._handles is None or outgrown:
            self._choose_layout(sampler, self._samples_per_row())

    def _samples_per_row(self) -> int:
        """How many samples the budget should be able to give each row, where that is left open."""
        if self._choices.features:
            return _NOISY_SAMPLES
        if isinstance(self._method, Plugin):
            return 1
        return 2  # one to identify the basis, and one to resolve on it

    def _check_budget(self, queries: RowQueries) -> None:
        """Refuse a budget that cannot try each of the rows that the user asked for."""
        untried = queries.shortfall(1)
        remaining = queries.sampler.remaining
        if not self._choices.fits_budget and untried > remaining > 0:
            raise InvalidValueError(
                f"Trying each action once in each state of constraints= takes at least {untried:,} "
                f"steps, and {remaining:,} were left after the self-check and other "
                "setting up. Call this agent's learn() again with that budget or more, or choose "
                "fewer states."
            )

    def _choose_layout(self, sampler: Sampler, samples: int) -> None:
        """Use new states that the simulator can set, for about so many ``samples`` of each row."""
        budget = sampler.remaining
        chosen = self._selection.for_queries(sampler, samples, budget, visited=None)
        if chosen is None:
            visited = self._visit_states(sampler, samples)
            chosen = self._selection.for_queries(sampler, samples, budget, visited)
        assert chosen is not None
        layout, handles = chosen
        old = self._layout
        if old is not None and old.for_queries and self._choices.features is not None:
            layout, handles = chosen.with_states_of(old)
            handles = handles_for(layout, sampler) or handles
        self._use_layout(layout, handles)

    def _visit_states(self, sampler: Sampler, samples: int) -> States:
        """Play some episodes, and return the states that they stepped from."""
        player = self._player
        steps = self._selection.visits_wanted(sampler.remaining, samples)
        player.restart()
        length = min(player.longest / 2, _VISITING_EPISODE)
        for batch in player.explore_side_by_side(self._behaviour(), steps, length, keep=steps):
            self._queried_steps.add(batch)
        visited = player.visited
        player.visited = NO_LANES
        if not len(visited):
            return sampler.starts(1)
        return States(visited.handles, visited.observations, visited.masks)

    def _row_queries(self, sampler: Sampler) -> RowQueries:
        """The means to sample the rows of the present layout."""
        assert self._handles is not None
        rows = self._current_rows()
        if eliminates(self._method):
            check_weights(rows.columns.size)
        return RowQueries(sampler, self._rng, rows, self._handles, self._queried_steps)

    # The rows and the proposal.

    def _use_layout(self, layout: Layout, handles: Handles | None) -> None:
        """Go on with this layout, whose rows are built when they are next needed."""
        self._layout = layout
        self._handles = handles
        self._rows = None

    def _current_rows(self) -> SampleAverage:
        """The rows of the present layout, with every step in them."""
        assert self._layout is not None
        rows = self._rows
        self._rows = None  # If the user's function fails below, no half-built rows remain.
        if rows is None:
            rows = SampleAverage(self._task, self._layout, self._choices.features)
            rows.pool(self._queried_steps.all(), exact=self._layout.for_queries)
            self._observed_in_rows = 0
        rows.pool(self._observed_steps.all(), exact=False, start=self._observed_in_rows)
        self._observed_in_rows = len(self._observed_steps)
        self._rows = rows
        return rows

    def _publish(self, optimum: Optimum) -> Proposal:
        """Make this optimum the learner's proposal, and return that."""
        rows = self._current_rows()
        self._advice = advice_on(rows, optimum)
        smooth = not self._choices.is_tabular  # Labels have no neighbours.
        self._proposal = proposal_of(rows, optimum, smooth, self._settings)
        return self._proposal
