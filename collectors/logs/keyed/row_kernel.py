"""The compiled scanners of JSON lines and tables, which find the wanted values and pass over the others.

Positions are addresses, and `end` is that of the line's newline. A JSON field is known by a hash of
its path. Up to REACH bytes after a line are loaded, so they must exist.
"""

import numpy as np

from collectors.logs.layouts.intrinsics import entry, helper, peek
from collectors.logs.layouts.line_kernel import (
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
    begins,
    find,
    intern,
    last_word,
    read_list,
    read_time,
    write_route,
)
from collectors.tables import Floats

OPEN_OBJECT, CLOSE_OBJECT, OPEN_ARRAY, CLOSE_ARRAY, SMALL_N, BIG_A, RETURN = b"{}[]nA\r"
PROTOCOL = int.from_bytes(b" HTTP/", "little")
PRIME = 0x100000001B3
ROOT = 1
IN_ARRAY = 0  # in place of a path
NUMBER, INSTANT, TEXT, ROUTE = range(4)  # how a field is read
KIND, KEY, START, STOP = range(4)  # of a wanted field. Its key is a JSON path's hash, or a column's index
GAP, GAP_LENGTH, QUOTED, FIELD = range(
    4
)  # of a step in a line's shape: the text before a value, and the value
ABSENT = -2  # as a code
JSON = 0  # in place of a separator


@helper
def past_spaces(at: int) -> int:
    while peek(at) == SPACE or peek(at) == TAB or peek(at) == RETURN:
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
def read_object(at: int, end: int, fields: Ints, paths: Ints, shape: Ints) -> int:
    """Gives the number of steps in the line's shape, which may be more than it has room for, or FAILED.

    `paths` holds the path of each open object, so its length limits the depth.
    """
    gap, steps, depth, paths[0] = at, 0, 0, ROOT
    at = find(gap, end, OPEN_OBJECT)
    if at == end or find(gap, at, QUOTE) < at:
        return FAILED
    at = past_spaces(at + 1)
    while True:
        in_array = paths[depth] == IN_ARRAY
        if peek(at) == (CLOSE_ARRAY if in_array else CLOSE_OBJECT):
            at, depth = at + 1, depth - 1
            if depth < 0:
                add_step(shape, steps, gap, end + 1 - gap, False, -1)
                return steps + 1 if past_spaces(at + (peek(at) == COMMA)) == end else FAILED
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
            quoted, field = first == QUOTE, len(fields) - 1
            while field >= 0 and fields[field, KEY] != path:
                field -= 1
            add_step(shape, steps, gap, at + quoted - gap, quoted, field)
            gap, steps = read_value(at + quoted, end, quoted, fields, field), steps + 1
            if gap == FAILED:
                return FAILED
            at = gap + quoted
        at = past_spaces(at)
        if peek(at) == COMMA:
            at = past_spaces(at + 1)
        elif peek(at) != CLOSE_OBJECT and peek(at) != CLOSE_ARRAY:
            return FAILED


@helper
def add_step(shape: Ints, step: int, gap: int, length: int, quoted: bool, field: int) -> None:
    if step < len(shape):
        shape[step, GAP], shape[step, GAP_LENGTH] = gap, length
        shape[step, QUOTED], shape[step, FIELD] = quoted, field


@helper
def read_value(at: int, end: int, quoted: bool, fields: Ints, field: int) -> int:
    stop = closing_quote(at, end) if quoted else past_word(at)
    if stop == end or (stop == at and not quoted):
        return FAILED
    if field >= 0 and (quoted or peek(at) != SMALL_N):
        fields[field, START], fields[field, STOP] = at, stop
    return stop


