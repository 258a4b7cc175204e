"""The settings of the ensemble that tests or benchmarks vary, or that several modules share.

Every other tuned number is a constant of the module that uses it. In this folder, "tuned" means on
the development tasks of the benchmarks, with seeds from 100 up.
"""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass(frozen=True)
class ModelSettings:
    """How the neural model is fitted, and how it imagines steps."""

    # The networks; tuned for the least error in a given time.
    members: int = 2  # each imagined step asks all of them
    hidden: tuple[int, ...] = (96, 96, 96)  # widths of 64 to 128 fit alike in the same time
    classifier: tuple[int, ...] = (64, 64)  # the hidden layers for endings and masks
    batch: int = 192  # steps for each member
    weight_decay: float = 0.1  # with less, units die as the data moves on

    #: Whether to look for a cycle, such as the hours of a day.
    cycles: bool = True
    #: The most real steps that are taken as one; tuned on Hopper, the swing-up and the double
    #: pendulum.
    max_span: int = 32

    #: The usual deviation of the noise on imagined controls, before tanh; tuned.
    jitter: float = 0.35
    #: The share of the rewards' size that this noise may cost on an axis before it shrinks.
    noise_cost: float = 0.1
    #: The least share of the noise that is then left. Beside a plateau, half as much is left.
    finest: float = 0.2
    #: The log-odds from a usual state to a blurred ending; tuned.
    softness: float = 6.0
    #: The most that those log-odds grow to, if the blur would cost as much as noise may.
    sharpest: float = 30.0

    # The bonuses beside a goal, in ranges of the reward; tuned on open mazes and finger-spin.
    attraction: float = 2.0  # at the goal; 2 to 20 score alike
    novelty: float = 1.0  # far from all real steps, while the goal is seldom reached

    #: At 1, a reward falls halfway to a low reward where the members disagree twice as much as is
    #: allowed. Tuned on HalfCheetah, which needs pessimism, and Reacher, which it can harm.
    pessimism: float = 1.0


@dataclass(frozen=True)
class ActorCriticSettings:
    """The sizes of the actor, the critic and one update of both."""

    actor: tuple[int, ...] = (64, 64)  # hidden layers
    critic: tuple[int, ...] = (96, 96)  # hidden layers
    weight_decay: float = 0.05  # of both networks
    critic_batches: int = 4  # in an update; tuned
    # An update's rollouts; tuned for the best return in a given time.
    horizon: int = 14  # steps of the model
    trace: float = 0.94  # λ


@dataclass(frozen=True)
class EnsembleSettings:
    """All settings of the ensemble candidate."""

    model: ModelSettings = field(default_factory=ModelSettings)
    actor_critic: ActorCriticSettings = field(default_factory=ActorCriticSettings)

    #: Whether to look for a way to last, where giving up pays.
    persistence: bool = True
    #: Whether the actor seeks new states until a reward is found.
    curiosity: bool = True

    # The least training work of a call of update(), counted in steps.
    first_update_work: int = 4_000
    later_update_work: int = 300

    # The size of the LP on the critic's features, which trades its accuracy against its time.
    lp_states: int = 192  # real states that have rows
    lp_horizon: int = 24  # steps of the model behind each row
