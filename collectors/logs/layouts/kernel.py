"""The compiled scanner. It accepts exactly the lines that a layout's regular expression does.

Positions are addresses. `end` is that of the line's newline, which stops every loop over digits or letters.
A reader gives the position after what it read, or FAILED. All is in one file, as Numba's cache needs.
"""

import numpy as np
from numpy.typing import NDArray

from collectors.logs.layouts.machine import entry, find, helper, peek, poke
from collectors.tables import Floats

Ints = NDArray[np.int64]
Codes = NDArray[np.int32]

# A step's kind, as in template.Kind, and what is kept of its text.
TEXT, TOKEN, GAP, NUMBER, LIST, CLF, ISO = range(7)
NOTHING, LABEL, ROUTE, REQUEST = range(4)
FAILED = 0
LONGEST_ROUTE = 200  # characters, as in meaning.route_of

TAB, NEWLINE, SPACE, QUOTE, HASH, PLUS, COMMA, DASH, DOT, SLASH = b'\t\n "#+,-./'
ZERO, COLON, SEMICOLON, QUESTION, BIG_T, BIG_Z, BACKSLASH, UNDERSCORE, SMALL_A = b"0:;?TZ\\_a"
SMALL_D, SMALL_I = b"di"
MONTHS = np.array(
    [int.from_bytes(name) for name in b"jan feb mar apr may jun jul aug sep oct nov dec".split()]
)
DAYS_BEFORE = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


@helper
def is_digit(byte: int) -> bool:
    return ZERO <= byte < ZERO + 10


@helper
def is_letter(byte: int) -> bool:
    return SMALL_A <= byte | 32 < SMALL_A + 26


@helper
def is_joiner(byte: int) -> bool:
    return (byte == DASH) | (byte == UNDERSCORE)


@helper
def begins(at: int, text: int, length: int) -> bool:
    """No text holds a newline, so the comparison never leaves the line."""
    same = 0
    while same < length and peek(at + same) == peek(text + same):
        same += 1
    return same == length


@helper
def read_text(at: int, end: int, after: int, length: int) -> int:
    if length == 0:
        while at < end and peek(at) != SPACE and peek(at) != TAB:
            at += 1
        return at
    first = peek(after)
    while True:
        found = find(at, end, first)
        if found == end:
            return FAILED
        backslash = found
        while first == QUOTE and backslash > at and peek(backslash - 1) == BACKSLASH:
            backslash -= 1
        if (found - backslash) & 1 == 0 and begins(found, after, length):
            return found
        at = found + 1


@helper
def read_token(at: int, end: int) -> int:
    if peek(at) == QUOTE:
        at += 1
        while at < end and peek(at) != QUOTE:
            at += 2 if peek(at) == BACKSLASH else 1
        return at + 1 if at < end else FAILED
    start = at
    while True:
        at = find(at, end, SPACE)
        if at == end:
            return at
        if at > start and peek(at - 1) == COMMA:
            at += 1
        elif peek(at + 1) == COLON and peek(at + 2) == SPACE:
            at += 3
        else:
            return at


@helper
def read_fraction(at: int, whole: float) -> tuple[int, float]:
    """From the decimal mark."""
    at += 1
    scale, stop = 1.0, at + 18
    while at < stop and is_digit(peek(at)):
        whole, scale, at = whole * 10 + (peek(at) - ZERO), scale * 10, at + 1
    return at, whole / scale


@helper
def read_number(at: int) -> tuple[int, float]:
    """Reads nothing, rather than fail."""
    negative = peek(at) == DASH
    first = at + 1 if negative or peek(at) == PLUS else at
    if not is_digit(peek(first)):
        return (first if negative else at), np.nan
    at, value = first, 0.0
    while at < first + 20 and is_digit(peek(at)):
        value, at = value * 10 + (peek(at) - ZERO), at + 1
    if peek(at) == DOT and is_digit(peek(at + 1)):
        at, value = read_fraction(at, value)
    return at, -value if negative else value


@helper
def read_list(start: int) -> tuple[int, float]:
    at, total = read_number(start)
    while at > start:
        if peek(at) == COMMA and peek(at + 1) == SPACE:
            item = at + 2
        elif peek(at) == SPACE and peek(at + 1) == COLON and peek(at + 2) == SPACE:
            item = at + 3
        else:
            break
        past, value = read_number(item)
        if past == item:
            break
        at = past
        if value == value:
            total = total + value if total == total else value
    return at, total


