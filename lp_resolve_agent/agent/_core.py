"""The part of an agent that needs no environment: its spaces, its learner and their randomness."""

from __future__ import annotations

import contextlib
import dataclasses
import secrets
from collections.abc import Iterator
from typing import Any, cast

import numpy as np
from gymnasium import Space

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.agent._learners import choose_learner, may_use_ensemble
from lp_resolve_agent.agent._rule import Rule
from lp_resolve_agent.agent._settings import DEFAULT_GAMMA, Settings, checked_limit, whole_number
from lp_resolve_agent.base import Choice, Choices, Policy, Saved, Task
from lp_resolve_agent.candidates.arrays.candidate import ExactLearner
from lp_resolve_agent.candidates.arrays.mdp import KnownMDP
from lp_resolve_agent.errors import InvalidValueError, LPResolveError
from lp_resolve_agent.policies.mixed import MixedPolicy, deployed
from lp_resolve_agent.policies.network import NetworkPolicy
from lp_resolve_agent.spaces import (
    ActionSet,
    Codec,
    FunctionCodec,
    Names,
    ObservationCodec,
    build_space,
    call_features,
    describe_space,
)

_PROBES = 16  # observations at which a saved agent's values are kept, to check it on loading


class OtherFeaturesError(InvalidValueError):
    """The features passed at load are not those that the agent learned with."""


