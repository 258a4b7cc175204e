"""The smoothing of the anchors' advantages."""

import numpy as np

from lp_resolve_agent.candidates.anchors.settings import PolicySettings
from lp_resolve_agent.candidates.anchors.smoothing import fit_scores
from lp_resolve_agent.features import Neighbours


def test_each_of_three_anchors_keeps_its_own_action():
    points = np.arange(3.0)[:, None]
    scores = fit_scores(Neighbours(points), np.eye(3), 1.0, PolicySettings())
    assert scores(points).argmax(axis=1).tolist() == [0, 1, 2]
