"""The linear algebra of one filter update. A symmetric matrix is its lower triangle, row by row."""

from functools import reduce
from operator import add

from fleetpv.kernels.lanes import Lanes, Scratch
from fleetpv.kernels.unrolling import unrolled

#: Up to this size the whole covariance fits in the processor's registers.
_IN_REGISTERS = 6
#: Beyond it, so many columns at a time keep their operands there.
_BLOCK = 9


def _blocks(size: int) -> list[range]:
    count = -(-size // _BLOCK)
    return [range(size * n // count, size * (n + 1) // count) for n in range(count)]


@unrolled
def dot(size: int, a: Scratch, b: Scratch) -> Lanes:
    """In two chains of fused multiply-adds, which halves the wait for the result."""
    terms = [a[i] * b[i] for i in range(size)]
    return reduce(add, terms[::2]) + reduce(add, terms[1::2])


@unrolled
def multiply(size: int, r: Scratch, h: Scratch, v: Scratch) -> None:
    """``v = R h``, reading each element of the triangle once."""
    for columns in _blocks(size):
        held = {j: h[j] for j in columns}
        total = {j: v[j] for j in columns} if columns.start else {}
        for i in range(columns.start, size):
            if size > _IN_REGISTERS:
                r.pin()
                v.pin()
            if columns.start and i not in held:
                total[i] = v[i]
            own = held[i] if i in held else h[i]
            for j in range(columns.start, min(columns.stop, i + 1)):
                element = r[i * (i + 1) // 2 + j]
                for row, factor in {i: held[j], j: own}.items():
                    total[row] = total[row] + element * factor if row in total else element * factor
            if i not in held:
                v[i] = total.pop(i)
        for j in columns:
            v[j] = total[j]


@unrolled
def add_multiple(size: int, theta: Scratch, v: Scratch, factor: Lanes) -> None:
    """``theta += factor v``."""
    for i in range(size):
        theta[i] = theta[i] + v[i] * factor


@unrolled
def subtract_outer(size: int, r: Scratch, v: Scratch, factor: Lanes) -> None:
    """``R -= factor v v'``."""
    held = [v[i] for i in range(size)]
    for i in range(size):
        if size > _IN_REGISTERS:
            r.pin()
        scaled, first = held[i] * factor, i * (i + 1) // 2
        for j in range(i + 1):
            r[first + j] = r[first + j] - scaled * held[j]
