"""Spelling a scheduled tape in LLVM's language.

Sizes, offsets and constants stand in tables, so the same text serves every length of step and most spaces.
"""

from collections.abc import Sequence
from functools import cache
from itertools import count

import numpy as np

from spdecub._typing import Array
from spdecub.compiler import products
from spdecub.compiler.folding import Folded
from spdecub.compiler.instructions import INSTRUCTIONS, conversion, number_type
from spdecub.compiler.machine import ARRAY_DATA, ARRAY_STRIDES, Routine, compiled
from spdecub.compiler.schedule import ALIGNMENT, Schedule
from spdecub.compiler.tape import BOOL, NODE_PLACES, Constant, Form, Node, constant_offsets

# The last rows overlap those before them, and are simply computed twice.
_FRAME = """
define void @run(ptr noalias %call, ptr noalias %table, ptr noalias %constants, ptr noalias %factors)
"no-stack-arg-probe" {{
start:
    %count = load i64, ptr %call
    %final = sub i64 %count, {lanes}
    {prologue}
    br label %rows
rows:
    %wanted = phi i64 [0, %start], [%next, %{last}]
    %row = call i64 @llvm.smin(i64 %wanted, i64 %final)
    {body}
    %next = add i64 %wanted, {lanes}
    %more = icmp slt i64 %next, %count
    br i1 %more, label %rows, label %done
done:
    ret void
}}"""


