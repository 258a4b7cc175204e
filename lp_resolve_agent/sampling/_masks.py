"""Where an environment shows its action mask: in ``info``, its observation, or a method."""

from __future__ import annotations

from typing import Any

from gymnasium import Space

from lp_resolve_agent._arrays import BoolArray
from lp_resolve_agent.sampling._values import wrapper_chain
from lp_resolve_agent.spaces import MASK_KEY, MaskError, MaskReader

# What errors call the three places where a mask may be.
_IN_INFO = f'info["{MASK_KEY}"]'
_IN_OBSERVATION = f'observation["{MASK_KEY}"]'
_FROM_METHOD = "The result of action_masks()"


def _has_method(layer: Any) -> bool:
    """Whether this very layer, and not one inside it, has ``action_masks()``."""
    return callable(getattr(type(layer), "action_masks", vars(layer).get("action_masks")))


class Masks:
    """Finds the masks of one environment.

    Without ``env``, the caller must get the result of ``action_masks()`` and pass it as ``asked``.
    """

    def __init__(self, space: Space[Any], env: Any = None) -> None:
        self._reader = MaskReader(space)
        layers = [] if env is None else wrapper_chain(env)
        self._layer = next(filter(_has_method, layers), None)  # the outermost with the method
        self._actions_changed = any(layer.action_space != space for layer in layers)
        self._method_out_of_reach = self._layer is not None and self._layer.action_space != space

    def ask(self, maybe_over: bool = False) -> Any:
        """The result of ``action_masks()``, or None. After an episode's end it may have no data."""
        if self._layer is None or self._method_out_of_reach:
            return None
        try:
            return self._layer.action_masks()
        except LookupError:
            if maybe_over:
                return None
            raise

    def read(self, observation: Any, info: Any, asked: Any = None) -> BoolArray | None:
        """The flags that every mask on show allows, or None if no mask is on show."""
        in_info = info.get(MASK_KEY) if isinstance(info, dict) else None
        in_observation = observation.get(MASK_KEY) if isinstance(observation, dict) else None
        if in_info is None and in_observation is None and asked is None:
            return None
        if asked is not None and self._actions_changed:  # info may still speak of the inner actions
            in_info = None
        shown = ((in_info, _IN_INFO), (in_observation, _IN_OBSERVATION), (asked, _FROM_METHOD))
        masks = [self._reader.one(given, where) for given, where in shown if given is not None]
        mask = masks[0]
        for other in masks[1:]:
            if other.shape != mask.shape:
                raise MaskError(
                    f"The environment shows masks of {len(mask)} and of {len(other)} entries for "
                    "the same actions. Make them agree, or keep one."
                )
            mask &= other
        return mask

    def read_at_reset(self, observation: Any, info: Any, asked: Any) -> BoolArray | None:
        """The mask of an episode's start. Raises if the only mask is of an inner action space."""
        mask = self.read(observation, info, asked)
        if mask is None and self._method_out_of_reach:
            raise MaskError(
                f"{type(self._layer).__name__} has action_masks(), but a wrapper around it changes "
                "the action space. Give that wrapper an action_masks() method for its own actions."
            )
        return mask
