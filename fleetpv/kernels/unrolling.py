"""Straight-line code from Python loops.

LLVM leaves the triangular loops of a covariance update rolled, with their values in memory. A function marked
``unrolled`` is instead run by Python while its caller compiles, and each operation on lanes that it performs becomes
one instruction. It may use Python's own loops and lists, but only arithmetic on lanes, and no branch on their values.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fleetpv.kernels.lanes import FLAGS, LANES_TYPE, widen

F = TypeVar("F", bound=Callable[..., Any])


@dataclass
class _Value:
    builder: Any
    value: Any

    def _with(self, instruction: str, other: "_Value") -> "_Value":
        return _Value(self.builder, getattr(self.builder, instruction)(self.value, other.value, flags=FLAGS))

    def __add__(self, other: "_Value") -> "_Value":
        return self._with("fadd", other)

    def __sub__(self, other: "_Value") -> "_Value":
        return self._with("fsub", other)

    def __mul__(self, other: "_Value") -> "_Value":
        return self._with("fmul", other)


@dataclass
class _Array:
    builder: Any
    first: Any

    def _address(self, index: int) -> Any:
        return self.builder.gep(self.first, [ir.IntType(32)(index)], inbounds=True)

    def __getitem__(self, index: int) -> _Value:
        return _Value(self.builder, self.builder.load(self._address(index)))

    def __setitem__(self, index: int, value: _Value) -> None:
        self.builder.store(value.value, self._address(index))

    def pin(self) -> None:
        """Have the array be in memory here. LLVM would keep copies for later, which do not fit in the registers."""
        kind = ir.FunctionType(ir.VoidType(), [self.first.type])
        self.builder.asm(kind, "", "r,~{memory}", [self.first], side_effect=True)


def unrolled(function: F) -> F:
    """The function takes a size known at compile time, then scratch arrays, lanes or numbers. It may return lanes."""
    returns = inspect.signature(function).return_annotation is not None

    def define(typing: Any, size: Any, *kinds: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            given = [(builder.extract_value(values[1], n), kind) for n, kind in enumerate(kinds)]
            result = function(
                size.literal_value,
                *(
                    _Array(builder, value)
                    if isinstance(kind, types.CPointer)
                    else _Value(builder, widen(context, builder, value, kind))
                    for value, kind in given
                ),
            )
            return result.value if returns else context.get_dummy_value()

        if not isinstance(size, types.IntegerLiteral):
            return None
        return (LANES_TYPE if returns else types.none)(size, types.StarArgTuple.from_types(kinds)), generate

    return cast(F, intrinsic(prefer_literal=True)(define))
