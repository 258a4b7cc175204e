"""What the rows of a tree model say about a vertex and about their data."""

import numpy as np

from lp_resolve_agent.base import Vertex
from lp_resolve_agent.candidates.tree.envelope import envelope_rows
from lp_resolve_agent.candidates.tree.lattice import StateLattice
from lp_resolve_agent.candidates.tree.model import TreeModel
from lp_resolve_agent.candidates.tree.settings import TreeSettings
from tests.toys import steps_of, task_of


def test_the_edge_is_where_the_basic_row_leaves_the_envelope():
    # Action 0 stays and action 1 goes up by one, at the levels from 0 to 9.
    levels, actions = np.divmod(np.arange(400) % 20, 2)
    observations = levels[:, None].astype(float)
    never = np.zeros(400, dtype=bool)
    steps = steps_of(
        observations, actions, -observations[:, 0], observations + actions[:, None], never, never
    )
    task = task_of(np.zeros(1), np.full(1, np.inf), 2, 0.9, integer=True)
    model = TreeModel(task, StateLattice.of(task, steps, TreeSettings()), steps)
    rows = envelope_rows(model, np.zeros((1, 1)), 12, [], 0.0)

    def edge(action):
        vertex = Vertex(np.full(12, action), np.zeros(12), rows.rewards, rows.mu)
        return rows.observations[rows.edge_at(vertex), 0].tolist()

    assert edge(0) == []
    assert edge(1) == [11]
    assert rows.steps_known == 400
