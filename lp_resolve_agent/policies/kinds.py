"""The closed table of the policies that a file may hold. A file names a tag, and never a class.

A mixture is saved as its parts, each with a tag. The policies of fixed rows and of known arrays
are saved by their learners, which have to rebuild more than the policy.
"""

from __future__ import annotations

from typing import NamedTuple

from lp_resolve_agent.base import Policy, Saved, Task
from lp_resolve_agent.base.saved import Sizes, read_record, write_record
from lp_resolve_agent.policies.anchors import AnchorPolicy
from lp_resolve_agent.policies.chance import ChancePolicy
from lp_resolve_agent.policies.network import NetworkPolicy
from lp_resolve_agent.policies.q_network import QPolicy
from lp_resolve_agent.policies.scaled import ScaledPolicy
from lp_resolve_agent.policies.table import TabularPolicy
from lp_resolve_agent.policies.units import UnitsPolicy


class Kind(NamedTuple):
    """A class of policies, and the models whose solves leave one behind."""

    policy_class: type[Policy]
    models: tuple[str, ...]


#: Users' files hold these tags, so none may change.
KINDS = {
    "anchors": Kind(AnchorPolicy, models=("smooth", "local", "smooth-table")),
    "chance": Kind(ChancePolicy, models=()),  # Its usual policy has the models.
    "network": Kind(NetworkPolicy, models=("ensemble",)),
    "q-network": Kind(QPolicy, models=("paired",)),
    "scaled": Kind(ScaledPolicy, models=("ensemble",)),
    "table": Kind(TabularPolicy, models=("table", "tree")),
    "units": Kind(UnitsPolicy, models=("units",)),
}
_TAGS = {kind.policy_class: tag for tag, kind in KINDS.items()}


def save_policy(policy: Policy) -> Saved:
    """A policy's tag and its fields."""
    return {"tag": _TAGS[type(policy)], "policy": write_record(policy)}


def restore_policy(saved: Saved, task: Task) -> Policy:
    """The policy that ``save_policy`` described, after checking that it fits the task."""
    if saved["tag"] not in KINDS:
        raise ValueError("the stored kind of policy does not exist")
    return read_record(KINDS[saved["tag"]].policy_class, saved["policy"], Sizes(task))


def models_behind(policy: Policy) -> tuple[str, ...]:
    """The models that leave such a policy behind."""
    return KINDS[_TAGS[type(policy.deterministic_parts[0])]].models
