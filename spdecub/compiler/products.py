"""The one routine that multiplies by any folded matrix, and the table that tells it how."""

from functools import lru_cache

import numpy as np

from spdecub._typing import Array
from spdecub.compiler.folding import BLOCK, Folded


def table_of(matrix: Folded, inputs: Array, outputs: Array, scratch: Array) -> Array:
    """From the offsets of the numbers in the workspace, with one row for each vector that is multiplied."""
    program, is_slot = _program(matrix)
    offsets = np.hstack([inputs, outputs, np.broadcast_to(scratch, (len(inputs), len(scratch)))])
    return np.where(is_slot, offsets[:, program * is_slot], program).ravel()


@lru_cache(64)
def factors_of(matrix: Folded) -> Array:
    """The entries of the core, in the order in which the routine reads them."""
    padded = np.pad(matrix.core, ((0, 0), (0, 1)))
    return np.concatenate([padded[rows[:, None], _filled(own, -1)].ravel() for own, rows in matrix.blocks])


def _filled(columns: Array, filler: int) -> Array:
    return np.concatenate([columns, np.full(BLOCK - len(columns), filler)])


@lru_cache(64)
def _program(matrix: Folded) -> tuple[Array, Array]:
    """Counts and slots, and which of them are slots: first the inputs, then the outputs, then the scratch."""
    inputs, outputs = matrix.core.shape
    scratch, slots, before = inputs + outputs, list(range(inputs)), []
    for first, second in matrix.before.tolist():  # the inputs may be needed again, so they stay as they are
        before += [slots[first], slots[second], scratch + first, scratch + second]
        slots[first], slots[second] = before[-2:]
    parts, where = [(len(matrix.before), before), (len(matrix.blocks), [])], np.array(slots)
    for columns, rows in matrix.blocks:  # what fills a block up goes to the last slot of the scratch
        parts.append((len(rows), [*where[rows], *_filled(inputs + columns, scratch + inputs)]))
    parts.append((len(matrix.after), np.tile(inputs + matrix.after, 2).ravel().tolist()))
    program = np.array([each for count, own in parts for each in (count, *own)])
    is_slot = np.ones(len(program), bool)
    is_slot[np.cumsum([0, *(1 + len(own) for _, own in parts[:-1])])] = False
    return program, is_slot


def routine(number: str, lanes: int) -> str:
    """`run(workspace, table, factors, vectors)` in LLVM's language."""
    vector, columns = f"<{lanes} x {number}>", range(BLOCK)

    def slot(name: str, table: str, position: int) -> str:
        return f"""%{name}.entry = getelementptr i32, ptr {table}, i64 {position}
            %{name}.offset = load i32, ptr %{name}.entry
            %{name} = getelementptr i8, ptr %workspace, i32 %{name}.offset"""

    def for_each_column(text: str) -> str:
        return "\n".join(text.replace("#", str(column)) for column in columns)

    return f"""
        define internal ptr @butterflies(ptr %workspace, ptr %table) {{
        start:
            %count = load i32, ptr %table
            %first = getelementptr i32, ptr %table, i64 1
            %end = getelementptr [4 x i32], ptr %first, i32 %count
            %none = icmp eq i32 %count, 0
            br i1 %none, label %done, label %butterfly
        butterfly:
            %pair = phi ptr [%first, %start], [%next, %butterfly]
            {slot("a", "%pair", 0)}  {slot("b", "%pair", 1)}  {slot("c", "%pair", 2)}  {slot("d", "%pair", 3)}
            %x = load {vector}, ptr %a, align 1
            %y = load {vector}, ptr %b, align 1
            %sum = fadd {vector} %x, %y
            %difference = fsub {vector} %x, %y
            store {vector} %sum, ptr %c, align 1
            store {vector} %difference, ptr %d, align 1
            %next = getelementptr i32, ptr %pair, i64 4
            %last = icmp eq ptr %next, %end
            br i1 %last, label %done, label %butterfly
        done:
            ret ptr %end
        }}

        define void @run(ptr %workspace, ptr %table, ptr %factors, i64 %vectors) {{
        start:
            br label %vector
        vector:
            %vectors.left = phi i64 [%vectors, %start], [%vectors.next, %unfold]
            %program = phi ptr [%table, %start], [%program.next, %unfold]
            %core = call ptr @butterflies(ptr %workspace, ptr %program)
            %blocks = load i32, ptr %core
            %block.first = getelementptr i32, ptr %core, i64 1
            br label %block
        block:
            %blocks.left = phi i32 [%blocks, %vector], [%blocks.next, %write]
            %head = phi ptr [%block.first, %vector], [%head.next, %write]
            %own = phi ptr [%factors, %vector], [%own.next, %write]
            %depth = load i32, ptr %head
            %row.first = getelementptr i32, ptr %head, i64 1
            %targets = getelementptr i32, ptr %row.first, i32 %depth
            %empty = icmp eq i32 %depth, 0
            br i1 %empty, label %write, label %row
        row:
            %source = phi ptr [%row.first, %block], [%source.next, %row]
            %factor = phi ptr [%own, %block], [%factor.next, %row]
            {for_each_column(f"%sum# = phi {vector} [zeroinitializer, %block], [%more#, %row]")}
            {slot("input", "%source", 0)}
            %x = load {vector}, ptr %input, align 1
            {for_each_column(_ONE_COLUMN.format(number=number, vector=vector, lanes=lanes))}
            %factor.next = getelementptr {number}, ptr %factor, i64 {BLOCK}
            %source.next = getelementptr i32, ptr %source, i64 1
            %row.last = icmp eq ptr %source.next, %targets
            br i1 %row.last, label %write, label %row
        write:
            {for_each_column(f"%total# = phi {vector} [zeroinitializer, %block], [%more#, %row]")}
            %own.next = phi ptr [%own, %block], [%factor.next, %row]
            {" ".join(slot(f"output{column}", "%targets", column) for column in columns)}
            {for_each_column(f"store {vector} %total#, ptr %output#, align 1")}
            %head.next = getelementptr i32, ptr %targets, i64 {BLOCK}
            %blocks.next = sub i32 %blocks.left, 1
            %block.last = icmp eq i32 %blocks.next, 0
            br i1 %block.last, label %unfold, label %block
        unfold:
            %program.next = call ptr @butterflies(ptr %workspace, ptr %head.next)
            %vectors.next = sub i64 %vectors.left, 1
            %vector.last = icmp eq i64 %vectors.next, 0
            br i1 %vector.last, label %done, label %vector
        done:
            ret void
        }}"""


_ONE_COLUMN = """%a#.entry = getelementptr {number}, ptr %factor, i64 #
    %a#.one = load {number}, ptr %a#.entry
    %a#.first = insertelement {vector} poison, {number} %a#.one, i32 0
    %a# = shufflevector {vector} %a#.first, {vector} poison, <{lanes} x i32> zeroinitializer
    %term# = fmul contract {vector} %a#, %x
    %more# = fadd contract {vector} %sum#, %term#"""
