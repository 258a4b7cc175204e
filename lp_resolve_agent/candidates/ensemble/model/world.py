"""What the actor and the critic need of a model in order to train in it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

from lp_resolve_agent._arrays import BoolArray, IntArray
from lp_resolve_agent.networks import Singles


class Imagined(NamedTuple):
    """One step of a model from each of n points. Rewards are in the model's unit."""

    reached: Singles  # [n, z]
    rewards: Singles  # [n] the mean, which takes in the reward of an ending
    survival: Singles  # [n] the chance that the episode goes on
    trust: Singles  # [n] 1 where the step is known well, and 0 where it is a guess
    #: Takes a return's gradients in ``reached`` and in ``survival``; its gradient in the rewards
    #: is 1. Gives its gradients in the points [n, z] and in the actions' codes [n, m].
    backward: Callable[[Singles, Singles], tuple[Singles, Singles]]


class World(Protocol):
    """The fitted neural model, perhaps with prices of the costs or with bonuses."""

    #: [n, z] the real states.
    points: Singles
    #: [n, ·] the codes of the real actions at ``points``.
    codes: Singles
    #: The rows of ``points`` that began episodes.
    starts: IntArray
    #: z, the coordinates of a point.
    size: int
    #: The real steps in one step of the model.
    span: int
    #: The steps of the model in a cycle that runs by itself, such as the day; 0 with none.
    period: float
    #: The least and the most that a step pays.
    reward_range: tuple[float, float]
    #: [m] the share of the usual noise that each control gets: less, if the control does much.
    restraint: Singles
    #: [m] the deviation of the noise on each control in imagined steps, before tanh.
    jitter: Singles
    #: [m] the factor on the usual pull of each control to its middle.
    centring: Singles

    def draw_noise(self, rows: IntArray, horizon: int) -> Singles:
        """The noise [H, 2, n, z] for rollouts from these rows of ``points``."""

    def allowed(self, points: Singles) -> BoolArray | None:
        """The actions [n, A] that the environment is expected to allow, if it has masks."""

    def step(self, points: Singles, codes: Singles, noise: Singles) -> Imagined:
        """A step from points [n, z] by codes [n, m], with one step [2, n, z] of ``draw_noise``."""