class Core:
    """Builds the learner that the settings ask for, and chooses actions with it."""

    def __init__(
        self,
        observation_space: Space[Any],
        action_space: Space[Any],
        settings: Settings,
        dimension: int | None = None,
        saved: Saved | None = None,
        continuous: bool | None = None,
        known: KnownMDP | None = None,
    ) -> None:
        self.settings, rows = settings, (settings.features, settings.constraints, settings.method)
        if continuous is None:
            continuous = settings.actions is None and may_use_ensemble(*rows, settings.model)
        self.actions = ActionSet(action_space, settings.actions, continuous)
        self.codec, features = _codec_and_features(observation_space, settings, dimension)
        self.names = Names(self.codec, self.actions)
        #: The user's seed, or fresh entropy. Every generator is derived from it.
        self.entropy = secrets.randbits(128) if settings.seed is None else settings.seed
        self._learning, self._acting = (np.random.default_rng([self.entropy, i]) for i in (0, 1))
        self.task = task = Task(
            low=self.codec.low,
            high=self.codec.high,
            integer=self.codec.integer,
            actions=len(self.actions),
            controls=self.actions.controls,
            gamma=settings.gamma,
            solver=settings.solver,
            parts=self.actions.table,
            continuous=self.actions.continuous,
            default_gamma=settings.gamma == DEFAULT_GAMMA,
            gridded=self.actions.gridded,
            costs=tuple(settings.limits),
            average=settings.criterion == "average",
            total=settings.criterion == "total",
            duration=settings.duration,
            levels=self.actions.levels,
        )
        rows = features, settings.constraints, settings.method
        rule: Any = settings.baseline
        if rule is not None:  # any other codec goes with fixed rows, which refuse a baseline
            rule = Rule(rule, "baseline=", cast(ObservationCodec, self.codec), self.actions)
        self.learner = choose_learner(
            task, self._learning, *rows, saved, settings.model, rule, known=known
        )
        #: Whether the MDP was given as arrays, so that there is nothing to learn or to explore.
        self.exact = isinstance(self.learner, ExactLearner)
        self.limit(settings.cost_limit)
        #: The limits as they were at the last solve.
        self.solved_for = self.settings.limits
        self._deployed: tuple[Policy | None, Policy | None] = None, None  # as learned; as used

    @property
    def policy(self) -> Policy | None:
        """The learner's policy, in the form that ``predict`` and ``export`` share."""
        if (learned := self.learner.policy) is not self._deployed[0]:
            self._deployed = learned, learned and deployed(learned)
        return self._deployed[1]

    def limit(self, cost_limit: Any) -> None:
        """Check other limits on the same costs, and hand them to the learner."""
        keys, limit = self.task.costs, checked_limit(cost_limit)
        named = isinstance(self.settings.cost_limit, dict)
        if named and len(keys) == 1 and isinstance(limit, float):
            limit = {keys[0]: limit}
        given = dataclasses.replace(self.settings, cost_limit=limit).limits
        if given.keys() != set(keys):
            raise InvalidValueError(
                f"The agent has recorded the costs {list(keys)}, so it cannot limit {list(given)}. "
                "Name every cost in Agent(cost_limit=...); math.inf is then no limit."
            )
        limit = {key: given[key] for key in keys} if isinstance(limit, dict) else limit
        self.settings = dataclasses.replace(self.settings, cost_limit=limit)
        if keys:
            self.learner.limit(np.array([given[key] for key in keys]))

    @contextlib.contextmanager
    def acting_from(self, seed: int) -> Iterator[None]:
        """While a policy that randomises draws from this seed, and not from the agent's."""
        kept, self._acting = self._acting, np.random.default_rng([seed, 1])
        try:
            yield
        finally:
            self._acting = kept

    def choose(self, vectors: FloatArray, masks: BoolArray | None, exploration: float) -> Choices:
        """The best allowed action, or with chance ``exploration`` the one the learner would try.

        With no policy yet, the first allowed action counts as the best.
        """
        policy, count = self.learner.baseline or self.policy, len(vectors)
        exploration *= not self.exact
        if exploration >= 1 and count:
            return np.array(self._explore(vectors, masks))
        if (policy is None or not count) and self.actions.factored:
            every = np.ones((count, self.task.mask_width))
            chosen: Any = self.actions.preferred(every if masks is None else masks)
        elif policy is None or not count:
            chosen = np.zeros(count, np.intp) if masks is None else masks.argmax(axis=1)
        else:
            chosen = policy.act(vectors, masks, self._acting)
        for row in np.flatnonzero(self._acting.random(count) < exploration) if exploration else ():
            drawn = self.actions.random(None if masks is None else masks[row], self._acting)
            index, controls = self.actions.taken(np.array([drawn]))
            if chosen.ndim > 1 and controls is None:
                controls = self.actions.scaled[index]
            chosen[row] = (index if controls is None or chosen.ndim == 1 else controls)[0]
        return np.asarray(chosen)

    def save(self) -> Saved:
        """All that ``restore`` needs, but the user's functions."""
        saved = {
            "settings": self.settings.save(),
            "observation_space": describe_space(self.codec.space),
            "action_space": describe_space(self.actions.space),
            "dimension": self.codec.dimension,
            "actions": self.actions.table,
            "continuous": self.actions.continuous,
            "exact": self.policy is not self.learner.policy,
            "names": self.names.given,
            "entropy": self.entropy,
            "generators": [rng.bit_generator.state for rng in (self._learning, self._acting)],
            "learner": self.learner.save(),
        }
        policy, solution = self.learner.policy, self.learner.solution
        if policy is not None and solution is not None and len(solution.row_observations):
            rows = np.linspace(0, len(solution.row_observations) - 1, _PROBES).astype(int)
            probes = solution.row_observations[rows]
            saved["probes"] = {"observations": probes, "values": policy.value(probes)}
        return saved

    @classmethod
    def restore(cls, saved: Saved, features: Any, constraints: Any, baseline: Any) -> Core:
        """The core that ``save`` described."""
        action_space = build_space(saved["action_space"])
        reader = ObservationCodec(action_space, "action")
        settings = dataclasses.replace(
            Settings.restore(saved["settings"], features, constraints, baseline),
            actions=map(reader.decode, saved["actions"]),
        )
        space = build_space(saved["observation_space"])
        continuous = saved.get("continuous") is True  # formats 1 and 2 keep to their list
        core = cls(space, action_space, settings, saved["dimension"], saved["learner"], continuous)
        core.names.give(**saved.get("names", {}))
        core.entropy = whole_number("entropy", saved["entropy"], least=0)
        for rng, state in zip((core._learning, core._acting), saved["generators"], strict=True):
            rng.bit_generator.state = state
        if saved.get("exact") is not True:  # it goes on predicting just as it did
            core._deployed = core.learner.policy, core.learner.policy
        if "probes" in saved:
            core._check(**saved["probes"], own_features=features is not None)
        return core

    def _check(self, observations: FloatArray, values: FloatArray, own_features: bool) -> None:
        policy = self.learner.policy
        if policy is None or len(observations) > _PROBES:
            raise ValueError("its policy is missing")
        found = policy.value(observations)
        listed = not isinstance(policy, NetworkPolicy | MixedPolicy)  # their shapes are checked
        if listed and policy.preferences(observations).shape != (len(found), len(self.actions)):
            raise ValueError("its policy does not fit its actions")
        if own_features and not np.allclose(found, values, atol=1e-6 * np.abs(values).max()):
            raise OtherFeaturesError(
                "The features passed to load() give other values than those that the agent "
                "learned with. Pass the same function as in Agent(features=...)."
            )

    def _explore(self, vectors: FloatArray, masks: BoolArray | None) -> list[Choice]:
        # The learner draws from the acting generator here, so that learning is not disturbed.
        learning, acting = self._learning.bit_generator, self._acting.bit_generator
        kept, learning.state = learning.state, acting.state
        try:
            return [
                self.learner.explore(vector, None if masks is None else masks[row])
                for row, vector in enumerate(vectors)
            ]
        finally:
            acting.state, learning.state = learning.state, kept


def _codec_and_features(
    space: Space[Any], settings: Settings, dimension: int | None
) -> tuple[Codec, Any]:
    function = settings.function
    try:
        codec = ObservationCodec(space)
    except LPResolveError:
        if function is None:
            raise
        return FunctionCodec(space, function, dimension), np.asarray
    if function is None:
        return codec, settings.features
    return codec, lambda vectors: call_features(function, codec.decode_batch(vectors, exact=False))
