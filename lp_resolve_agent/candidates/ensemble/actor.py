"""The network that chooses actions, and its rollouts in a model."""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.base import Task
from lp_resolve_agent.candidates.ensemble.model.world import Imagined, World
from lp_resolve_agent.candidates.ensemble.settings import ActorCriticSettings
from lp_resolve_agent.networks import Network, Singles, Soap, Tape, single
from lp_resolve_agent.spaces import listed_codes

_CONTROL_RATE = 2e-3  # tuned: less is too slow on Hopper, and more overturns HalfCheetah
_SCORE_RATE = 3e-3  # the learning rate for discrete actions; tuned
_GUMBEL_SCALE = 0.6  # of the noise on the scores of discrete actions; tuned


class Rollout(NamedTuple):
    """H imagined steps from each of n points."""

    points: Singles  # [H + 1, n, z]
    rewards: Singles  # [H, n]
    survival: Singles  # [H, n] the chance that the episode goes on
    codes: Singles  # [H, n, m] of the actions
    outputs: Singles  # [H, n, ·] of the actor, without its noise
    noise: Singles  # [H, 2, n, z] of the model
    steps: list[Imagined]
    tapes: list[Tape]  # of the actor


class ActorGradient(NamedTuple):
    """What one update of the actor descends."""

    tape: Tape  # of a pass through the actor
    gradient: Singles  # [1, n, ·] of the loss, in the outputs of that pass


class Actor:
    """A network whose outputs are controls before tanh, or the scores of discrete actions."""

    def __init__(
        self, task: Task, size: int, settings: ActorCriticSettings, rng: np.random.Generator
    ) -> None:
        self._task = task
        self._rng = rng
        self.network = Network.random(1, [size, *settings.actor, self.output_count], rng)
        self._optimiser = Soap(self.network, settings.weight_decay)
        #: [A, m] the code of each action in the action set.
        self.action_codes = single(listed_codes(task.actions))

    @property
    def output_count(self) -> int:
        """How many numbers the network gives."""
        return self._task.actions.actor_outputs

    def start_from(self, saved: Network, change: FloatArray) -> None:
        """Take over a saved actor, whose inputs are [x, 1] @ ``change`` for this one's inputs x."""
        self.network.layers[:] = saved.copy().layers
        self.network.map_inputs(change)

    def frozen(self) -> Actor:
        """A copy to be used and not trained."""
        frozen = copy.copy(self)
        frozen.network = self.network.copy()
        return frozen

    def mapped_copy(self, change: FloatArray) -> Actor:
        """A frozen copy with inputs as after ``Network.map_inputs``."""
        mapped = self.frozen()
        mapped.network.map_inputs(change)
        return mapped

    def descend(self, loss: ActorGradient, pace: float) -> None:
        """Take one step of the optimiser, at ``pace`` times the usual rate."""
        rate = _CONTROL_RATE if self._task.actions.continuous else _SCORE_RATE
        self._optimiser.step(loss.tape, loss.gradient, pace * rate)

    def codes_of(self, world: World, points: Singles, outputs: Singles) -> Singles:
        """The codes [n, m] of the actions that these outputs choose at points [n, z]."""
        if self._task.actions.continuous:
            return np.tanh(outputs)
        allowed = world.allowed(points)
        if allowed is not None:
            outputs = np.where(allowed, outputs, -np.inf)
        return self.action_codes[outputs.argmax(axis=1)]

    def roll_out(
        self,
        world: World,
        rows: IntArray,
        noise: Singles,
        *,
        first_codes: Singles | None = None,
        jitter_share: float = 0.0,
    ) -> Rollout:
        """Play from these rows of the world's points, a step for each of ``noise`` [H, 2, n, z].

        ``first_codes`` [n, m] replace the first actions. The actor's outputs get ``jitter_share``
        times their usual noise.
        """
        shape = (len(noise), len(rows), self.output_count)
        jitter = self._draw_jitter(world, shape, jitter_share)
        path = [world.points[rows]]
        real_codes = world.codes[rows]
        all_codes: list[Singles] = []
        all_outputs = []
        steps = []
        tapes = []
        for age in range(len(noise)):
            points = path[-1]
            outputs, tape = self.network.forward(points[None])
            if age == 0 and first_codes is not None:
                codes = first_codes
            else:
                codes = self.codes_of(world, points, outputs[0] + jitter[age])
            codes = self._with_memory(codes, real_codes, all_codes)
            step = world.step(points, codes, noise[age])
            path.append(step.reached)
            all_codes.append(codes)
            all_outputs.append(outputs[0])
            steps.append(step)
            tapes.append(tape)
        return Rollout(
            points=np.array(path),
            rewards=np.array([step.rewards for step in steps]),
            survival=np.array([step.survival for step in steps]),
            codes=np.array(all_codes),
            outputs=np.array(all_outputs),
            noise=noise,
            steps=steps,
            tapes=tapes,
        )

    def _with_memory(self, codes: Singles, real_codes: Singles, taken: list[Singles]) -> Singles:
        """The codes with all that the model needs of earlier actions, which is nothing as a rule.

        The rollout began at real steps with ``real_codes``, and has ``taken`` those since.
        """
        return codes

    def _draw_jitter(self, world: World, shape: tuple[int, int, int], share: float) -> Singles:
        """Noise on the outputs: normal for controls, and Gumbel for scores."""
        if not share:
            return np.zeros(shape, dtype=np.float32)
        if self._task.actions.continuous:
            usual = world.jitter * self._rng.standard_normal(shape, dtype=np.float32)
        else:
            usual = world.restraint * single(_GUMBEL_SCALE * self._rng.gumbel(size=shape))
        return share * usual
