"""The LLVM text of one kernel: its arrays, variables and loops."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from numpy.typing import NDArray

from .values import BITS, MASK, REAL, Lanes, Value, convert, instruction, literal

# A thread claims this many blocks at a time, so that threads seldom write to one cache line.
_BLOCKS_PER_CLAIM = 4


class Variable:
    """A value that changes from one pass of a loop to the next."""

    def __init__(self, program: "Program", initial: Lanes) -> None:
        self._program = program
        self._slot = program.allocate(1)
        self.set(initial)

    def get(self) -> Value:
        """Read it."""
        return self._program.load(self._slot)

    def set(self, value: Lanes) -> None:
        """Write it."""
        self._program.store(self._slot, value)


class Program:
    """A kernel that runs once for each block of ``width`` particles.

    Its C signature is ``kernel(void **arrays, int64 lanes, int64 *claimed)``. Threads share ``claimed``,
    from which each takes its next blocks, so the result does not depend on how many there are.
    One that is not ``optimised`` compiles six times sooner, which pays for long code without loops.
    """

    def __init__(self, width: int, optimised: bool = True) -> None:
        self.width, self.optimised = width, optimised
        self.arrays: list[str] = []
        self.callbacks: dict[str, Callable[[NDArray], NDArray]] = {}
        self.callback_shapes: dict[str, tuple[int, int]] = {}
        self.declarations: set[str] = set()
        self._entry: list[str] = []
        self._body: list[str] = []
        self._names, self._depth = itertools.count(), 0
        indices = ", ".join(f"i64 {index}" for index in range(width))
        remaining = self._splat(self.scalar("sub i64 %lanes, %lane"), BITS)
        self.valid = self.emit(MASK, f"icmp sgt {self.typed(remaining, BITS)}, <{indices}>")

    def next_order(self) -> tuple[int, int]:
        """Rank a new value after all that it can depend on."""
        self._depth += 1
        return self._depth, next(self._names)

    def side_by_side[Result](self, tasks: Sequence[Callable[[], Result]]) -> list[Result]:
        """Trace tasks that use nothing of each other's, and deal out their instructions in turn.

        A processor looks only a few hundred instructions ahead. One task after another, it would wait on each
        long chain of a formula; this way it works on all the chains at once. Their derivatives follow suit.
        """
        outer, first, deepest, bodies, results = self._body, self._depth, self._depth, [], []
        try:
            for task in tasks:
                self._body, self._depth = [], first
                results.append(task())
                bodies.append(self._body)
                deepest = max(deepest, self._depth)
        finally:
            self._body, self._depth = outer, deepest
        branched = any(line.startswith("br ") for body in bodies for line in body)
        outer += [line for lines in (bodies if branched else itertools.zip_longest(*bodies)) for line in lines if line]
        return results

    def vector(self, kind: str) -> str:
        """Name the vector type of a kind."""
        return f"<{self.width} x {kind}>"

    def scalar(self, code: str) -> str:
        """Append an instruction, and return the name of its result."""
        name = f"%v{next(self._names)}"
        self._body.append(f"{name} = {code}")
        return name

    def emit(self, kind: str, code: str) -> Value:
        """Append a vector instruction."""
        return Value(self, self.scalar(code), kind)

    def operand(self, value: Lanes, kind: str) -> str:
        """Write a value as an operand, converting between numbers and truth values."""
        if not isinstance(value, Value):
            return f"splat ({kind} {literal(value, kind)})"
        if value.kind == kind:
            return value.name
        return (instruction("fcmp une", value, 0, result=MASK) if kind == MASK else convert("uitofp", value, kind)).name

    def typed(self, value: Lanes, kind: str) -> str:
        """Write an operand with its type."""
        return f"{self.vector(kind)} {self.operand(value, kind)}"

    def intrinsic(self, name: str, *arguments: Lanes) -> Value:
        """Call an LLVM intrinsic on real lanes."""
        function = f"{self.vector(REAL)} @llvm.{name}.v{self.width}f64"
        self.declarations.add(f"declare {function}({', '.join([self.vector(REAL)] * len(arguments))})")
        return self.emit(REAL, f"call {function}({', '.join(self.typed(value, REAL) for value in arguments)})")

    def external(self, symbol: str, argument: Lanes) -> Value:
        """Call a scalar SciPy function lane by lane."""
        self.declarations.add(f"declare double @{symbol}(double, i32) memory(none) nounwind willreturn speculatable")
        source, result = self.typed(argument, REAL), "poison"
        for lane in range(self.width):
            element = self.scalar(f"extractelement {source}, i32 {lane}")
            element = self.scalar(f"call double @{symbol}(double {element}, i32 0)")
            result = self.scalar(f"insertelement {self.vector(REAL)} {result}, double {element}, i32 {lane}")
        return Value(self, result, REAL)

    def call_back(self, function: Callable[[NDArray], NDArray], arguments: Sequence[Lanes], count: int) -> list[Value]:
        """Call a Python function that maps an array (arguments, width) to one (count, width)."""
        name = f"callback{len(self.callbacks)}"
        self.callbacks[name], self.callback_shapes[name] = function, (len(arguments), count)
        buffer = self.allocate(len(arguments) + count)
        slots = [
            self.scalar(f"getelementptr double, ptr {buffer}, i64 {index * self.width}")
            for index in range(len(arguments) + count)
        ]
        for slot, value in zip(slots, arguments, strict=False):
            self.store(slot, value)
        self._body.append(f"call void {self._array(name)}(ptr {buffer})")
        return [self.load(slot) for slot in slots[len(arguments) :]]

    def allocate(self, count: int) -> str:
        """Reserve stack space for some vectors."""
        name = f"%v{next(self._names)}"
        self._entry.append(f"{name} = alloca {self.vector(REAL)}, i32 {count}")
        return name

    def load(self, slot: str) -> Value:
        """Read a vector from the stack."""
        return self.emit(REAL, f"load {self.vector(REAL)}, ptr {slot}, align 8")

    def store(self, slot: str, value: Lanes) -> None:
        """Write a vector to the stack."""
        self._body.append(f"store {self.typed(value, REAL)}, ptr {slot}, align 8")

    def read(self, array: str, count: int, first: Lanes = 0) -> list[Value]:
        """Read this block's lanes from consecutive rows of an array (rows, lanes)."""
        real, mask = self.vector(REAL), self.vector(MASK)
        function = f"{real} @llvm.masked.load.v{self.width}f64.p0"
        self.declarations.add(f"declare {function}(ptr, i32, {mask}, {real})")
        tail = f"i32 8, {mask} {self.valid.name}, {real} zeroinitializer"
        return [self.emit(REAL, f"call {function}(ptr {place}, {tail})") for place in self._rows(array, count, first)]

    def write(self, array: str, values: Sequence[Lanes], first: Lanes = 0) -> None:
        """Write this block's lanes to consecutive rows of an array (rows, lanes)."""
        function = f"void @llvm.masked.store.v{self.width}f64.p0"
        self.declarations.add(f"declare {function}({self.vector(REAL)}, ptr, i32, {self.vector(MASK)})")
        for value, place in zip(values, self._rows(array, len(values), first), strict=True):
            operands = f"{self.typed(value, REAL)}, ptr {place}, i32 8, {self.typed(self.valid, MASK)}"
            self._body.append(f"call {function}({operands})")

    def read_shared(self, array: str, count: int, first: Lanes = 0) -> list[Value]:
        """Read consecutive numbers of a flat array, each into every lane."""
        places = [self._place(array, index) for index in self._indices(count, first)]
        return [self._splat(self.scalar(f"load double, ptr {place}"), REAL) for place in places]

    @contextmanager
    def loop(self, condition: Callable[[], Lanes]) -> Iterator[Lanes]:
        """Repeat while the condition holds in any lane; yields the lanes in which it does."""
        head = f"loop{next(self._names)}"
        self._body += [f"br label %{head}", f"{head}:"]
        active = condition() & self.valid
        with self._branch(active, then=head):
            yield active

    @contextmanager
    def if_any(self, condition: Lanes) -> Iterator[None]:
        """Skip some work when no lane needs it. Results leave through variables."""
        with self._branch(condition & self.valid, then=None):
            yield

    def text(self) -> str:
        """Return the finished module."""
        lines = [
            "define void @kernel(ptr %arrays, i64 %lanes, ptr %claimed) #0 {",
            *self._entry,
            "br label %claim\nclaim:",
            f"%first = atomicrmw add ptr %claimed, i64 {_BLOCKS_PER_CLAIM * self.width} monotonic",
            f"%last = add i64 %first, {_BLOCKS_PER_CLAIM * self.width}",
            "br label %check\ncheck:",
            "%lane = phi i64 [%first, %claim], [%following, %next]",
            "%inside = icmp slt i64 %lane, %lanes",
            "br i1 %inside, label %block, label %done\nblock:",
            *self._body,
            "br label %next\nnext:",
            f"%following = add i64 %lane, {self.width}",
            "%more = icmp slt i64 %following, %last",
            "br i1 %more, label %check, label %claim\ndone:\nret void\n}",
            'attributes #0 = { nounwind "prefer-vector-width"="512" "min-legal-vector-width"="512" }',
        ]
        return "\n".join([*sorted(self.declarations), *lines])

    @contextmanager
    def _branch(self, condition: Lanes, then: str | None) -> Iterator[None]:
        label = f"branch{next(self._names)}"
        packed = self.scalar(f"bitcast {self.typed(condition, MASK)} to i{self.width}")
        needed = self.scalar(f"icmp ne i{self.width} {packed}, 0")
        self._body += [f"br i1 {needed}, label %{label}, label %{label}.end", f"{label}:"]
        yield
        self._body += [f"br label %{then or label + '.end'}", f"{label}.end:"]

    def _splat(self, scalar: str, kind: str) -> Value:
        vector = self.vector(kind)
        first = self.scalar(f"insertelement {vector} poison, {kind} {scalar}, i32 0")
        return self.emit(kind, f"shufflevector {vector} {first}, {vector} poison, {self.vector('i32')} zeroinitializer")

    def _array(self, name: str) -> str:
        if name not in self.arrays:
            self._entry.append(f"%{name}.slot = getelementptr ptr, ptr %arrays, i64 {len(self.arrays)}")
            self._entry.append(f"%{name}.data = load ptr, ptr %{name}.slot")
            self.arrays.append(name)
        return f"%{name}.data"

    def _indices(self, count: int, first: Lanes) -> list[str]:
        if not isinstance(first, Value):
            return [str(int(first) + offset) for offset in range(count)]
        element = self.scalar(f"extractelement {self.typed(first, REAL)}, i32 0")
        start = self.scalar(f"fptosi double {element} to i64")
        return [self.scalar(f"add i64 {start}, {offset}") for offset in range(count)]

    def _place(self, array: str, index: str) -> str:
        return self.scalar(f"getelementptr double, ptr {self._array(array)}, i64 {index}")

    def _rows(self, array: str, count: int, first: Lanes) -> list[str]:
        starts = [self.scalar(f"mul i64 {row}, %lanes") for row in self._indices(count, first)]
        return [self._place(array, self.scalar(f"add i64 {start}, %lane")) for start in starts]