@helper
def two_digits(at: int) -> int:
    """Negative if they are not."""
    if is_digit(peek(at)) and is_digit(peek(at + 1)):
        return (peek(at) - ZERO) * 10 + peek(at + 1) - ZERO
    return -10_000


@helper
def midnight(year: int, month: int, day: int) -> float:
    if year < 1 or not 1 <= month <= 12:
        return np.nan
    leap = year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
    if not 1 <= day <= DAYS_BEFORE[month] - DAYS_BEFORE[month - 1] + (leap and month == 2):
        return np.nan
    past = year - 1
    days = past * 365 + past // 4 - past // 100 + past // 400 + DAYS_BEFORE[month - 1] + (leap and month > 2)
    return float((days + day - 719163) * 86400)


@helper
def read_date(at: int, clf: bool) -> tuple[int, float]:
    """With the separator that follows it."""
    if not clf:
        year, month, day = two_digits(at) * 100 + two_digits(at + 2), two_digits(at + 5), two_digits(at + 8)
        parted = peek(at + 4) == peek(at + 7) == DASH and (peek(at + 10) == BIG_T or peek(at + 10) == SPACE)
        sound = parted and year | month | day >= 0
        return (at + 11 if sound else FAILED), midnight(year, month, day)
    day, year = two_digits(at), two_digits(at + 7) * 100 + two_digits(at + 9)
    parted = peek(at + 2) == peek(at + 6) == SLASH and peek(at + 11) == COLON
    sound = parted and is_letter(peek(at + 3)) and is_letter(peek(at + 4)) and is_letter(peek(at + 5))
    name, month = peek(at + 3) << 16 | peek(at + 4) << 8 | peek(at + 5) | 0x202020, 12
    while month and MONTHS[month - 1] != name:
        month -= 1
    return (at + 12 if sound and year | day >= 0 else FAILED), midnight(year, month, day)


@helper
def read_zone(at: int, clf: bool) -> tuple[int, int]:
    if not clf and peek(at) == BIG_Z:
        return at + 1, 0
    sign = at + (peek(at) == SPACE)
    if (clf and sign == at) or (peek(sign) != PLUS and peek(sign) != DASH) or two_digits(sign + 1) < 0:
        return at, 0
    minutes = sign + 3 + (not clf and peek(sign + 3) == COLON)
    if two_digits(minutes) < 0:
        return at, 0
    east = two_digits(sign + 1) * 3600 + two_digits(minutes) * 60
    return minutes + 2, -east if peek(sign) == DASH else east


@helper
def read_time(at: int, end: int, clf: bool) -> tuple[int, float, bool]:
    """Also says whether it has no zone."""
    if end - at < 19 + clf:
        return FAILED, 0.0, False
    at, day = read_date(at, clf)
    if at == FAILED:
        return FAILED, 0.0, False
    hour, minute, second = two_digits(at), two_digits(at + 3), two_digits(at + 6)
    if hour | minute | second < 0 or not peek(at + 2) == peek(at + 5) == COLON:
        return FAILED, 0.0, False
    at, fraction = at + 8, 0.0
    if (peek(at) == DOT or peek(at) == COMMA) and is_digit(peek(at + 1)):
        at, fraction = read_fraction(at, fraction)
    past, east = read_zone(at, clf)
    if hour > 23 or minute > 59 or second > 60:
        day = np.nan
    return past, day + (hour * 3600 + minute * 60 + second - east) + fraction, past == at


@helper
def after_origin(start: int, stop: int) -> int:
    at = start
    while at < stop and (is_letter(peek(at)) or peek(at) == UNDERSCORE):
        at += 1
    if at == start or at + 3 > stop or peek(at) != COLON or not peek(at + 1) == peek(at + 2) == SLASH:
        return start
    at += 3
    while at < stop and peek(at) != SLASH and peek(at) != QUESTION and peek(at) != HASH:
        at += 1
    return at


@helper
def write_route(start: int, stop: int, out: int) -> int:
    """As meaning.route_of. Gives the address after the route."""
    at = after_origin(start, stop)
    if at > start and (at == stop or peek(at) != SLASH):
        return poke(out, SLASH)
    word, limit = out, at + LONGEST_ROUTE
    digits = letters = switches = before = 0
    numbered = False  # the word so far ends in a dash and a number
    while True:
        byte = peek(at) if at < stop else QUESTION
        if byte & 0xC0 == 0x80:
            limit += 1
        elif at >= limit:
            byte = QUESTION
        if is_letter(byte):
            letters, numbered = letters + 1, False
        elif is_digit(byte):
            digits, switches = digits + 1, switches + is_letter(before)
            numbered = numbered or is_joiner(before)
        elif is_joiner(byte):
            numbered = False
        else:
            if digits and (not letters or digits >= 4 or numbered or switches >= 2):
                out = poke(poke(poke(word, COLON), SMALL_I), SMALL_D)
            if (byte == QUESTION) | (byte == HASH) | (byte == SEMICOLON):
                return out
            word, digits, letters, switches, numbered = out + 1, 0, 0, 0, False
        out, before, at = poke(out, byte), byte, at + 1


