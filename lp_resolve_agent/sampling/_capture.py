"""States that no sample led to: that of a running episode, or of an observation."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import gymnasium as gym
from gymnasium.vector import utils

from lp_resolve_agent.errors import InvalidTypeError, InvalidValueError, SamplingError
from lp_resolve_agent.sampling._stepper import Place, Replayer, Stepper
from lp_resolve_agent.sampling._values import finite, package_and_name, same, wrapper_chain
from lp_resolve_agent.sampling._vetting import vetted
from lp_resolve_agent.sampling.selfcheck._report import Report
from lp_resolve_agent.sampling.snapshots._sandbox import Stack

#: The names under which environments usually have a method that gives their observation.
_USUAL_METHODS = (
    *("_get_obs", "_get_ob", "get_obs", "gen_obs", "_obs", "_observe", "observe"),
    *("_observation", "_get_observation", "get_observation", "get_state"),
)


def _readers(core: Any, try_attributes: bool) -> Iterator[Callable[[Any], Any]]:
    """Guesses at how to read the core's observation, each a function of the core."""
    for name in _USUAL_METHODS:
        if hasattr(core, name):
            yield operator.methodcaller(name)
    if try_attributes:
        for name in list(vars(core)):
            yield operator.attrgetter(name)


def _read_observation(stepper: Stepper, read: Callable[[Any], Any]) -> Any:
    """What ``read`` finds in the core, passed out through the wrappers; None if that fails."""
    core, *wrappers = stepper.sandbox.layers
    try:
        observation = vetted(read(core), core.observation_space, "observation")
        for wrapper in wrappers:
            observation = _through(wrapper, observation)
    except Exception:  # Most guesses are wrong.
        return None
    return observation


def _through(wrapper: Any, observation: Any) -> Any:
    """What a wrapper shows when the layer inside it shows ``observation``."""
    if package_and_name(type(wrapper)) == ("gymnasium", "FrameStackObservation"):
        space = wrapper.env.observation_space
        frames: Any = utils.create_empty_array(space, wrapper.stack_size)
        return utils.concatenate(space, wrapper.obs_queue, frames)
    if package_and_name(type(wrapper)) == ("gymnasium", "NormalizeObservation"):
        wrapper.update_running_mean = False  # it has counted this observation already
    if isinstance(wrapper, gym.ObservationWrapper):
        return wrapper.observation(observation)
    return observation


def _find_observer(
    stepper: Stepper, go_to: Callable[[Any], Any], examples: Sequence[tuple[Any, Any]]
) -> Callable[[], Any]:
    """A function that reads the sandbox's observation, or gives None if no guess is always right.

    Gymnasium has no call for this, so the usual methods and the attributes are tried. Each example
    is an argument of ``go_to`` and the observation there. If the examples are all alike, only
    methods are tried, as any constant attribute might match.
    """
    if not examples:
        return _unreadable

    def is_right(observe: Callable[[], Any], where: Any, observation: Any) -> bool:
        go_to(where)
        return same(observe(), observation)

    _, first_observation = examples[0]
    varied = not all(same(observation, first_observation) for _, observation in examples)
    for read in _readers(stepper.sandbox.core, try_attributes=varied):
        observe = functools.partial(_read_observation, stepper, read)
        if all(is_right(observe, where, observation) for where, observation in examples):
            return observe
    return _unreadable


def _unreadable() -> None:
    """Stands for the observer of an environment whose observation cannot be read."""


def _is_unstarted(env: Any) -> bool:
    """Whether one of Gymnasium's wrappers says that ``env`` was never reset."""
    return any(
        isinstance(layer, gym.wrappers.OrderEnforcing) and not layer.has_reset
        for layer in wrapper_chain(env)
    )


class Capturer:
    """Makes places for one model out of running episodes and out of observations."""

    def __init__(self, stepper: Stepper | Replayer, report: Report) -> None:
        self._stepper = stepper
        self._report = report
        self._space = stepper.sandbox.env.observation_space
        self._masked = any(example.mask is not None for example in report.examples)
        # These read the observation after a state is put back, and after one is placed. Each is
        # searched for at its first use.
        self._observe_held: Callable[[], Any] | None = None
        self._observe_placed: Callable[[], Any] | None = None

    def capture(self, env: Any, observation: Any, info: Any) -> Place:
        """The place where the running episode of ``env`` is now."""
        stepper = self._stepper
        name = self._report.name
        if isinstance(stepper, Replayer):
            raise SamplingError(
                f"A running episode cannot be captured; start from reset(). {self._report.advice}"
            )
        stack = self._stack(env)
        try:
            held = stepper.holder.take(stack)
            stepper.holder.put(held)
            masks = stepper.sandbox.masks
            if info is None and self._masked:
                mask = stepper.mask(observation)
            else:
                mask = masks.read(observation, info, masks.ask(maybe_over=True))
        except Exception as error:
            raise InvalidValueError(
                f"The state of this {name} cannot be read ({type(error).__name__}: {error}); "
                "has it been reset?"
            ) from error
        fields = [getattr(stack.layers[0], field, None) for field in stepper.way.adapter.fields]
        if _is_unstarted(env) or (fields and fields[0] is None):
            raise InvalidValueError(f"This {name} has no episode to capture; reset it first.")
        if not finite(fields):
            raise InvalidValueError(
                f"The state of this {name} is not finite (NaN or infinity); reset it first."
            )
        if observation is not None:
            return Place(held, vetted(observation, self._space, "observation"), mask)
        if self._observe_held is None:
            examples = [(example.held, example.observation) for example in self._report.examples]
            self._observe_held = _find_observer(stepper, stepper.holder.put, examples)
        stepper.holder.put(held)
        return Place(held, self._observe_held(), mask)

    def _stack(self, env: Any) -> Stack:
        """The layers of ``env``, which must be like those of the private environment."""
        if not isinstance(env, gym.Env):
            raise InvalidTypeError(
                f"capture() got {type(env).__name__}; pass one running Gymnasium environment."
            )
        stack = Stack(env)
        classes = self._stepper.sandbox.stack.classes
        if stack.classes != classes or env.observation_space.shape != self._space.shape:
            given = [kind.__name__ for kind in stack.classes]
            wanted = [kind.__name__ for kind in classes]
            raise InvalidValueError(
                f"capture() got {given} with {env.observation_space}, but the model samples "
                f"{wanted} with {self._space}; pass an environment made and wrapped alike."
            )
        return stack

    def places(self, observations: Iterable[Any]) -> list[Place]:
        """The places that observations settle, each with its exact observation if readable."""
        stepper = self._stepper
        if isinstance(stepper, Replayer) or not self._report.settles:
            raise SamplingError(
                f"An observation of {self._report.name}, as it is wrapped, is not known to settle "
                "its state. Take states from reset(), capture() and sample(); or, if it does "
                "settle it, give the environment get_state, set_state and state_at methods."
            )
        if self._observe_placed is None:
            examples = []
            if stepper.way.adapter.get is not None:  # The built-in adapters never round.
                examples = [(each.observation, each.observation) for each in self._report.examples]
            self._observe_placed = _find_observer(stepper, stepper.place, examples)
        places = []
        for given in observations:
            observation = vetted(given, self._space, "observation")
            try:
                place = stepper.place(observation)
            except Exception as error:
                raise InvalidValueError(
                    f"No state has the observation {given!r} ({error}); pass one that "
                    f"{self._report.name} can give."
                ) from error
            rounded = self._observe_placed()
            if rounded is not None:
                place = Place(place.held, rounded, place.mask)
            places.append(place)
        return places
