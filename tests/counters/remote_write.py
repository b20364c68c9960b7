"""Filling a real server through remote write, which alone takes native histograms and stale markers."""

import struct
from urllib.request import Request, urlopen

import numpy as np

STALE = struct.pack("<Q", 0x7FF0000000000002)


def varint(number):
    encoded = bytearray()
    while number > 127:
        encoded.append(number & 127 | 128)
        number >>= 7
    return bytes([*encoded, number])


def integer(field, number):
    return varint(field << 3) + varint(number)


def zigzag(number):
    return 2 * number if number >= 0 else -2 * number - 1


def double(field, value):
    return varint(field << 3 | 1) + (value if value is STALE else struct.pack("<d", value))


def nested(field, data):
    return varint(field << 3 | 2) + varint(len(data)) + data


def _labelled(name, labels, points):
    pairs = sorted({"__name__": name, **labels}.items())
    return nested(
        1, b"".join(nested(1, nested(1, k.encode()) + nested(2, v.encode())) for k, v in pairs) + points
    )


def floats(name, labels, times, values, stale_after=None):
    pairs = list(zip(times.tolist(), np.broadcast_to(values, times.shape).tolist(), strict=True))
    if stale_after:
        pairs.append((pairs[-1][0] + stale_after, STALE))
    return _labelled(
        name, labels, b"".join(nested(2, double(1, v) + integer(2, round(1000 * t))) for t, v in pairs)
    )


def native(name, labels, times, counts, sums, first_bucket, schema=3):
    """`counts` has a row for each time, and a column for each bucket from the first on."""
    points = b""
    for time, row, total in zip(times.tolist(), counts, sums.tolist(), strict=True):
        span = nested(11, integer(1, zigzag(first_bucket)) + integer(2, len(row)))
        deltas = nested(12, b"".join(varint(zigzag(delta)) for delta in np.diff(row, prepend=0).tolist()))
        head = integer(1, int(row.sum())) + double(3, total) + integer(4, zigzag(schema)) + integer(6, 0)
        points += nested(4, head + span + deltas + integer(15, round(1000 * time)))
    return _labelled(name, labels, points)


def write(url, series):
    data = b"".join(series)
    snappy = varint(len(data)) + b"\xfc" + struct.pack("<I", len(data) - 1) + data  # one long literal
    headers = {"Content-Encoding": "snappy", "Content-Type": "application/x-protobuf"}
    urlopen(Request(f"{url}/api/v1/write", snappy, headers)).close()
