"""A vector of integers for Numba kernels: one value of each of `LANES` neighbouring symbols.

Operators work lane by lane and keep the wider operand's type, where Numba's scalars would all become 64 bits.
A comparison gives -1 or 0. LLVM maps the vectors to whatever registers the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
Lanes = Any

# An intrinsic is called without its first argument, which type checkers cannot know.
primitive: Any = intrinsic

_I32 = ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self, bits: int) -> None:
        self.bitwidth = bits
        super().__init__(f"lanes{bits}")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, _vector(kind.bitwidth))


def _vector(bits: int) -> Any:
    return ir.VectorType(ir.IntType(bits), LANES)


def _as_lanes(builder: Any, value: Any, bits: int) -> Any:
    """Convert a signed scalar or vector."""
    if not isinstance(value.type, ir.VectorType):
        first = builder.insert_element(_vector(value.type.width)(None), value, _I32(0))
        value = builder.shuffle_vector(first, first, _vector(32)(None))
    return (builder.sext if value.type.element.width < bits else builder.trunc)(value, _vector(bits))


def _define(operation: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    def result_type(a: Any, b: Any) -> Any:
        widths = [kind.bitwidth for kind in (a, b) if isinstance(kind, _Lanes)]
        return _Lanes(max(widths)) if widths else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = signature.return_type.bitwidth
        return _as_lanes(builder, emit(builder, *(_as_lanes(builder, x, bits) for x in arguments)), bits)

    type_callable(operation)(lambda context: result_type)
    for operands in ((_Lanes, _Lanes), (_Lanes, types.Integer), (types.Integer, _Lanes)):
        lower_builtin(operation, *operands)(generate)


for _operation, _emit in {
    operator.add: ir.IRBuilder.add,
    operator.sub: ir.IRBuilder.sub,
    operator.mul: ir.IRBuilder.mul,
    operator.and_: ir.IRBuilder.and_,
    operator.or_: ir.IRBuilder.or_,
    operator.xor: ir.IRBuilder.xor,
    operator.lshift: ir.IRBuilder.shl,
    operator.rshift: ir.IRBuilder.ashr,
    operator.lt: lambda builder, a, b: builder.icmp_signed("<", a, b),
    operator.ge: lambda builder, a, b: builder.icmp_signed(">=", a, b),
    operator.ne: lambda builder, a, b: builder.icmp_signed("!=", a, b),
}.items():
    _define(_operation, _emit)


@primitive
def where(context: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """Return `chosen` in the lanes where `condition` is not zero. One of the choices may be a scalar."""
    bits = max(kind.bitwidth for kind in (chosen, otherwise) if isinstance(kind, _Lanes))

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        test = builder.icmp_signed("!=", arguments[0], arguments[0].type(None))
        return builder.select(test, *(_as_lanes(builder, x, bits) for x in arguments[1:]))

    return _Lanes(bits)(condition, chosen, otherwise), generate


@primitive
def anywhere(context: Any, value: Any) -> Any:
    """Return whether any lane is not zero."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.IntType(LANES * value.bitwidth))
        return builder.icmp_signed("!=", bits, bits.type(0))

    return types.boolean(value), generate


@primitive
def spread(context: Any, value: Any, word: Any) -> Any:
    """Return a scalar in every lane, or a vector, with the width of the scalar `word`."""
    return _Lanes(word.bitwidth)(value, word), lambda _, b, __, x: _as_lanes(b, x[0], word.bitwidth)


def _locate(target: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any, Any]:
    """Return the address of the last index's row, that index, and the row's length."""
    kind, indices = signature.args[:2]
    array = target.make_array(kind)(target, builder, arguments[0])
    *row, first = (
        target.cast(builder, index, own, types.intp)
        for index, own in zip(cgutils.unpack_tuple(builder, arguments[1]), indices, strict=True)
    )
    start = cgutils.get_item_pointer(target, builder, kind, array, [*row, first.type(0)])
    return start, first, cgutils.unpack_tuple(builder, array.shape)[-1]


