"""The compiled scanners of JSON lines and tables, which find the wanted values and pass over the others.

Positions are addresses, and `end` is that of the line's newline. A JSON field is known by a hash of
its path. Up to REACH bytes after a line are loaded, so they must exist.
"""

import numpy as np

from collectors.logs.layouts.kernel import (
    BACKSLASH,
    COLON,
    COMMA,
    DASH,
    DOT,
    FAILED,
    QUOTE,
    SLASH,
    SPACE,
    TAB,
    Codes,
    Ints,
    after_origin,
    find,
    intern,
    read_list,
    read_time,
    write_route,
)
from collectors.logs.layouts.machine import entry, helper, peek
from collectors.tables import Floats

OPEN_OBJECT, CLOSE_OBJECT, OPEN_ARRAY, CLOSE_ARRAY, SMALL_N, BIG_A = b"{}[]nA"
PRIME = 0x100000001B3
ROOT = 1
IN_ARRAY = 0  # in place of a path


@helper
def past_spaces(at: int) -> int:
    while peek(at) == SPACE or peek(at) == TAB:
        at += 1
    return at


@helper
def closing_quote(at: int, end: int) -> int:
    while True:
        found = backslash = find(at, end, QUOTE)
        while backslash > at and peek(backslash - 1) == BACKSLASH:
            backslash -= 1
        if found == end or (found - backslash) & 1 == 0:
            return found
        at = found + 1


@helper
def read_key(at: int, end: int, path: int) -> tuple[int, int]:
    """Gives where its value begins, and the value's path."""
    if peek(at) != QUOTE:
        return FAILED, path
    at += 1
    while at < end and peek(at) != QUOTE:
        path = (path ^ peek(at)) * PRIME
        at += 2 if peek(at) == BACKSLASH else 1
    if at >= end:
        return FAILED, path
    at = past_spaces(at + 1)
    return (past_spaces(at + 1) if peek(at) == COLON else FAILED), path


@helper
def past_word(at: int) -> int:
    """A number, true, false or null."""
    while peek(at) > QUOTE and peek(at) != COMMA and peek(at) != COLON and peek(at) & 0x59 != 0x59:
        at += 1  # that mask is the one of all four brackets, and of no character of these words
    return at


@helper
def read_object(at: int, end: int, wanted: Ints, paths: Ints, spans: Ints, row: int) -> int:
    """`paths` holds the path of each open object, so its length limits the depth."""
    depth, paths[0] = 0, ROOT
    at = past_spaces(at + 1)
    while True:
        in_array = paths[depth] == IN_ARRAY
        if peek(at) == (CLOSE_ARRAY if in_array else CLOSE_OBJECT):
            at, depth = at + 1, depth - 1
            if depth < 0:
                return at
        else:
            path = PRIME  # that of nothing wanted
            if not in_array:
                at, path = read_key(at, end, paths[depth])
                if at == FAILED:
                    return FAILED
            first = peek(at)
            if first | 32 == OPEN_OBJECT:  # or an array
                depth += 1
                if depth == len(paths):
                    return FAILED
                paths[depth] = (path ^ DOT) * PRIME if first == OPEN_OBJECT else IN_ARRAY
                at = past_spaces(at + 1)
                continue
            start = at + (first == QUOTE)
            stop = closing_quote(start, end) if first == QUOTE else past_word(at)
            if not at < stop < end:
                return FAILED
            for field in range(len(wanted)):
                if wanted[field] == path and first != SMALL_N:
                    spans[field, row, 0], spans[field, row, 1] = start, stop
            at = stop + (first == QUOTE)
        at = past_spaces(at)
        if peek(at) == COMMA:
            at = past_spaces(at + 1)
        elif peek(at) != CLOSE_OBJECT and peek(at) != CLOSE_ARRAY:
            return FAILED


@entry
def scan_objects(data: int, bounds: Ints, wanted: Ints, paths: Ints, spans: Ints, lines: Ints) -> int:
    """Fill a row of spans for each line that is one object, and give their number. 0 is an absent value."""
    row = np.int64(0)
    for line in range(len(bounds) - 1):
        start, end = data + bounds[line], data + bounds[line + 1] - 1
        at = find(start, end, OPEN_OBJECT)
        for field in range(len(wanted)):
            spans[field, row, 0] = spans[field, row, 1] = 0
        if at < end and find(start, at, QUOTE) == at:
            at = read_object(at, end, wanted, paths, spans, int(row))
            if at != FAILED and past_spaces(at + (peek(at) == COMMA)) == end:
                lines[row] = line
                row += 1
    return int(row)


@entry
def scan_cells(data: int, bounds: Ints, separator: int, slots: Ints, spans: Ints, lines: Ints) -> int:
    """As scan_objects. `slots` gives each column's place among the wanted ones, or -1."""
    row = np.int64(0)
    for line in range(len(bounds) - 1):
        at, end = data + bounds[line], data + bounds[line + 1] - 1
        for slot in slots:
            stop = find(at, end, separator)
            if slot >= 0:
                spans[slot, row, 0], spans[slot, row, 1] = at * (at < stop), stop * (at < stop)
            at = min(stop + 1, end)
        if at == end or peek(at) == separator:
            lines[row] = line
            row += 1
    return int(row)


@entry
def read_values(spans: Ints, instants: bool, notes: Ints, values: Floats) -> bool:
    """Plain numbers, or ISO times with a zone. Gives false if any value is something else."""
    for row in range(len(spans)):
        start, stop = spans[row, 0], spans[row, 1]
        if start == stop or (stop == start + 1 and peek(start) == DASH):
            values[row] = np.nan
            continue
        if instants:
            past, values[row], zoneless = read_time(start, stop, False, notes, 0)
            past = FAILED if zoneless else past
        else:
            past, values[row] = read_list(start)
        if past != stop:
            return False
    return True


@helper
def target_of(start: int, stop: int) -> tuple[int, int]:
    """The path or URL in a value that may be a request line. Empty where that is not plain."""
    at = start
    while at < stop and BIG_A <= peek(at) < BIG_A + 26:
        at += 1
    if start < at < stop and peek(at) == SPACE:
        start = at + 1
        space = find(start, stop, SPACE)
        stop = space if space + 5 < stop and peek(space + 5) == SLASH else stop
    is_path = start < stop and (peek(start) == SLASH or after_origin(start, stop) > start)
    plain = is_path and find(start, stop, SPACE) == stop and find(start, stop, BACKSLASH) == stop
    return start, (stop if plain else start)


@entry
def read_texts(spans: Ints, routes: bool, codes: Codes, table: Codes, names: Ints, state: Ints) -> None:
    for row in range(len(spans)):
        start, stop = spans[row, 0], spans[row, 1]
        if routes:
            first, last = target_of(start, stop)
            if first < last:
                start, stop = state[0], write_route(first, last, state[0])
        codes[row] = intern(start, stop - start, 0, table, names, state)
