"""Which actions paired rows try: a basic one at each state, and its rivals."""

from __future__ import annotations

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray, IntArray
from lp_resolve_agent.base import Acting
from lp_resolve_agent.candidates.paired import schedule, zoom
from lp_resolve_agent.candidates.paired.rivals import NO_PICK, basic_and_rivals, has_rival
from lp_resolve_agent.candidates.paired.settings import PairedSettings
from lp_resolve_agent.candidates.view import View
from lp_resolve_agent.play.behaviours import Chosen
from lp_resolve_agent.policies.axes import Axes
from lp_resolve_agent.policies.permits import Permits
from lp_resolve_agent.policies.q_network import QPolicy


class Chooser:
    """Chooses by the last network, and early in a run also by a champion from elsewhere."""

    def __init__(
        self,
        view: View,
        network: QPolicy,
        settings: PairedSettings,
        rng: np.random.Generator,
        has_fitted: bool,
    ) -> None:
        self._view = view
        self._axes = network.axes
        self._settings = settings
        self._rng = rng
        self._has_fitted = has_fitted
        self._network = network

    def options(
        self, observations: FloatArray, masks: BoolArray | None, bundles: IntArray
    ) -> IntArray:
        """The picks [n, copies, m] of the basic action and its rivals, in these bundles [n]."""
        given = self._given_picks(observations, masks, bundles)
        copies = self._settings.copies
        return basic_and_rivals(self._network, observations, masks, given, copies, self._rng)

    def act_unpaired(self, observations: FloatArray, masks: BoolArray | None, *_: object) -> Chosen:
        """Actions for episodes whose states cannot be set: each is the basic one or a rival."""
        count = len(observations)
        bundles = self._rng.integers(2, size=count)  # even or odd, to share out a teacher's steps
        options = self.options(observations, masks, bundles)
        strays = self._rng.random(count) < self._settings.online_straying
        strays &= has_rival(options)
        picks = np.where(strays[:, None], options[:, 1], options[:, 0])
        return Chosen(self._axes.actions_of(picks))

    def _given_picks(
        self, observations: FloatArray, masks: BoolArray | None, bundles: IntArray
    ) -> IntArray:
        """The basic actions [n, m] that do not come from the network, and NO_PICK elsewhere.

        Until there is a fit, the teacher leads every bundle, or actions are random if there is no
        teacher. After that, the teacher leads the even bundles.
        """
        axes = self._axes
        teacher = self._teacher()
        given = np.full((len(observations), len(axes.sizes)), NO_PICK)
        if teacher is None:
            if self._has_fitted:
                return given
            return random_picks(axes, observations, masks, self._rng)
        taught = bundles % 2 == 0 if self._has_fitted else np.ones(len(bundles), dtype=bool)
        if taught.any():
            taught_masks = None if masks is None else masks[taught]
            picks = axes.picks_of(teacher.act(observations[taught], taught_masks, self._rng))
            given[taught] = Permits.at(axes, observations[taught], taught_masks).nearest(picks)
        return given

    def _teacher(self) -> Acting | None:
        """The champion, if it comes from elsewhere and the run is early or has no fit yet."""
        champion = self._view.champion
        if champion is None or champion.source == "paired":
            return None
        if not self._has_fitted or schedule.is_early(self._view):
            return champion.policy
        return None


def random_picks(
    axes: Axes, observations: FloatArray, masks: BoolArray | None, rng: np.random.Generator
) -> IntArray:
    """Random picks [n, m] within the zoom, moved and cut until they are permitted."""
    permits = Permits.at(axes, observations, masks)
    drawn = axes.allowed_picks(zoom.even_picks(axes, (len(observations),), rng), permits.masks)
    return permits.cut_at_random(drawn[:, None], drawn, rng)[:, 0]
