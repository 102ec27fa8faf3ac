"""Eight numbers that a kernel works on as one, with the processor's vector instructions.

numba vectorizes neither a recursion nor a sum, and is slow to compile the loops that it does.
A value of this type has + − × ÷ with another, or with a float, and the functions below, all inside
kernels only. Every lane rounds as a float would, but in `fused`, so results don't depend on the
vectors' width. Nothing checks an index.
"""

import ctypes
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from models.core.returns import Floats

LANES = 8

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(64), LANES)
_CELLS, _MASK = ir.VectorType(ir.IntType(32), LANES), ir.IntType(LANES)
_PLACES = [ir.Constant(ir.IntType(32), lane) for lane in range(LANES)]


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_TYPE, _FLOAT, _INDEX = _Lanes(), types.float64, types.intp
_ROWS, _CELL_ROWS = types.Array(_FLOAT, 2, "C"), types.Array(types.uint32, 2, "C")


def rows(count: int) -> Floats:
    """Zeros, count × LANES, for `get` and `put`. No row straddles two of the cache's lines."""
    return _aligned(np.zeros((count + 1) * LANES))


def unset(count: int) -> Floats:
    """As `rows`, for a kernel that writes each before it is read."""
    return _aligned(np.empty((count + 1) * LANES))


def _aligned(spare: Floats) -> Floats:
    first = -ctypes.addressof(ctypes.c_char.from_buffer(spare.data)) // 8 % LANES
    return spare[first : first - LANES].reshape(-1, LANES)


def in_segments(days: Floats, filler: float) -> Floats:
    """Days × series as steps × series × lanes: each lane has a run of days, the last filled up."""
    steps, width = -(-len(days) // LANES), days.shape[1]
    whole = np.full((LANES * steps, width), filler)
    whole[: len(days)] = days
    return whole.reshape(LANES, steps, width).transpose(1, 2, 0)


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(ir.Undefined), value, _PLACES[0])
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _define(instruction: str, *operators: Any) -> None:
    pairs = (_TYPE, _TYPE), (_TYPE, _FLOAT), (_FLOAT, _TYPE)

    def emit(_: Any, builder: Any, __: Any, operands: Any) -> Any:
        return getattr(builder, instruction)(*(_spread(builder, each) for each in operands))

    for each in operators:
        cases = {"cases": [_TYPE(*pair) for pair in pairs], "unsafe_casting": False}
        infer_global(each)(type(f"Lanes_{each.__name__}", (ConcreteTemplate,), cases))
        for pair in pairs:
            lower_builtin(each, *pair)(emit)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)


def _operation(typing: Callable[..., Any]) -> Any:
    """Its callers leave out the first argument, through which numba passes its context."""
    return intrinsic(typing)


def _emitting(signature: Any, emit: Callable[..., Any]) -> Any:
    """What numba wants of an intrinsic. `emit` gets the builder, and arrays as their structs."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        given = (
            context.make_array(kind)(context, builder, value)
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args, values, strict=True)
        )
        result = emit(builder, *given)
        return context.get_dummy_value() if signature.return_type == types.void else result

    return signature, generate


def _row(builder: Any, array: Any, row: Any) -> Any:
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [row])


def _cells(builder: Any, array: Any, row: Any, column: Any) -> list[Any]:
    last = builder.sub(builder.extract_value(array.shape, 0), row.type(1))
    down, across = (builder.extract_value(array.strides, axis) for axis in (0, 1))
    top = builder.gep(
        builder.bitcast(array.data, ir.IntType(8).as_pointer()), [builder.mul(column, across)]
    )
    cells = []
    for lane in range(LANES):
        own = builder.add(row, row.type(lane))
        own = builder.select(builder.icmp_signed("<", own, last), own, last)
        cells.append(builder.bitcast(builder.gep(top, [builder.mul(own, down)]), array.data.type))
    return cells


@_operation
def spread(_: Any, value: Any) -> Any:
    """One float in every lane."""
    return _emitting(_TYPE(_FLOAT), _spread)


@_operation
def get(_: Any, array: Any, row: Any) -> Any:
    """A row of an array that `rows` made."""
    return _emitting(_TYPE(_ROWS, _INDEX), lambda b, *at: b.load(_row(b, *at), align=8))


@_operation
def put(_: Any, array: Any, row: Any, value: Any) -> Any:
    def emit(builder: Any, array: Any, row: Any, value: Any) -> None:
        builder.store(value, _row(builder, array, row), align=8)

    return _emitting(types.void(_ROWS, _INDEX, _TYPE), emit)


@_operation
def gather(_: Any, array: Any, row: Any, column: Any) -> Any:
    """A column of any matrix of floats, from a row down. Past the end, the last row repeats."""

    def emit(builder: Any, *at: Any) -> Any:
        found = _VECTOR(ir.Undefined)
        for place, cell in zip(_PLACES, _cells(builder, *at), strict=True):
            found = builder.insert_element(found, builder.load(cell), place)
        return found

    return _emitting(_TYPE(array.copy(dtype=_FLOAT), _INDEX, _INDEX), emit)


@_operation
def scatter(_: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    """Write to the cells that `gather` reads."""

    def emit(builder: Any, array: Any, row: Any, column: Any, value: Any) -> None:
        for place, cell in zip(_PLACES, _cells(builder, array, row, column), strict=True):
            builder.store(builder.extract_element(value, place), cell)

    return _emitting(types.void(array.copy(dtype=_FLOAT), _INDEX, _INDEX, _TYPE), emit)


@_operation
def across(_: Any, array: Any, row: Any, column: Any) -> Any:
    """A row of any C-ordered matrix, from a column on. Past the row's end there are zeros."""

    def emit(builder: Any, array: Any, row: Any, column: Any) -> Any:
        width = builder.extract_value(array.shape, 1)
        first = builder.gep(array.data, [builder.add(builder.mul(row, width), column)])
        left = builder.insert_element(_BITS(ir.Undefined), builder.sub(width, column), _PLACES[0])
        left = builder.shuffle_vector(left, left, _CELLS(None))
        inside = builder.icmp_signed("<", _BITS(list(range(LANES))), left)
        given = builder.bitcast(first, _VECTOR.as_pointer()), _PLACES[0].type(8), inside
        return _call(builder, f"masked.load.v{LANES}f64.p0", *given, _VECTOR(None))

    return _emitting(_TYPE(_ROWS, _INDEX, _INDEX), emit)


