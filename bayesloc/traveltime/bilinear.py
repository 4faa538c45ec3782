"""Four bilinear forms at once, in vector registers. numba would do them one number at a time."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload


def bilinear(cells: np.ndarray, cell: int, x: float, z: float) -> tuple[float, float, float, float]:
    """`a + b x + c z + d x z` for the four-vectors a, b, c, d in a row of sixteen float32."""
    a, b, c, d = cells[cell].reshape(4, 4).astype(float)
    return tuple(a + x * b + z * (c + x * d))


@intrinsic
def _in_registers(_context: Any, cells: Any, cell: Any, x: Any, z: Any) -> Any:
    result = types.UniTuple(types.float64, 4)

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        narrow, wide = ir.VectorType(ir.FloatType(), 4), ir.VectorType(ir.DoubleType(), 4)
        lanes = [ir.IntType(32)(lane) for lane in range(4)]
        data = context.make_array(cells)(context, builder, arguments[0]).data
        row = builder.gep(data, [builder.mul(arguments[1], arguments[1].type(16))])
        row = builder.bitcast(row, narrow.as_pointer())
        a, b, c, d = (
            builder.fpext(builder.load(builder.gep(row, [i]), align=4), wide) for i in lanes
        )

        def add_multiple(base: Any, factor: Any, term: Any) -> Any:
            spread = wide(None)
            for lane in lanes:
                spread = builder.insert_element(spread, factor, lane)
            return builder.fadd(
                base, builder.fmul(spread, term, flags=["contract"]), flags=["contract"]
            )

        x, z = arguments[2:]
        total = add_multiple(add_multiple(a, x, b), z, add_multiple(c, x, d))
        return context.make_tuple(
            builder, result, [builder.extract_element(total, i) for i in lanes]
        )

    return result(cells, types.intp, types.float64, types.float64), generate


@overload(bilinear, jit_options={"forceinline": True})
def _compiled(cells, cell, x, z):  # type: ignore[no-untyped-def]  # numba compares annotations
    if cells.dtype == types.float32 and cells.layout == "C":
        return lambda cells, cell, x, z: _in_registers(cells, cell, x, z)  # type: ignore[call-arg]
    return None
