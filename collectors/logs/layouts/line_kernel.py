"""The compiled scanner. It accepts exactly the lines that a layout's regular expression does.

Positions are addresses. `end` is that of the line's newline, which stops every loop over digits or letters.
A reader gives the position after what it read, or FAILED. Up to REACH bytes after a line are loaded, so they
must exist. All is in one file, as Numba's cache needs.
"""

import numpy as np
from numpy.typing import NDArray

from collectors.logs.layouts.intrinsics import (
    REACH,
    copy_run,
    entry,
    helper,
    peek,
    peek_word,
    plain_run,
    poke,
    run_before,
)
from collectors.tables import Floats

Ints = NDArray[np.int64]
Codes = NDArray[np.int32]

# A step's kind, as in template.Kind, and what is kept of its text.
TEXT, TOKEN, GAP, NUMBER, LIST, CLF, ISO = range(7)
LABEL, METHOD, TARGET, ROUTE = range(4)  # the middle two are parts of a request line
START, STOP, DATE_HEAD, DATE_TAIL, MIDNIGHT = range(5)  # a step's notes
FAILED = 0
SCATTER = 0x1E3779B97F4A7C15
MOST_DIGITS, MOST_DECIMALS = 20, 18  # as in template.NUMBER
LONGEST_ROUTE = 200  # characters, as in labelling.route_of

TAB, NEWLINE, SPACE, QUOTE, HASH, PLUS, COMMA, DASH, DOT, SLASH = b'\t\n "#+,-./'
ZERO, COLON, SEMICOLON, QUESTION, BIG_T, BIG_Z, BACKSLASH, UNDERSCORE, SMALL_A = b"0:;?TZ\\_a"
SMALL_D, SMALL_I = b"di"
MONTHS = np.array(
    [int.from_bytes(name) for name in b"jan feb mar apr may jun jul aug sep oct nov dec".split()]
)
TENS = 10.0 ** np.arange(MOST_DECIMALS + 1)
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
def find(at: int, stop: int, byte: int) -> int:
    """The first such byte, or else `stop`."""
    while True:
        run = run_before(at, byte)
        if run < REACH:
            return min(at + run, stop)
        at += REACH  # a fixed step, so that the next load need not wait for this one
        if at >= stop:
            return stop


@helper
def last_word(at: int, length: int) -> int:
    """Of up to seven bytes."""
    return peek_word(at) & (1 << 8 * length) - 1


@helper
def begins(at: int, text: int, length: int) -> bool:
    """No text holds a newline, so the comparison stops within a word of the line's end."""
    while length >= 8:
        if peek_word(at) != peek_word(text):
            return False
        at, text, length = at + 8, text + 8, length - 8
    return last_word(at, length) == last_word(text, length)


@helper
def read_text(at: int, end: int, after: int, length: int) -> int:
    """Unlike the other readers, it also checks the fixed text that follows."""
    if length == 0:
        return find(at, find(at, end, SPACE), TAB)
    first = peek(after)
    while True:
        found = find(at, end, first)
        if found == end:
            return FAILED
        backslash = found
        while first == QUOTE and backslash > at and peek(backslash - 1) == BACKSLASH:
            backslash -= 1
        if length == 1 and backslash == found:
            return found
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
def read_digits(at: int, value: int) -> tuple[int, int]:
    """Appends them to a value."""
    while is_digit(peek(at)):
        value, at = value * 10 + (peek(at) - ZERO), at + 1
    return at, value


@helper
def read_decimal(start: int, stop: int) -> float:
    """For more digits than an integer holds."""
    value, scale = 0.0, 0.0
    for at in range(start, stop):
        if is_digit(peek(at)):
            value, scale = value * 10 + (peek(at) - ZERO), scale * 10
        else:
            scale = 1.0
    return value / max(scale, 1.0)


@helper
def read_number(start: int) -> tuple[int, float]:
    """Reads nothing, rather than fail."""
    negative = peek(start) == DASH
    first = start + 1 if negative or peek(start) == PLUS else start
    point, digits = read_digits(first, 0)
    if point == first:
        return (first if negative else start), np.nan
    at = point = min(point, first + MOST_DIGITS)
    if peek(point) == DOT and is_digit(peek(point + 1)):
        at, digits = read_digits(point + 1, digits)
        at = min(at, point + 1 + MOST_DECIMALS)
    value = digits / TENS[max(at - point - 1, 0)] if at - first <= 18 else read_decimal(first, at)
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
def read_time(at: int, end: int, clf: bool, notes: Ints, index: int) -> tuple[int, float, bool]:
    """Also says whether it has no zone. The step's notes keep its last date, which seldom changes."""
    if end - at < 19 + clf:
        return FAILED, 0.0, False
    head, tail = peek_word(at), peek_word(at + 3 + clf)
    if head == notes[index, DATE_HEAD] and tail == notes[index, DATE_TAIL]:
        at, day = at + 11 + clf, float(notes[index, MIDNIGHT])
    else:
        at, day = read_date(at, clf)
        if at == FAILED:
            return FAILED, 0.0, False
        if day == day:
            notes[index, DATE_HEAD], notes[index, DATE_TAIL], notes[index, MIDNIGHT] = head, tail, day
    hour, minute, second = two_digits(at), two_digits(at + 3), two_digits(at + 6)
    if hour | minute | second < 0 or not peek(at + 2) == peek(at + 5) == COLON:
        return FAILED, 0.0, False
    at, fraction = at + 8, 0.0
    if (peek(at) == DOT or peek(at) == COMMA) and is_digit(peek(at + 1)):
        past = min(read_digits(at + 1, 0)[0], at + 1 + MOST_DECIMALS)
        at, fraction = past, read_decimal(at, past)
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
def read_word(at: int, stop: int) -> tuple[int, bool]:
    """Also says whether it is an id."""
    digits = letters = switches = before = 0
    numbered = False  # so far it ends in a dash and a number
    while at < stop:
        byte = peek(at)
        if is_digit(byte):
            digits, switches = digits + 1, switches + is_letter(before)
            numbered |= is_joiner(before)
        elif is_letter(byte) or is_joiner(byte):
            letters, numbered = letters + is_letter(byte), False
        else:
            break
        before, at = byte, at + 1
    return at, (letters == 0) | (digits >= 4) | numbered | (switches >= 2)


