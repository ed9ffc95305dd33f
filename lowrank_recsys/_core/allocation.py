"""Arrays for kernels. numba compiles `np.zeros` anew for each type and shape, which took a tenth of the first run."""

from typing import Any

from numba import types
from numba.core import cgutils

from lowrank_recsys._core.simd import intrinsic

# Loading a vector that straddles two cache lines costs double.
_CACHE_LINE = 64


@intrinsic
def zeros(_: Any, shape: Any, dtype: Any) -> Any:
    """`np.zeros(shape, dtype)`, starting on a cache line. `dtype` is a NumPy scalar type, such as `np.float32`."""
    is_tuple = isinstance(shape, types.BaseTuple)
    kinds = list(shape) if is_tuple else [shape]
    result = types.Array(dtype.instance_type, len(kinds), "C")

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        given = cgutils.unpack_tuple(builder, args[0]) if is_tuple else args[:1]
        lengths = [context.cast(builder, value, kind, types.intp) for value, kind in zip(given, kinds, strict=True)]
        cell = context.get_data_type(result.dtype)
        strides = [context.get_constant(types.intp, context.get_abi_sizeof(cell))]
        for length in reversed(lengths):
            strides.insert(0, builder.mul(strides[0], length))
        memory = context.nrt.meminfo_alloc_aligned(builder, strides[0], context.get_constant(types.uint32, _CACHE_LINE))
        data = context.nrt.meminfo_data(builder, memory)
        cgutils.memset(builder, data, strides[0], 0)
        array = context.make_array(result)(context, builder)
        start = builder.bitcast(data, cell.as_pointer())
        context.populate_array(
            array, data=start, shape=lengths, strides=strides[1:], itemsize=strides[-1], meminfo=memory
        )
        return array._getvalue()

    return result(shape, dtype), emit
