"""A log that arrives a few lines at a time."""

import pytest

from collectors import logs
from collectors.errors import InputError
from collectors.options import ReadOptions
from collectors.tables import Requests
from tests.logs.reading import STOCK, text, timed


def feed(parser, lines, at_once=1):
    batches = [parser.feed(text(lines[at : at + at_once])) for at in range(0, len(lines), at_once)]
    assert parser.report.lines_read == parser.report.lines_used + parser.report.skipped_lines
    return Requests.concat(batches)


@pytest.fixture
def parser():
    return logs.LineParser("access.log", ReadOptions())


@pytest.mark.parametrize("at_once", [1, 7, 300])
def test_the_size_of_a_feed_does_not_matter(parser, at_once):
    requests = feed(parser, ["starting", "", *timed(298)], at_once)
    assert requests.duration == pytest.approx([(1 + n % 90) / 1000 for n in range(298)])
    assert (parser.report.format, parser.report.skipped_lines, parser.report.warnings) == ("nginx", 2, [])


def test_a_stock_log_says_what_to_add_until_it_is_added(parser):
    assert not len(feed(parser, ["starting", STOCK, STOCK]))
    with pytest.raises(InputError, match=r"\$request_time"):
        logs.verify(parser.report, "access.log")
    assert len(feed(parser, timed(5))) == 5
    assert not parser.report.warnings


def test_a_field_that_the_first_line_left_empty(parser):
    requests = feed(parser, [f"{STOCK} 0.002 -", *[f"{STOCK} 0.050 0.040"] * 20])
    assert len(requests) == 21
    assert requests.upstream[-1] == 0.04


def test_a_change_of_layout_costs_a_few_lines(parser):
    feed(parser, [f"{STOCK} 0.500"] * 300, 100)
    assert len(feed(parser, timed(40))) == 30


def test_syslog_datagrams_with_bad_bytes(parser):
    requests = parser.feed(
        f"<190>Mar 10 12:00:30 web nginx: {STOCK} 0.100\r\n".encode().replace(b"/a", b"/\xffa")
    )
    assert requests.route.to_list() == ["/\xffa"]