@helper
def intern(text: int, length: int, slot: int, table: Codes, names: Ints, state: Ints) -> int:
    """The text's code among its slot's names. A new name is added at the free end of the arena.

    `names` has a row (address, length, slot, code) for each. `state` holds the free end, the number
    of names, and then each slot's number.
    """
    if length == 0:
        return -1
    digest = slot
    for offset in range(length):
        digest = (digest ^ peek(text + offset)) * 0x100000001B3
    place = digest ^ digest >> 29
    while True:
        place = (place + 1) & (len(table) - 1)
        row = table[place] - 1
        if row < 0:
            break
        if names[row, 1] == length and names[row, 2] == slot and begins(text, names[row, 0], length):
            return int(names[row, 3])
    row, free = state[1], state[0]
    names[row, 0], names[row, 1], names[row, 2], names[row, 3] = free, length, slot, state[2 + slot]
    for offset in range(length):
        free = poke(free, peek(text + offset))
    table[place], state[0], state[1] = row + 1, poke(free, NEWLINE), row + 1
    state[2 + slot] += 1
    return int(names[row, 3])


@helper
def read_line(at: int, end: int, steps: Ints, spans: Ints, numbers: Floats, row: int) -> int:
    """A step is (kind, address and length of the text after it, slot or -1, what is kept)."""
    for index in range(len(steps)):
        kind, after, length, slot = steps[index, 0], steps[index, 1], steps[index, 2], steps[index, 3]
        spans[index, 0], value = at, 0.0
        if kind == TEXT:
            at = read_text(at, end, after, length)
        elif kind == TOKEN:
            at = read_token(at, end)
        elif kind == NUMBER:
            at, value = read_number(at)
        elif kind == LIST:
            at, value = read_list(at)
        elif kind == GAP:
            while peek(at) == SPACE:
                at += 1
        elif kind > LIST:
            at, value, zoneless = read_time(at, end, kind == CLF)
            if slot >= 0:
                numbers[slot + 1, row] = zoneless
        if at == FAILED or not begins(at, after, length):
            return FAILED
        if kind >= NUMBER and slot >= 0:
            numbers[slot, row] = value
        spans[index, 1] = at
        at += length
    return at


@entry
def find_lines(data: int, size: int, bounds: Ints) -> int:
    """Count the lines, and fill in as many of their bounds as there is room for."""
    at, count = data, 0
    while at < data + size:
        at, count = find(at, data + size, NEWLINE) + 1, count + 1
        if count < len(bounds):
            bounds[count] = at - data
    return count


@entry
def scan_lines(
    data: int,
    bounds: Ints,
    steps: Ints,
    open_ended: bool,
    spans: Ints,
    lines: Ints,
    numbers: Floats,
    codes: Codes,
    table: Codes,
    names: Ints,
    state: Ints,
) -> int:
    """Fill a row for each line that matches, and give their number."""
    row = np.int64(0)
    for line in range(len(bounds) - 1):
        end = data + bounds[line + 1] - 1
        at = past = read_line(data + bounds[line], end, steps, spans, numbers, int(row))
        if at == FAILED:
            continue
        while peek(past) == SPACE or peek(past) == TAB:
            past += 1
        if past < end and not (open_ended and past > at):
            continue
        for index in range(len(steps)):
            slot, kept, start, stop = steps[index, 3], steps[index, 4], spans[index, 0], spans[index, 1]
            if kept == NOTHING:
                continue
            if kept == REQUEST:
                space = find(start, stop, SPACE)
                codes[slot, row] = intern(
                    start, space - start if space < stop else 0, slot, table, names, state
                )
                slot, start = slot + 1, min(space + 1, stop)
                stop = find(start, stop, SPACE)
            if kept != LABEL:
                start, stop = state[0], write_route(start, stop, state[0])
            codes[slot, row] = intern(start, stop - start, slot, table, names, state)
        lines[row] = line
        row += 1
    return int(row)
