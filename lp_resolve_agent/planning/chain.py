"""A Markov chain's values and visits, exactly, whatever its recurrent classes."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from lp_resolve_agent._arrays import FloatArray, IntArray
from lp_resolve_agent.planning.equations import ExactEquations


class Chain:
    """The moves P [S, S] of one policy. With a discount, every state counts as transient.

    With none, I − P is singular once for each recurrent class. So the first state of each class,
    its *head*, is worth 0, and the head's column stands for the class's gain instead.
    """

    def __init__(self, moves: sparse.csr_array, gamma: float, direct: bool = False) -> None:
        self._moves = moves
        #: The recurrent states.
        self.recurrent: IntArray = np.zeros(0, dtype=np.intp)
        self._heads: IntArray = np.zeros(0, dtype=np.intp)  # of each recurrent state's class
        matrix = sparse.eye_array(moves.shape[0], format="csr") - gamma * moves
        if gamma == 1:
            self.recurrent, self._heads = _recurrent_classes(moves)
            matrix.data[np.isin(matrix.indices, self._heads)] = 0.0
            ones = np.ones(len(self.recurrent))
            matrix += sparse.csr_array((ones, (self.recurrent, self._heads)), shape=moves.shape)
        self._equations = ExactEquations(matrix, direct)

    @property
    def direct(self) -> bool:
        """Whether the chain is factorised. Pass this on to the next chain that is like it."""
        return self._equations.direct

    def values(self, rewards: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The sums [S] of the rewards [S] less the gain, and the gain [S] from each state."""
        gains = self._gains(rewards)
        values = self._equations.solve(rewards - gains)
        values[self._heads] = 0.0
        return values, gains

    def visits(self, starts: FloatArray, endless: bool) -> FloatArray:
        """The visits [S] to transient states, or if ``endless`` the long-run shares of the time."""
        visits = self._transient(self._equations.solve_transposed(starts))
        if endless:
            entering = (starts + visits @ self._moves)[self.recurrent]
            class_chances = np.bincount(self._heads, entering, len(starts)).astype(float)
            visits = self._equations.solve_transposed(class_chances)
            visits -= self._transient(visits)
        return np.maximum(visits, 0.0)

    def _gains(self, rewards: FloatArray) -> FloatArray:
        """The long-run mean [S] of the rewards [S] from each state."""
        gains = np.zeros(len(rewards))
        if not rewards[self.recurrent].any():
            return gains
        gains[self.recurrent] = self._equations.solve(rewards)[self._heads]
        if np.ptp(self._heads) == 0:  # Every state leads to the one class.
            gains[:] = gains[self._heads[0]]
        else:
            gains += self._equations.solve(self._transient(self._moves @ gains))
        return gains

    def _transient(self, vector: FloatArray) -> FloatArray:
        """A copy of a vector [S] that is zero at the recurrent states."""
        vector = vector.copy()
        vector[self.recurrent] = 0.0
        return vector


def _recurrent_classes(moves: sparse.csr_array) -> tuple[IntArray, IntArray]:
    """The recurrent states of a chain, and for each of them the first state of its class."""
    from scipy.sparse import csgraph

    moves.sum_duplicates()
    _, components = csgraph.connected_components(moves, connection="strong")
    sources = components.repeat(np.diff(moves.indptr))  # the component that each move leaves from
    leaky = sources[sources != components[moves.indices]]
    recurrent = np.flatnonzero(~np.isin(components, leaky))
    _, first_states = np.unique(components, return_index=True)
    return recurrent, first_states[components[recurrent]]
