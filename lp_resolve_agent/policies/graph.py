"""ONNX graphs, written as expressions on tensors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from lp_resolve_agent.errors import InvalidValueError, LimitError

OPSET, _IR_VERSION = 17, 8
MAX_BYTES = 2**31 - 2**20  # of the constants; the format has no room for more


class Graph:
    """Collects nodes and constants."""

    exact: Tensor  # [n or 1, 1] whether the observations came in float64

    def __init__(self) -> None:
        try:
            import onnx
        except ImportError as error:
            raise InvalidValueError("export() needs ONNX. Run: pip install onnx") from error
        self._onnx, self._bytes = onnx, 0
        self._parts: dict[str, Any] = {"nodes": [], "inputs": [], "outputs": [], "initializer": []}

    def input(self, name: str, dtype: Any, shape: list[Any], default: Any = None) -> Tensor:
        """An input, which is optional if it has a default."""
        self._parts["inputs"].append(self._declared(name, dtype, shape))
        return Tensor(self, name) if default is None else self.constant(default, name)

    def output(self, name: str, tensor: Tensor, dtype: Any, shape: list[Any]) -> None:
        node = self._onnx.helper.make_node("Identity", [tensor.cast(dtype).name], [name])
        self._parts["nodes"].append(node)
        self._parts["outputs"].append(self._declared(name, dtype, shape))

    def constant(self, value: Any, name: str | None = None) -> Tensor:
        """An array. Python's numbers become float64 or int64."""
        array = np.asarray(value)
        if array.dtype.kind == "i":
            array = array.astype(np.int64)
        if (size := self._bytes + array.nbytes) > MAX_BYTES:
            raise LimitError(
                "The policy needs over 2 GiB, which ONNX cannot hold. Deploy it with save() and "
                "Agent.load(), or learn a smaller one."
            )
        name, self._bytes = name or f"c{len(self._parts['initializer'])}", size
        self._parts["initializer"].append(self._onnx.numpy_helper.from_array(array, name))
        return Tensor(self, name)

    def apply(self, operator: str, *inputs: Any, outputs: int = 1, **attributes: Any) -> Tensor:
        """The last output of an operator."""
        given = [(x if isinstance(x, Tensor) else self.constant(x)).name for x in inputs]
        names = [f"t{len(self._parts['nodes'])}_{place}" for place in range(outputs)]
        node = self._onnx.helper.make_node(operator, given, names, **attributes)
        self._parts["nodes"].append(node)
        return Tensor(self, names[-1])

    def type_of(self, dtype: Any) -> int:
        """ONNX's number for a NumPy type."""
        return int(self._onnx.helper.np_dtype_to_tensor_dtype(np.dtype(dtype)))

    def serialised(self, metadata: dict[str, str]) -> bytes:
        """The model's file."""
        helper = self._onnx.helper
        model = helper.make_model(
            helper.make_graph(name="policy", **self._parts),
            opset_imports=[helper.make_opsetid("", OPSET)],
            ir_version=_IR_VERSION,
            producer_name="lp-resolve-agent",
        )
        helper.set_model_props(model, metadata)
        return bytes(model.SerializeToString())

    def _declared(self, name: str, dtype: Any, shape: list[Any]) -> Any:
        return self._onnx.helper.make_tensor_value_info(name, self.type_of(dtype), shape)


@dataclass(frozen=True)
class Tensor:
    """A value in a graph, with NumPy's operators and broadcasting."""

    graph: Graph
    name: str

    def __call__(self, operator: str, *others: Any, **attributes: Any) -> Tensor:
        return self.graph.apply(operator, self, *others, **attributes)

    def __add__(self, other: Any) -> Tensor:
        return self("Add", other)

    def __sub__(self, other: Any) -> Tensor:
        return self("Sub", other)

    def __mul__(self, other: Any) -> Tensor:
        return self("Mul", other)

    def __truediv__(self, other: Any) -> Tensor:
        return self("Div", other)

    def __matmul__(self, other: Any) -> Tensor:
        return self("MatMul", other)

    def cast(self, dtype: Any) -> Tensor:
        return self("Cast", to=self.graph.type_of(dtype))

    def clip(self, low: Any, high: Any) -> Tensor:
        return self("Max", low)("Min", high)

    def sum(self, axis: int, keep: bool = False) -> Tensor:
        return self("ReduceSum", [axis], keepdims=int(keep))

    def argmax(self) -> Tensor:
        """Along the last axis; the first of equals."""
        return self("ArgMax", axis=-1, keepdims=0)

    def axis(self, place: int) -> Tensor:
        """With a new axis there."""
        return self("Unsqueeze", [place])

    def columns(self, places: Any) -> Tensor:
        return self("Gather", places, axis=1)

    def rows_of(self, table: Any) -> Tensor:
        """``table[self]``."""
        return self.graph.apply("Gather", table, self)

    def choose(self, yes: Any, no: Any) -> Tensor:
        """``np.where(self, yes, no)``."""
        return self("Where", yes, no)

    def provided(self, holds: Tensor, fault: str) -> Tensor:
        """Itself, or a run that fails at a node named ``fault`` unless all of ``holds`` is true.

        ONNX has no assertion, but an index out of bounds is an error.
        """
        faults = holds("Not").cast(float)("ReduceSum", keepdims=0).cast(np.int64)
        return self.axis(0)("Gather", faults, name=fault)

    def any(self) -> Tensor:
        """[n, 1] whether a row of flags has a true one."""
        return self.cast(float).sum(1, keep=True)("Greater", 0.0)
