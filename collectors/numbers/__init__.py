"""Numbers and durations as people write them. Importing this is light; `number_columns` needs Polars."""

from collectors.numbers.written_numbers import (
    SECONDS_IN,
    UNIT_WORDS,
    decimal_mark,
    parse_duration,
    parse_number,
    split_unit,
    time_unit,
    words,
)

__all__ = [
    "SECONDS_IN",
    "UNIT_WORDS",
    "decimal_mark",
    "parse_duration",
    "parse_number",
    "split_unit",
    "time_unit",
    "words",
]
