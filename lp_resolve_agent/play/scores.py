"""The scores of real episodes."""

from __future__ import annotations

from typing import NamedTuple

from lp_resolve_agent._arrays import FloatArray
from lp_resolve_agent.base import Steps


class Scores(NamedTuple):
    """What R policies did on the same n keys of noise.

    A score is the sum over an episode, or under the average criterion the mean over a stretch of
    steps. It has the reward and then each cost.
    """

    earned: FloatArray  # [R, n, 1 + C] the scores
    merits: FloatArray  # [R, n, 1 + C] those less their time's worth, if steps have durations
    episodes: list[Steps]  # of the first policy, behind its scores
    steps: list[Steps]  # all of the first policy's steps, with those of unfinished episodes
    cut_after: int | None = None  # steps, if an episode was scored although it had not ended
