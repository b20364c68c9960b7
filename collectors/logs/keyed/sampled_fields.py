"""What the first rows show of each field."""

import re
from collections.abc import Callable
from itertools import pairwise

from collectors.logs.keyed.names import USUAL
from collectors.logs.keyed.schema import PREFIX_TIME, UNSET, WRITTEN_TIME, Values, key_of
from collectors.numbers import SECONDS_IN, parse_duration, parse_number, split_unit
from collectors.text import printable
from collectors.timestamps import is_timestamp

_LISTED = 25  # field names in a message


class SampledFields:
    def __init__(self, values: Values, decimal: str | None) -> None:
        self.values, self._decimal = values, decimal or "."
        self.by_key = {key_of(name): name for name in reversed(list(values))}

    @property
    def unnamed(self) -> bool:
        return all(name.isdecimal() or name == WRITTEN_TIME for name in self.values)

    def find(self, name: str) -> str | None:
        """A field by its name in any case or punctuation, or by its position from 1."""
        if name in self.values:
            return name
        if name.isdecimal() and key_of(name) not in self.by_key:
            return list(self.values)[int(name) - 1] if 0 < int(name) <= len(self.values) else None
        bare = (known for known in self.values if split_unit(known)[0] == key_of(name) and "(" in known)
        return self.by_key.get(key_of(name)) or next(bare, None)

    def texts(self, name: str) -> list[str]:
        return [text for text in self.values[name] if text and text not in UNSET]

    def numbers(self, name: str) -> list[float]:
        numbers = (parse_number(text, self._decimal) for text in self.texts(name))
        return [number for number in numbers if number is not None]

    def seconds(self, name: str, unit: str | None = None) -> list[float | None]:
        """Row by row. A bare number is in `unit`, or else in its name's, or else taken as it is."""
        scale = SECONDS_IN[unit or split_unit(name)[1] or "s"]
        return [
            parse_duration(text, self._decimal) if number is None else number * scale
            for text in (text or "" for text in self.values[name])
            for number in [parse_number(text, self._decimal)]
        ]

    def most(self, name: str, fits: Callable[[str], object]) -> bool:
        texts = self.texts(name)
        texts = texts[:: len(texts) // 20 + 1]
        return 2 * sum(bool(fits(text)) for text in texts) > len(texts)

    def holds_dates(self, name: str) -> bool:
        return self.most(name, is_timestamp)

    def is_count(self, name: str) -> bool:
        return self.most(name, lambda text: parse_number(text, self._decimal) is not None)

    def is_span(self, name: str) -> bool:
        if not self.texts(name):
            return split_unit(name)[1] is not None or key_of(name) == USUAL["upstream"][0]
        # A request_time may be an instant. Elsewhere a number as large as an epoch is just nanoseconds.
        dates = key_of(name).endswith(("time", "timems")) and self.holds_dates(name)
        timed = self.most(name, lambda text: parse_number(text.split(", ")[0], self._decimal) is not None)
        return not dates and (timed or self.holds_written_durations(name))

    def holds_written_durations(self, name: str) -> bool:
        """Such as 12ms or 0:01:30."""
        return self.most(name, lambda text: parse_duration(text, self._decimal) is not None)

    def shows_unit(self, name: str) -> bool:
        return split_unit(name)[1] in ("ns", "us", "ms", "s") or self.most(
            name, lambda text: ":" not in text and parse_duration(text, self._decimal) is not None
        )

    def rises(self, name: str) -> bool:
        numbers = self.numbers(name)
        return 4 * sum(later < earlier for earlier, later in pairwise(numbers)) < len(numbers)

    def listing(self) -> str:
        """Of many fields, those that hold numbers come first."""
        names = [name for name in self.values if name not in (PREFIX_TIME, WRITTEN_TIME)]
        if self.unnamed:
            return f"It has no header, so its columns are 1 to {len(names)}."
        shown = names if len(names) <= _LISTED else sorted(names, key=lambda n: not self.is_span(n))[:_LISTED]
        listed = ", ".join(printable(name[:60]) for name in shown)
        return f"Its fields are {listed}{', ...' if len(names) > _LISTED else '.'}"


def typed(name: str) -> str:
    """A name as it can be typed in a shell."""
    return printable(name if re.fullmatch(r"[\w.@-]+", name) else key_of(name))
