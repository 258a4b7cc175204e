"""The candidate for many coordinates or continuous actions: networks, and an LP on them.

A round plays the actor with noise. A solve then fits the neural model to all steps, trains the
actor and the critic inside that model, and gets the policy's values from an LP.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import Choice, Policy, Result, Sampler, Steps
from lp_resolve_agent.candidates.candidate import Candidate, Column, Planner, Shared
from lp_resolve_agent.candidates.endings import cost_of_lasting
from lp_resolve_agent.candidates.ensemble.actor_critic import ActorCritic
from lp_resolve_agent.candidates.ensemble.critic_lp import EnsembleResult, solve_critic_lp
from lp_resolve_agent.candidates.ensemble.exploration import NoisyActor
from lp_resolve_agent.candidates.ensemble.model.curious import CuriousModel
from lp_resolve_agent.candidates.ensemble.model.neural_model import NeuralModel
from lp_resolve_agent.candidates.ensemble.model.priced import PricedModel
from lp_resolve_agent.candidates.ensemble.model.whitening import affine_change
from lp_resolve_agent.candidates.ensemble.model.world import World
from lp_resolve_agent.candidates.ensemble.work import Progress, training_work
from lp_resolve_agent.errors import LimitError
from lp_resolve_agent.features import Embedding
from lp_resolve_agent.networks import Network, one_thread
from lp_resolve_agent.play.player import UNLIMITED, Episode, chosen
from lp_resolve_agent.policies.network import NetworkPolicy

#: The most coordinates of an observation. Whitening them costs their cube.
MAX_COORDINATES = 512

# A solve costs in proportion to its new steps, so the rounds can be many.
_ROUND_GROWTH = 0.25  # a round is this share of all steps before it,
_MIN_ROUND = 100  # within these bounds,
_MAX_ROUND = 1_000
_LATE_ROUND_GROWTH = 0.07  # unless this share is more
_LAST_ROUND_STRETCH = 1.4  # a round grows by up to this factor, so that no tiny round is left over

# Short episodes see more starts, and whole ones show what a policy is worth.
_SHORT_EPISODE = 150  # steps, before any ending is seen; tuned
_SHORT_EPISODE_WITH_ENDINGS = 500  # tuned
_SHORT_SHARE = 0.33  # of a run has only short episodes,
_WHOLE_EVERY = 3  # and after that one round in so many has whole ones
_FINISHED_SHARE = 0.8  # if fewer episodes finish, their returns are those of the short ones alone

_EXPLORING_LENGTH_FACTOR = 2  # with no noise, episodes often last longer
_MATCHED_OBSERVATIONS = 3_000  # on which new coordinates are matched to the old; bounds time


class Ensemble(Candidate):
    """Keeps its networks from one solve to the next. A saved actor is a head start."""

    name = "ensemble"

    def __init__(self, shared: Shared) -> None:
        if shared.task.dimension > MAX_COORDINATES:
            raise LimitError(
                f"The observation has {shared.task.dimension:,} coordinates, and the ensemble "
                f"takes at most {MAX_COORDINATES}. Wrap the environment to show fewer, or use SAC "
                "or PPO."
            )
        super().__init__(shared)
        self._rng = shared.rng
        self._settings = self.settings.ensemble
        self.model = NeuralModel(self.task, self._settings.model, self._rng)
        self._explorer = NoisyActor(self.task, self._rng)
        self._networks: ActorCritic | None = None
        self._saved_actor: Network | None = None
        #: The coordinates that the networks take, or the saved actor until there are networks.
        self._embedding: Embedding | None = None
        if shared.latest and isinstance(shared.latest.policy, NetworkPolicy):
            self._saved_actor = shared.latest.policy.actor
            self._embedding = shared.latest.policy.embedding
            self._explorer.follow(shared.latest.policy)
        #: The user's own loop counts as one long episode, with a middling amount of noise.
        self._users_episode = Episode((0.5, 0.5), math.inf)
        self._steps_at_last_fit = 0
        self._rounds = 0
        self._returns: list[float] = []
        self._seeks_novelty = False  # whether that is what the actor was last trained for

    @property
    def rewarded(self) -> bool:
        """False if the last fit saw nothing to go for."""
        return self.model.rewarded

    def length(self, sampler: Sampler) -> float:
        """The steps that an episode of the policy should last, judged by the exploring ones."""
        expected = _EXPLORING_LENGTH_FACTOR * self.shared.rollouts.length or math.inf
        return min(expected, _longest_episode(sampler))

    def explore(self, sampler: Sampler, left: int) -> Iterator[Steps]:
        """One round of the actor with noise, of at most ``left`` steps."""
        progress = self._progress()
        endings_seen = bool(self.shared.all().terminated.any())
        self._rounds += 1
        steps = _round_steps(progress.steps_known, left)
        # The round may run on for so long, to finish its last episode.
        max_steps = min(left, max(2 * steps, progress.steps_known // 3))
        longest = _longest_episode(sampler)
        cut_at = longest
        if not self._plays_whole_episodes(progress):
            cut_at = min(longest, _SHORT_EPISODE_WITH_ENDINGS if endings_seen else _SHORT_EPISODE)

        batches = []
        rollouts = self.shared.rollouts
        for batch in rollouts.episodes(sampler, self._explorer, steps, max_steps, cut_at):
            batches.append(batch)
            yield batch
        self._returns = _finished_returns(batches, longest, average=self.task.average)

    def returns(self) -> list[float]:
        """What the episodes of the last round scored, if nearly all of them finished."""
        return self._returns

    def choose(self, observation: FloatArray, mask: BoolArray | None) -> Choice:
        """The action to try in the user's own loop."""
        masks = None if mask is None else mask[None]
        preferences = self._explorer(observation[None], masks, [self._users_episode])
        choice: Choice = chosen(preferences, masks)[0]
        return choice

    def follow(self, policy: Policy, solve: Result | None) -> None:
        """Explore around this policy, unless it was trained for nothing."""
        super().follow(policy, solve)
        has_aim = self.model.rewarded or self._seeks_novelty
        self._explorer.follow(policy if has_aim else None, self.model.span, self.model.restraint)

    def propose(self, final: bool) -> EnsembleResult:
        """The policy after more training in the refitted model, with its values from the LP."""
        with one_thread():
            updates = self._fit_model(final)
            networks = self._train(self.model, self.shared.all(), updates, final)
            return self._solve_lp(networks, final)

    def plan(self, final: bool, prices: FloatArray | None, horizon: float) -> Planner:
        """The best policy at any prices of the costs. Most training is near the last ``prices``."""
        with one_thread():
            updates = self._fit_model(final)
            world = PricedModel(self.model, prices, self._rng)
            networks = self._train(world, self.shared.all(), updates, final)

        def best(prices: FloatArray) -> Column:
            fixed = networks.with_last_inputs(world.coordinates(prices))
            no_values = np.zeros(1)
            policy = NetworkPolicy(
                self.model.embedding,
                fixed.actor.network,
                fixed.critic.network,
                no_values,
                self.task,
            )
            return Column(policy, None, lambda: self._solve_lp(fixed, final))

        return Planner(best, self.model, self.model.scales.prices, self.shared.known)

    def _progress(self) -> Progress:
        return Progress(self.shared.known, self.shared.began, self.shared.budget)

    def _fit_model(self, final: bool) -> int:
        """Fit the model to all steps. Returns the updates that the actor and the critic are due."""
        steps = self.shared.all()
        work = training_work(
            self._progress(), self._steps_at_last_fit, self.model.span, self._settings, final=final
        )
        self._steps_at_last_fit = len(steps)
        self.model.logged = self.shared.logged
        self.model.fit(steps, work.batches)
        return work.updates

    def _plays_whole_episodes(self, progress: Progress) -> bool:
        steps_at_end = progress.steps_at_start + progress.budget
        late_enough = progress.steps_known >= _SHORT_SHARE * steps_at_end
        return late_enough and self._rounds % _WHOLE_EVERY == 0

    def _train(self, world: World, steps: Steps, updates: int, final: bool) -> ActorCritic:
        """The networks, trained on for the reward, or for novelty until a reward is found."""
        model = self.model
        networks = self._carry_networks_over(world, steps)
        may_search = self._settings.curiosity and not final and not self.task.costs
        self._seeks_novelty = may_search and model.searching
        if self._seeks_novelty:
            networks.improve(CuriousModel(model, self._settings.model, self._rng), updates)
        elif model.rewarded:
            if model.goal is not None:
                world = CuriousModel(model, self._settings.model, self._rng, exploring=not final)
            self._train_for_reward(networks, world, steps, updates, final)
        return networks

    def _train_for_reward(
        self, networks: ActorCritic, world: World, steps: Steps, updates: int, final: bool
    ) -> None:
        """Improve the networks. Where giving up pays, an ending is charged as if play went on.

        The last half of a run's last solve has no charge, so that an ending which really pays can
        still be chosen.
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
        networks.improve(world, updates, final=final)

    def _carry_networks_over(self, world: World, steps: Steps) -> ActorCritic:
        """The networks in the model's new coordinates. The first call makes them."""
        networks = self._networks
        if networks is None:
            networks = ActorCritic(self.task, world.size, self._settings.actor_critic, self._rng)
            if self._saved_actor is not None:
                networks.actor.start_from(self._saved_actor, self._change_of_inputs(steps))
        else:
            change = self._change_of_inputs(steps)
            same_prices = np.eye(len(change), len(self.task.costs), -self.model.size)
            networks.map_inputs(np.hstack([change, same_prices]))
        self._networks = networks
        self._embedding = self.model.embedding
        return networks

    def _change_of_inputs(self, steps: Steps) -> FloatArray:
        """The map [z + C + 1, z′] from [new point, prices, 1] to the point in old coordinates."""
        assert self._embedding is not None
        observations = steps.observations[:: 1 + len(steps) // _MATCHED_OBSERVATIONS]
        change = affine_change(self.model.embedding(observations), self._embedding(observations))
        price_rows = [self.model.size] * len(self.task.costs)
        return np.insert(change, price_rows, 0, axis=0)

    def _solve_lp(self, networks: ActorCritic, final: bool) -> EnsembleResult:
        solver = self.task.solver if final else None
        return solve_critic_lp(self.task, self.model, networks, self._settings, solver, self._rng)


def _longest_episode(sampler: Sampler) -> int:
    return sampler.horizon or UNLIMITED


def _round_steps(steps_known: int, steps_left: int) -> int:
    """The steps of the next round."""
    usual = np.clip(_ROUND_GROWTH * steps_known, _MIN_ROUND, _MAX_ROUND)
    steps = int(max(usual, _LATE_ROUND_GROWTH * steps_known))
    return steps_left if steps_left < _LAST_ROUND_STRETCH * steps else steps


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
