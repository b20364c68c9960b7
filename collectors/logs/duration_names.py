"""What the words of a field's name say of it: the whole time of a request, a part of it, or neither."""

import re
from collections.abc import Collection
from typing import Literal

from collectors.numbers import split_unit, words

Meaning = Literal["whole", "part", "other"]

# Settings, statistics, sizes and the lengths of other things. Both Python and Polars read these patterns.
OTHER_WORDS = (
    "timeouts?|limit|max|maximum|min|minimum|ttl|deadline|budget|threshold|slo|sla|target|interval|period|"
    "window|age|retry|backoff|expires?|expiry|uptime|remaining|keepalive|idle|billed|eta|estimated|expected|"
    r"avg|average|mean|median|p\d\d+|stddev|sum|size|bytes|length|count|offset|skew|session|video|audio"
)
PART_WORDS = (
    "db|database|sql|mongo|redis|cache|activerecord|views?|render|rendering|template|serialize|serialization|"
    "parse|auth|cpu|gc|lock|init|dns|connect|connection|connecting|tcp|tls|ssl|handshake|ttfb|ttft|byte|"
    "headers?|rtt|upstream|backend|proxy|origin|external|integration|queue|queued|wait|waiting|delay|lag"
)
_WHOLE_WORDS = {"duration", "dur", "latency", "latencies", "elapsed", "took", "rt"}
_TIMED_THINGS = {"request", "req", "response", "resp", "total", "processing", "execution", "exec", "run"}
_OTHER, _PART = re.compile(OTHER_WORDS), re.compile(PART_WORDS)


def meaning_of(name: str, siblings: Collection[str] = ()) -> Meaning | None:
    """None where the name does not say. A last `min` is minutes, unless a sibling ends in `max`."""
    parts = words(name)
    if parts[-1:] == ["min"] and not any(words(other) == [*parts[:-1], "max"] for other in siblings):
        parts = parts[:-1]
    if any(map(_OTHER.fullmatch, parts)):
        return "other"
    if any(map(_PART.fullmatch, parts)):
        return "part"
    timed = bool(split_unit(name)[1]) + ("time" in parts) + bool(_TIMED_THINGS.intersection(parts))
    return "whole" if timed >= 2 or _WHOLE_WORDS.intersection(parts) else None
