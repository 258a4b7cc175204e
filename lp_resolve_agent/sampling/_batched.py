"""Steps of many states at once, for environments that offer ``step_batch``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from lp_resolve_agent.errors import SamplingError
from lp_resolve_agent.sampling._meter import Meter
from lp_resolve_agent.sampling._results import not_finite
from lp_resolve_agent.sampling._states import StateBatch, Steps
from lp_resolve_agent.sampling._values import finite
from lp_resolve_agent.sampling.snapshots._rows import Layout, RowNoise
from lp_resolve_agent.sampling.snapshots._sandbox import Sandbox, defining_class, is_patched


def offers_batches(sandbox: Sandbox) -> bool:
    """Whether ``step_batch`` can stand for ``step``: nothing wraps it or was written after it."""
    batch_class = defining_class(sandbox.core, "step_batch")
    step_class = defining_class(sandbox.core, "step")
    if batch_class is None or step_class is None:
        return False
    if len(sandbox.layers) > 1 or is_patched(sandbox.core):
        return False
    return issubclass(batch_class, step_class)


def step_keyed_batch(
    sandbox: Sandbox,
    meter: Meter,
    kind: str,
    held: Any,
    actions: Any,
    key: int,
    row_keys: Sequence[int],
    layout: Layout | None,
) -> tuple[Steps, SamplingError | None, Layout | None]:
    """Step a batch in which each row has the noise of its own key.

    Returns the finished steps, the error that ended them if any, and the layout of the draws. The
    layout is None if some draw followed no row's key, or if the draws were not as expected.
    """
    rng = RowNoise(sandbox.noise, row_keys, layout)
    sandbox.noise.seed(key)
    drawn_since = sandbox.noise.watch()
    steps, error = step_batch(sandbox, meter, kind, held, actions, key, rng)
    if drawn_since() or (layout is not None and layout != rng.axes):
        return steps, error, None
    return steps, error, rng.axes


def step_batch(
    sandbox: Sandbox, meter: Meter, kind: str, held: Any, actions: Any, key: int, rng: Any = None
) -> tuple[Steps, SamplingError | None]:
    """The steps before the first whose result is not finite, and the error for that step.

    ``key`` seeds every generator of the environment. The environment's ``step_batch`` draws from
    ``rng``, or from the sandbox's generator if none is given.
    """
    count = len(held)
    states = np.array(held)
    actions = np.asarray(actions)
    meter.spend(count)
    sandbox.noise.seed(key)
    if rng is None:
        rng = sandbox.noise.generator
    results = [np.array(part) for part in sandbox.core.step_batch(states, actions, rng)]
    shapes = [states.shape, (count, *sandbox.core.observation_space.shape), (count,), (count,)]
    if [part.shape for part in results] != shapes:
        raise SamplingError(
            f"step_batch returned arrays of shapes {[part.shape for part in results]}; it must "
            f"return (next_states, observations, rewards, terminated) of shapes {shapes}."
        )
    reached, observations, rewards, terminated = results
    steps = Steps(
        StateBatch(kind, reached, observations, None),
        rewards.astype(float, copy=False),
        terminated.astype(bool, copy=False),
        np.zeros(count, bool),
    )
    if finite(rewards) and finite(observations):
        return steps, None
    is_finite = np.isfinite(rewards) & np.isfinite(observations.reshape(count, -1)).all(axis=1)
    first_bad = int(is_finite.argmin())
    return steps[:first_bad], not_finite(float(rewards[first_bad]), observations[first_bad])
