"""SIMD vectors for numba intrinsics. Python arithmetic on these objects writes LLVM instructions."""

from __future__ import annotations

import cmath
import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic


def _choose_lanes() -> int:
    if (forced := os.environ.get("BANDWEAVE_LANES")) in ("4", "8", "16"):
        return int(forced)  # for tests: LLVM splits vectors that are too wide, so any width runs anywhere
    features = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
    return 16 if "+avx512f" in features else 8 if "+avx2" in features else 4


LANES = _choose_lanes()
"""Single-precision values in one register: 16 with AVX-512, 8 with AVX2, and 4 with NEON or SSE."""

FLOAT, WORD, INDEX = ir.FloatType(), ir.IntType(32), ir.IntType(64)
FLOATS, WORDS = ir.VectorType(FLOAT, LANES), ir.VectorType(WORD, LANES)

_FUSE = ("contract", "nsz")  # multiply-add, and nothing that would hide a NaN


class Emitter:
    """An IR builder with shorthand. Wherever it takes an index, a Python integer will do."""

    def __init__(self, builder: Any) -> None:
        self.ir = builder

    def index(self, value: Any) -> Any:
        if isinstance(value, int):
            return INDEX(value)
        return value if value.type == INDEX else self.ir.sext(value, INDEX)

    def offset(self, base: Any, count: Any, stride: Any = 1) -> Any:
        return self.ir.add(self.index(base), self.ir.mul(self.index(count), self.index(stride)))

    def at(self, pointer: Any, count: Any, stride: Any = 1) -> Any:
        return self.ir.gep(pointer, [self.offset(0, count, stride)])

    def item(self, pointer: Any, index: Any) -> Any:
        return self.ir.load(self.at(pointer, index))

    def load(self, pointer: Any, kind: Any = FLOATS) -> Any:
        return self.ir.load(self.ir.bitcast(pointer, kind.as_pointer()), align=1)

    def store(self, pointer: Any, value: Any) -> None:
        self.ir.store(value, self.ir.bitcast(pointer, value.type.as_pointer()), align=1)

    def shuffle(self, first: Any, second: Any, picks: Iterable[int]) -> Any:
        order = list(picks)
        return self.ir.shuffle_vector(first, second, ir.VectorType(WORD, len(order))(order))

    def spread(self, scalar: Any, lanes: int = LANES) -> Any:
        """The same value in every lane."""
        one = self.ir.insert_element(ir.VectorType(scalar.type, 1)(ir.Undefined), scalar, WORD(0))
        return self.shuffle(one, one, [0] * lanes)

    def real(self, pointer: Any) -> Real:
        return Real(self.ir, self.load(pointer))

    def constant(self, pointer: Any, index: Any) -> Real:
        return Real(self.ir, self.spread(self.item(pointer, index)))

    def complex(self, pointer: Any) -> Complex:
        """In memory, the lanes of the real part come first, and then those of the imaginary part."""
        return Complex(self.real(pointer), self.real(self.at(pointer, LANES)))

    def store_complex(self, pointer: Any, value: Complex) -> None:
        self.store(pointer, value.real.value)
        self.store(self.at(pointer, LANES), value.imag.value)

    @contextmanager
    def loop(self, start: Any, stop: Any, step: Any = 1) -> Iterator[Any]:
        with cgutils.for_range_slice(self.ir, *map(self.index, (start, stop, step))) as (index, _):
            yield index

    def cases(self, value: Any, choices: Iterable[int]) -> Iterator[int]:
        """Code written for each choice in turn runs when `value` equals that choice."""
        for choice in choices:
            with self.ir.if_then(self.ir.icmp_signed("==", self.index(value), INDEX(choice))):
                yield choice


def emitted(write: Callable[..., None]) -> Any:
    """Make `write(emitter, *arguments)` callable from numba, with the arguments as one tuple.

    Arrays arrive as pointers to their first item.
    """

    def typed(_context: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, packed: Any) -> Any:
            values = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(arguments, cgutils.unpack_tuple(builder, packed[0]), strict=True)
            ]
            write(Emitter(builder), *values)
            return context.get_dummy_value()

        return types.void(arguments), generate

    return intrinsic(typed)


@dataclass(frozen=True)
class Real:
    builder: Any
    value: Any

    def __add__(self, other: Real) -> Real:
        return Real(self.builder, self.builder.fadd(self.value, other.value, flags=_FUSE))

    def __sub__(self, other: Real) -> Real:
        return Real(self.builder, self.builder.fsub(self.value, other.value, flags=_FUSE))

    def __mul__(self, other: Real | float) -> Real:
        factor = other.value if isinstance(other, Real) else FLOATS([other] * LANES)
        return Real(self.builder, self.builder.fmul(self.value, factor, flags=_FUSE))

    def __neg__(self) -> Real:
        return Real(self.builder, self.builder.fneg(self.value, flags=_FUSE))


@dataclass(frozen=True)
class Complex:
    real: Real
    imag: Real

    def __add__(self, other: Complex) -> Complex:
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: Complex) -> Complex:
        return Complex(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: Complex | complex) -> Complex:
        return Complex(
            self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real
        )

    def scaled(self, factor: Real | float) -> Complex:
        return Complex(self.real * factor, self.imag * factor)

    def turned(self, steps: int, circle: int) -> Complex:
        """Times exp(-2 pi i steps / circle). Quarter turns cost nothing, and eighths little."""
        if steps == 0:
            return self
        if 4 * steps >= circle:
            return Complex(self.imag, -self.real).turned(4 * steps - circle, 4 * circle)
        if 8 * steps == circle:
            return (self + self.turned(1, 4)).scaled(math.sqrt(0.5))
        return self * cmath.exp(-2j * math.pi * steps / circle)


def dft(points: Sequence[Complex]) -> list[Complex]:
    """Straight-line code for a short discrete Fourier transform."""
    size = len(points)
    if size == 2:
        return [points[0] + points[1], points[0] - points[1]]
    outer = next((factor for factor in (4, 2, 3) if size % factor == 0 and factor < size), None)
    if outer is None:
        return _odd_prime_dft(points)
    inner = size // outer
    if math.gcd(outer, inner) == 1:  # in Good and Thomas's order, no turns are needed between the steps
        parts = [dft([points[(outer * i + inner * j) % size] for i in range(inner)]) for j in range(outer)]
        rows = [dft(column) for column in zip(*parts, strict=True)]
        return [rows[k % inner][k % outer] for k in range(size)]
    parts = [dft(points[start::outer]) for start in range(outer)]
    rows = [dft([part[k].turned(j * k, size) for j, part in enumerate(parts)]) for k in range(inner)]
    return [rows[k % inner][k // inner] for k in range(size)]


def _odd_prime_dft(points: Sequence[Complex]) -> list[Complex]:
    size, result = len(points), list(points)
    half = range(1, size // 2 + 1)
    sums, differences = [points[j] + points[-j] for j in half], [points[j] - points[-j] for j in half]
    result[0] = sum(sums, points[0])
    for k in half:
        angles = [2 * math.pi * j * k / size for j in half]
        even = sum((each.scaled(math.cos(a)) for each, a in zip(sums, angles, strict=True)), points[0])
        sines = [each.scaled(math.sin(a)) for each, a in zip(differences, angles, strict=True)]
        odd = sum(sines[1:], sines[0]).turned(1, 4)
        result[k], result[-k] = even + odd, even - odd
    return result
