"""From real steps to the rows of the LP: a model, anchors, and the model's rows at the anchors."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Proposal, Steps, Task
from lp_resolve_agent.candidates.anchors.model.step_model import StepModel
from lp_resolve_agent.candidates.anchors.placement import anchor_count, bag_count, place_anchors
from lp_resolve_agent.candidates.anchors.rows import AnchorRows, interpolated_rows, with_own_steps
from lp_resolve_agent.candidates.anchors.settings import AnchorSettings, ModelSettings
from lp_resolve_agent.candidates.on_states import guide_on
from lp_resolve_agent.features import fit_embedding
from lp_resolve_agent.spaces import action_codes

_COARSEST_RESOLUTION = 0.13  # noise below both this and the anchors' spacing is left out; tuned


def fit_rows(
    task: Task,
    steps: Steps,
    starts: FloatArray,
    settings: AnchorSettings,
    rng: np.random.Generator,
    *,
    last: Proposal | None = None,
    concentration: float | None = None,
    bagged: bool = False,
) -> Iterator[AnchorRows]:
    """Fit one model to the steps, and yield its rows on one set of anchors or on several.

    Args:
        starts: [n, o] where episodes began.
        last: The last solve. The model starts from its model, and anchors follow its policy.
        concentration: If given, each row is the mean of the real steps at its anchor and of so
            many samples from the model.
        bagged: Yield as many sets of anchors, called bags, as the steps are worth.
    """
    previous_policy = None
    previous_model = None
    if last is not None:
        previous_policy = last.policy
    if (last_on_anchors := guide_on(AnchorRows, last)) is not None:
        previous_model = last_on_anchors.rows.model
    model = _fit_model(task, steps, previous_model, settings.model, rng)
    bags = bag_count(len(steps), model.manifold.dimension) if bagged else 1
    for _ in range(bags):
        anchors = place_anchors(model, steps, starts, previous_policy, settings.rows, rng)
        rows = interpolated_rows(task, model, anchors, steps, starts, settings.rows)
        if concentration is not None:
            rows = with_own_steps(rows, steps, concentration)
        yield rows


def _fit_model(
    task: Task,
    steps: Steps,
    previous: StepModel | None,
    settings: ModelSettings,
    rng: np.random.Generator,
) -> StepModel:
    """A model in a new embedding, with noise as fine as the anchors will be able to show."""
    codes = action_codes(task.actions, steps.actions)
    embedding = fit_embedding(
        steps.observations, steps.next_observations, codes, steps.signals, steps.terminated, rng
    )
    size = embedding.matrix.shape[1]
    spacing = anchor_count(len(steps), size, len(task.actions)) ** (-1 / size)
    resolution = min(spacing, _COARSEST_RESOLUTION)
    return StepModel(task, embedding, steps, previous, resolution, settings, rng)
