"""Sixteen float32 values as one numba value, so that kernels choose what stays in vector registers.

LLVM lowers the type to whatever the processor has: one AVX-512 register, two AVX2 or four NEON ones. Offsets count
elements from the start of a C-contiguous float32 array, and nothing checks them.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 16
# Only AVX-512 has registers for eight such sums and their operands. Numba's cache is filed by processor features too.
_FEATURES = getattr(config, "CPU_FEATURES", None)
HAS_AVX512 = "+avx512f" in (get_host_cpu_features() if _FEATURES is None else _FEATURES)

# Untyped on purpose: callers do not pass the typing context that each definition takes first.
intrinsic: Any = extending.intrinsic

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDEX = ir.IntType(32)
_INTEGERS = ir.VectorType(_INDEX, LANES)
# Fused multiply-adds are allowed; assuming that there is no NaN is not, since a fit must notice one.
_FLAGS = ("contract",)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _is_table(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, len(order)), order))


def _broadcast(builder: Any, value: Any) -> Any:
    return _shuffle(builder, builder.insert_element(_VECTOR(ir.Undefined), value, _INDEX(0)), [0] * LANES)


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature.args[0], *args[:2]), align=4)

    return (_lanes(array, types.intp), emit) if _is_table(array) else None


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature.args[0], *args[:2]), align=4)

    return (types.void(array, types.intp, _lanes), emit) if _is_table(array) else None


@intrinsic
def broadcast(_: Any, array: Any, offset: Any) -> Any:
    """One element of `array` in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        element = builder.bitcast(_address(context, builder, signature.args[0], *args[:2]), ir.FloatType().as_pointer())
        return _broadcast(builder, builder.load(element))

    return (_lanes(array, types.intp), emit) if _is_table(array) else None


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start to bring an element's cache line in."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = builder.bitcast(_address(context, builder, signature.args[0], *args[:2]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
        for_reading, keep_close, of_data = _INDEX(0), _INDEX(3), _INDEX(1)
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, for_reading, keep_close, of_data])

    return (types.void(array, types.intp), emit) if _is_table(array) else None


@intrinsic
def transpose(_: Any, source: Any, start: Any, stride: Any, target: Any, offset: Any) -> Any:
    """Read `LANES` vectors, `stride` apart from `start`, and write their transpose as one piece at `offset`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        half, lines = LANES // 2, []
        for line in range(LANES):
            at = builder.add(args[1], builder.mul(args[2], args[2].type(line)))
            lines.append(builder.load(_address(context, builder, signature.args[0], args[0], at), align=4))
        # log2(LANES) perfect shuffles make a transpose.
        zips = [
            ir.VectorType(_INDEX, LANES)([k // 2 + first + k % 2 * LANES for k in range(LANES)]) for first in (0, half)
        ]
        for _ in range(LANES.bit_length() - 1):
            lines = [builder.shuffle_vector(lines[k], lines[k + half], order) for k in range(half) for order in zips]
        for line, vector in enumerate(lines):
            at = builder.add(args[4], args[4].type(line * LANES))
            builder.store(vector, _address(context, builder, signature.args[3], args[3], at), align=4)

    typed = types.void(source, types.intp, types.intp, target, types.intp)
    return (typed, emit) if _is_table(source) and _is_table(target) else None


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """A number in every lane."""
    return _lanes(types.float32), lambda context, builder, signature, args: _broadcast(builder, args[0])


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, width = args[0], LANES
        while width > 1:
            width //= 2
            low, high = (_shuffle(builder, vector, list(range(first, first + width))) for first in (0, width))
            vector = builder.fadd(low, high)
        return builder.extract_element(vector, _INDEX(0))

    return types.float32(_lanes), emit


@intrinsic
def totals(_: Any, array: Any, offset: Any) -> Any:
    """The sums of `LANES` consecutive vectors, one in each lane. It takes half the shuffles of `total` on each."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        places = (builder.add(args[1], args[1].type(line * LANES)) for line in range(LANES))
        lines = [builder.load(_address(context, builder, signature.args[0], args[0], at), align=4) for at in places]
        even, odd = (ir.VectorType(_INDEX, LANES)(list(range(first, 2 * LANES, 2))) for first in (0, 1))
        while len(lines) > 1:
            pairs = zip(lines[::2], lines[1::2], strict=True)
            lines = [
                builder.fadd(builder.shuffle_vector(a, b, even), builder.shuffle_vector(a, b, odd)) for a, b in pairs
            ]
        return lines[0]

    return (_lanes(array, types.intp), emit) if _is_table(array) else None


def _lanewise(emit: Callable[..., Any]) -> Any:
    """An intrinsic from `emit(builder, *vectors)`. An argument that is a plain number stands in every lane."""

    def typed(*kinds: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pairs = zip(signature.args, args, strict=True)
            return emit(builder, *(value if kind == _lanes else _broadcast(builder, value) for kind, value in pairs))

        return _lanes(*(kind if kind == _lanes else types.float32 for kind in kinds)), generate

    # Numba reads the number of arguments from the definition.
    definitions = {
        2: lambda _, a: typed(a),
        3: lambda _, a, b: typed(a, b),
        5: lambda _, a, b, c, d: typed(a, b, c, d),
    }
    return intrinsic(definitions[emit.__code__.co_argcount])


def _llvm(builder: Any, name: str, value: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32"), [value])


@_lanewise
def root(builder: Any, value: Any) -> Any:
    return _llvm(builder, "sqrt", value)


@_lanewise
def floor(builder: Any, value: Any) -> Any:
    return _llvm(builder, "floor", value)


@_lanewise
def larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), right, left)


@_lanewise
def smaller(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", right, left), right, left)


@_lanewise
def if_less(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), then, otherwise)


@_lanewise
def power_of_two(builder: Any, whole: Any) -> Any:
    """2 ** whole, for whole numbers from -126 to 127."""
    biased = builder.add(builder.fptosi(whole, _INTEGERS), _INTEGERS([127] * LANES))
    return builder.bitcast(builder.shl(biased, _INTEGERS([23] * LANES)), _VECTOR)


@_lanewise
def exponent(builder: Any, value: Any) -> Any:
    """floor(log2(value)), for positive normal numbers."""
    biased = builder.lshr(builder.bitcast(value, _INTEGERS), _INTEGERS([23] * LANES))
    return builder.sitofp(builder.sub(biased, _INTEGERS([127] * LANES)), _VECTOR)


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    """An `overload` would be shorter, but is compiled as a function of its own for each pair of types."""

    @type_callable(operation)
    def _(_context: Any) -> Any:
        return lambda left, right: _lanes if _lanes in (left, right) else None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vectors = (
            value if kind == _lanes else _broadcast(builder, context.cast(builder, value, kind, types.float32))
            for kind, value in zip(signature.args, args, strict=True)
        )
        return getattr(builder, instruction)(*vectors, flags=_FLAGS)

    for kinds in (_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType):
        lower_builtin(operation, *kinds)(emit)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
