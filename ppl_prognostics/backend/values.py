"""Traced SIMD values: arithmetic on them writes LLVM instructions and remembers its derivative.

Plain numbers mix freely with traced values and are folded at once, so terms that a model does not
have (no scatter, no covariance) cost nothing.
"""

import functools
import struct
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

type Program = Any  # a ``program.Program``, which is built on this file
type Lanes = Any  # a Value, or a plain number that every lane shares
type Pullback = Callable[[Lanes], Sequence[Lanes]]

REAL, MASK, BITS = "double", "i1", "i64"


class Value:
    """One number for each lane of a block of particles."""

    __array_ufunc__ = None  # NumPy scalars must defer to the reflected operators

    def __init__(
        self,
        program: Program,
        name: str,
        kind: str,
        parents: Sequence[Lanes] = (),
        pullback: Pullback | None = None,
    ) -> None:
        self.program, self.name, self.kind = program, name, kind
        self.parents, self.pullback, self.order = parents, pullback, program.next_order()

    def __bool__(self) -> bool:
        raise TypeError("A traced value has no single truth value; use where().")

    def __add__(self, other: Lanes) -> Lanes:
        return self if is_constant(other, 0) else _arithmetic("fadd", self, other, lambda seed: (seed, seed))

    def __sub__(self, other: Lanes) -> Lanes:
        return self if is_constant(other, 0) else _arithmetic("fsub", self, other, lambda seed: (seed, -seed))

    def __mul__(self, other: Lanes) -> Lanes:
        if is_constant(other, 0) or is_constant(other, 1):
            return self if other else 0.0
        return _arithmetic("fmul", self, other, lambda seed: (chain(seed, other), chain(seed, self)))

    def __truediv__(self, other: Lanes) -> Lanes:
        return quotient(self, other) if isinstance(other, Value) or not other else self * (1 / other)

    def __rsub__(self, other: Lanes) -> Lanes:
        return -self + other

    def __rtruediv__(self, other: Lanes) -> Lanes:
        return 0.0 if is_constant(other, 0) else quotient(other, self)

    def __neg__(self) -> Lanes:
        result = self.program.emit(REAL, f"fneg {self.program.typed(self, REAL)}")
        return with_pullback(result, (self,), lambda seed: (-seed,))

    def __lt__(self, other: Lanes) -> Lanes:
        return instruction("fcmp olt", self, other, result=MASK)

    def __le__(self, other: Lanes) -> Lanes:
        return instruction("fcmp ole", self, other, result=MASK)

    def __gt__(self, other: Lanes) -> Lanes:
        return instruction("fcmp ogt", self, other, result=MASK)

    def __ge__(self, other: Lanes) -> Lanes:
        return instruction("fcmp oge", self, other, result=MASK)

    def __and__(self, other: Lanes) -> Lanes:
        return instruction("and", self, other, kind=MASK)

    def __or__(self, other: Lanes) -> Lanes:
        return instruction("or", self, other, kind=MASK)

    __radd__, __rmul__, __rand__, __ror__ = __add__, __mul__, __and__, __or__


def is_constant(value: Lanes, number: float) -> bool:
    """Tell whether a value is known, while tracing, to equal a number."""
    return not isinstance(value, Value) and value == number


def program_of(values: Iterable[Lanes]) -> Program | None:
    """Return the program that any of the values belongs to."""
    return next((value.program for value in values if isinstance(value, Value)), None)


def literal(number: float, kind: str) -> str:
    """Write a number as an LLVM constant, exactly."""
    if kind == REAL:
        return "0x" + struct.pack(">d", float(number)).hex()
    return str(bool(number)).lower() if kind == MASK else str((int(number) + 2**63) % 2**64 - 2**63)


def instruction(code: str, left: Lanes, right: Lanes, kind: str = REAL, result: str | None = None) -> Value:
    """Emit a binary instruction."""
    program = (left if isinstance(left, Value) else right).program
    return program.emit(result or kind, f"{code} {program.typed(left, kind)}, {program.operand(right, kind)}")


def convert(code: str, value: Value, kind: str) -> Value:
    """Emit a conversion, such as ``bitcast``."""
    program = value.program
    return program.emit(kind, f"{code} {program.typed(value, value.kind)} to {program.vector(kind)}")