@_operation
def picked(_: Any, array: Any, row: Any, columns: Any, first: Any) -> Any:
    """A row of any C-ordered matrix, at eight of the `columns` from the `first` of them on."""

    def emit(builder: Any, array: Any, row: Any, columns: Any, first: Any) -> Any:
        start = builder.gep(array.data, [builder.mul(row, builder.extract_value(array.shape, 1))])
        found, own = _VECTOR(ir.Undefined), builder.gep(columns.data, [first])
        for place in _PLACES:
            cell = builder.gep(start, [builder.load(builder.gep(own, [place]))])
            found = builder.insert_element(found, builder.load(cell), place)
        return found

    return _emitting(_TYPE(_ROWS, _INDEX, types.Array(_INDEX, 1, "C"), _INDEX), emit)


@_operation
def fetch(_: Any, array: Any, row: Any, column: Any) -> Any:
    """Have a cell of any C-ordered matrix brought towards the cache. It may be past the end."""

    def emit(builder: Any, array: Any, row: Any, column: Any) -> None:
        place = builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), column)
        cell = builder.bitcast(builder.gep(array.data, [place]), ir.IntType(8).as_pointer())
        _call(builder, "prefetch.p0", cell, *map(_PLACES[0].type, (0, 3, 1)), gives=ir.VoidType())

    return _emitting(types.void(_ROWS, _INDEX, _INDEX), emit)


def _call(builder: Any, name: str, *values: Any, gives: Any = _VECTOR) -> Any:
    name, shape = f"llvm.{name}", ir.FunctionType(gives, [each.type for each in values])
    known = builder.module.globals.get(name)
    return builder.call(known or ir.Function(builder.module, shape, name), values)


def _multiply_add(builder: Any, *values: Any) -> Any:
    return _call(builder, f"fmuladd.v{LANES}f64", *(_spread(builder, each) for each in values))


@_operation
def fused(_: Any, left: Any, right: Any, added: Any) -> Any:
    """left × right + added, rounded only once where the processor can. Any may be a float."""
    kinds = (_TYPE if each == _TYPE else _FLOAT for each in (left, right, added))
    return _emitting(_TYPE(*kinds), _multiply_add)


