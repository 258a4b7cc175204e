"""What a step does, by networks: a sampler with no budget, through which gradients pass."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray, parts
from lp_resolve_agent.base import BatchActor, Steps, Task
from lp_resolve_agent.base.codes import action_codes
from lp_resolve_agent.candidates.ensemble.model.dynamics import GaussianEnsemble
from lp_resolve_agent.candidates.ensemble.model.ending import Ending, find_clock
from lp_resolve_agent.candidates.ensemble.model.goal import Goal, find_goal
from lp_resolve_agent.candidates.ensemble.model.ground import Ground
from lp_resolve_agent.candidates.ensemble.model.whitening import whitening
from lp_resolve_agent.candidates.ensemble.model.windows import (
    action_effects,
    followers,
    order_matters,
    period_of,
    recent_rows,
    span_of,
    useful_steps,
    windows,
)
from lp_resolve_agent.candidates.ensemble.settings import (
    ModelSettings,
)
from lp_resolve_agent.features import (
    Embedding,
    encode_angles,
    find_angles,
    find_cycles,
    survey_steps,
)
from lp_resolve_agent.networks import Network, Singles, Soap, single

_SURVEYED = 3_000  # steps: enough for spreads to within a few per cent
_INSIDE = 0.9995  # the control whose inverse tanh stands for that of a bound


class Imagined(NamedTuple):
    """One step of the model from each of n points. Rewards are in the model's ``unit``."""

    reached: Singles  # [n, z]
    rewards: Singles  # [n] the mean, with that of an ending
    going: Singles  # [n] the chance that the episode goes on
    trust: Singles  # [n] 1 where the step is known well, and 0 where it is a guess
    #: From the gradients in ``reached`` and ``going``, with 1 in the rewards, those in the points
    #: [n, z] and the codes [n, m].
    pull: Callable[[Singles, Singles], tuple[Singles, Singles]]


def effort_alone(task: Task, steps: Steps) -> bool:
    """Whether no episode has ended, and the sizes of the controls explain every reward."""
    if steps.terminated.any():
        return False
    codes = action_codes(task, steps)
    sizes = [np.abs(codes), codes**2, np.linalg.norm(codes, axis=1), np.ones(len(codes))]
    terms = np.column_stack([codes, *sizes])
    left = steps.rewards - terms @ np.linalg.lstsq(terms, steps.rewards, rcond=None)[0]
    return bool(np.abs(left).max() <= 1e-3 * np.ptp(steps.rewards))


