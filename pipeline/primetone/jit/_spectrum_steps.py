"""Two inner steps of the search as vector instructions. They check no bounds."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from primetone.decoding.blocks._window import lobe
from primetone.jit._lanes import call_llvm, instruction, shuffle
from primetone.planning._overlap import MAIN_LOBE

SCANNED_POINTS = 64
LOBE_POINTS = 16

_FLOAT = ir.FloatType()
_FLAGS = ("contract",)

# The main lobe to within 1e-6, as a polynomial in t = 2 (d / MAIN_LOBE)^2 - 1, highest power first.
_NODES = np.cos(np.pi * (np.arange(64) + 0.5) / 64)
_LOBE = np.polyfit(_NODES, lobe(MAIN_LOBE * np.sqrt((_NODES + 1) / 2)), 10).tolist()


def _place(context: Any, builder: Any, kind: Any, array: Any, index: Any, vector: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _repeated(builder: Any, width: int, *scalars: Any) -> Any:
    vector = ir.Constant(ir.VectorType(scalars[0].type, width), ir.Undefined)
    for lane, scalar in enumerate(scalars):
        vector = builder.insert_element(vector, scalar, ir.IntType(32)(lane))
    return shuffle(builder, vector, vector, [lane % len(scalars) for lane in range(width)])


@instruction
def peak_bits(typing: Any, power: Any, first: Any, limit: Any) -> Any:
    """A bit for each of 64 points from `first`: set if it is a local maximum above `limit`."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, first, limit = arguments
        vector = ir.VectorType(_FLOAT, SCANNED_POINTS)
        indices = (builder.add(first, first.type(step)) for step in (-1, 0, 1))
        before, here, after = (
            builder.load(_place(context, builder, power, array, index, vector), align=4)
            for index in indices
        )
        high = builder.fcmp_ordered(">", here, _repeated(builder, SCANNED_POINTS, limit))
        top = builder.and_(
            builder.fcmp_ordered(">=", here, before), builder.fcmp_ordered(">", here, after)
        )
        return builder.bitcast(builder.and_(high, top), ir.IntType(SCANNED_POINTS))

    return types.int64(power, types.int64, types.float32), lower


@instruction
def subtract_lobe(
    typing: Any,
    points: Any,
    mask: Any,
    first: Any,
    count: Any,
    offset: Any,
    step: Any,
    amount: Any,
    core: Any,
) -> Any:
    """Take `amount` times the lobe from `count` points, `offset + n * step` bins from its top.

    Their mask is raised to 1 within the lobe, and to 2 within `core` bins. All 16 points from
    `first` are read and written back.
    """

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        points_array, mask_array, first, count, offset, step, amount, core = arguments
        reals, marks = (ir.VectorType(kind, LOBE_POINTS) for kind in (_FLOAT, ir.IntType(8)))

        def every(value: Any) -> Any:
            return _repeated(builder, LOBE_POINTS, _FLOAT(value) if type(value) is float else value)

        def times_plus(a: Any, b: Any, c: Any) -> Any:
            return builder.fadd(builder.fmul(a, b, flags=_FLAGS), c, flags=_FLAGS)

        distance = times_plus(
            reals(list(map(float, range(LOBE_POINTS)))), every(step), every(offset)
        )
        lanes = marks(list(range(LOBE_POINTS)))
        counted = builder.icmp_unsigned("<", lanes, every(builder.trunc(count, marks.element)))
        square = builder.select(
            counted, builder.fmul(distance, distance), every(float(MAIN_LOBE**2))
        )
        t, value = times_plus(square, every(2 / MAIN_LOBE**2), every(-1.0)), every(_LOBE[0])
        for coefficient in _LOBE[1:]:
            value = times_plus(value, t, every(coefficient))
        in_lobe = builder.fcmp_ordered("<", square, every(float(MAIN_LOBE**2)))
        in_core = builder.fcmp_ordered("<", square, every(builder.fmul(core, core)))
        value = builder.select(in_lobe, value, every(0.0))
        doubled = shuffle(builder, value, value, [lane // 2 for lane in range(2 * LOBE_POINTS)])
        parts = (builder.fneg(builder.extract_value(amount, part)) for part in (0, 1))
        place = _place(context, builder, points, points_array, first, doubled.type)
        less = _repeated(builder, 2 * LOBE_POINTS, *parts)
        builder.store(times_plus(doubled, less, builder.load(place, align=4)), place, align=4)
        place = _place(context, builder, mask, mask_array, first, marks)
        depth = builder.add(builder.zext(in_lobe, marks), builder.zext(in_core, marks))
        deeper = call_llvm(builder, "llvm.umax.v16i8", marks, depth, builder.load(place, align=1))
        builder.store(deeper, place, align=1)

    single = types.float32
    return types.void(
        points, mask, types.int64, types.int64, single, single, types.complex64, single
    ), lower
