"""Small files of kinds that are easily misread, as a user would analyze them."""

import gzip
import json
import re
import shlex
from pathlib import Path

import pytest
from pytest import approx

from tests.support import run, run_json, shared

HARD = Path(__file__).parent / "hard"
EXPECTED = json.loads((HARD / "expected.json").read_text())
SAVED = {
    "as written": lambda data: data,
    "by Notepad": lambda data: b"\xef\xbb\xbf" + data.replace(b"\n", b"\r\n"),
    "by PowerShell": lambda data: data.decode().replace("\n", "\r\n").encode("utf-16"),
}


def measured(document, station=0):
    return document["stations"][station]["measured"]


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("name", EXPECTED)
def test_the_right_values(tmp_path, name, saved):
    (path := tmp_path / name).write_bytes(SAVED[saved]((HARD / name).read_bytes()))
    leeway, result = EXPECTED[name].get("leeway"), run("analyze", path, "--json")
    if leeway == "refuse":
        assert (result.exit_code, "spreadsheet" in result.stderr) == (1, True)
        return
    if leeway == "warn" or (leeway and result.exit_code):
        said = result.stderr if result.exit_code else " ".join(json.loads(result.stdout)["warnings"])
        flags = re.findall(r"--(?:column|log-format) (?:'[^']+'|\S+\w)", said)
        document = run_json("analyze", path, *shlex.split(flags[leeway == "warn"]))
    else:
        assert result.exit_code == 0, result.stderr
        document = json.loads(result.stdout)
    wanted = EXPECTED[name]["measured"]
    for key, value in wanted.items():
        assert measured(document)[key] == (None if value is None else approx(value, rel=1e-4)), key


def test_a_row_of_totals_is_no_request(tmp_path):
    text = (HARD / "ab.tsv").read_text() + "Total\t20907590532\t240\t5120\t5360\t5060\n"
    (path := tmp_path / "ab.tsv").write_text(text)
    assert measured(run_json("analyze", path))["completions"] == 12


def test_lines_without_an_upstream_time_do_not_raise_the_capacity():
    document = run_json("analyze", shared("inputs/format-change.log.gz"))
    assert document["stations"][0]["model"]["capacity"] == approx(60, rel=0.05)
    assert any("only some of its lines have an upstream time" in text for text in document["warnings"])


def test_only_a_span_that_enters_a_service_is_a_visit():
    document = run_json("analyze", HARD / "jaeger-kinds.json")
    (orders,) = (station["measured"] for station in document["stations"] if station["name"] == "orders")
    assert (orders["completions"], orders["mean_response_seconds"]) == approx((2, 0.08))


def test_a_services_own_calls_are_no_visits():
    document = run_json("analyze", shared("inputs/otlp-client-spans.json"))
    stations = {station["name"]: station["measured"] for station in document["stations"]}
    assert stations["cart"]["completions"] == measured(document)["completions"]
    assert stations["cart"]["mean_response_seconds"] <= 0.0401


def test_a_cell_far_down_a_sheet_is_refused():
    result = run("analyze", HARD / "far-row.xlsx")
    assert (result.exit_code, "Save the table as CSV" in result.stderr) == (1, True)


def test_an_archive_of_zeros_is_refused_before_it_is_unpacked(tmp_path):
    (path := tmp_path / "zeros.gz").write_bytes(gzip.compress(bytes(16 << 20)) * 128)
    result = run("analyze", path)
    assert (result.exit_code, "NUL bytes" in result.stderr) == (1, True)


def test_a_row_of_totals_does_not_hide_rounded_stamps(tmp_path):
    path = tmp_path / "results.csv"
    path.write_text((HARD / "jmeter-rounded-stamps.csv").read_text().rstrip() + "\nTotal,5360\n")
    result = run("analyze", path)
    assert result.exit_code == 1 and "were rounded" in result.stderr