def _masked(builder: Any, name: str, result: Any, vector: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    name = f"llvm.masked.{name}.v{LANES}i{vector.element.width}.p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _within(builder: Any, left: Any) -> Any:
    return builder.icmp_signed("<", _vector(32)(list(range(LANES))), _as_lanes(builder, left, 32))


@primitive
def load(context: Any, array: Any, index: Any) -> Any:
    """Return the lanes from `array[index]` on: zeros past the row's end, or a row's only value in all."""
    bits = array.dtype.bitwidth

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start, first, count = _locate(target, builder, signature, arguments)
        vector, left = _vector(bits), builder.sub(count, first)
        place = builder.bitcast(builder.gep(start, [first]), vector.as_pointer())
        result = cgutils.alloca_once(builder, vector)
        with builder.if_else(builder.icmp_signed(">=", left, left.type(LANES))) as (whole, short):
            with whole:
                builder.store(builder.load(place, align=1), result)
            with short, builder.if_else(builder.icmp_signed("==", count, count.type(1))) as (shared, last):
                with shared:
                    builder.store(_as_lanes(builder, builder.load(start), bits), result)
                with last:
                    rest = (place, _I32(1), _within(builder, left), vector(None))
                    builder.store(_masked(builder, "load", vector, vector, *rest), result)
        return builder.load(result)

    return (_Lanes(bits)(array, index), generate) if array.layout == "C" else None


@primitive
def store(context: Any, array: Any, index: Any, value: Any) -> Any:
    """Write lanes from `array[index]` on, as far as the row goes."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> None:
        start, first, count = _locate(target, builder, signature, arguments)
        lanes, left = _as_lanes(builder, arguments[2], array.dtype.bitwidth), builder.sub(count, first)
        place = builder.bitcast(builder.gep(start, [first]), lanes.type.as_pointer())
        with builder.if_else(builder.icmp_signed(">=", left, left.type(LANES)), True) as (whole, last):
            with whole:
                builder.store(lanes, place, align=1)
            with last:
                _masked(
                    builder, "store", ir.VoidType(), lanes.type, lanes, place, _I32(1), _within(builder, left)
                )

    return (types.none(array, index, value), generate) if array.layout == "C" else None


@primitive
def gather(context: Any, table: Any, addresses: Any) -> Any:
    """Return each lane's entry of a flat table. An address outside it reads the last entry."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, wanted = target.make_array(table)(target, builder, arguments[0]), arguments[1]
        last = _as_lanes(builder, builder.sub(array.nitems, array.nitems.type(1)), addresses.bitwidth)
        safe = builder.select(builder.icmp_unsigned("<", wanted, last), wanted, last)
        offsets = [
            builder.zext(builder.extract_element(safe, _I32(n)), array.nitems.type) for n in range(LANES)
        ]
        return _packed(
            builder, [builder.gep(array.data, [offset]) for offset in offsets], table.dtype.bitwidth
        )

    return (_Lanes(table.dtype.bitwidth)(table, addresses), generate) if table.layout == "C" else None


def _column(target: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    kind, column = signature.args[0], target.cast(builder, arguments[1], signature.args[1], types.intp)
    tile = target.make_array(kind)(target, builder, arguments[0])
    return [
        cgutils.get_item_pointer(target, builder, kind, tile, [column.type(n), column]) for n in range(LANES)
    ]


@primitive
def load_column(context: Any, tile: Any, column: Any) -> Any:
    """Return a column of a tile that has `LANES` rows."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _packed(builder, _column(target, builder, signature, arguments), tile.dtype.bitwidth)

    return _Lanes(tile.dtype.bitwidth)(tile, column), generate


@primitive
def store_column(context: Any, tile: Any, column: Any, value: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> None:
        for lane, place in enumerate(_column(target, builder, signature, arguments)):
            builder.store(builder.extract_element(arguments[2], _I32(lane)), place)

    return types.none(tile, column, _Lanes(tile.dtype.bitwidth)), generate


def _packed(builder: Any, places: list[Any], bits: int) -> Any:
    result = _vector(bits)(None)
    for lane, place in enumerate(places):
        result = builder.insert_element(result, builder.load(place), _I32(lane))
    return result
