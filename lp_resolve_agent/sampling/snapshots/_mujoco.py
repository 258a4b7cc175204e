"""The state of a MuJoCo simulation, without its model and its workspace."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

# After a step these still describe the last substep's start, and environments read them so.
_DERIVED = (
    *("xpos", "xquat", "xmat", "xipos", "ximat", "site_xpos", "site_xmat", "geom_xpos"),
    *("geom_xmat", "subtree_com", "cinert", "cvel", "cfrc_ext", "qfrc_actuator"),
    *("qfrc_constraint", "qacc", "sensordata", "ten_length", "ten_velocity"),
)


class Simulation:
    """Gets and sets the integration state of one ``MjData``."""

    def __init__(self, model: Any, data: Any) -> None:
        import mujoco

        self._mujoco = mujoco
        self._model = model
        self._data = data
        self._signature = int(mujoco.mjtState.mjSTATE_INTEGRATION)
        self._state_size = mujoco.mj_stateSize(model, self._signature)
        self._views = [getattr(data, name).reshape(-1) for name in _DERIVED]
        self._slots = []  # each view, and where a snapshot keeps it
        start = self._state_size
        for view in self._views:
            self._slots.append((view, slice(start, start + view.size)))
            start += view.size

    def get(self) -> Any:
        """One vector of the integration state and then the derived arrays."""
        state = np.empty(self._state_size)
        self._mujoco.mj_getState(self._model, self._data, state, self._signature)
        return np.concatenate([state, *self._views])

    def set(self, held: Any) -> None:
        """Go to a state that ``get`` gave."""
        state = held[: self._state_size]
        self._mujoco.mj_setState(self._model, self._data, state, self._signature)
        self._mujoco.mj_forward(self._model, self._data)
        # The forward pass may move the warm start.
        self._mujoco.mj_setState(self._model, self._data, state, self._signature)
        for view, slot in self._slots:
            view[:] = held[slot]


def get_state(env: Any) -> Any:
    """The state of one of Gymnasium's MuJoCo environments."""
    return Simulation(env.model, env.data).get()


def set_state(env: Any, held: Any) -> None:
    """Go to a state that ``get_state`` gave."""
    Simulation(env.model, env.data).set(held)


def _arrays(model: Any) -> dict[str, Any]:
    """The public arrays of an ``MjModel`` and of its options, by name."""
    arrays = {}
    for owner in (model, model.opt):
        for name in dir(owner):
            if name.startswith("_"):
                continue
            value = getattr(owner, name)
            if type(value) is np.ndarray:
                arrays[name] = value
    return arrays


class Parameters:
    """Gets and sets the arrays of an ``MjModel`` that were seen to vary, such as a goal's."""

    def __init__(self, model: Any, varying: Iterable[str]) -> None:
        self._arrays = {name: array for name, array in _arrays(model).items() if array.size}
        self._first = {name: array.copy() for name, array in self._arrays.items()}
        self.varying = set(varying) & self._arrays.keys()

    def get(self) -> Any:
        """Copies of the varying arrays, by name."""
        return {name: self._arrays[name].copy() for name in self.varying}

    def set(self, held: Any) -> None:
        """Set the varying arrays. Any that a snapshot lacks still had its first value then."""
        self.varying.update(held)
        for name in self.varying:
            self._arrays[name][...] = held.get(name, self._first[name])

    def widen(self) -> bool:
        """Note the arrays that have changed, and say whether any had not before."""
        newly_varying = {
            name
            for name, array in self._arrays.items()
            if name not in self.varying and array.tobytes() != self._first[name].tobytes()
        }
        self.varying |= newly_varying
        return bool(newly_varying)
