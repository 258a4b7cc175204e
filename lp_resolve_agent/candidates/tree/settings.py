"""The settings of the tree model. Its other numbers are constants beside their code."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class TreeSettings:
    #: The most coordinates that may vary. With more, no envelope holds the states that a policy
    #: reaches.
    max_coordinates: int = 8
    #: The most states in an envelope. It bounds time and memory, and was tuned on lost sales and
    #: the networks.
    envelope_states: int = 36_000
