"""The tuned numbers of the ensemble.

"Tuned" means on the development tasks of the benchmarks, with seeds from 100 up.
"""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass(frozen=True)
class ModelSettings:
    # The networks; tuned for the least error in a given time.
    members: int = 2  # each imagined step asks all of them
    hidden: tuple[int, ...] = (96, 96, 96)  # 64 to 128 fit alike in the same time
    classifier: tuple[int, ...] = (64, 64)  # the hidden layers for endings and masks
    batch: int = 192
    rate: float = 1e-2  # at the start of each fit; it falls to 0
    decay: float = 0.1  # of the weights; with less, units die as the data moves on
    reward_weight: float = 3.0  # at least, beside that of one coordinate
    least_spread: float = 0.05  # bounds the weight of a step that is easy to predict
    spread_weight: float = 0.1  # of the loss on the spreads, beside that on the means
    # The steps that they see.
    numbers: int = 3_000_000  # in their observations; bounds memory
    farthest: float = 4.0  # in ranges of a usual episode; tuned on the inventory
    cycles: bool = True  # whether to look for a cycle, such as the hours of a day
    least_variance: float = 0.01  # whitening stretches no direction more than tenfold
    # Several steps as one; tuned on Hopper, the swing-up and the double pendulum.
    spans: tuple[int, int] = (5, 32)  # the most as a rule, and the most of all
    paces: tuple[float, float] = (0.15, 0.65)  # in deviations: the least move, and the most
    episode_spans: tuple[int, int] = (8, 25)  # the fewest in any episode, and in one that is cut
    largest_effect: float = 2.5  # in deviations: of an action held for a span
    most_restraint: float = 4.0  # by which noise on a strong action is divided
    # Imagined steps.
    jitter: float = 0.35  # the usual deviation of the noise on their controls, before tanh; tuned
    noise_cost: float = 0.1  # of the rewards' size: where it costs more on an axis, it shrinks
    finest: float = 0.2  # the least share of it that is then left; half that beside a plateau
    plateau: float = 0.05  # the share of steps with the very best reward that makes one
    margin: float = 0.5  # of half their range, by which states may pass those seen
    softness: float = 6.0  # the log-odds from a usual state to a blurred ending; tuned
    sharpest: float = 30.0  # the most that they grow to, if the blur would cost as noise does
    widest: float = 4.0  # in spreads: the largest residual that is resampled
    surer: float = 3.0  # a real residual shrinks where the spread is this many times smaller
    guess: float = 0.2  # of half the range: a spread that makes a step a guess; tuned on FlappyBird
    # Novelty, while no reward has been found.
    remembered: int = 384  # real states behind the density; bounds time
    bandwidth: float = 0.4  # in deviations, for each coordinate
    # A goal; tuned on open mazes and finger-spin. Bonuses are in ranges of the reward.
    attraction: float = 2.0  # the bonus at the goal; 2 to 20 score alike
    goal_centring: float = 0.1  # the factor on the pull of each control to its middle
    novelty: float = 1.0  # the bonus far from all real steps, while the goal is seldom reached
    seldom: float = 0.1  # the share of steps at the goal by which that has faded away
    # Pessimism; tuned on HalfCheetah, for which it is needed, and Reacher, which it can harm.
    pessimism: float = 1.0  # at twice the allowed disagreement, a reward is halfway to the low one
    low: float = 0.05  # the quantile of that reward
    doubt: float = 0.11  # in deviations: the disagreement that is always allowed, unless logged
    trusted: tuple[float, float] = (0.6, 0.95)  # the share of real steps allowed: online, logged


@dataclass(frozen=True)
class ActorCriticSettings:
    # The networks.
    actor: tuple[int, ...] = (64, 64)
    critic: tuple[int, ...] = (96, 96)
    actor_rate: float = 2e-3  # tuned: less is too slow on Hopper, and more overturns HalfCheetah
    scores_rate: float = 3e-3  # the same for discrete actions
    critic_rate: float = 3e-3
    decay: float = 0.05  # of the weights
    cooling: float = 3.0  # the rates fall to 0 over the last third of a round
    passes: int = 4  # batches of the critic in an update; tuned
    follow: float = 0.25  # the share by which the critic follows its trained copy; 1 oscillates
    # An update's rollouts; tuned for the best return in a given time.
    lanes: int = 72
    horizon: int = 14
    starts: int = 10  # one lane in so many begins where an episode did
    trace: float = 0.94  # λ
    foresight: int = 70  # 1 / (1 - γ) in steps of the model, if the user left gamma alone
    cycles: tuple[int, int] = (12, 400)  # or so many of the task's cycles, up to so many steps
    # Continuous actions; tuned.
    entropy: float = 0.2  # the pull to the middle, as a share of the usual gradient
    widest: float = 3.0  # past it an output is pushed back, since tanh has no slope there
    steepest: float = 5.0  # the longest gradient in a state, beside the critic's usual one
    largest: float = 5.0  # and in an action, beside the usual one
    # Discrete actions; tuned.
    gumbel: float = 0.6  # the scale of the noise on their scores
    candidates: int = 6  # that are compared at a state
    looks: int = 14  # steps of lookahead in an update, for each lane
    depth: int = 8  # of that lookahead, in a task with a cycle; 4 is worse on the batteries
    temperature: float = 0.1  # of the softmax, as a share of the gaps


@dataclass(frozen=True)
class ExplorationSettings:
    # How a network plays them. Each episode draws its noise between the two deviations.
    control_noise: tuple[float, float] = (0.1, 0.65)  # before tanh; tuned
    score_noise: tuple[float, float] = (0.2, 1.2)  # on log-odds; tuned
    drift: float = 0.75  # the correlation of that noise from one step of the model to the next


@dataclass(frozen=True)
class EnsembleSettings:
    model: ModelSettings = field(default_factory=ModelSettings)
    actor_critic: ActorCriticSettings = field(default_factory=ActorCriticSettings)
    exploration: ExplorationSettings = field(default_factory=ExplorationSettings)
    # Rounds on the ensemble.
    ensemble_growth: float = 0.25  # a round, as a share of all steps before it,
    ensemble_steps: tuple[int, int] = (100, 1_000)  # within these bounds,
    late_growth: float = 0.07  # unless this share is more
    short_episode: tuple[int, int] = (150, 500)  # before any ending is seen, and after; tuned
    short_share: float = 0.33  # of a run has only those, and then two rounds in three
    # Their work, counted in steps. It is set for under a third of SAC's time.
    batches: float = 0.28  # of the model, for each unit of work
    updates: float = 0.1  # of the actor and the critic
    plenty: int = 15_000  # steps of the model, past which work grows as the root of the steps
    early_work: tuple[int, int] = (1_000, 500)  # more, each time steps grow e-fold past this
    least_work: tuple[int, int] = (4_000, 300)  # of the first update() and of a later one
    last_work: tuple[float, int] = (0.35, 3_000)  # more for the last solve: of the run's; at most
    most_work: int = 30_000  # of one solve
    persistence: bool = True  # whether to look for a way to last, where giving up pays
    curiosity: bool = True  # whether the actor seeks new states until a reward is found
    # Their LP.
    lp_states: int = 192
    lp_features: int = 12
    lp_horizon: int = 24
    lp_trace: float = 0.96
    rivals: int = 2  # at each state
    slack_price: float = 2.0  # the median of a state's best row
