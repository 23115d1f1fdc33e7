"""What the kernels share: voxels read a cache-sized tile at a time, and a vectorised exp and log.

Kernels get their columns as addresses and strides. One compiled signature thus reads float32 and
float64, read-only, strided and broadcast arrays where they lie, with no copy.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic

TILE = 128  # voxels: a tile of 14 terms then fits a first-level cache of 32 kB
COUNT, OFFSET, WEIGHT, DUMMIES, INTERCEPT, FIRST_TERM = range(6)
"""The rows of a tile."""

ONE = np.ones(())

_FLOAT64, _FLOAT32, _INT32 = range(3)
_KINDS = {np.dtype("f8"): _FLOAT64, np.dtype("f4"): _FLOAT32, np.dtype("i4"): _INT32}
_PITCH = TILE + 8  # rows a power of two apart would evict each other from the cache
_NEXT_ADDRESS, _NEXT_BYTES = TILE, TILE + 1  # each row's spare end says where its next values lie

_intrinsic: Any = intrinsic  # numba's annotation misreads the arguments
_OPTIONS: dict[str, Any] = {"nogil": True, "cache": True, "error_model": "numpy"}
kernel = njit(fastmath={"contract"}, **_OPTIONS)
summing_kernel = njit(fastmath={"contract", "reassoc", "nsz"}, **_OPTIONS)
"""For loops that sum: they vectorise only if the order of additions is free."""


class ColumnLayout:
    """Where the columns of `shape` voxels lie. Keep it alive for as long as a kernel runs."""

    def __init__(self, columns: Sequence[np.ndarray], shape: tuple[int, ...]) -> None:
        self.steps, self.cells = steps, cells = shape if len(shape) == 2 else (1, shape[0])
        self._alive, self._arguments = [], (columns, shape)
        entries: list[int] = []
        for column in columns:
            if column is ONE:
                entries += _ONE_ENTRY
                continue
            if column.dtype not in _KINDS or not column.flags.aligned:
                column = column.astype(np.float64)
            if column.shape == (cells,):
                strides: tuple[int, ...] = (0, column.strides[0])
            elif column.shape == (steps, cells):
                strides = column.strides
            else:  # also refuses a column that is too short to be read safely
                strides = np.broadcast_to(column, (steps, cells)).strides
            self._alive.append(column)
            entries += (column.ctypes.data, _KINDS[column.dtype], *strides)
        self.table = np.array(entries, np.int64).reshape(-1, 4)

    def __reduce__(self) -> tuple:
        """Addresses mean nothing in another process."""
        return ColumnLayout, self._arguments


_ONE_ENTRY = (ONE.ctypes.data, _FLOAT64, 0, 0)


def new_tile(rows: int) -> np.ndarray:
    """Zeroed working space whose rows start on cache lines."""
    space = np.zeros(rows * _PITCH + 8)
    skip = -space.ctypes.data % 64 // 8
    return space[skip : skip + rows * _PITCH].reshape(rows, _PITCH)


@_intrinsic
def _read(typing: Any, address: Any, kind: Any, index: Any) -> Any:
    """`((kind *) address)[index]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = context.get_value_type(signature.return_type).as_pointer()
        return builder.load(builder.gep(builder.inttoptr(arguments[0], pointer), [arguments[2]]))

    return kind.instance_type(types.int64, kind, types.int64), generate


@_intrinsic
def _prefetch(typing: Any, address: Any) -> Any:
    """Hint that `address` will soon be read. It need not be valid."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word, pointer = ir.IntType(32), context.get_value_type(types.voidptr)
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        # For reading, into the second-level cache, as data.
        builder.call(hint, [builder.inttoptr(arguments[0], pointer), word(0), word(2), word(1)])
        return context.get_dummy_value()

    return types.none(types.int64), generate


@_intrinsic
def reinterpret(typing: Any, value: Any, kind: Any) -> Any:
    """The same 64 bits as another type."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))

    return kind.instance_type(value, kind), generate


def _extreme(name: str) -> Any:
    def define(typing: Any, first: Any, second: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            double = ir.DoubleType()
            kind = ir.FunctionType(double, [double, double])
            function = builder.module.declare_intrinsic(f"llvm.{name}", [double], kind)
            return builder.call(function, arguments, fastmath=("nnan", "nsz"))

        return types.float64(types.float64, types.float64), generate

    return _intrinsic(define)


lesser, greater = _extreme("minnum"), _extreme("maxnum")
"""Unlike `min` and `max`, these vectorise. What they make of a NaN is undefined."""


@njit(inline="always", **_OPTIONS)
def fetch_ahead(tile: np.ndarray, row: int, first: int, last: int) -> None:
    """Ask memory for quarters `first` to `last` of the row's next values.

    The processor does not foresee so many streams, and asking for all at once would stall it.
    `load` asks for the first quarter; kernels spread the others among their arithmetic.
    """
    address, quarter = int(tile[row, _NEXT_ADDRESS]), int(tile[row, _NEXT_BYTES]) // 4
    for line in range(first * quarter // 64, last * quarter // 64):
        _prefetch(address + 64 * line)


@kernel
def load(
    table: np.ndarray, scaling: np.ndarray, step: int, start: int, size: int, tile: np.ndarray
) -> int:
    """Fill `tile` with `size` voxels, their terms standardised. Return how many have data.

    A left-out voxel gets a weight of 0 and a neighbour's values, so that no NaN goes further.
    """
    for row in range(table.shape[0]):
        kind, stride = table[row, 1], table[row, 3]
        address = table[row, 0] + step * table[row, 2] + start * stride
        span = TILE * stride if 0 < stride <= 8 else 0
        tile[row, _NEXT_ADDRESS], tile[row, _NEXT_BYTES] = address + span, span
        fetch_ahead(tile, row, 0, 1)
        centre, gain = 0.0, 1.0
        if row >= FIRST_TERM:
            centre, gain = scaling[0, row - FIRST_TERM], 1.0 / scaling[1, row - FIRST_TERM]
        if kind == _FLOAT32 and stride == 4:
            for i in range(size):
                tile[row, i] = (_read(address, np.float32, i) - centre) * gain
        elif kind == _FLOAT64 and stride == 8:
            for i in range(size):
                tile[row, i] = (_read(address, np.float64, i) - centre) * gain
        elif kind == _INT32 and stride == 4:
            for i in range(size):
                tile[row, i] = (_read(address, np.int32, i) - centre) * gain
        elif kind == _FLOAT64 and stride == 0:
            value = (_read(address, np.float64, 0) - centre) * gain
            for i in range(size):
                tile[row, i] = value
        else:
            for i in range(size):
                if kind == _FLOAT64:
                    value = _read(address + i * stride, np.float64, 0)
                elif kind == _FLOAT32:
                    value = _read(address + i * stride, np.float32, 0)
                else:
                    value = _read(address + i * stride, np.int32, 0)
                tile[row, i] = (value - centre) * gain
    present = 0
    for i in range(size):
        present += tile[COUNT, i] >= 0
    if 0 < present < size:
        neighbour = 0
        while tile[COUNT, neighbour] < 0:
            neighbour += 1
        for row in range(OFFSET, table.shape[0]):
            value = 0.0 if row == WEIGHT else tile[row, neighbour]
            for i in range(size):
                tile[row, i] = tile[row, i] if tile[COUNT, i] >= 0 else value
    return present


@kernel
def add_terms(tile: np.ndarray, beta: np.ndarray, size: int, fetch_until: int) -> None:
    """Turn the tile's offsets into the linear predictor, fetching ahead up to a quarter."""
    for row in range(INTERCEPT):
        fetch_ahead(tile, row, 1, 4)
    for term in range(beta.size):
        fetch_ahead(tile, INTERCEPT + term, 1, fetch_until)
        coefficient = beta[term]
        for i in range(size):
            tile[OFFSET, i] += coefficient * tile[INTERCEPT + term, i]


# log 2 in two parts, the first so short that its whole multiples are exact.
_LOG2_HIGH = math.ldexp(round(math.ldexp(math.log(2), 32)), -32)
_LOG2_LOW = -4.2009150726810846e-11
_EXP_SERIES = np.array([1 / math.factorial(power) for power in range(13, -1, -1)])
_ATANH_SERIES = np.array([2 / power for power in range(21, 0, -2)])
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@kernel
def exp_row(tile: np.ndarray, row: int, size: int) -> None:
    """exp in place, of values held to ±700. The C library's exp would not vectorise."""
    for i in range(size):
        value = tile[row, i]
        value = -700.0 if value < -700.0 else 700.0 if value > 700.0 else value
        twos = np.floor(value * (1 / _LOG2_HIGH) + 0.5)
        rest = value - twos * _LOG2_HIGH - twos * _LOG2_LOW
        series = 0.0
        for term in range(14):
            series = series * rest + _EXP_SERIES[term]
        # Adding 2⁵² leaves the biased exponent in the lowest bits.
        exponent = reinterpret(twos + (2.0**52 + 1023), np.int64) << 52
        tile[row, i] = series * reinterpret(exponent, np.float64)


@kernel
def log1p_row(tile: np.ndarray, row: int, size: int) -> None:
    """log(1 + x) in place, for finite x above −1."""
    for i in range(size):
        value = tile[row, i]
        bits = reinterpret(1.0 + value, np.int64)
        twos = (bits - _ROOT_HALF_BITS) >> 52
        rest = value if twos == 0 else reinterpret(bits - (twos << 52), np.float64) - 1.0
        ratio = rest / (2.0 + rest)
        series = 0.0
        for term in range(11):
            series = series * (ratio * ratio) + _ATANH_SERIES[term]
        tile[row, i] = series * ratio + np.int32(twos) * (_LOG2_HIGH + _LOG2_LOW)
