"""Arithmetic that builds an ONNX graph. Numbers are doubles, and what an auction has one of is a column, (n, 1)."""

from collections.abc import Iterable, Mapping
from itertools import count
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from onnx import ModelProto

FLOAT, INT64, STRING, DOUBLE = 1, 7, 8, 11  # As ONNX numbers them
_OPSET, _ML_OPSET, _IR_VERSION = 17, 2, 8  # Old enough for the runtimes that bidders embed
_ML = "ai.onnx.ml"
_FEW_EDGES = 32
_born = count()

Operand: TypeAlias = "Tensor | ArrayLike"


class Tensor:
    """The result of one `operator` on some `inputs`, of which any that is not a tensor is a constant."""

    __array_ufunc__ = None  # So that an array on the left hands the operation to us

    def __init__(self, operator: str, *inputs: Operand, **attributes: Any) -> None:
        self.inputs = [each if isinstance(each, Tensor) else constant(each) for each in inputs]
        self.operator, self.attributes, self.order = operator, attributes, next(_born)

    def __add__(self, other: Operand) -> "Tensor":
        return Tensor("Add", self, other)

    def __mul__(self, other: Operand) -> "Tensor":
        return Tensor("Mul", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Operand) -> "Tensor":
        return Tensor("Sub", self, other)

    def __rsub__(self, other: Operand) -> "Tensor":
        return Tensor("Sub", other, self)

    def __truediv__(self, other: Operand) -> "Tensor":
        return Tensor("Div", self, other)

    def __gt__(self, other: Operand) -> "Tensor":
        return Tensor("Greater", self, other)

    def __lt__(self, other: Operand) -> "Tensor":
        return Tensor("Less", self, other)

    def __and__(self, other: "Tensor") -> "Tensor":
        return Tensor("And", self, other)

    def __or__(self, other: "Tensor") -> "Tensor":
        return Tensor("Or", self, other)

    def __invert__(self) -> "Tensor":
        return Tensor("Not", self)

    def equals(self, other: Operand) -> "Tensor":
        """Whether it equals the `other`."""
        return Tensor("Equal", self, other)

    def then(self, operator: str) -> "Tensor":
        """An `operator` of one input, such as "Exp" or "Floor", applied to it."""
        return Tensor(operator, self)

    def cast(self, kind: int = DOUBLE) -> "Tensor":
        """As this `kind` of number."""
        return Tensor("Cast", self, to=kind)

    def clip(self, low: "Operand | None" = None, high: "Operand | None" = None) -> "Tensor":
        """Raised to `low`, and then lowered to `high`."""
        raised = self if low is None else Tensor("Max", self, low)
        return raised if high is None else Tensor("Min", raised, high)

    def columns(self, places: ArrayLike) -> "Tensor":
        """Its columns at these `places`."""
        return Tensor("Gather", self, constant(places, np.int64), axis=1)

    def sum(self) -> "Tensor":
        """The sum of each row."""
        return Tensor("ReduceSum", self, constant([1], np.int64))


def constant(numbers: ArrayLike, kind: type = np.float64) -> Tensor:
    """These `numbers`, stored as this `kind`."""
    return Tensor("Constant", value=np.asarray(numbers, kind))


def given(name: str, kind: int) -> Tensor:
    """The model's input with this `name` and `kind`."""
    return Tensor("Input", name=name, kind=kind)


def column(vector: Tensor) -> Tensor:
    """A `vector` as a column."""
    return Tensor("Unsqueeze", vector, constant([1], np.int64))


def numbered(texts: Tensor, numbers: Mapping[str, int], other: int) -> Tensor:
    """A column with the entry of `numbers` for each of the `texts`, or else `other`."""
    keys = {"keys_strings": [*numbers], "values_int64s": [*numbers.values()], "default_int64": other}
    return column(Tensor("LabelEncoder", texts, domain=_ML, **keys)).cast()


def where(condition: Tensor, chosen: Operand, other: Operand) -> Tensor:
    """As NumPy's."""
    return Tensor("Where", condition, chosen, other)


def side_by_side(parts: Iterable[Tensor]) -> Tensor:
    """The columns of all the `parts`."""
    return Tensor("Concat", *parts, axis=1)


def take(table: ArrayLike, places: Tensor) -> Tensor:
    """The entries of a `table` at these `places`, which are rounded down and must lie within it."""
    single = np.asarray(table).dtype == np.float32
    entries = Tensor("Gather", constant(table, np.float32 if single else np.float64), places.cast(INT64))
    return entries.cast() if single else entries


def search(edges: ArrayLike, numbers: Tensor) -> Tensor:
    """How many of the ascending `edges` lie under each entry of the column of `numbers`."""
    edges = np.asarray(edges, float)
    if len(edges) <= _FEW_EDGES:
        return (numbers > np.append(edges, np.inf)).cast().sum()
    return bisect(edges, numbers)


def bisect(edges: ArrayLike, numbers: Tensor) -> Tensor:
    """As `search`, for finite `numbers` of any shape."""
    edges = np.asarray(edges, float)
    steps = len(edges).bit_length()
    padded, found = np.concatenate([[-np.inf], edges, np.full(2**steps - 1 - len(edges), np.inf)]), 0 * numbers
    for step in 2.0 ** np.arange(steps)[::-1]:
        further = found + step
        found = where(numbers > take(padded, further), further, found)
    return found


def best_of(scores: Tensor, options: Tensor) -> Tensor:
    """In each row, the first of the `options` with the highest of the `scores`."""
    return Tensor("GatherElements", options, Tensor("ArgMax", scores, axis=1), axis=1)


def model_of(inputs: list[Tensor], name: str, output: Tensor) -> "ModelProto":
    """The model with these `inputs`, whose `output` column has this `name`. What that does not need is left out."""
    from onnx import helper, numpy_helper

    output = Tensor("Squeeze", output.cast(FLOAT), constant([1], np.int64))
    needed, waiting = set[Tensor](), [output]
    while waiting:
        if (tensor := waiting.pop()) not in needed:
            needed.add(tensor)
            waiting += tensor.inputs
    names = {each: each.attributes["name"] for each in inputs} | {output: name}
    prefix = "_" * (1 + max(len(each) - len(each.lstrip("_")) for each in names.values()))  # Unlike any feature's
    nodes, constants = [], []
    for place, tensor in enumerate(sorted(needed - set(inputs), key=lambda each: each.order)):
        own = names.setdefault(tensor, f"{prefix}{place}")
        if tensor.operator == "Constant":
            constants.append(numpy_helper.from_array(tensor.attributes["value"], own))
        else:
            nodes.append(
                helper.make_node(tensor.operator, [names[x] for x in tensor.inputs], [own], **tensor.attributes)
            )
    declared = [helper.make_tensor_value_info(names[each], each.attributes["kind"], ["n"]) for each in inputs]
    graph = helper.make_graph(
        nodes, "bidlens", declared, [helper.make_tensor_value_info(name, FLOAT, ["n"])], constants
    )
    opsets = [helper.make_opsetid("", _OPSET), helper.make_opsetid(_ML, _ML_OPSET)]
    return helper.make_model(graph, opset_imports=opsets, ir_version=_IR_VERSION)
