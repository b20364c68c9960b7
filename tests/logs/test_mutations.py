"""Damage to any fixture never ends in a traceback or a line unaccounted for; both matchers agree on it."""

import contextlib
import gzip
import os
import random

import numpy as np
import pytest

from benchmarks import fuzz_scanners as fuzz
from collectors import logs
from collectors.errors import InputError
from collectors.logs.block import MAX_DURATION
from collectors.logs.layouts import line_scanning, matching
from collectors.options import ReadOptions
from collectors.streams import tidy
from tests.logs.reading import FIXTURES, NOON, read, text, timed
from tests.support import ROOT

LINE_LOGS = sorted(FIXTURES.glob("*/*.log"))
OTHERS = sorted(path for path in (ROOT / "tests" / "records" / "fixtures").rglob("*") if path.is_file())
ROUNDS = int(os.environ.get("OPANALYSIS_MUTATIONS", "16"))  # raise it for a longer search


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
        damaged = fuzz.mutated(first_line if turn % 4 == 3 else data, rng)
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
    assert fuzz.check_lines(random.Random(path.name), 60 * ROUNDS, path) > 10 * ROUNDS


@pytest.mark.parametrize("check", [fuzz.check_json, fuzz.check_table])
def test_the_scanner_of_rows_agrees_with_the_plain_reader(check):
    assert sum(check(random.Random(seed), 60) for seed in range(ROUNDS)) > 15 * ROUNDS


@pytest.mark.parametrize("check", fuzz.CHECKS)
def test_no_scanner_reaches_outside_its_buffers(check):
    with fuzz.checked_addresses():
        assert sum(check(random.Random(seed), 1 + seed % 3 * 6) for seed in range(ROUNDS)) > ROUNDS


def test_the_check_of_addresses_notices_a_missing_margin(monkeypatch):
    monkeypatch.setattr(line_scanning, "REACH", 0)
    with fuzz.checked_addresses(), pytest.raises(IndexError, match="outside the buffers"):
        fuzz.check_lines(random.Random(0), 5)


def test_a_large_log_goes_through_the_scanner(log, monkeypatch):
    monkeypatch.setattr(matching, "match", None)
    requests, report = read(log(text([*timed(999), "noise" * 500]) * 101))
    assert (len(requests), report.skipped_lines, requests.route.names) == (100_899, 101, ("/users/:id",))
    assert requests.end[-1] == pytest.approx(NOON + 99.8, abs=1e-6)
