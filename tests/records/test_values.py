"""Timestamps, numbers and tables as people write them."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest

from collectors.delimited.cells import read_table
from collectors.errors import InputError
from collectors.numbers import split_unit
from collectors.numbers.number_columns import NumberReader, resolution
from collectors.options import ReadOptions
from collectors.report import ReadReport
from collectors.timestamps.time_columns import TimestampReader

NOON = datetime(2024, 3, 20, 12, 0, 1, tzinfo=UTC).timestamp()


def stamps(texts, report=None, now=NOON, **options):
    reader = TimestampReader("x", ReadOptions(**options), report or ReadReport(), now=now)
    return reader.read(pl.Series(texts))


SPELLINGS = {
    "2024-03-20T12:00:01Z": 0,
    "2024-03-20T12:00:01.25+00:00": 0.25,
    "2024-03-20 17:30:01,250 +0530": 0.25,
    "2024-03-20T07:00:01.123456789-05": 0.123456789,
    "2024-03-20 13:00:01.5 CET": 0.5,
    "2024-03-20 13:00:01.5 +0100 CET": 0.5,
    "20/Mar/2024:12:00:01 +0000": 0,
    "[20/Mar/2024:12:00:01.250]": 0.25,
    "Wed Mar 20 12:00:01 2024": 0,
    "Wed Mar 20 12:00:01 UTC 2024": 0,
    "Wed, 20 Mar 2024 12:00:01 GMT": 0,
    "March 20, 2024 12:00:01 PM": 0,
    "Mar 20, 2024 @ 12:00:01.250": 0.25,
    "20 M\xe4rz 2024 12:00:01": 0,
    "20.03.2024 12:00:01": 0,
    "20/03/2024 12:00:01:250": 0.25,
    "2024/03/20 12:00": -1,
    "240320 12:00:01": 0,
    "20240320T120001Z": 0,
    "20240320120001": 0,
    "Mar 20 12:00:01": 0,
    "1710936001": 0,
    "1710936001,25": 0.25,
    "1710936001250": 0.25,
    "1.71093600125E+12": 0.25,
    "1,710,936,001,250": 0.25,
    "1710936001250000": 0.25,
    "1710936001250000000": 0.25,
    "45371.50001446759": 0.25,
}


@pytest.mark.parametrize(("text", "after"), SPELLINGS.items())
def test_spellings(text, after):
    assert stamps([text])[0] - NOON == pytest.approx(after, abs=1e-6)


def test_written_spellings_may_be_mixed_with_each_other_and_with_rubbish():
    written = {text: after for text, after in SPELLINGS.items() if ":" in text}
    found = stamps([*written, None, "Total", "2024-02-30 10:00:00", "2024-03-20T12:00:99Z"]) - NOON
    np.testing.assert_allclose(found, [*written.values(), *[np.nan] * 4], atol=1e-6)


def test_day_and_month_order_is_found_given_or_asked_for():
    assert stamps(["3/4/2024 1:00:00", "3/20/2024 12:00:01 PM"])[1] == NOON
    assert stamps(["04/03/2024 12:00:01"], date_order="dmy")[0] == NOON - 16 * 86400
    with pytest.raises(InputError, match=r"'04/03/2024'.*--date-order dmy"):
        stamps(["04/03/2024 12:00:01"])


def test_a_year_turns_without_being_written():
    december, january = stamps(["Dec 31 23:59:59", "Jan  1 00:00:01"])
    assert january - december == 2
    assert datetime.fromtimestamp(january, UTC).year == 2024


@pytest.mark.parametrize("change", ["2024-03-31T01:00Z", "2024-10-27T01:00Z"])
@pytest.mark.parametrize("step", [7, 1500, -7])
def test_daylight_saving_makes_no_gap_or_burst(change, step):
    truth = (datetime.fromisoformat(change).timestamp() + np.arange(-7200, 7200, abs(step)))[:: np.sign(step)]
    texts = [f"{datetime.fromtimestamp(t, ZoneInfo('Europe/Berlin')):%Y-%m-%d %H:%M:%S}" for t in truth]
    reader = TimestampReader("x", ReadOptions(timezone="Europe/Berlin"), ReadReport())
    found = [reader.read(pl.Series(texts[at : at + 300])) for at in range(0, len(texts), 300)]
    np.testing.assert_array_equal(np.concatenate(found), truth)
    if step == 7:
        stamps(texts, report := ReadReport())
        assert "--timezone" in report.warnings[0]


def test_an_abbreviation_of_several_zones_follows_the_timezone_option():
    assert stamps(["2024-03-20 20:00:01 CST"], timezone="Asia/Shanghai")[0] == NOON
    assert stamps(["2024-03-20 06:00:01 CST"], report := ReadReport())[0] == NOON
    assert "UTC-6" in report.assumptions[0]
    with pytest.raises(InputError, match="Europe/Berlin"):
        stamps(["2024-03-20 06:00:01"], timezone="Mars/Olympus")


@pytest.mark.parametrize("step", [60, 1, 0.01, 0.001, 1e-6])
def test_resolution_is_found_from_the_values(step):
    assert resolution(NOON - 1 + np.arange(500) * 7 * step) == step


@pytest.mark.parametrize(
    ("texts", "decimal", "millis"),
    [
        (["12", "1,234.5", " 7 ", "1e3", "inf", "n/a", None], ".", [12, 1234.5, 7, 1000, *[np.nan] * 3]),
        (["12,5", "1.234,5", "1\xa0234,5", "1.234"], None, [12.5, 1234.5, 1234.5, 1234]),
        (["1,234", "567"], ".", [1234, 567]),
        (["1,234", "12,500"], None, [1.234, 12.5]),
        (
            ["0.5s", "1m3.5s", "250\xb5s", "2 sec", "0:01:30", "PT0.5S"],
            ".",
            [500, 63500, 0.25, 2e3, 9e4, 500],
        ),
        (["3ms", "2.5 s", "40us"] * 1000, ".", [3, 2500, 0.04] * 1000),
    ],
)
def test_durations(texts, decimal, millis):
    seconds = NumberReader("x", "took", ReadReport(), decimal).seconds(pl.Series(texts), "ms")
    np.testing.assert_allclose(seconds * 1000, millis)


def test_a_mark_that_could_be_either_is_refused():
    with pytest.raises(InputError, match=r"1\.234.*thousands"):
        NumberReader("x", "took", ReadReport(), None).read(pl.Series(["1.234", "567"]))


def test_units_in_names():
    names = ["Response Time (ms)", "durationMs", "elapsed_in_micros", "requests per second", "status"]
    assert [split_unit(name)[1] for name in names] == ["ms", "ms", "us", None, None]


@pytest.mark.parametrize(
    "text",
    [
        "name,took\na,1\nb,2",
        "sep=;\nname;took\na;1\n\nb;2\n;\n",
        "Report, March\n\n# Exported: 2024-01-01\nname\ttook\na\t1\nb\t2\n",
        'name, took \n"a", 1\n"b", 2\n',
        "Details,Values\nname,took\na,1\nb,2\n",
        "name   took\n  a   1\n  b   2\n",
        'name,took\na,1\n"cut,9\nc,9,9\nb,2\n',
    ],
)
def test_tables(text):
    _, cells = read_table(text.encode(), "x")
    assert cells.frame.to_dict(as_series=False) == {"name": ["a", "b"], "took": ["1", "2"]}


def test_rows_know_their_lines_past_a_quoted_line_break():
    layout, cells = read_table(b'name,took\n,ms\n"a\n""x""\nz",1\n"cut,9\nb,2\n', "x")
    assert layout.names == ("name", "took (ms)")
    assert (cells.lines.tolist(), cells.broken.tolist()) == ([2, 6], [5])