@helper
def fits_shape(at: int, end: int, fields: Ints, shape: Ints, steps: int) -> bool:
    """Most lines differ from the one before in their values alone, which is much quicker to check."""
    for step in range(steps):
        if not begins(at, shape[step, GAP], shape[step, GAP_LENGTH]):
            return False
        if step == steps - 1:
            return True
        at = read_value(
            at + shape[step, GAP_LENGTH], end, shape[step, QUOTED] > 0, fields, shape[step, FIELD]
        )
        if at == FAILED:
            return False
    return False


@helper
def read_cells(at: int, end: int, separator: int, width: int, fields: Ints) -> bool:
    """The fields are in the order of their columns. Gives false if the line has too many cells."""
    field = 0
    for column in range(width):
        stop = find(at, end, separator)
        if field < len(fields) and fields[field, KEY] == column:
            fields[field, START], fields[field, STOP] = at * (at < stop), stop * (at < stop)
            field += 1
        at = min(stop + 1, end)
    return at == end or peek(at) == separator


@helper
def forget(fields: Ints) -> None:
    for field in range(len(fields)):
        fields[field, START] = fields[field, STOP] = 0


@helper
def target_of(start: int, stop: int) -> tuple[int, int]:
    """The path or URL in a value that may be a request line. Empty where that is not plain."""
    at = start
    while at < stop and BIG_A <= peek(at) < BIG_A + 26:
        at += 1
    if start < at < stop and peek(at) == SPACE:
        start = at + 1
        space = find(start, stop, SPACE)
        if space + 6 < stop and last_word(space, 6) == PROTOCOL and find(space + 6, stop, SPACE) == stop:
            stop = space
    is_path = start < stop and (peek(start) == SLASH or after_origin(start, stop) > start)
    plain = is_path and find(start, stop, SPACE) == stop and find(start, stop, BACKSLASH) == stop
    return start, (stop if plain else start)


@helper
def read_figure(start: int, stop: int, instant: bool, notes: Ints) -> tuple[bool, float]:
    """A plain number, or an ISO time with a zone. Also says whether it is either."""
    if start == stop or (stop == start + 1 and peek(start) == DASH):
        return True, np.nan
    if instant and peek(start + 4) == DASH:
        past, value, zoneless = read_time(start, stop, False, notes, int(np.int64(0)))
        return past == stop and not zoneless, value
    past, value = read_list(start)
    return past == stop, value


@entry
def scan_rows(
    data: int,
    bounds: Ints,
    first_line: int,
    row: int,
    separator: int,
    width: int,
    fields: Ints,
    paths: Ints,
    shape: Ints,
    notes: Ints,
    lines: Ints,
    numbers: Floats,
    codes: Codes,
    table: Codes,
    names: Ints,
    state: Ints,
) -> int:
    """Fill a row for each sound line, and give the next row. The last three are as for `intern`.

    At a number that is not plain, its field is changed to TEXT and the result is -1: begin again.
    """
    steps = int(np.int64(0))  # a literal would have the helpers compiled twice
    for line in range(first_line, len(bounds) - 1):
        at, end = data + bounds[line], data + bounds[line + 1] - 1
        forget(fields)
        if separator != JSON:
            if not read_cells(at, end, separator, width, fields):
                continue
        elif steps > len(shape) or not fits_shape(at, end, fields, shape, steps):
            forget(fields)
            steps = read_object(at, end, fields, paths, shape)
            if steps == FAILED:
                continue
        for field in range(len(fields)):
            kind, start, stop = fields[field, KIND], fields[field, START], fields[field, STOP]
            code = -1 if start else ABSENT
            if kind < TEXT:
                plain, numbers[field, row] = read_figure(start, stop, kind == INSTANT, notes)
                if not plain:
                    fields[field, KIND] = TEXT
                    return -1
            elif start < stop:
                first, last = target_of(start, stop) if kind == ROUTE else (start, start)
                if first < last:
                    start, stop = state[0], write_route(first, last, state[0])
                code = intern(start, stop - start, field, table, names, state)
            codes[field, row] = code
        lines[row] = line
        row += 1
    return row