@helper
def cut_to_length(at: int, stop: int) -> int:
    characters = 0
    while at < stop and (characters < LONGEST_ROUTE or peek(at) & 0xC0 == 0x80):
        characters, at = characters + (peek(at) & 0xC0 != 0x80), at + 1
    return at


@helper
def write_route(start: int, stop: int, out: int) -> int:
    """As labelling.route_of. Gives the address after the route."""
    at = first = after_origin(start, stop)
    if at > start and (at == stop or peek(at) != SLASH):
        return poke(out, SLASH)
    if stop - at > LONGEST_ROUTE:
        stop = cut_to_length(at, stop)
    settled = at  # the bytes before this are in no id
    while at < stop:
        copy_run(out, at)
        run = plain_run(at)
        if at + run >= stop:
            return out + stop - at
        at, out = at + run, out + run
        byte = peek(at)
        if (byte == QUESTION) | (byte == HASH) | (byte == SEMICOLON):
            break
        if at >= settled and is_digit(byte):
            word = at
            while word > first and (is_letter(peek(word - 1)) or is_joiner(peek(word - 1))):
                word -= 1
            settled, is_id = read_word(word, stop)
            if is_id:
                at, out = settled, poke(poke(poke(out - (at - word), COLON), SMALL_I), SMALL_D)
                continue
        at, out = at + 1, poke(out, byte)
    return out


@helper
def intern(text: int, length: int, slot: int, table: Codes, names: Ints, state: Ints) -> int:
    """The text's code among its slot's names. A new name is added at the free end of the arena.

    `names` has a row (address, length, slot, code) for each. `state` holds the free end, the number
    of names, and then each slot's number.
    """
    if length == 0:
        return -1
    whole = length & ~7
    digest = (last_word(text + whole, length - whole) + slot) * SCATTER
    for offset in range(0, whole, 8):
        digest = (digest ^ digest >> 32 ^ peek_word(text + offset)) * SCATTER
    place = (digest ^ digest >> 32) * SCATTER >> 32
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
def read_line(at: int, end: int, steps: Ints, notes: Ints, numbers: Floats, row: int) -> int:
    """A step is (kind, address and length of the text after it, slot of its number or -1)."""
    for index in range(len(steps)):
        kind, after, length, slot = steps[index, 0], steps[index, 1], steps[index, 2], steps[index, 3]
        start = at
        if kind == TEXT:
            at = read_text(at, end, after, length)
        else:
            value = 0.0
            if kind == NUMBER:
                at, value = read_number(at)
            elif kind == LIST:
                at, value = read_list(at)
            elif kind > LIST:
                at, value, zoneless = read_time(at, end, kind == CLF, notes, index)
                if slot >= 0:
                    numbers[slot + 1, row] = zoneless
            elif kind == TOKEN:
                at = read_token(at, end)
            while kind == GAP and peek(at) == SPACE:
                at += 1
            if at == FAILED or not begins(at, after, length):
                return FAILED
            if kind >= NUMBER and slot >= 0:
                numbers[slot, row] = value
        if at == FAILED:
            return FAILED
        notes[index, START], notes[index, STOP] = start, at
        at += length
    return at


@entry
def find_lines(data: int, size: int, bounds: Ints) -> int:
    """Count the lines, and fill in as many of their bounds as there is room for."""
    at, count, near_end = data, 0, data + size - REACH
    while at < data + size:
        at = find(at, near_end, NEWLINE) if at < near_end else at
        while peek(at) != NEWLINE:
            at += 1
        at, count = at + 1, count + 1
        if count < len(bounds):
            bounds[count] = at - data
    return count


@entry
def scan_lines(
    data: int,
    bounds: Ints,
    first: int,
    row: int,
    steps: Ints,
    kept_steps: Ints,
    open_ended: bool,
    notes: Ints,
    lines: Ints,
    numbers: Floats,
    codes: Codes,
    table: Codes,
    names: Ints,
    state: Ints,
) -> int:
    """From the line `first`, fill one more row for each line that matches. Gives the number of rows."""
    for line in range(first, len(bounds) - 1):
        end = data + bounds[line + 1] - 1
        at = past = read_line(data + bounds[line], end, steps, notes, numbers, row)
        if at == FAILED:
            continue
        while peek(past) == SPACE or peek(past) == TAB:
            past += 1
        if past < end and not (open_ended and past > at):
            continue
        for slot in range(len(kept_steps)):
            index, kept = kept_steps[slot, 0], kept_steps[slot, 1]
            start, stop = notes[index, START], notes[index, STOP]
            if kept == METHOD:
                space = find(start, stop, SPACE)
                stop = space if space < stop else start
            elif kept == TARGET:
                start = min(find(start, stop, SPACE) + 1, stop)
                stop = find(start, stop, SPACE)
            if kept >= TARGET:
                start, stop = state[0], write_route(start, stop, state[0])
            codes[slot, row] = intern(start, stop - start, slot, table, names, state)
        lines[row] = line
        row += 1
    return row
