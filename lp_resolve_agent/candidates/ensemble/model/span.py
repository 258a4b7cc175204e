"""How many real steps the model takes as one. A rollout then reaches further at the same cost."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.base import Steps
from lp_resolve_agent.candidates.ensemble.model.windows import windows
from lp_resolve_agent.features import Embedding, least_squares

# Tuned on Hopper, the swing-up and the double pendulum. Moves and effects are in deviations.
_USUAL_SPAN = 5  # the most, unless the state would then move by less than _MIN_MOVE
_MIN_MOVE = 0.15  # in a span
_MAX_MOVE = 0.65
_MAX_EFFECT = 2.5  # of an action that is held for a span
_MIN_SPANS_PER_EPISODE = 8
_MIN_SPANS_PER_CUT_EPISODE = 25

_MIN_SPAN = 3  # two would save little, and delay every reaction
_KEEP_ABOVE = 0.8  # the last span stays if the new one is between these multiples of it
_KEEP_BELOW = 1.3
_MAX_TURNOVER = 0.15  # of its usual range, by which even a slow coordinate moves in one step
_SLOW_QUANTILE = 0.25  # of the coordinates; in a machine, about half are slow positions
_PACE_STEPS = 3_000  # that show how fast the state moves; bounds time

# Mixing two actions matters if its effect passes either bound. In deviations, FlappyBird has 0.9
# or more, and LunarLander about 0.2.
_MAX_RELATIVE_MIXING = 3  # times the effect of the mean action
_MAX_MIXING = 0.6  # in deviations
_PAIRS_PER_INPUT = 10  # with fewer pairs of steps the regression is not trusted

_STEPS_PER_INPUT = 2  # with fewer steps the effects of actions count as 0
_NEAR_BOUND = 0.99  # controls are clipped here, where their inverse tanh is still moderate


def span_of(
    steps: Steps,
    following: IntArray,
    embedding: Embedding,
    *,
    action_effect: float,
    last_span: int,
    max_span: int,
) -> int:
    """As many steps as move the state noticeably, and are still little of an episode.

    The ``action_effect`` of one step must not add up to much in that time. The ``last_span`` stays
    if it is close.
    """
    later = steps[len(steps) // 2 :: 1 + len(steps) // (2 * _PACE_STEPS)]
    if not steps.terminated.any() and _turnover(later) > _MAX_TURNOVER:
        return 1
    pace = _pace(later, embedding)
    wanted = min(
        _MAX_MOVE / pace,
        max(_USUAL_SPAN, _MIN_MOVE / pace),
        max_span,
        _longest_span_in_episodes(steps, following),
        _MAX_EFFECT / (action_effect + 1e-12),
    )
    if _KEEP_ABOVE < wanted / last_span < _KEEP_BELOW:
        return last_span
    return int(wanted) if wanted >= _MIN_SPAN else 1


def _turnover(sample: Steps) -> float:
    """The median move of a slow coordinate, as a share of its range between the quartiles.

    With no ending to stop it, a poor episode can pile up a stock a hundred times over. That widens
    the deviations, in which a stock that turns over every day then seems to stand still.
    """
    moves = np.median(np.abs(sample.next_observations - sample.observations), axis=0)
    ranges = np.ptp(np.quantile(sample.observations, [0.25, 0.75], axis=0), axis=0)
    moving = (moves > 0) & (ranges > 0)
    if not moving.any():
        return 0.0
    return float(np.quantile(moves[moving] / ranges[moving], _SLOW_QUANTILE, method="lower"))


def _pace(sample: Steps, embedding: Embedding) -> float:
    """How far a typical coordinate moves in one of these steps, in deviations."""
    moves = embedding(sample.next_observations) - embedding(sample.observations)
    paces = np.abs(moves[~sample.terminated]).sum(axis=0) / len(sample)
    moving = max(np.count_nonzero(paces), 1)
    return float(np.sqrt(np.square(paces).sum() / moving) + 1e-12)


def _longest_span_in_episodes(steps: Steps, following: IntArray) -> float:
    """The longest span of which enough fit into an episode."""
    stops = following < 0
    # Episodes grow shorter as a goal is reached sooner, so the last quarter counts by itself too.
    recent_ending_rate = steps.terminated[-(1 + len(steps) // 4) :].mean()
    stop_rate = max(stops.mean(), recent_ending_rate)
    cut_rate = (stops & ~steps.terminated).mean()
    return float(1 / max(_MIN_SPANS_PER_EPISODE * stop_rate, _MIN_SPANS_PER_CUT_EPISODE * cut_rate))


def order_matters(
    steps: Steps, following: IntArray, codes: FloatArray, embedding: Embedding
) -> bool:
    """Whether mixing two actions does more than their mean, as when one of them resets a speed."""
    pairs = windows(steps, following, codes, span=2, gamma=1.0)
    ongoing = ~pairs.steps.terminated
    inputs = np.hstack([pairs.codes, pairs.changes, embedding(pairs.steps.observations)])[ongoing]
    if len(inputs) < _PAIRS_PER_INPUT * inputs.shape[1]:
        return True
    slopes = least_squares(inputs, embedding(pairs.steps.next_observations[ongoing]))
    width = pairs.codes.shape[1]
    # Codes of labels are collinear, so only what they predict means anything, and not each slope.
    mean_moves = pairs.codes[ongoing] @ slopes[:width]
    mixing_moves = pairs.changes[ongoing & pairs.changes.any(axis=1)] @ slopes[width : 3 * width]
    mean_effect = mean_moves.std(axis=0).max()
    mixing_effect = np.sqrt(np.square(mixing_moves).sum(axis=0).max() / max(len(mixing_moves), 1))
    return bool(mixing_effect > min(_MAX_RELATIVE_MIXING * mean_effect, _MAX_MIXING))


def action_effects(steps: Steps, controls: FloatArray, embedding: Embedding) -> FloatArray:
    """How far [m] one unit of each control, before tanh, moves the state in one step."""
    ongoing = ~steps.terminated
    width = controls.shape[1]
    if ongoing.sum() < _STEPS_PER_INPUT * (width + len(embedding.centre)):
        return np.zeros(width)
    unsquashed = np.arctanh(controls.clip(-_NEAR_BOUND, _NEAR_BOUND))
    inputs = np.hstack([unsquashed, embedding(steps.observations)])
    slopes = least_squares(inputs[ongoing], embedding(steps.next_observations[ongoing]))
    return np.asarray(np.linalg.norm(slopes[:width], axis=1))
