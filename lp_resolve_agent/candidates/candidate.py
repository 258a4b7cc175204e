"""What a candidate is: a way to spend steps, and to fit a plan to all steps so far."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base import Memory, Policy, Proposal, Saved, Steps, Task
from lp_resolve_agent.candidates.judges import Judge, Trials
from lp_resolve_agent.candidates.saved import restore_proposal, save_proposal
from lp_resolve_agent.candidates.view import View
from lp_resolve_agent.play.behaviours import Behaviour, Episode, choose_one
from lp_resolve_agent.play.player import Player
from lp_resolve_agent.spaces import Action, ActionSet

#: The prices of a task that has no cost limits.
NO_PRICES: FloatArray = np.zeros(0)

_GOLDEN_RATIO = 0.618  # its multiples spread evenly over [0, 1], however few they are


class Plan(ABC):
    """A fitted model."""

    #: What the user must hear about its policy, if anything.
    advice: str | None = None

    @abstractmethod
    def best(self, prices: FloatArray) -> Proposal:
        """The best policy for the reward less the costs at these prices [C]."""


@dataclass(frozen=True)
class Decided(Plan):
    """A plan that has one policy to offer: there are no cost limits, or the policy keeps them."""

    proposal: Proposal
    advice: str | None = None

    def best(self, prices: FloatArray) -> Proposal:
        return self.proposal


class PricedPlan(Plan):
    """A plan whose policies at several prices the loop mixes, so that they keep cost limits."""

    @property
    @abstractmethod
    def usual_prices(self) -> FloatArray:
        """[C] the price at which each cost would vary as much as the reward."""

    @abstractmethod
    def unpriced(self, proposal: Proposal) -> Proposal:
        """One of ``best``'s proposals, with the values of the reward alone."""

    @abstractmethod
    def judge(self, trials: Trials) -> Judge:
        """What tells the return and the costs that the model expects of any policy."""


class Explorer(ABC):
    """Chooses the actions to try in the user's own loop of ``predict`` and ``observe``."""

    @abstractmethod
    def choose(self, observation: FloatArray, mask: BoolArray | None, episodes: int) -> Action:
        """The action to try at an observation [o], after the user has begun so many episodes."""

    def notice(self, steps: Steps) -> None:
        """Take into account steps that the user has reported since the last fit."""
        return None


class BehaviourExplorer(Explorer):
    """Explores by a behaviour. If an ``episode`` is given, the user's whole loop counts as that."""

    def __init__(
        self, action_set: ActionSet, behaviour: Behaviour, episode: Episode | None = None
    ) -> None:
        self._action_set = action_set
        self.behaviour = behaviour
        self._episode = episode
        self._episodes_ended = 0

    def choose(self, observation: FloatArray, mask: BoolArray | None, episodes: int) -> Action:
        episode = self._episode or Episode(kind=episodes * _GOLDEN_RATIO % 1, daring=1.0)
        if episodes != self._episodes_ended:  # A rule forgets the episode that has ended.
            self._episodes_ended = episodes
            episode.memory = Memory()
        return choose_one(self._action_set, self.behaviour, observation, mask, episode)


class Candidate(ABC):
    """One method of learning. It reads the run through a ``View``, and never writes to it."""

    #: Tells its proposals from those of other candidates, in the race and in a saved file.
    name: ClassVar[str]
    #: Whether it trains on from one fit to the next, so that no other takes the lead from it.
    keeps_lead: ClassVar[bool] = False
    #: False if it can propose before any step is known.
    needs_steps: ClassVar[bool] = True
    #: With durations, each fit corrects the rewards of the next. The last is repeated so often at
    #: most, which is more where a fit is cheap.
    most_refits: ClassVar[int] = 1

    def __init__(self, task: Task, rng: np.random.Generator) -> None:
        self.task = task
        self.rng = rng

    @abstractmethod
    def explore(self, view: View, player: Player, most: int) -> Iterator[Steps]:
        """One round of at most so many steps. The loop stores each batch before the next."""

    @abstractmethod
    def fit(self, view: View) -> Plan | None:
        """A plan from all steps so far, if they are enough."""

    def explorer(self, view: View) -> Explorer | None:
        """How to explore in the user's own loop until the next fit, if it has a way yet."""
        return None

    def episode_length(self, view: View) -> float:
        """The steps that an episode of its policy should last, so that the loop can plan for it."""
        return view.episodes.bounded(view.episodes.recent or implied_length(view))

    def practice_steps(self, view: View) -> int:
        """The steps for which its newest proposal should play as it is, as part of exploring."""
        return 0

    def exploring_scores(self, view: View) -> list[float]:
        """What its newest proposal scored in the last round, with the noise of exploration."""
        return []

    def has_settled(self, view: View) -> bool:
        """Whether more steps would hardly change its model, even if its policy is poor."""
        return False

    def rewarded(self, view: View) -> bool:
        """False if the steps so far show it nothing to go for."""
        return view.guide is None or view.guide.rewarded

    def advice(self, view: View, policy: Policy, steps: Steps) -> str | None:
        """A reason of its own to doubt its last policy, which took these fresh steps."""
        return None

    def save(self, view: View) -> Saved:
        """What a file must keep, besides the steps and the champion, so that it can learn on."""
        return {}

    def restore(self, saved: Saved, view: View) -> None:
        """Take back what ``save`` gave."""
        return None

    def save_champion(self, champion: Proposal) -> Saved:
        """The best proposal as a file keeps it, while this candidate leads."""
        return save_proposal(champion.completed())

    def restore_champion(self, saved: Saved) -> Proposal:
        """What ``save_champion`` gave, after checking that it fits the task."""
        return restore_proposal(saved, self.task)


def implied_length(view: View) -> float | None:
    """An episode's length by the duals of the last solve, where those are discounted visits."""
    if view.guide is None or view.task.average or view.task.costs:
        return None
    return view.guide.implied_length(view.task.gamma)