@_operation
def where_less(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`then` where left < right, which no NaN is, and `otherwise` elsewhere. Any may be a float."""

    def emit(builder: Any, *values: Any) -> Any:
        left, right, *choices = (_spread(builder, each) for each in values)
        return builder.select(builder.fcmp_ordered("<", left, right), *choices)

    kinds = (_TYPE if each == _TYPE else _FLOAT for each in (left, right, then, otherwise))
    return _emitting(_TYPE(*kinds), emit)


@_operation
def root(_: Any, value: Any) -> Any:
    return _emitting(_TYPE(_TYPE), lambda b, value: _call(b, f"sqrt.v{LANES}f64", value))


@_operation
def mantissa(_: Any, value: Any) -> Any:
    """Of a positive, finite number that is not subnormal: the m in [1, 2) of m × 2^`exponent`."""

    def emit(builder: Any, value: Any) -> Any:
        digits = builder.and_(builder.bitcast(value, _BITS), _BITS([2**52 - 1] * LANES))
        return builder.bitcast(builder.or_(digits, _BITS([1023 << 52] * LANES)), _VECTOR)

    return _emitting(_TYPE(_TYPE), emit)


@_operation
def exponent(_: Any, value: Any) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        # As the last digits of 2⁵², since few processors convert vectors of long integers.
        biased = builder.lshr(builder.bitcast(value, _BITS), _BITS([52] * LANES))
        large = builder.bitcast(builder.or_(biased, _BITS([1075 << 52] * LANES)), _VECTOR)
        return builder.fsub(large, _VECTOR([2.0**52 + 1023] * LANES))

    return _emitting(_TYPE(_TYPE), emit)


def _folding(instruction: str) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        parts = [builder.extract_element(value, place) for place in _PLACES]
        while len(parts) > 1:
            parts = list(map(getattr(builder, instruction), parts[::2], parts[1::2]))
        return parts[0]

    return _emitting(_FLOAT(_TYPE), emit)


@_operation
def total(_: Any, value: Any) -> Any:
    return _folding("fadd")


@_operation
def product(_: Any, value: Any) -> Any:
    return _folding("fmul")


@_operation
def absolute(_: Any, value: Any) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        unsigned = builder.and_(builder.bitcast(value, _BITS), _BITS([2**63 - 1] * LANES))
        return builder.bitcast(unsigned, _VECTOR)

    return _emitting(_TYPE(_TYPE), emit)


@_operation
def any_less(_: Any, left: Any, right: Any) -> Any:
    """Whether left < right in some lane. One of them may be a float."""

    def emit(builder: Any, *values: Any) -> Any:
        less = builder.fcmp_ordered("<", *(_spread(builder, each) for each in values))
        return builder.icmp_unsigned("!=", builder.bitcast(less, _MASK), _MASK(0))

    return _emitting(types.boolean(*(_TYPE if x == _TYPE else _FLOAT for x in (left, right))), emit)


@_operation
def put_cells(_: Any, cells: Any, row: Any, place: Any) -> Any:
    """Write the whole parts of places, none negative, to a row of uint32. Returns the fractions."""

    def emit(builder: Any, cells: Any, row: Any, place: Any) -> Any:
        whole, first = (
            builder.fptosi(place, _CELLS),
            builder.bitcast(cells.data, _CELLS.as_pointer()),
        )
        builder.store(whole, builder.gep(first, [row]), align=4)
        return builder.fsub(place, builder.sitofp(whole, _VECTOR))

    return _emitting(_TYPE(_CELL_ROWS, _INDEX, _TYPE), emit)


@_operation
def interpolated(_: Any, table: Any, row: Any, cells: Any, at: Any, fraction: Any) -> Any:
    """Linearly, in a row of any C-ordered matrix, at the places that `put_cells` left `at` a row.

    Cells are sooner read from memory than taken out of a vector.
    """

    def emit(builder: Any, table: Any, row: Any, cells: Any, at: Any, fraction: Any) -> Any:
        first = builder.gep(table.data, [builder.mul(row, builder.extract_value(table.shape, 1))])
        own = builder.gep(cells.data, [builder.mul(at, at.type(LANES))])
        pair, parts = ir.VectorType(ir.DoubleType(), 2).as_pointer(), []
        # Loading each two neighbours together is several times as quick as gathering twice.
        for lane in _PLACES[::2] + _PLACES[1::2]:
            cell = builder.zext(builder.load(builder.gep(own, [lane])), row.type)
            parts.append(builder.load(builder.bitcast(builder.gep(first, [cell]), pair), align=8))
        while len(parts) > 2:
            both = _picks(range(2 * parts[0].type.count))
            parts = [
                builder.shuffle_vector(*parts[i : i + 2], both) for i in range(0, len(parts), 2)
            ]
        lows = [lane - lane % 2 + lane % 2 * LANES for lane in range(LANES)]
        low, high = (builder.shuffle_vector(*parts, _picks([x + i for x in lows])) for i in (0, 1))
        return _multiply_add(builder, fraction, builder.fsub(high, low), low)

    return _emitting(_TYPE(_ROWS, _INDEX, _CELL_ROWS, _INDEX, _TYPE), emit)


def _picks(places: Sequence[int]) -> Any:
    return ir.VectorType(ir.IntType(32), len(places))(list(places))