def with_pullback(value: Lanes, parents: Sequence[Lanes], pullback: Pullback) -> Lanes:
    """Return the same lanes, with a stated derivative in place of the traced one."""
    return Value(value.program, value.name, value.kind, parents, pullback) if isinstance(value, Value) else value


def _arithmetic(code: str, left: Lanes, right: Lanes, pullback: Pullback) -> Lanes:
    return with_pullback(instruction(f"{code} contract", left, right), (left, right), pullback)


def quotient(top: Lanes, bottom: Lanes) -> Lanes:
    """Emit a true division, where ``/`` by a constant multiplies."""
    result = _arithmetic("fdiv", top, bottom, lambda seed: (part := chain(seed, 1 / bottom), -chain(part, result)))
    return result


def chain(seed: Lanes, partial: Lanes) -> Lanes:
    """Multiply by a partial derivative, so that a branch not taken adds 0 even where its slope is infinite."""
    if not isinstance(seed, Value) or not isinstance(partial, Value):
        return seed * partial
    return where(equal(seed, 0.0), 0.0, seed * partial)


def where(condition: Lanes, chosen: Lanes, otherwise: Lanes) -> Lanes:
    """Select lane by lane."""
    if not isinstance(condition, Value):
        return chosen if condition else otherwise
    if not isinstance(otherwise, Value) and is_constant(chosen, otherwise):
        return chosen
    program = condition.program
    operands = ", ".join(map(program.typed, (condition, chosen, otherwise), (MASK, REAL, REAL)))
    return with_pullback(
        program.emit(REAL, f"select {operands}"),
        (chosen, otherwise),
        lambda seed: (where(condition, seed, 0.0), where(condition, 0.0, seed)),
    )


def equal(left: Lanes, right: Lanes) -> Lanes:
    """Compare lane by lane; NaN equals nothing."""
    return instruction("fcmp oeq", left, right, result=MASK) if program_of((left, right)) else left == right


def negate(condition: Lanes) -> Lanes:
    """Logical not."""
    return instruction("xor", condition, True, kind=MASK) if isinstance(condition, Value) else not condition


def primitive(
    folded: Callable[..., Any], slopes: Callable[..., Sequence[Lanes]] | None = None
) -> Callable[[Callable[..., Lanes]], Callable[..., Lanes]]:
    """Make a traced function fold on plain numbers, and differentiate by ``slopes(result, *arguments)``."""

    def decorate(traced: Callable[..., Lanes]) -> Callable[..., Lanes]:
        @functools.wraps(traced)
        def function(*arguments: Lanes) -> Lanes:
            if program_of(arguments) is None:
                with np.errstate(all="ignore"):
                    return float(folded(*map(float, arguments)))
            if slopes is None:
                return with_pullback(traced(*arguments), (), lambda seed: ())
            result = with_pullback(
                traced(*arguments),
                arguments,
                lambda seed: [chain(seed, slope) for slope in slopes(result, *arguments)],
            )
            return result

        return function

    return decorate


def gradient(outputs: Sequence[Lanes], seeds: Sequence[Lanes], inputs: Sequence[Lanes]) -> list[Lanes]:
    """Emit the reverse-mode derivative of ``sum(seeds * outputs)`` with respect to traced inputs."""
    totals: dict[Value, Lanes] = {}
    leaves = {value for value in inputs if isinstance(value, Value)}

    def add(values: Sequence[Lanes], parts: Sequence[Lanes]) -> None:
        for value, part in zip(values, parts, strict=True):
            if isinstance(value, Value) and value in depends and not is_constant(part, 0):
                totals[value] = totals.get(value, 0.0) + part

    seen, pending = set(), list(outputs)
    while pending:
        value = pending.pop()
        if isinstance(value, Value) and value not in seen:
            seen.add(value)
            pending += () if value in leaves else value.parents
    ordered = sorted(seen, key=lambda value: value.order)
    depends = set(leaves)
    for value in ordered:
        if any(isinstance(parent, Value) and parent in depends for parent in value.parents):
            depends.add(value)
    add(outputs, seeds)
    for value in reversed(ordered):
        if value in totals and value not in leaves and value.pullback:
            add(value.parents, value.pullback(totals[value]))
    return [totals.get(value, 0.0) if isinstance(value, Value) else 0.0 for value in inputs]
