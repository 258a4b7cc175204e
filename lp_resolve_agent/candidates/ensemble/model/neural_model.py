"""What a step does, by networks: a sampler with no budget, through which gradients pass."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray, parts
from lp_resolve_agent.base import Links, Steps, Task
from lp_resolve_agent.candidates.ensemble.model import orders
from lp_resolve_agent.candidates.ensemble.model.batches import (
    SURVEYED,
    Batch,
    draw_batches,
    recent_rows,
)
from lp_resolve_agent.candidates.ensemble.model.capacity import CutControls
from lp_resolve_agent.candidates.ensemble.model.control_noise import (
    choose_control_noise,
    narrow_blur,
    restraint_of,
)
from lp_resolve_agent.candidates.ensemble.model.dynamics import GaussianEnsemble
from lp_resolve_agent.candidates.ensemble.model.ending import Ending, find_deadline
from lp_resolve_agent.candidates.ensemble.model.goal import Goal, effort_alone, find_goal
from lp_resolve_agent.candidates.ensemble.model.ground import Ground
from lp_resolve_agent.candidates.ensemble.model.masks import MaskClassifier
from lp_resolve_agent.candidates.ensemble.model.period import period_of
from lp_resolve_agent.candidates.ensemble.model.pessimism import (
    Pessimism,
    allowed_disagreement,
    disagreement,
    low_signals,
    worst_returns,
    yardsticks_of,
)
from lp_resolve_agent.candidates.ensemble.model.products import with_stakes
from lp_resolve_agent.candidates.ensemble.model.residuals import ResidualReplay
from lp_resolve_agent.candidates.ensemble.model.scales import SignalScales
from lp_resolve_agent.candidates.ensemble.model.span import action_effects, order_matters, span_of
from lp_resolve_agent.candidates.ensemble.model.stepping import MeanStep, Parts, sample_step
from lp_resolve_agent.candidates.ensemble.model.training_set import (
    TrainingSet,
    training_set,
    useful_rows,
)
from lp_resolve_agent.candidates.ensemble.model.whitening import choose_embedding
from lp_resolve_agent.candidates.ensemble.model.windows import windows
from lp_resolve_agent.candidates.ensemble.model.world import Imagined
from lp_resolve_agent.candidates.ensemble.settings import ModelSettings
from lp_resolve_agent.features import Embedding
from lp_resolve_agent.networks import Network, Singles, single
from lp_resolve_agent.policies.network import NetworkPolicy
from lp_resolve_agent.policies.scaled import Scale, ScaledPolicy
from lp_resolve_agent.spaces import Actions, action_codes, listed_codes, masks_within_capacity

_MIN_SIGNAL_WEIGHT = 3.0  # of a reward or a cost in the loss, beside that of one coordinate; tuned
_ROWS_AT_ONCE = 256  # in a pass over all real steps; bounds memory


class NeuralModel:
    """Predicts moves and signals by an ensemble, endings by ``Ending``, and masks by a classifier.

    After ``fit`` it is a ``World``, in which an actor can train, and a ``Simulator``.
    """

    # ``fit`` sets these. ``World`` describes the attributes that have no comment here.
    embedding: Embedding  # from observations to points
    observations: FloatArray  # [n, o] those behind ``points``
    points: Singles
    codes: Singles
    starts: IntArray
    reward_range: tuple[float, float]
    parts: Parts
    _dynamics: GaussianEnsemble
    _replay: ResidualReplay

    def __init__(
        self,
        task: Task,
        settings: ModelSettings,
        rng: np.random.Generator,
        scale: Scale | None = None,
    ) -> None:
        self._task = task
        self._settings = settings
        self._rng = rng
        #: If there is one, the embedding takes scaled observations, and codes are those of orders.
        self.scale = scale
        self._continuous = task.actions.continuous and scale is None  # whether codes are controls
        # An axis may have equal bounds.
        self._adjustable = np.ptp(listed_codes(task.actions), axis=0) > 0
        if scale is not None:
            self._adjustable = np.ones(orders.OWN_CODES + orders.REMEMBERED, dtype=bool)
        self._ending: Ending | None = None
        self._masks: MaskClassifier | None = None
        self.scales = SignalScales(task)
        self.size = 0
        self.span = 1
        self.period = 0.0
        self.restraint = single([1])
        self.jitter = single([settings.jitter])
        self.centring = single([1])
        #: False if the last fit saw nothing to go for.
        self.rewarded = True
        #: Whether rewards have shown nothing but the price of the actions.
        self.searching = False
        #: Where rewards are paid, if that is a small region and real steps will check the policy.
        self.goal: Goal | None = None
        #: What ``step`` takes off the reward of an ending at a loss, in the model's unit.
        self.ending_charge = 0.0
        #: Whether no real step will check the policy. Set it before ``fit``.
        self.logged = False

    def fit(self, steps: Steps, links: Links, batches: int) -> None:
        """Choose coordinates for the ``steps``, and train on for so many batches of them."""
        task = self._task
        self.rewarded = steps.rewarded
        self.searching = not self.rewarded or (self._continuous and effort_alone(task, steps))
        codes = self.codes_of(steps.observations, steps.actions)
        if self.scale is not None:
            self.scale = with_stakes(self.scale, steps)
            codes = orders.with_earlier_orders(codes, links.previous)
            steps = orders.scaled_steps(self.scale, steps)
        self.scales.fit(steps)
        steps = self.scales.centred(steps)
        useful = useful_rows(steps)
        if self.scale is not None:
            useful = useful[orders.are_in_proportion(self.scale, steps, codes)[useful]]
        steps = steps[useful]
        codes = codes[useful]
        following = links.among(useful).following

        self.embedding = choose_embedding(steps, codes, self._rng, cycles=self._settings.cycles)
        resized = self.size != len(self.embedding.centre)  # Then every network starts afresh.
        self.size = len(self.embedding.centre)
        if resized:
            self._ending = None
            self._masks = None
        self._fit_masks(steps, batches)
        if self.scale is None:  # An order is neither held for a span, nor led by a slope.
            self._find_goal(steps, following)
            self._choose_span(steps, following, codes)

        joined = windows(steps, following, codes, self.span, task.gamma)
        data = training_set(joined, self.embedding, self.scales, continuous=self._continuous)
        self.observations = joined.steps.observations
        if self.scale is not None:
            self.observations = self.scale.invert(self.observations)
        self.points = data.points
        self.codes = single(data.codes)
        self.starts = np.flatnonzero(joined.steps.first)
        self.reward_range = (float(data.signals.min()), float(data.signals.max()))
        if resized:
            outputs = self.size + data.signals.shape[1]
            self._dynamics = GaussianEnsemble(
                data.inputs.shape[1], outputs, self._settings, self._rng
            )
        self.parts = self._fit_parts(data, joined.following, batches)

        penalty = _mean_penalty(data)
        self.period = 0.0
        # A cycle lengthens the actor's view, in which a penalty could look cheaper than going on.
        if self._settings.cycles and penalty is None:
            self.period = period_of(data.before[data.ongoing], data.after[data.ongoing])
        if self._continuous:
            self._fit_control_noise(data, penalty)

    def step(
        self, points: Singles, codes: Singles, noise: Singles, shares: Singles | None = None
    ) -> Imagined:
        """The members' mean step from points [n, z], with one step [2, n, z] of ``draw_noise``.

        Its reward is a mean of the real reward and of minus each cost, with these ``shares``
        [n, 1 + C]. Without shares it is the real reward alone.
        """
        if shares is None:
            shares = np.eye(1, 1 + len(self._task.costs), dtype=np.float32)
        action_set = self._task.actions
        if self.scale is not None:
            sizes = self.scale.sizes(self.scale.invert(self.embedding.invert(points)))
            codes = orders.possible_codes(action_set, codes, sizes)
        if action_set.capacity is None or not action_set.continuous:
            return MeanStep(self.parts, points, codes, noise, shares, self.ending_charge).result()
        cut = CutControls(action_set, self.embedding, points, codes)
        step = MeanStep(self.parts, points, cut.taken, noise, shares, self.ending_charge)
        return cut.before(step.result())

    def draw_noise(self, rows: IntArray, horizon: int) -> Singles:
        """The noise [H, 2, n, z] for rollouts from these rows of ``points``."""
        return self._replay.draw(rows, horizon)

    def allowed(self, points: Singles) -> BoolArray | None:
        """The actions [n, A] that the environment is expected to allow, if it has masks."""
        expected = None if self._masks is None else self._masks.allowed(points)
        if self._task.capacity is None:
            return expected
        return masks_within_capacity(self._task.actions, self.embedding.invert(points), expected)

    def masks_at(self, observations: FloatArray) -> BoolArray | None:
        """The masks [n, A] that are expected at observations [n, o], if the task has any."""
        if self._masks is None:
            return None
        return self._masks.allowed(single(self.embedding(observations)))

    def simulate_step(
        self, observations: FloatArray, actions: Actions, rng: np.random.Generator
    ) -> tuple[FloatArray, BoolArray, FloatArray]:
        """A random step: the next observations [n, o], the endings [n], and signals [n, 1 + C].

        There is no pessimism.
        """
        codes = action_codes(self._task.actions, actions)
        step = sample_step(self.parts, single(self.embedding(observations)), single(codes), rng)
        signals = self.scales.to_real(step.signals, self.span)
        return self.embedding.invert(step.reached), step.ended, signals

    def policy_of(self, actor: Network, basis: Network, weights: FloatArray) -> NetworkPolicy:
        """The policy of networks that take this model's points."""
        action_set = self._task.actions
        if self.scale is None:
            return NetworkPolicy(action_set, self.embedding, actor, basis, weights)
        return ScaledPolicy(action_set, self.embedding, actor, basis, weights, self.scale)

    def codes_of(self, observations: FloatArray, actions: Actions) -> FloatArray:
        """The codes [n, ·] of actions that are taken at these observations."""
        action_set = self._task.actions
        if self.scale is None:
            return action_codes(action_set, actions)
        amounts = actions[:, 0] - action_set.codec.low[0]
        return orders.own_codes(amounts / self.scale.sizes(observations))

    def _fit_masks(self, steps: Steps, batches: int) -> None:
        if steps.masks is None:
            return
        if self._masks is None:
            self._masks = MaskClassifier(self.size, steps.masks.shape[1], self._settings, self._rng)
        points = single(self.embedding(steps.observations))
        self._masks.fit(points, steps.masks, self._classifier_batches(len(steps), batches))

    def _find_goal(self, steps: Steps, following: IntArray) -> None:
        self.goal = None
        if self._settings.attraction and not (self.searching or self.logged or self._task.costs):
            self.goal = find_goal(steps, following, self.embedding, self._rng)

    def _choose_span(self, steps: Steps, following: IntArray, codes: FloatArray) -> None:
        """Set the span, and the restraint on the noise of actions that goes with it."""
        continuous = self._task.actions.continuous
        effects = action_effects(steps, codes, self.embedding) if continuous else np.zeros(1)
        span = span_of(
            steps,
            following,
            self.embedding,
            action_effect=effects.max(),
            last_span=self.span,
            max_span=self._settings.max_span,
        )
        # A discrete action is held for a span, so it must be one that can be spread over time.
        if span > 1 and not continuous and order_matters(steps, following, codes, self.embedding):
            span = 1
        self.span = span
        self.restraint = restraint_of(effects, span, continuous=continuous)

    def _fit_parts(self, data: TrainingSet, following: IntArray, batches: int) -> Parts:
        """Fit all that a step goes through, and keep the residuals that rollouts will meet."""
        before = data.before[data.ongoing]
        after = data.after[data.ongoing]
        signals = data.signals[data.ongoing]
        ground = Ground(self.embedding, np.vstack([before, after]))
        moves = single((after - before) / ground.half_ranges)
        self._fit_dynamics(data.inputs[data.ongoing], np.column_stack([moves, signals]), batches)
        yardsticks = yardsticks_of(data, self.embedding, ground)
        disagreements = self._review_real_steps(data, moves, following, yardsticks)
        self._fit_ending(data, batches)

        # Where episodes end, a policy that strays is soon put right, and caution only holds it up.
        cautious = self.logged or self._ending is None
        pessimism = Pessimism(
            strength=self._settings.pessimism if cautious else 0.0,
            yardsticks=yardsticks,
            allowed_disagreement=allowed_disagreement(disagreements, logged=self.logged),
            low=single(low_signals(data)),
            worst=worst_returns(data, self._task.gamma**self.span),
            ends_episodes=self.logged,
        )
        return Parts(
            continuous=self._continuous,
            adjustable=self._adjustable,
            dynamics=self._dynamics,
            ground=ground,
            min_signals=signals.min(axis=0),
            max_signals=signals.max(axis=0),
            ending=self._ending,
            clock=find_deadline(self.embedding, before, after),
            pessimism=pessimism,
        )

    def _fit_dynamics(self, inputs: Singles, targets: Singles, batches: int) -> None:
        """Train the ensemble on ``targets`` [n, z + 1 + C]: the moves, and then the signals."""
        settings = self._settings
        used_coordinates = self.embedding.matrix.any(axis=1)
        signal_weight = max(_MIN_SIGNAL_WEIGHT, self.size / 2)
        signal_weights = np.full(targets.shape[1] - self.size, signal_weight)
        weights = single(np.append(used_coordinates, signal_weights))
        surveyed = recent_rows(len(inputs), SURVEYED, self._rng)
        draws = draw_batches(len(inputs), batches, settings.batch, self._rng, settings.members)
        self._dynamics.fit(inputs, targets, draws, surveyed, weights)

    def _review_real_steps(
        self, data: TrainingSet, moves: Singles, following: IntArray, yardsticks: Singles
    ) -> Singles:
        """Keep the residuals of the ongoing steps. Returns the members' disagreement at each."""
        size = self.size
        self._replay = ResidualReplay(following, self._dynamics.residuals[:, :size], self._rng)
        disagreements = []
        for part in parts(len(moves), _ROWS_AT_ONCE):
            rows = data.ongoing[part]
            means, spreads = self._dynamics(data.inputs[rows])
            errors = moves[part] - means.mean(axis=0)[:, :size]
            self._replay.record(rows, errors, spreads[0, :, :size])
            disagreements.append(disagreement(means, yardsticks).size)
        return np.concatenate(disagreements)

    def _fit_ending(self, data: TrainingSet, batches: int) -> None:
        if not data.ended.any():
            return
        if self._ending is None:
            self._ending = Ending(data.inputs.shape[1], self._settings, self._rng)
        self._ending.fit(data, self.embedding, self._classifier_batches(len(data.ended), batches))

    def _fit_control_noise(self, data: TrainingSet, penalty: np.float32 | None) -> None:
        """Set the noise on continuous actions, their pull to the middle, and the endings' blur."""
        settings = self._settings
        noise = choose_control_noise(
            self, data, settings, has_goal=self.goal is not None, has_penalty=penalty is not None
        )
        self.jitter = single(settings.jitter * self.restraint * noise.shares)
        self.centring = noise.centring
        if self._ending is not None:
            narrow_blur(self._ending, data, noise, penalty, settings)

    def _classifier_batches(self, count: int, batches: int) -> Iterator[Batch]:
        """Batches among ``count`` steps, half as many as the ensemble gets."""
        return draw_batches(count, batches // 2, self._settings.batch, self._rng)


def _mean_penalty(data: TrainingSet) -> np.float32 | None:
    """The mean reward of an ending, if that is below a low reward of the other steps."""
    if not data.ended.any():
        return None
    mean_reward: np.float32 = data.rewards[data.ended].mean()
    return mean_reward if mean_reward < low_signals(data)[0] else None
