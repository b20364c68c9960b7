"""Damage to any fixture never ends in a traceback or a line unaccounted for; both matchers agree on it."""

import contextlib
import gzip
import os
import random

import numpy as np
import pytest

from collectors import logs
from collectors.errors import InputError
from collectors.logs.block import MAX_DURATION, Block
from collectors.logs.detection import detect
from collectors.logs.layouts import LayoutParser, line_scanning, matching
from collectors.options import ReadOptions
from collectors.report import ReadReport
from collectors.streams import tidy
from tests.logs.reading import FIXTURES, NOON, read, text, timed
from tests.support import ROOT

LINE_LOGS = sorted(FIXTURES.glob("*/*.log"))
OTHERS = sorted(path for path in (ROOT / "tests" / "records" / "fixtures").rglob("*") if path.is_file())
ROUNDS = int(os.environ.get("OPANALYSIS_MUTATIONS", "16"))  # raise it for a longer search
INSERTS = [
    *(bytes([byte]) for byte in b"\0\t\n\r \"#',-./09:;=?[\\]{|}\x1b\xff"),
    *b'-1 1e999 nan null \\" \xc3\xa9 \xe2\x80\xa8 \xd9\xa3 :// +0530 Z 60 0000'.split(b" "),
    *(b", ", b" : ", b"9" * 30, b"/a1b2", b"-7", b"\xc3\xa9" * 210),
]


def mutated(data, rng):
    for _ in range(rng.choice((1, 1, 2, 8))):
        at, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        start, stop, insert = rng.choice(
            [
                (at, at, rng.choice(INSERTS)),
                (at, at + 1, rng.choice(INSERTS)),
                (at, at + 1, b"%d" % rng.randrange(10)),
                (at, at + rng.choice((1, 3, 40)), b""),
                (at, at, data[other : other + 60]),
                (at, len(data), b""),
            ]
        )
        data = data[:start] + insert + data[stop:]
    return data


def assert_sound(requests):
    assert np.isfinite(requests.start).all()
    assert ((requests.duration >= 0) & (requests.duration <= MAX_DURATION)).all()
    for labels in (requests.route, requests.backend, requests.status):
        if labels is not None:
            assert len(labels.codes) == len(requests)
            "".join(labels.names).encode()


@pytest.mark.parametrize("path", LINE_LOGS + OTHERS, ids=lambda path: path.name)
def test_no_damage_ends_in_a_traceback(path, log):
    rng, data = random.Random(path.name), path.read_bytes()
    data = gzip.decompress(data) if path.suffix == ".gz" else data
    first_line = data[: data.find(b"\n") + 1]
    for turn in range(ROUNDS):
        damaged = mutated(first_line if turn % 4 == 3 else data, rng)
        with contextlib.suppress(InputError):
            requests, report = read(log(damaged))  # which checks that lines read are used or skipped
            assert_sound(requests)
            if path in LINE_LOGS:
                assert report.lines_read == tidy(damaged.lstrip(b"\0")).count(b"\n") or b"\n" not in damaged
        if turn % 4 == 0:
            live = logs.LineParser("live", ReadOptions())
            for part in (first_line, damaged + b"\n"):
                assert_sound(live.feed(part))
            assert live.report.lines_read == live.report.lines_used + live.report.skipped_lines


@pytest.mark.parametrize(
    "path", [path for path in LINE_LOGS if "stock" not in path.name], ids=lambda path: path.name
)
def test_the_scanner_agrees_with_the_regular_expression(path):
    rng, lines = random.Random(path.name), path.read_bytes().splitlines()
    data = tidy(b"\n".join(lines + [mutated(rng.choice(lines), rng) for _ in range(60 * ROUNDS)]))
    parser = detect("log", ReadOptions(), path.read_bytes()).reader
    assert isinstance(parser, LayoutParser)
    matched = 0
    for layout in parser.layouts:
        fast, slow = (
            match(layout, Block(data, ReadReport())) for match in (line_scanning.scan, matching.match)
        )
        assert fast.lines.tolist() == slow.lines.tolist()
        matched += len(slow.lines)
        for name, numbers in slow.numbers.items():
            np.testing.assert_allclose(fast.numbers[name], numbers, rtol=1e-15, atol=1e-15)
        for name, zoneless in slow.zoneless.items():
            assert fast.zoneless[name].tolist() == zoneless.tolist()
        for name, labels in slow.labels.items():
            assert fast.labels[name].to_list() == labels.to_list()
    assert matched > 10 * ROUNDS


def test_a_large_log_goes_through_the_scanner(log, monkeypatch):
    monkeypatch.setattr(matching, "match", None)
    requests, report = read(log(text([*timed(999), "noise" * 500]) * 101))
    assert (len(requests), report.skipped_lines, requests.route.names) == (100_899, 101, ("/users/:id",))
    assert requests.end[-1] == pytest.approx(NOON + 99.8, abs=1e-6)
