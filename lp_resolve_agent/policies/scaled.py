"""A network that orders for products of unlike scale, by counting in each product's own size."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from lp_resolve_agent._arrays import BoolArray, FloatArray
from lp_resolve_agent.base.saved import Nested, saved, saved_as
from lp_resolve_agent.networks import Network
from lp_resolve_agent.policies.forms import NetworkForm
from lp_resolve_agent.policies.graph import ChosenTensors, SeenTensors, Tensor
from lp_resolve_agent.policies.network import (
    NetworkPolicy,
    continuous_actions,
    graph_continuous_actions,
)
from lp_resolve_agent.spaces import Actions, ActionSet, best_actions

# The two outputs of the actor.
GATE = 0  # is positive if anything is ordered
LOG_AMOUNT = 1  # the logarithm of the order, in sizes
OUTPUTS = 2

#: The most sizes in one order, so that no error of the actor floods a small product.
MOST_SIZES = 64.0
MAX_LOG_AMOUNT = math.log(MOST_SIZES)
_MAX_LOG_STAKE = 10.0  # a guard against overflow


@dataclass(frozen=True)
class Scale:
    """The size of a product, and its observations in a form that is alike for all sizes.

    A *trait* is a coordinate that stays fixed within an episode. The size is a power of one trait.
    Stocks are divided by the size. Traits go through the inverse hyperbolic sine, which is a
    logarithm above its knee and a straight line below.
    """

    column: int = saved("column", dtype=int)  # of the trait that sets the size
    power: float = saved("power")
    least: float = saved("least")  # the size where that trait is 0, in the units of the action
    #: What a unit of each coordinate adds to the total of stocks, in the units of the action.
    balance: FloatArray = saved("balance", "o")
    is_stock: BoolArray = saved("is_stock", "o", bool)
    is_trait: BoolArray = saved("is_trait", "o", bool)
    knees: FloatArray = saved("knees", "o")  # 1 for a coordinate that is no trait
    #: From the scaled traits and a 1 to the logarithm of a product's stake.
    stake_weights: FloatArray = saved("stake_weights", "1+o")

    def check_restored(self) -> None:
        """Raise ValueError unless every observation has a positive size."""
        has_trait = 0 <= self.column < len(self.is_trait) and self.is_trait[self.column]
        if not (has_trait and self.least > 0 and self.knees.min() > 0):
            raise ValueError("the stored scale gives no sizes")

    def sizes(self, observations: FloatArray) -> FloatArray:
        """The sizes [n] of the products in observations [n, o]."""
        traits = observations[:, self.column] / self.knees[self.column]
        return np.asarray(self.least * np.hypot(traits, 1) ** self.power)

    def totals(self, scaled: FloatArray) -> FloatArray:
        """What is in stock or on order [n], in sizes, at scaled observations [n, o]."""
        return scaled @ self.balance

    def stakes(self, scaled: FloatArray) -> FloatArray:
        """How large [n] the rewards are beside a usual product's, at scaled observations [n, o]."""
        logarithms = scaled @ self.stake_weights[:-1] + self.stake_weights[-1]
        return np.asarray(np.exp(logarithms.clip(-_MAX_LOG_STAKE, _MAX_LOG_STAKE)))

    def __call__(self, observations: FloatArray) -> FloatArray:
        """The scaled form [n, o] of observations."""
        scaled = np.where(self.is_trait, np.arcsinh(observations / self.knees), observations)
        return np.where(self.is_stock, observations / self.sizes(observations)[:, None], scaled)

    def invert(self, scaled: FloatArray) -> FloatArray:
        """The observations [n, o] that have this scaled form."""
        observations = np.where(self.is_trait, np.sinh(scaled * self.is_trait) * self.knees, scaled)
        return np.where(self.is_stock, scaled * self.sizes(observations)[:, None], observations)

    def graph(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        """The scaled form [n, o] and the sizes [n, 1], in ONNX."""
        ratios = observations / self.knees
        roots = (ratios * ratios + 1.0)("Sqrt")
        sizes = roots.columns([self.column])("Pow", self.power) * self.least
        # Some runtimes have no inverse hyperbolic sine in float64.
        traits = (ratios("Abs") + roots)("Log") * ratios("Sign")
        scaled = observations.graph.apply("Where", self.is_trait, traits, observations)
        return observations.graph.apply("Where", self.is_stock, observations / sizes, scaled), sizes


def order_bounds(action_set: ActionSet) -> tuple[float, float]:
    """The least and the most that an order adds to the lowest action, unless it is for nothing."""
    codec = action_set.codec
    return float(codec.integer[0]), float(codec.high[0] - codec.low[0])


def staked_features(basis: FloatArray, stakes: FloatArray) -> FloatArray:
    """The features [..., n, 1 + d]: a 1, and the basis [..., n, d] times the stakes [n]."""
    return np.concatenate([np.ones_like(basis[..., :1]), basis * stakes[:, None]], axis=-1)


@dataclass(frozen=True)
class ScaledPolicy(NetworkPolicy):
    """The actor says whether to order, and how many sizes. The action is one ordered axis."""

    actor: Network = saved_as(NetworkForm("actor", inputs="e", outputs=str(OUTPUTS)))
    weights: FloatArray = saved("weights", "1+d")
    scale: Scale = saved_as(Nested("scale", Scale))

    def check_restored(self) -> None:
        """Raise ValueError unless the action is one number."""
        if self.action_set.codec.dimension != 1:
            raise ValueError("the stored scale does not fit the actions")

    def act(
        self,
        observations: FloatArray,
        masks: BoolArray | None,
        rng: np.random.Generator | None = None,
    ) -> Actions:
        return self.actions_for(observations, masks, self.decisions(observations))

    def decisions(self, observations: FloatArray) -> FloatArray:
        """The actor's outputs [n, 2]."""
        return self._outputs(self.actor, observations)

    def actions_for(
        self, observations: FloatArray, masks: BoolArray | None, decisions: FloatArray
    ) -> Actions:
        """The allowed actions that are nearest to what the ``decisions`` [n, 2] ask for."""
        action_set = self.action_set
        wanted = self._wanted(observations, decisions)
        if action_set.continuous:
            controls = action_set.to_controls(wanted)
            return continuous_actions(action_set, observations, controls, masks)
        return best_actions(action_set, self._nearness(wanted), masks)

    def preferences(self, observations: FloatArray) -> FloatArray:
        """How near [n, A] each listed action is to the wanted one."""
        return self._nearness(self._wanted(observations, self.decisions(observations)))

    def features(self, observations: FloatArray) -> FloatArray:
        stakes = self.scale.stakes(self.scale(observations))
        return staked_features(super().features(observations), stakes)

    def graph(self, seen: SeenTensors) -> ChosenTensors:
        action_set = self.action_set
        scaled, sizes = self.scale.graph(seen.observations)
        outputs = self._graph_outputs(scaled)
        amounts = outputs.columns([LOG_AMOUNT])("Min", MAX_LOG_AMOUNT)("Exp") * sizes
        is_ordering = outputs.columns([GATE])("Greater", 0.0)
        orders = is_ordering.choose(amounts.clip(*order_bounds(action_set)), 0.0)
        wanted = orders + action_set.codec.low
        if action_set.continuous:
            controls = (wanted - action_set.centre) / action_set.radius
            return ChosenTensors(graph_continuous_actions(controls, seen))
        return seen.best_allowed((wanted - action_set.table.T)("Abs")("Neg"))

    def _points(self, observations: FloatArray) -> FloatArray:
        return self.embedding(self.scale(observations))

    def _wanted(self, observations: FloatArray, decisions: FloatArray) -> Actions:
        """The actions [n, 1] that the decisions ask for: within the bounds, and not rounded."""
        multiples = np.exp(np.minimum(decisions[:, LOG_AMOUNT], MAX_LOG_AMOUNT))
        amounts = (multiples * self.scale.sizes(observations)).clip(*order_bounds(self.action_set))
        return np.where(decisions[:, GATE] > 0, amounts, 0)[:, None] + self.action_set.codec.low

    def _nearness(self, wanted: Actions) -> FloatArray:
        """Minus the distance [n, A] of each listed action from the ``wanted`` ones."""
        return np.asarray(-np.abs(wanted - self.action_set.table.T))
