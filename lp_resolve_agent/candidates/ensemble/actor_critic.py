"""Policy iteration inside the neural model, on short rollouts from real states.

The critic is a regression on λ-returns. Continuous actions climb the gradient of those returns
through the model, and discrete actions are fitted to a lookahead.
"""

from __future__ import annotations

import copy

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.base import Task
from lp_resolve_agent.candidates.ensemble.actor import Actor, Rollout
from lp_resolve_agent.candidates.ensemble.critic import Critic
from lp_resolve_agent.candidates.ensemble.lookahead import lookahead_gradient
from lp_resolve_agent.candidates.ensemble.model.batches import recent_rows
from lp_resolve_agent.candidates.ensemble.model.world import World
from lp_resolve_agent.candidates.ensemble.ordering import OrderActor, order_gradient
from lp_resolve_agent.candidates.ensemble.settings import ActorCriticSettings
from lp_resolve_agent.candidates.ensemble.value_gradients import value_gradient
from lp_resolve_agent.networks import Singles

_COOLING = 3.0  # the rates fall to 0 over the last third of a round
# An update's rollouts; tuned for the best return in a given time.
_LANES = 72  # rollouts side by side
_START_EVERY = 10  # one lane in so many begins where an episode did
_FORESIGHT = 70  # 1 / (1 - γ) in steps of the model, if the user left gamma alone,
_FORESIGHT_CYCLES = 12  # or so many of the task's cycles,
_MAX_CYCLE_FORESIGHT = 400  # up to so many steps


def actor_discount(task: Task, world: World) -> float:
    """The discount of one step of the model, for which the actor plans."""
    if not task.default_gamma:
        return task.gamma**world.span
    # What is stored for later in a cycle must not lose its margin to the discount.
    cycle_foresight = min(_FORESIGHT_CYCLES * world.period, _MAX_CYCLE_FORESIGHT)
    return 1 - 1 / max(_FORESIGHT, cycle_foresight)


class ActorCritic:
    """An actor and a critic on points of ``size`` coordinates, and their training."""

    def __init__(
        self,
        task: Task,
        size: int,
        settings: ActorCriticSettings,
        rng: np.random.Generator,
        actor_class: type[Actor] = Actor,
    ) -> None:
        self._task = task
        self._settings = settings
        self._rng = rng
        self.actor = actor_class(task, size, settings, rng)
        self.critic = Critic(size, settings, rng)

    def map_inputs(self, change: FloatArray) -> None:
        """Take new inputs x, such that [x, 1] @ ``change`` are the old ones."""
        self.actor.network.map_inputs(change)
        self.critic.map_inputs(change)

    def with_last_inputs(self, last_inputs: FloatArray) -> ActorCritic:
        """A copy to be used and not trained, whose last inputs are fixed and no longer given."""
        all_inputs = self.actor.network.layers[0].shape[1] - 1
        free_inputs = all_inputs - len(last_inputs)
        constants = np.append(np.zeros(free_inputs), last_inputs)
        change = np.vstack([np.eye(free_inputs, all_inputs), constants])
        fixed = copy.copy(self)
        fixed.actor = self.actor.mapped_copy(change)
        fixed.critic = self.critic.mapped_copy(change)
        return fixed

    def improve(self, world: World, updates: int, *, final: bool = False) -> float:
        """Update both networks so many times, at rates that fall to 0.

        In the ``final`` call of a run the rates fall from the start, and the actor's noise fades
        with them. Returns the rise of the modelled return, in spreads of one step's reward.
        """
        if not updates:
            return 0.0
        gamma = actor_discount(self._task, world)
        earlier = self.actor.frozen()
        for update in range(updates):
            share_to_come = 1 - update / updates
            pace = share_to_come if final else min(1.0, share_to_come * _COOLING)
            rows = self._draw_first_rows(world)
            noise = world.draw_noise(rows, self._settings.horizon)
            rollout = self.actor.roll_out(world, rows, noise, jitter_share=pace if final else 1.0)
            self._update(world, rollout, gamma, pace)
        # The last update had a rate of almost 0, so its starts and its noise are as good as new.
        return self._gain_over(earlier, world, rows, noise, gamma)

    def _gain_over(
        self, earlier: Actor, world: World, rows: IntArray, noise: Singles, gamma: float
    ) -> float:
        """What the actor gains over an earlier one on the same noise, in spreads of a reward."""
        before = earlier.roll_out(world, rows, noise)
        after = self.actor.roll_out(world, rows, noise)
        returns_before = self.critic.evaluate(before, world.reward_range, gamma).returns[0]
        returns_after = self.critic.evaluate(after, world.reward_range, gamma).returns[0]
        gain = float((returns_after - returns_before).mean())
        return gain / (float(after.rewards.std()) + 1e-12)

    def _draw_first_rows(self, world: World) -> IntArray:
        """The rows of the world's points at which an update's rollouts begin."""
        rows = recent_rows(len(world.points), _LANES, self._rng)
        if len(world.starts):
            rows[::_START_EVERY] = self._rng.choice(world.starts, len(rows[::_START_EVERY]))
        return rows

    def _update(self, world: World, rollout: Rollout, gamma: float, pace: float) -> None:
        """Train both networks on one rollout, at ``pace`` times their usual rates."""
        evaluation = self.critic.evaluate(rollout, world.reward_range, gamma)
        if isinstance(self.actor, OrderActor):
            loss = order_gradient(
                self.actor, self.critic, world, rollout, evaluation, gamma=gamma, rng=self._rng
            )
        elif self._task.actions.continuous:
            loss = value_gradient(
                self.actor,
                self.critic,
                rollout,
                evaluation,
                centring=world.centring,
                gamma=gamma,
                trace=self._settings.trace,
            )
        else:
            loss = lookahead_gradient(
                self.actor, self.critic, world, rollout, evaluation, gamma=gamma, rng=self._rng
            )
        self.critic.regress(rollout, evaluation, pace)
        self.actor.descend(loss, pace)
