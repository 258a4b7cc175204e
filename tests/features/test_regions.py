"""The tree that divides states into regions."""

import numpy as np

from lp_resolve_agent.features import Tree, by_moves


def test_regions_follow_a_wall_and_ignore_an_irrelevant_coordinate():
    rng = np.random.default_rng(0)
    ranks = np.array(list(np.ndindex(60, 10)))
    ups = rng.binomial(20, np.where(ranks[:, 0] == 0, 0.9, 0.4))
    rows, moves = np.divmod(np.arange(1_200), 2)
    counts = np.column_stack([20 - ups, ups]).ravel().astype(float)
    regions = Tree().grown(ranks[rows], by_moves(moves, counts), 128, np.inf).regions(ranks)
    assert not set(regions[:10]) & set(regions[10:])
    assert np.bincount(regions).max() > 500
