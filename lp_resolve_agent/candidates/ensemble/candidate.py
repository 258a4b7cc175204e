"""The candidate for many coordinates or continuous actions: networks, and an LP on them.

A round plays the actor with noise. A fit then trains the neural model on all steps, and the actor
and the critic inside that model. At the end of a run, an LP gives the winning policy its values.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Proposal, Steps, Task
from lp_resolve_agent.candidates.candidate import (
    BehaviourExplorer,
    Candidate,
    Decided,
    Explorer,
    Plan,
)
from lp_resolve_agent.candidates.endings import cost_of_lasting
from lp_resolve_agent.candidates.ensemble.actor import Actor
from lp_resolve_agent.candidates.ensemble.actor_critic import ActorCritic
from lp_resolve_agent.candidates.ensemble.exploration import NoisyActor, NoisyOrders
from lp_resolve_agent.candidates.ensemble.model.curious import CuriousModel
from lp_resolve_agent.candidates.ensemble.model.neural_model import NeuralModel
from lp_resolve_agent.candidates.ensemble.model.priced import PricedModel
from lp_resolve_agent.candidates.ensemble.model.products import find_scale
from lp_resolve_agent.candidates.ensemble.model.whitening import affine_change
from lp_resolve_agent.candidates.ensemble.model.world import World
from lp_resolve_agent.candidates.ensemble.ordering import OrderActor
from lp_resolve_agent.candidates.ensemble.plan import EnsemblePlan, Trained
from lp_resolve_agent.candidates.ensemble.settings import EnsembleSettings
from lp_resolve_agent.candidates.ensemble.work import SETTLED_SHARE, next_share, training_work
from lp_resolve_agent.candidates.view import View, or_the_rest
from lp_resolve_agent.errors import LimitError
from lp_resolve_agent.features import Embedding
from lp_resolve_agent.networks import one_thread
from lp_resolve_agent.play.behaviours import Behaviour, Episode
from lp_resolve_agent.play.player import UNLIMITED, Player
from lp_resolve_agent.policies.network import NetworkPolicy
from lp_resolve_agent.policies.scaled import Scale, ScaledPolicy

#: The most coordinates of an observation. Whitening them costs their cube.
MAX_COORDINATES = 512

# A fit costs in proportion to its new steps, so the rounds can be many.
_ROUND_GROWTH = 0.25  # a round is this share of all steps before it,
_MIN_ROUND = 100  # within these bounds,
_MAX_ROUND = 1_000
_LATE_ROUND_GROWTH = 0.07  # unless this share is more

# Short episodes see more starts, and whole ones show what a policy is worth.
_SHORT_EPISODE = 150  # steps, before any ending is seen; tuned
_SHORT_EPISODE_WITH_ENDINGS = 500  # tuned
_SHORT_EPISODE_OF_PRODUCT = 50  # since each shows another product; tuned
_SHORT_SHARE = 0.33  # of a run has only short episodes,
_WHOLE_EVERY = 3  # and after that one round in so many has whole ones
_FINISHED_SHARE = 0.8  # if fewer episodes finish, their returns are those of the short ones alone

_YOUNG = 1_000  # steps, before which the networks need all their training; tuned
_WARM_UP = 3_000  # steps by simple reorder rules, once a scale is found
_EXPLORING_LENGTH_FACTOR = 2  # with no noise, episodes often last longer
_MATCHED_OBSERVATIONS = 3_000  # on which new coordinates are matched to the old; bounds time


class Ensemble(Candidate):
    """Keeps its networks from one fit to the next. A saved actor is a head start."""

    name = "ensemble"
    keeps_lead = True

    def __init__(self, task: Task, rng: np.random.Generator, settings: EnsembleSettings) -> None:
        if task.dimension > MAX_COORDINATES:
            raise LimitError(
                f"The observation has {task.dimension:,} coordinates, and the ensemble takes at "
                f"most {MAX_COORDINATES}. Wrap the environment to show fewer, or use SAC or PPO."
            )
        super().__init__(task, rng)
        self._settings = settings
        self.model = NeuralModel(task, settings.model, rng)
        self._networks: ActorCritic | None = None
        self._embedding: Embedding | None = None  # the coordinates that the networks take
        #: The user's own loop counts as one long episode, with a middling amount of noise.
        self._users_episode = Episode(kind=0.5, daring=0.5)
        self._steps_at_last_fit = 0
        self._work_share = 1.0  # of the training that new steps earn, which the next fit does
        self._warm_up_end = 0  # the steps known once an actor for a new scale may explore
        self._rounds = 0
        self._returns: list[float] = []
        self._seeks_novelty = False  # whether that is what the actor was last trained for

    def explore(self, view: View, player: Player, most: int) -> Iterator[Steps]:
        """One round of the actor with noise."""
        known = view.data.known
        self._rounds += 1
        steps = _round_steps(known, most, self._work_share)
        if self._warm_up_left(view):
            steps = or_the_rest(self._warm_up_left(view), most)
        # The round may run on for so long, to finish its last episode.
        max_steps = min(most, max(2 * steps, known // 3))
        longest = _longest_episode(view)
        cut_at = longest
        if not self._plays_whole_episodes(view):
            cut_at = min(longest, self._short_episode(view))

        batches = []
        for batch in player.explore_whole_episodes(self._noisy(view), steps, max_steps, cut_at):
            batches.append(batch)
            yield batch
        self._returns = _finished_returns(batches, longest, average=self.task.average)

    def explorer(self, view: View) -> Explorer:
        return BehaviourExplorer(self.task.actions, self._noisy(view), self._users_episode)

    def fit(self, view: View) -> Plan:
        """Train the model further, and then the networks. Under limits they also take prices."""
        with one_thread():
            self._look_for_scale(view)
            updates = self._fit_model(view)
            if self.task.costs:
                world = PricedModel(self.model, view.limits.prices, self.rng)
                networks = self._train(world, view, updates)
                trained = Trained(self.task, self.model, networks, self._settings, view.solver)
                return EnsemblePlan(trained, world, view.data.known, self.rng)
            networks = self._train(self.model, view, updates)
            trained = Trained(self.task, self.model, networks, self._settings, view.solver)
            if self.task.duration:  # The LP's values then correct the rewards of the next fit.
                return Decided(trained.solve(self.rng))
            return Decided(trained.draft(self.rng))

    def episode_length(self, view: View) -> float:
        """Judged by the exploring episodes."""
        recent_length = view.episodes.recent or math.inf
        return min(_EXPLORING_LENGTH_FACTOR * recent_length, _longest_episode(view))

    def exploring_scores(self, view: View) -> list[float]:
        """What the episodes of the last round scored, if nearly all of them finished."""
        return self._returns

    def has_settled(self, view: View) -> bool:
        """Whether training has stopped paying. Products of unlike scale have no other candidate."""
        return self._work_share <= SETTLED_SHARE and self.model.scale is None

    def rewarded(self, view: View) -> bool:
        return self.model.rewarded

    def _noisy(self, view: View) -> Behaviour:
        """Noise around the guide's actor, or noise alone if that was trained for nothing."""
        model = self.model
        actor = _actor_of(view.guide)
        if isinstance(actor, ScaledPolicy):
            return NoisyOrders(actor, self.rng, trusted=not self._warm_up_left(view))
        has_aim = model.rewarded or self._seeks_novelty
        policy = actor if has_aim else None
        return NoisyActor(self.task.actions, policy, model.span, model.restraint, self.rng)

    def _warm_up_left(self, view: View) -> int:
        """The steps that simple reorder rules still take, now that a scale has been found."""
        return max(self._warm_up_end - view.data.known, 0)

    def _look_for_scale(self, view: View) -> None:
        """Start afresh in the units of a scale, once the steps or a saved policy show one."""
        if self.model.scale is not None:
            return
        saved = _actor_of(view.guide)
        if isinstance(saved, ScaledPolicy):
            scale = saved.scale
        elif found := new_scale(view):
            scale = found
            self._warm_up_end = view.data.known + _WARM_UP
        else:
            return
        self.model = NeuralModel(self.task, self._settings.model, self.rng, scale)
        self._networks = None

    def _fit_model(self, view: View) -> int:
        """Fit the model to all steps. Returns the updates that the actor and the critic are due."""
        share = 0.0 if self._warm_up_left(view) and not view.final else self._work_share
        work = training_work(view, self._steps_at_last_fit, self.model.span, share, self._settings)
        self._steps_at_last_fit = view.data.known
        self.model.logged = view.from_log
        self.model.fit(view.data.steps, view.data.links, work.batches)
        return work.updates

    def _short_episode(self, view: View) -> int:
        if view.data.steps.terminated.any():
            return _SHORT_EPISODE_WITH_ENDINGS
        return _SHORT_EPISODE if self.model.scale is None else _SHORT_EPISODE_OF_PRODUCT

    def _plays_whole_episodes(self, view: View) -> bool:
        steps_at_end = view.budget.steps_at_end
        late_enough = view.data.known >= _SHORT_SHARE * steps_at_end
        return late_enough and self._rounds % _WHOLE_EVERY == 0

    def _train(self, world: World, view: View, updates: int) -> ActorCritic:
        """The networks, trained on for the reward, or for novelty until a reward is found."""
        model = self.model
        final = view.final
        networks = self._carry_networks_over(world, view)
        may_search = self._settings.curiosity and not final and not self.task.costs
        self._seeks_novelty = may_search and model.searching
        change = math.inf
        if self._seeks_novelty:
            networks.improve(CuriousModel(model, self._settings.model, self.rng), updates)
        elif model.rewarded:
            if model.goal is not None:
                world = CuriousModel(model, self._settings.model, self.rng, exploring=not final)
            change = self._train_for_reward(networks, world, view.data.steps, updates, final)
        # A mean over a few rollouts misses a rare ending or prize, and prices that are yet to come.
        is_telling = world is model and not view.data.steps.terminated.any()
        is_young = view.data.known < _YOUNG or self._warm_up_left(view) > 0
        self._work_share = (
            next_share(self._work_share, change) if is_telling and not is_young else 1.0
        )
        return networks

    def _train_for_reward(
        self, networks: ActorCritic, world: World, steps: Steps, updates: int, final: bool
    ) -> float:
        """Improve the networks, and return what ``ActorCritic.improve`` says that they gained.

        Where giving up pays, an ending is charged as if play went on. The last half of a run's last
        fit has no charge, so that an ending which really pays can still be chosen.
        """
        model = self.model
        model.ending_charge = 0.0
        if self._settings.persistence and not model.logged:
            model.ending_charge = cost_of_lasting(self.task, steps) / model.scales.unit
        if model.ending_charge:
            charged_updates = updates // 2 if final else updates
            networks.improve(world, charged_updates)
            model.ending_charge = 0.0
            updates -= charged_updates
        return networks.improve(world, updates, final=final)

    def _carry_networks_over(self, world: World, view: View) -> ActorCritic:
        """The networks in the model's new coordinates. The first call makes them."""
        steps = view.data.steps
        networks = self._networks
        if networks is None or self._embedding is None:
            is_scaled = self.model.scale is not None
            actor_class = OrderActor if is_scaled else Actor
            settings = self._settings.actor_critic
            networks = ActorCritic(self.task, world.size, settings, self.rng, actor_class)
            saved = _actor_of(view.guide)
            if saved is not None and isinstance(saved, ScaledPolicy) == is_scaled:
                change = self._change_of_inputs(steps, saved.embedding)
                networks.actor.start_from(saved.actor, change)
        else:
            change = self._change_of_inputs(steps, self._embedding)
            same_prices = np.eye(len(change), len(self.task.costs), -self.model.size)
            networks.map_inputs(np.hstack([change, same_prices]))
        self._networks = networks
        self._embedding = self.model.embedding
        return networks

    def _change_of_inputs(self, steps: Steps, old: Embedding) -> FloatArray:
        """The map [z + C + 1, z′] from [new point, prices, 1] to the point in old coordinates."""
        observations = steps.observations[:: 1 + len(steps) // _MATCHED_OBSERVATIONS]
        if self.model.scale is not None:
            observations = self.model.scale(observations)
        change = affine_change(self.model.embedding(observations), old(observations))
        price_rows = [self.model.size] * len(self.task.costs)
        return np.insert(change, price_rows, 0, axis=0)


def new_scale(view: View) -> Scale | None:
    """The scale that the steps show, unless they are a log: no episode would then try its rules."""
    if view.from_log or not view.data.has_steps:
        return None
    return find_scale(view.task, view.data.steps)


def _actor_of(guide: Proposal | None) -> NetworkPolicy | None:
    """The guide's policy, if that is an actor: the ensemble's last, or one from a saved file."""
    if guide is not None and isinstance(guide.policy, NetworkPolicy):
        return guide.policy
    return None


def _longest_episode(view: View) -> int:
    return view.episodes.time_limit or UNLIMITED


def _round_steps(steps_known: int, steps_left: int, work_share: float) -> int:
    """The steps of the next round. Less work makes fewer fits, since a short one does harm."""
    usual = np.clip(_ROUND_GROWTH * steps_known, _MIN_ROUND, _MAX_ROUND)
    steps = int(max(usual, _LATE_ROUND_GROWTH * steps_known / work_share))
    return or_the_rest(steps, steps_left)


def _finished_returns(batches: list[Steps], longest: int, *, average: bool) -> list[float]:
    """The scores of the episodes that finished in these batches, or none if too few did."""
    if not batches:
        return []
    steps = Steps.joined(batches)
    episodes = [steps[rows] for rows in steps.by_episode().values()]
    finished = [
        episode
        for episode in episodes
        if episode.first[0] and (episode.over[-1] or len(episode) >= longest)
    ]
    if len(finished) < _FINISHED_SHARE * len(episodes):
        return []
    if average:
        return [float(episode.rewards.mean()) for episode in finished]
    return [float(episode.rewards.sum()) for episode in finished]