class NeuralModel:
    """Moves and rewards by an ensemble, endings by ``Ending``, and masks by a classifier.

    After ``fit``, ``points`` [n, z] are the real states, and ``starts`` those that began episodes.
    """

    def __init__(self, task: Task, settings: ModelSettings, rng: np.random.Generator) -> None:
        self._task, self._settings, self._rng = task, settings, rng
        self._ending: Ending | None = None
        self._masks: Soap | None = None
        self._free = np.ptp(action_codes(task), axis=0) > 0  # an axis may have equal bounds
        self.size, self._priced = 0, False
        self.unit, self._unpaid = 1.0, True  # the size of the first rewards, unless they were tiny
        #: [C] a usual price of each cost. Costs are modelled as what they come to at these prices.
        self.prices: FloatArray = np.zeros(0)
        #: [1 + C] what is taken off the reward and the costs of each real step.
        self.offsets: FloatArray = np.zeros(1 + len(task.costs))
        self.rewarded = True
        #: Whether rewards have shown nothing but the price of the actions.
        self.searching = False
        #: Where they are paid, if that is a small region and real steps will check the policy.
        self.goal: Goal | None = None
        #: The real steps in one step of the model.
        self.span = 1
        #: The steps of the model in a cycle that runs by itself, such as the day; 0 with none.
        self.period = 0.0
        #: [m] the share of the usual noise that each control gets: less, if it does much.
        self.restraint = single([1])
        #: [m] the deviation of the noise on each control in imagined steps, before tanh.
        self.jitter = single([settings.jitter])
        #: [m] the factor on the usual pull of each control to its middle.
        self.centring = single([1])
        #: What is taken off the reward of an ending at a loss, in ``unit``.
        self.dread = 0.0
        #: Whether no real step will check the policy. Then, where the members disagree, an episode
        #: may also end with the worst value, as in ``rows.pessimism``.
        self.logged = False

    def fit(self, steps: Steps, batches: int) -> None:
        """Choose coordinates for the ``steps``, and train on for so many batches of them."""
        task, settings, rng = self._task, self._settings, self._rng
        self.rewarded = steps.rewarded
        self.searching = not self.rewarded or (task.continuous and effort_alone(task, steps))
        if task.average:  # an ending then gains or loses nothing (Naik and others, 2024)
            self.offsets = steps[-(1 + len(steps) // 4) :].signals.mean(axis=0)
            left = steps.signals - self.offsets
            steps = replace(steps, rewards=left[:, 0], costs=left[:, 1:] if task.costs else None)
        size = float(np.abs(steps.rewards).mean())
        self.unit = (size or 1.0) if self._unpaid or size > 100 * self.unit else self.unit
        self._unpaid = not size
        if steps.costs is not None and not self._priced:
            self.prices, self._priced = (
                steps.usual_prices,
                bool(np.ptp(steps.signals, axis=0).all()),
            )
        steps = useful_steps(steps, settings)
        codes, following = action_codes(task, steps), followers(steps)
        embedding = self.embedding = self._embed(steps, codes)
        resized, self.size = self.size != len(embedding.centre), len(embedding.centre)
        if resized:
            self._ending = self._masks = None
        if steps.masks is not None:
            self._fit_masks(single(embedding(steps.observations)), steps.masks, batches)
        guided = settings.attraction and not (self.searching or self.logged or task.costs)
        self.goal = find_goal(steps, following, embedding, rng) if guided else None
        effects = action_effects(steps, codes, embedding) if task.continuous else np.zeros(1)
        self.span = span_of(steps, following, embedding, effects.max(), self.span, settings)
        self.restraint = single(1 / np.clip(effects * self.span**0.5, 1, settings.most_restraint))
        # A discrete action is held for a span, so it must be one that can be spread over time.
        if (
            self.span > 1
            and not task.continuous
            and order_matters(steps, following, codes, embedding)
        ):
            self.span = 1
        if self.span == 1 and not task.continuous:
            self.restraint /= settings.most_restraint
        steps, codes, changes, following = windows(steps, following, codes, self.span, task.gamma)
        self.observations, self.starts = steps.observations, np.flatnonzero(steps.first)
        self.points = single(embedding(steps.observations))
        self._following = np.append(following, -1)
        inputs = self._inputs(self.points, single(codes))
        inputs[:, -changes.shape[1] :] += single(changes)
        if resized:
            self._moves = GaussianEnsemble(
                inputs.shape[1], self.size + 1 + len(task.costs), settings, rng
            )

        ended, rewards = steps.terminated, single(steps.rewards / self.unit)
        paid = single(np.column_stack([rewards, steps.signals[:, 1:] * self.prices / -self.unit]))
        going = np.flatnonzero(~ended | ended.all())
        before = encode_angles(steps.observations, embedding.frequencies)
        after = encode_angles(steps.next_observations, embedding.frequencies)
        after = before if ended.all() else after
        self._ground = Ground(embedding, np.vstack([before[going], after[going]]), settings.margin)
        self._clock = find_clock(embedding, before[going], after[going])
        self.reward_range = float(paid.min()), float(paid.max())
        self._usual = paid[going].min(axis=0), paid[going].max(axis=0)
        # Two members that differ by one standard deviation in each output have a doubt of 1.
        used = np.append(embedding.matrix.any(axis=1), [True] * paid.shape[1])
        spreads = np.append(
            before.std(axis=0) / self._ground.halves, [x[going].std() for x in paid.T]
        )
        self._yardsticks = single(
            used * (spreads > 1e-6) / (spreads + 1e-6) * np.sqrt(2 / used.sum())
        )
        moves = single((after - before)[going] / self._ground.halves)
        self._fit_moves(inputs[going], np.column_stack([moves, paid[going]]), going, batches)
        low = np.array([float(np.quantile(each[going], settings.low)) for each in paid.T])
        worst = np.minimum(
            low / (1 - task.gamma**self.span), paid[ended].min(axis=0, initial=np.inf)
        )
        self._low, self._worst = single(low), single(worst)
        # A cycle lengthens the actor's view, in which a penalty could look cheaper than going on.
        risky = ended.any() and rewards[ended].mean() < low[0]
        self.period = period_of(before[going], after[going]) * (settings.cycles and not risky)
        if ended.any():
            self._final_costs = None if ended.all() else paid[ended, 1:].mean(axis=0)
            self._ending = self._ending or Ending(inputs.shape[1], settings, rng)
            draws = self._draws(len(ended), batches // 2)
            self._ending.fit(embedding, (before, after), inputs, ended, rewards, draws)
        if task.continuous:
            self._fit_noise(inputs, codes, going, rewards, rewards[ended].mean() if risky else None)

    def step(
        self, points: Singles, codes: Singles, noise: Singles, shares: Singles | None = None
    ) -> Imagined:
        """The members' mean step from points [n, z], with one step [2, n, z] of ``draw_noise``.

        Where the members disagree more than on real steps, the reward falls towards a low one
        (Yu and others, 2020). It never falls below that, so an ending is not made to look good.
        It is a mean of the real reward and of minus each cost, with these ``shares`` [n, 1 + C].
        """
        codes, size = codes * self._free, self.size
        shares = np.eye(1, len(self._low), dtype=np.float32) if shares is None else shares
        low, worst = shares @ self._low, shares @ self._worst
        settings, inputs, ending = self._settings, self._inputs(points, codes), self._ending
        means, spreads, tape = self._moves.forward(inputs)
        mean, spread = means.sum(axis=0) / len(means), spreads[0, :, :size]
        reached, retreat = self._ground.advance(
            points, mean[:, :size] + np.minimum(spread, noise[1]) * noise[0]
        )
        slopes, doubt = self._disagreement(means)
        # Where episodes end, a policy that strays is soon put right, and caution only holds it up.
        pessimism = settings.pessimism * (self.logged or ending is None)
        excess = np.maximum(doubt / self._doubt - 1, 0) * pessimism
        agreed = 1 / (1 + excess)
        signals = np.minimum(np.maximum(mean[:, size:], self._usual[0]), self._usual[1])
        hoped = (signals * shares).sum(axis=1)
        stake = np.maximum(hoped - low, 0)
        rewards = usual = hoped - stake * (1 - agreed)
        going = timely = np.ones(len(points), dtype=np.float32)
        if self._clock is not None:
            timely = single((reached @ self._clock[0] + self._clock[1])[:, 0] < 0)
        if ending is not None:
            going, final, flinch = ending(inputs, reached)
            final = final - self.dread * single(final < self._low[0])
            final = (self._at_the_end(final, signals) * shares).sum(axis=1)
            rewards = going * usual + (1 - going) * final
        guessed = np.square(spread).sum(axis=1) * np.isinf(noise[1, :, 0]) / settings.guess**2
        trust, lost = 1 / (1 + np.square(guessed)), self.logged * (1 - agreed)
        rewards = rewards + going * timely * lost * worst

        def pull(onward: Singles, later: Singles) -> tuple[Singles, Singles]:
            ahead = timely * (later + lost * (worst - later))
            if ending is not None:
                ends, nearer = flinch(ahead + usual - final, (1 - going) * shares[:, 0])
                onward = onward + nearer
            onward, each = retreat(onward)
            paid = going * np.where(stake > 0, agreed, 1)
            risked = going * (stake + self.logged * timely * (later - worst))
            steep = risked * np.square(agreed) * (excess > 0) * (pessimism / self._doubt)
            gradient = np.concatenate([each, paid[:, None] * shares], axis=1) / len(means)
            back = self._moves.backward(tape, gradient - steep[:, None] * slopes)
            if ending is not None:
                back += ends
            width = codes.shape[1]
            gain = back[:, size : size + width]
            if self._task.continuous:
                steepness = 0.5 / (1 - np.minimum(np.square(codes), _INSIDE**2))
                gain = gain + back[:, size + width : size + 2 * width] * steepness
                gain += 2 * codes * back[:, -width:]
            return back[:, :size] + onward, gain * self._free

        return Imagined(reached, rewards, going * timely * (1 - lost), trust, pull)

    def simulate(
        self, observations: FloatArray, act: BatchActor, rng: np.random.Generator
    ) -> tuple[FloatArray, BoolArray, FloatArray]:
        """Implements ``Simulator``, with no pessimism."""
        points, size, pool = single(self.embedding(observations)), self.size, self._moves.residuals
        chosen = act(observations, self.allowed(points))
        codes = chosen if chosen.ndim > 1 else action_codes(self._task)[np.intp(chosen)]
        inputs = self._inputs(points, single(codes) * self._free)
        means, spreads = self._moves(inputs)
        mean, noise = (
            means.mean(axis=0),
            spreads[0] * pool[rng.integers(len(pool), size=len(points))],
        )
        reached, _ = self._ground.advance(points, (mean + noise)[:, :size])
        paid, going = mean[:, size:].clip(*self._usual), single(np.ones(len(points)))
        if self._ending is not None:
            going, final, _ = self._ending(inputs, reached)
        if self._clock is not None:
            going = going * ((reached @ self._clock[0] + self._clock[1])[:, 0] < 0)
        ended = rng.random(len(points)) >= going
        if self._ending is not None:
            paid[ended] = self._at_the_end(final, paid)[ended]
        signals = paid * self.unit / np.append(1, -self.prices) + self.span * self.offsets
        return self.embedding.invert(reached), ended, signals

    def _at_the_end(self, rewards: Singles, signals: Singles) -> Singles:
        """The signals [n, 1 + C] of steps that end with these rewards [n]."""
        costs = signals[:, 1:] if self._final_costs is None else self._final_costs
        return np.column_stack([rewards, np.broadcast_to(costs, signals[:, 1:].shape)])

    def draw_noise(self, rows: IntArray, horizon: int) -> Singles:
        """[H, 2, n, z] for rollouts from these rows: residuals in spreads, and those spreads.

        A rollout meets the residuals of the real episode that it starts on (Fröhlich and others,
        2022), so what the policy cannot affect, such as demand or a jump, comes as it really did.
        They shrink where the model is far surer, and past that episode's end they are resampled.
        """
        pool, count = self._moves.residuals, len(rows)
        noise = np.full((horizon, 2, count, self.size), np.inf, np.float32)
        noise[:, 0] = pool[self._rng.integers(len(pool), size=(horizon, count)), : self.size]
        path = [rows]
        for _ in range(horizon - 1):
            path.append(self._following[path[-1]])
        replayed = self._residuals[np.array(path)].swapaxes(1, 2)
        return np.where(np.isnan(replayed), noise, replayed)

    def allowed(self, points: Singles) -> BoolArray | None:
        """The actions [n, A] that the environment is expected to allow, if it has masks."""
        if self._masks is None:
            return None
        odds = self._masks.network(points)[0]
        return np.asarray(odds >= np.minimum(odds.max(axis=1, keepdims=True), 0))

    def _inputs(self, points: Singles, codes: Singles) -> Singles:
        """Points, codes, and room for the changes within a window, of which a held action has none.

        A continuous action also comes stretched, so that it is fine near its bounds, and its spread
        is taken about 0, so that the linear part can fit a quadratic cost.
        """
        held = np.zeros_like(codes)
        if not self._task.continuous:
            return np.concatenate([points, codes, held, held], axis=1)
        stretched = 0.5 * np.arctanh(np.minimum(np.maximum(codes, -_INSIDE), _INSIDE))
        return np.concatenate([points, codes, stretched, held, np.square(codes)], axis=1)

    def _fit_noise(
        self,
        inputs: Singles,
        codes: FloatArray,
        going: IntArray,
        rewards: Singles,
        penalty: float | None,
    ) -> None:
        """Set the noise on continuous actions, their pull to the middle, and the endings' blur."""
        settings, usual = self._settings, rewards[going]
        shares = single(self._affordable(codes, going, rewards))
        # On a plateau of the reward the actor drifts, and fine noise cannot see the way back.
        # A pull to the middle holds it, but would bias it at a smooth peak or trip a limit.
        self.centring = np.ones_like(shares)
        if self.goal is not None:  # most slopes are then faint, and the pull would drown them
            self.centring *= settings.goal_centring
        elif penalty is None and (usual == usual.max()).mean() > settings.plateau:
            shares = np.maximum(shares**1.5, settings.finest / 2)
            self.centring = 1 / shares
        self.jitter = single(settings.jitter * self.restraint * shares)
        if self._ending is not None:  # a wide blur would keep a fine policy from its peak, too
            self._ending.softness = settings.softness / float(shares.min())
            if penalty and np.quantile(usual, 0.9) <= 0:
                rows = going[len(going) // 2 :: 1 + len(going) // 1000]
                most = settings.noise_cost * float(rewards[rows].mean() / penalty)
                self._ending.sharpen(inputs[rows], self.points[rows], most)

    def _affordable(self, codes: FloatArray, going: IntArray, rewards: Singles) -> FloatArray:
        """The share [m] of the usual noise for imagined steps: less where rewards peak sharply.

        The actor learns what is best under that noise. If the noise is wider than the peak, that
        is to keep well away from it, as by leaving a battery empty.
        """
        settings, later = self._settings, going[len(going) // 2 :]
        rows, usual = later[:: 1 + len(later) // 256], settings.jitter * self.restraint
        outputs = np.arctanh(codes[rows].clip(-_INSIDE, _INSIDE))
        calm = np.zeros((2, len(rows), self.size), np.float32)

        def paid(shift: FloatArray | float) -> float:
            shifted = single(np.tanh(outputs + shift))
            return float(self.step(self.points[rows], shifted, calm).rewards.mean())

        costs = paid(0) - np.array([paid(x) + paid(-x) for x in np.diag(usual)]) / 2
        room = settings.noise_cost * max(np.abs(rewards[later]).mean(), rewards[later].std(), 1e-9)
        return np.asarray(np.maximum((room / np.maximum(costs, room)) ** 2, settings.finest))

    def _disagreement(self, means: Singles) -> tuple[Singles, Singles]:
        """The spread [n] of the members' means [E, n, ·], after its gradient in them."""
        gaps = (means - means.sum(axis=0) / len(means)) * self._yardsticks
        doubt = np.sqrt(np.square(gaps).sum(axis=(0, 2)) + 1e-12)
        return gaps * (self._yardsticks / doubt[:, None]), doubt

    def _embed(self, steps: Steps, codes: FloatArray) -> Embedding:
        before, after, ended = steps.observations, steps.next_observations, steps.terminated
        frequencies = find_angles(before[~ended], after[~ended])
        if (
            self._settings.cycles
        ):  # a network blurs the jump at midnight, and rollouts lose the time
            cycles = find_cycles(before[~ended], after[~ended])
            frequencies = np.where(cycles > 0, cycles, frequencies)
        some = self._rng.permutation(len(steps))[:_SURVEYED]
        start, end = (encode_angles(side[some], frequencies) for side in (before, after))
        kept = survey_steps(start, end, codes[some], steps.signals[some], ended[some])[1]
        # With the extremes, a coordinate that varies only rarely is not taken for a constant.
        rows = recent_rows(len(steps), _SURVEYED, self._rng)
        rows = np.r_[rows, before.argmin(axis=0), before.argmax(axis=0)]
        return whitening(before[rows], frequencies, kept, self._settings.least_variance)

    def _draws(
        self, count: int, batches: int, members: int = 1
    ) -> Iterator[tuple[IntArray, float]]:
        """Rows [E, n] and a rate for each batch."""
        settings = self._settings
        for batch in range(batches):
            rows = recent_rows(count, members * settings.batch, self._rng)
            yield (
                rows.reshape(members, -1),
                settings.rate * min(1 - batch / batches, (1 + batch) / 5),
            )

    def _fit_moves(self, inputs: Singles, targets: Singles, rows: IntArray, batches: int) -> None:
        """Train the ensemble, and keep its residuals at the ``rows`` of ``points``."""
        settings, count, doubts = self._settings, len(rows), []
        paying = [max(settings.reward_weight, self.size / 2)] * (targets.shape[1] - self.size)
        weights = single(np.append(self.embedding.matrix.any(axis=1), paying))
        survey = recent_rows(count, _SURVEYED, self._rng)
        self._moves.fit(
            inputs, targets, self._draws(count, batches, settings.members), survey, weights
        )
        shape = len(self.points) + 1, 2, self.size
        self._residuals = np.full(shape, np.nan, dtype=np.float32)
        for part in parts(count, 256):
            means, spreads = self._moves(inputs[part])
            spreads = spreads[0, :, : self.size] / settings.surer
            self._residuals[rows[part], 0] = (targets[part] - means.mean(axis=0))[
                :, : self.size
            ] / spreads
            self._residuals[rows[part], 1] = spreads
            doubts.append(self._disagreement(means)[1])
        usual = float(np.quantile(np.concatenate(doubts), settings.trusted[self.logged]))
        self._doubt = usual if self.logged else max(usual, settings.doubt)

    def _fit_masks(self, points: Singles, masks: BoolArray, batches: int) -> None:
        if self._masks is None:
            sizes = [self.size, *self._settings.classifier, masks.shape[1]]
            self._masks = Soap(Network.random(1, sizes, self._rng), self._settings.decay)
        for rows, rate in self._draws(len(masks), batches // 2):
            outputs, tape = self._masks.network.forward(points[rows])
            self._masks.step(tape, (expit(outputs.clip(-30, 30)) - masks[rows]) / rows.size, rate)
