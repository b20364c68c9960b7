"""Applying a layout with the compiled scanner, which releases the GIL."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from collectors.logs.block import Block
from collectors.logs.layouts import line_kernel as kernel
from collectors.logs.layouts.intrinsics import REACH
from collectors.logs.layouts.template import Fields, Kind, Layout
from collectors.tables import Labels

_OPENING = -1  # the kind of a step that reads nothing before its fixed text
_SHORT_LINE = 48


@dataclass(frozen=True)
class _Program:
    steps: kernel.Ints
    kept: kernel.Ints  # for each label, its step and which part of that step's text it is
    texts: NDArray[np.uint8]  # kept alive, since `steps` holds addresses within it
    numbers: list[str]  # the name in each slot; a time is followed by a slot for whether it has no zone
    labels: list[str]


@lru_cache(maxsize=64)
def _compile(layout: Layout) -> _Program:
    fixed = [text.encode() for text in (layout.opening, *(step.after for step in layout.steps))]
    texts = np.frombuffer(b"".join(fixed) + bytes(REACH), np.uint8)
    numbers: list[str] = []
    labels: dict[str, tuple[int, int]] = {}
    slots = [-1] * len(fixed)
    for index, step in enumerate(layout.steps, 1):
        if step.name and step.kind >= Kind.NUMBER:
            slots[index] = len(numbers)
            numbers += [step.name, ""] if step.kind > Kind.LIST else [step.name]
        elif step.name == "request":
            labels |= {"method": (index, kernel.METHOD), "route": (index, kernel.TARGET)}
        elif step.name:
            labels[step.name] = (index, kernel.ROUTE if step.name == "route" else kernel.LABEL)
    kinds = [_OPENING, *(step.kind for step in layout.steps)]
    lengths = np.array([len(text) for text in fixed], np.int64)
    steps = np.column_stack([kinds, texts.ctypes.data + np.cumsum(lengths) - lengths, lengths, slots])
    return _Program(
        steps, np.array(list(labels.values()), np.int64).reshape(-1, 2), texts, numbers, list(labels)
    )


def scan(layout: Layout, block: Block) -> Fields:
    """Gives what `matching.match` gives."""
    program, data = _compile(layout), np.frombuffer(block.data, np.uint8)
    bounds = block.bounds = line_bounds(data)
    count = block.count = len(bounds) - 1
    most_names = count * len(program.labels)
    # Room for the worst case, in which every label is new and every route doubles. Little of it is touched.
    arena = np.empty(3 * len(data) + 4 * most_names + 2 * REACH, np.uint8)
    table = np.zeros(1 << (most_names + most_names // 4).bit_length(), np.int32)
    names = np.empty((most_names, 4), np.int64)
    state = np.array([arena.ctypes.data, 0, *[0] * len(program.labels)], np.int64)
    lines = np.empty(count, np.int64)
    numbers = np.empty((len(program.numbers), count))
    codes = np.empty((len(program.labels), count), np.int32)
    notes = np.zeros((len(program.steps), kernel.MIDNIGHT + 1), np.int64)
    rest = (program.steps, program.kept, layout.open_ended, notes, lines, numbers, codes, table, names, state)
    # The kernel reads a little past each line, so the last ones go in a copy with room after it.
    inner = int(np.searchsorted(bounds[1:], len(data) - 2 * REACH))
    tail = np.concatenate([data[bounds[inner] :], np.zeros(2 * REACH, np.uint8)])
    rows = kernel.scan_lines(data.ctypes.data, bounds[: inner + 1], 0, 0, *rest)
    rows = kernel.scan_lines(tail.ctypes.data - int(bounds[inner]), bounds, inner, rows, *rest)
    fields = Fields(lines[:rows])
    for step in layout.steps:
        if step.name and step.kind >= Kind.NUMBER:
            slot = program.numbers.index(step.name)
            fields.numbers[step.name] = numbers[slot, :rows] * step.scale
            if step.kind > Kind.LIST:
                fields.zoneless[step.name] = numbers[slot + 1, :rows] > 0
    texts = arena[: state[0] - arena.ctypes.data].tobytes().decode().split("\n")
    for slot, name in enumerate(program.labels):
        own = np.flatnonzero(names[: state[1], 2] == slot).tolist()
        fields.labels[name] = Labels(codes[slot, :rows], tuple([texts[row] for row in own]))
    return fields


def line_bounds(data: NDArray[np.uint8]) -> kernel.Ints:
    count = len(data) // _SHORT_LINE
    while True:
        bounds = np.empty(count + 1, np.int64)
        bounds[0] = 0
        count = kernel.find_lines(data.ctypes.data, len(data), bounds)
        if count < len(bounds):
            return bounds[: count + 1]