class Writer:
    """The `text` of `run(call, table, constants, factors)`, and what it reads.

    A call holds the number of rows, a workspace, and then the arguments and results that have these `forms`.
    Each is a number, or the object of an array (rows, columns) whose columns are contiguous.
    """

    def __init__(self, nodes: list[Node], lanes: int, forms: Sequence[Form]) -> None:
        self._nodes, self._lanes, self._forms = nodes, lanes, forms
        self._schedule, self._constants = Schedule(nodes, lanes), constant_offsets(nodes)
        self.routines, self.factors, self._matrices = list[Routine](), bytearray(), dict[Folded, int]()
        self._numbers, self._long_rows = list[int](), dict[int, Array]()
        self._names, self._values, self._array = count(), dict[int, str](), cache(self._read_array)
        self._block, self._position, self._skips = "rows", "0", list[tuple[str, str]]()
        self._prologue = self._lines = self._ahead = list[str]()
        """Before all rows; where the next line goes; and before the current loop."""
        unaligned = self._new(f"getelementptr i8, ptr {self._array(-1)[0]}, i64 {ALIGNMENT - 1}")
        self._lines.append(f"%workspace = call ptr @llvm.ptrmask(ptr {unaligned}, i64 {-ALIGNMENT})")

        prologue, body = self._prologue, self._body()
        self.text = _FRAME.format(
            lanes=lanes, prologue="\n".join(prologue), body="\n".join(body), last=self._block
        )
        rows, self.workspace = list(self._long_rows.values()), self._schedule.size
        self.work = 1 + sum(nodes[index].size for loop in self._schedule.loops.values() for index in loop)
        """Operations on one row."""
        self.table = np.concatenate([self._numbers, *rows]).astype(np.int32)
        self.table[list(self._long_rows)] = np.cumsum([len(self._numbers), *map(len, rows)])[:-1]

    def _body(self) -> list[str]:
        body, uniform = list[str](), set[int]()
        for root, members in self._schedule.loops.items():
            node = self._nodes[root]
            if self._is_uniform(root, uniform):
                uniform.add(root)
            self._lines = self._ahead = self._prologue if root in uniform else body
            if node.operation == "product":
                self._product(root)
            elif node.operation in ("if", "end"):
                self._branch(root)
            elif node.size > 1 or node.operation == "sum":
                self._loop(root, members)
            else:
                self._compute(root)
        return body

    def _is_uniform(self, index: int, uniform: set[int]) -> bool:
        """Whether it is one number for all rows, as a function of the time alone is."""
        node, schedule = self._nodes[index], self._schedule
        if node.size > 1 or index in schedule.is_stored or node.operation in ("store", "sum", "if", "end"):
            return False
        if node.operation == "load":
            return self._forms[node.argument].is_shared
        return all(isinstance(each, Constant) or schedule.owner(each) in uniform for each in node.operands)

    def _loop(self, root: int, members: list[int]) -> None:
        node, label = self._nodes[root], f"loop{next(self._names)}"
        is_sum, vector = node.operation == "sum", self._vector(node.dtype)
        length = self._number(len(node.operands[0]) if is_sum else node.size)
        self._position = f"%{label}.i"
        self._lines = [f"%{label}.i = phi i64 [0, %{self._block}], [%{label}.j, %{label}]"]
        if is_sum:
            self._values[root] = f"%{label}.total"
            self._lines.append(
                f"%{label}.sum = phi {vector} [zeroinitializer, %{self._block}], [%{label}.total, %{label}]"
            )
        for index in members[: len(members) - is_sum]:
            self._compute(index)
        if is_sum:
            self._lines.append(f"%{label}.total = fadd {vector} %{label}.sum, {self._operand(root, 0)}")
        self._ahead += [
            f"br label %{label}",
            f"{label}:",
            *self._lines,
            f"%{label}.j = add i64 %{label}.i, 1",
        ]
        self._ahead += [f"%{label}.more = icmp slt i64 %{label}.j, {length}"]
        self._ahead += [f"br i1 %{label}.more, label %{label}, label %{label}.end", f"{label}.end:"]
        self._lines, self._position, self._block = self._ahead, "0", f"{label}.end"
        if is_sum:
            self._keep(root)

    def _branch(self, index: int) -> None:
        mask, vector, label = self._operand(index, 0), self._vector(BOOL), f"test{next(self._names)}"
        if self._nodes[index].operation == "if":
            is_any = self._new(f"call i1 @llvm.vector.reduce.or({vector} {mask})")
            self._lines += [f"br i1 {is_any}, label %{label}, label %{label}.end", f"{label}:"]
            self._skips.append((self._block, f"{label}.end"))
            self._block = label
            return
        skipped, end = self._skips.pop()
        self._lines += [f"br label %{end}", f"{end}:"]
        self._values[index] = self._new(
            f"phi {vector} [zeroinitializer, %{skipped}], [{mask}, %{self._block}]"
        )
        self._block = end
        self._keep(index)

    def _product(self, index: int) -> None:
        node, schedule = self._nodes[index], self._schedule
        matrix: Folded = node.matrix  # type: ignore[assignment]
        inputs = schedule.addresses(np.reshape(node.operands[0], (-1, len(matrix.core))))
        outputs = schedule.addresses(index * NODE_PLACES + np.arange(node.size).reshape(len(inputs), -1))
        scratch = schedule.scratch[index] + schedule.slot(index) * np.arange(len(matrix.core) + 1)
        if matrix not in self._matrices:
            self._matrices[matrix] = len(self.factors)
            self.factors += products.factors_of(matrix).tobytes()
        self.routines.append(routine := compiled(products.routine(number_type(node.dtype), self._lanes)))
        table = self._long_row(products.table_of(matrix, inputs, outputs, scratch))
        factors = self._new(f"getelementptr i8, ptr %factors, i64 {self._number(self._matrices[matrix])}")
        arguments = f"ptr %workspace, ptr {table}, ptr {factors}, i64 {self._number(len(inputs))}"
        self._lines.append(f"call void inttoptr (i64 {routine.address} to ptr)({arguments})")

    def _compute(self, index: int) -> None:
        """One position of a node."""
        node, vector = self._nodes[index], self._vector(self._nodes[index].dtype)
        operands = [self._operand(index, number) for number in range(len(node.operands))]
        source = self._dtype(node.operands[0]) if operands else node.dtype
        if node.operation == "store":
            return self._write(operands[0], node.dtype, self._in_argument(node))
        if node.operation == "load":
            read = self._spread if self._forms[node.argument].is_shared else self._read
            value = read(self._in_argument(node), node.dtype)
        elif node.operation == "where":
            condition, first, second = operands
            value = self._new(f"select {self._vector(BOOL)} {condition}, {vector} {first}, {vector} {second}")
        elif node.operation in ("cast", "view"):
            how = conversion(source, node.dtype) if node.operation == "cast" else "bitcast"
            value = self._new(f"{how} {self._vector(source)} {operands[0]} to {vector}")
        else:
            spelling = INSTRUCTIONS[node.operation, source.kind]
            value = self._new(spelling.format(*operands, type=self._vector(source)))
        self._values[index] = value
        self._keep(index)

    def _keep(self, index: int) -> None:
        if index in self._schedule.is_stored:
            self._write(self._values[index], self._nodes[index].dtype, self._in_workspace(index))

    def _operand(self, index: int, number: int) -> str:
        operand, schedule = self._nodes[index].operands[number], self._schedule
        dtype = self._dtype(operand)
        if isinstance(operand, Constant):
            return self._constant(operand, self._constants.get((index, number), 0))
        if (owner := schedule.owner(operand)) is None:
            entry = self._element("i32", self._long_row(schedule.addresses(operand)))
            offset = self._new(f"load i32, ptr {entry}")
            return self._read(self._new(f"getelementptr i8, ptr %workspace, i32 {offset}"), dtype)
        is_at_hand = owner in self._values and (
            self._nodes[owner].size == 1 or owner not in schedule.is_stored
        )
        return self._values[owner] if is_at_hand else self._read(self._in_workspace(owner), dtype)

    def _constant(self, constant: Constant, offset: int) -> str:
        dtype, number = constant.values.dtype, number_type(constant.values.dtype)
        if constant.is_literal:
            return f"splat ({number} {int(constant.values.item())})"
        if constant.values.size == 1:
            start = self._new(f"getelementptr i8, ptr %constants, i64 {offset}", self._ahead)
            return self._spread(start, dtype, self._ahead)
        start = self._new(f"getelementptr i8, ptr %constants, i64 {self._number(offset)}", self._ahead)
        return self._spread(self._element(number, start), dtype)

    def _in_workspace(self, index: int) -> str:
        node, offset = self._nodes[index], self._number(int(self._schedule.offsets[index]))
        start = self._new(f"getelementptr i8, ptr %workspace, i64 {offset}", self._ahead)
        return start if node.size == 1 else self._element(self._vector(node.dtype, in_memory=True), start)

    def _in_argument(self, node: Node) -> str:
        form = self._forms[node.argument]
        if form.shape is None:
            return self._new(f"getelementptr i64, ptr %call, i64 {node.argument + 2}")
        start, stride = self._array(node.argument)
        if not form.is_shared:
            start = self._new(
                f"getelementptr [{node.dtype.itemsize} x i8], ptr {start}, i64 %row", self._ahead
            )
        offset = self._new(f"mul i64 {stride}, {self._position if node.size > 1 else node.column}")
        return self._new(f"getelementptr i8, ptr {start}, i64 {offset}")

    def _read_array(self, argument: int) -> tuple[str, str]:
        """Its address and the stride of its columns. Asking Python for them would take microseconds."""

        def field(kind: str, start: str, offset: int) -> str:
            entry = self._new(f"getelementptr i8, ptr {start}, i64 {offset}", self._prologue)
            return self._new(f"load {kind}, ptr {entry}", self._prologue)

        array = field("ptr", "%call", 8 * (argument + 2))
        stride = field("i64", field("ptr", array, ARRAY_STRIDES), 8) if argument >= 0 else "0"
        return field("ptr", array, ARRAY_DATA), stride

    def _number(self, value: int) -> str:
        """From the table."""
        entry = self._new(f"getelementptr i32, ptr %table, i64 {len(self._numbers)}", self._ahead)
        self._numbers.append(value)
        return self._new(f"sext i32 {self._new(f'load i32, ptr {entry}', self._ahead)} to i64", self._ahead)

    def _long_row(self, values: Array) -> str:
        """A pointer into the table. The row itself goes to its end, so that it moves no other entry."""
        self._long_rows[len(self._numbers)] = values
        return self._new(f"getelementptr i32, ptr %table, i64 {self._number(0)}", self._ahead)

    def _element(self, kind: str, start: str) -> str:
        return self._new(f"getelementptr {kind}, ptr {start}, i64 {self._position}")

    def _spread(self, pointer: str, dtype: np.dtype, lines: list[str] | None = None) -> str:
        """One number into all lanes."""
        number, vector, lanes = number_type(dtype), self._vector(dtype), self._vector(np.dtype(np.int32))
        one = self._new(f"load {number}, ptr {pointer}, align 1", lines)
        first = self._new(f"insertelement {vector} poison, {number} {one}, i32 0", lines)
        return self._new(f"shufflevector {vector} {first}, {vector} poison, {lanes} zeroinitializer", lines)

    def _read(self, pointer: str, dtype: np.dtype) -> str:
        stored = self._vector(dtype, in_memory=True)
        value = self._new(f"load {stored}, ptr {pointer}, align 1")
        return self._new(f"trunc {stored} {value} to {self._vector(dtype)}") if dtype == BOOL else value

    def _write(self, value: str, dtype: np.dtype, pointer: str) -> None:
        stored = self._vector(dtype, in_memory=True)
        value = self._new(f"zext {self._vector(dtype)} {value} to {stored}") if dtype == BOOL else value
        self._lines.append(f"store {stored} {value}, ptr {pointer}, align 1")

    def _new(self, instruction: str, lines: list[str] | None = None) -> str:
        name = f"%v{next(self._names)}"
        (self._lines if lines is None else lines).append(f"{name} = {instruction}")
        return name

    def _vector(self, dtype: np.dtype, in_memory: bool = False) -> str:
        return f"<{self._lanes} x {'i8' if in_memory and dtype == BOOL else number_type(dtype)}>"

    def _dtype(self, operand: Array | Constant) -> np.dtype:
        if isinstance(operand, Constant):
            return operand.values.dtype
        return self._nodes[int(operand[0]) // NODE_PLACES].dtype
