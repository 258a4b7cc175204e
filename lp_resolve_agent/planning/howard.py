"""Howard's policy iteration (1960): evaluate a policy, then switch wherever it is beaten.

The policy keeps its action unless another is better by a margin. Without a discount that rule is
what makes the iteration end, since equally good actions could otherwise take turns for ever.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True)
class Evaluation:
    """What the evaluation of one policy shows. A criterion adds what else it needs."""

    values: FloatArray  # [S]
    action_values: FloatArray  # [S, A]
    scores: FloatArray  # [S, A] by which actions are compared; as a rule, the action values
    margin: FloatArray | float  # [S] or one for all: an action that gains less is no better


_Evaluation = TypeVar("_Evaluation", bound=Evaluation)


@dataclass(frozen=True)
class Outcome(Generic[_Evaluation]):
    """Where policy iteration stopped."""

    actions: IntArray  # [S]
    evaluation: _Evaluation  # the last one, which is that of the actions if they are optimal
    is_optimal: bool  # False if the pivots ran out


def iterate_policy(
    actions: IntArray,
    evaluate: Callable[[IntArray, _Evaluation | None], _Evaluation],
    most_pivots: int,
    look_ahead: Callable[[_Evaluation, int], FloatArray] | None = None,
) -> Outcome[_Evaluation]:
    """Improve a policy until no action beats it, or until the pivots run out.

    Args:
        actions: [S] the first policy.
        evaluate: evaluates a policy. It also gets the previous evaluation, if any, to start from.
        most_pivots: the most policies to evaluate; at least 1.
        look_ahead: gives better scores [S, A] by which to choose the next policy, from an
            evaluation and the number of pivots so far.
    """
    evaluation = None
    for pivot in range(most_pivots):
        evaluation = evaluate(actions, evaluation)
        scores = evaluation.scores
        beaten = _beaten(actions, scores, evaluation.margin)
        if not beaten.any():
            return Outcome(actions, evaluation, is_optimal=True)
        if look_ahead is not None:
            scores = look_ahead(evaluation, pivot)
            beaten = _beaten(actions, scores, evaluation.margin)
        actions = np.where(beaten, scores.argmax(axis=1), actions)
    assert evaluation is not None
    return Outcome(actions, evaluation, is_optimal=False)


def _beaten(actions: IntArray, scores: FloatArray, margin: FloatArray | float) -> BoolArray:
    """Whether another action scores [S, A] more than each of ``actions`` [S], by the margin."""
    return np.asarray(scores.max(axis=1) > scores[np.arange(len(actions)), actions] + margin)
