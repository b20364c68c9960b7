"""Counters and measured gauges."""

import pytest

from benchmarks.sidecar.traffic import line
from opanalysis.exporter.sidecar import MOST_STATIONS
from tests.exporter.harness import append

PRE = '192.0.2.1 - - [10/Mar/2024:12:00:01 +0000] "GET /a HTTP/1.1" 200 5 "-" "ua"'


def mean(page):
    return page("request_duration_seconds_sum") / page("request_duration_seconds_count")


def test_an_empty_log_shows_zero_requests_and_nothing_unknown(watch):
    watch.start()
    page = watch.step(20)
    assert (page("requests_total"), page("throughput_per_second"), page("source_up")) == (0, 0, 1)
    for unknown in ("response_seconds", "busy_seconds_total", "model_servers", "required_servers"):
        assert page(unknown) is None


def test_truncation(watch):
    watch.start()
    append(watch.log, f"{PRE} 0.100\n" * 3)
    watch.step()
    watch.log.write_text(f"{PRE} 0.500\n")
    page = watch.step()
    assert (page("requests_total"), mean(page)) == (4, pytest.approx(0.2))
    assert page("request_duration_seconds_bucket", le="0.1") == 3


def test_rename_rotation(watch):
    watch.start()
    append(watch.log, f"{PRE} 0.100\n")
    append(watch.log.rename(f"{watch.log}.1"), f"{PRE} 0.200\n")
    append(watch.log, f"{PRE} 0.300\n")
    page = watch.step()
    assert (page("requests_total"), mean(page)) == (3, pytest.approx(0.2))


def test_bytes_that_are_not_utf8_in_a_line_and_in_a_file_name(watch):
    log = watch.log.with_name('\udcff"\n.log')
    log.write_bytes(b"time:2024-03-10T12:00:01+00:00\turi:/\xffa\treqtime:0.010\n")
    page = watch.start(log, from_start=True)
    assert (page("requests_total"), mean(page), page("source_up")) == (1, pytest.approx(0.01), 1)


def test_new_urls_add_no_series(watch):
    watch.start(settings={"model": "mm1"})
    watch.write(0.01)
    append(watch.log, "".join(line(watch.now, 0.01, f"/users/u{n}x") for n in range(20_000)))
    page = watch.step()
    assert page("requests_total") == 20_001
    assert len(page.samples) < 100


def test_stations_that_the_data_names_are_capped(watch):
    watch.start()
    [feed] = watch.sidecar.feeds
    made = [watch.sidecar._station(feed, f"service-{n}", watch.now) for n in range(2 * MOST_STATIONS)]
    assert 1 + sum(station is not None for station in made) == MOST_STATIONS


def test_bad_lines_count_by_reason_but_not_those_from_before_the_start(watch):
    watch.write(0.1, 0.1, 0.1)
    append(watch.log, "old junk\n")
    watch.start()
    append(watch.log, "new junk\n")
    watch.write(0.1)
    page = watch.step()
    assert (page("requests_total"), page("skipped_lines_total")) == (1, 1)


def test_a_table_is_followed_from_its_end_under_its_header(watch):
    watch.log.write_text("done,elapsed\n" + "".join(f"{watch.now - n / 10},20\n" for n in range(5000, 0, -1)))
    watch.start(settings={"column": ["end=done", "duration=elapsed:ms"]})
    append(watch.log, f"{watch.now},50\n")
    page = watch.step()
    assert (page("requests_total"), mean(page)) == (1, pytest.approx(0.05))


def test_filters_apply(watch):
    watch.start(settings={"exclude": ["route=/health"]})
    append(watch.log, line(watch.now, 0.001, "/health") + line(watch.now, 0.3))
    page = watch.step()
    assert (page("requests_total"), mean(page)) == (1, pytest.approx(0.3))


def test_gauges_obey_littles_law(watch):
    watch.start(settings={"model": "mm1"})
    for _ in range(15):
        watch.write(*[0.25] * 8, ago=-0.5)
        page = watch.step()
    gauges = [page(name) for name in ("throughput_per_second", "response_seconds", "in_system")]
    assert gauges == pytest.approx([8, 0.25, 2])


def test_a_late_line_lands_in_its_own_interval_and_a_stray_in_none(watch):
    watch.start()
    watch.step(60)
    watch.write(*[0.1] * 10, ago=5)
    watch.write(*[9.0] * 10, ago=30)
    watch.write(9.0, ago=-86400 * 365)
    page = watch.step(0)
    assert page("requests_total") == 21
    assert (page("throughput_per_second"), page("response_seconds")) == pytest.approx((1, 0.1))


def test_lines_in_another_time_zone_are_not_shown_as_zero_traffic(watch, caplog):
    watch.start()
    for _ in range(15):
        watch.write(0.1, ago=7200)
        page = watch.step()
    assert page("requests_total") == 15
    assert page("throughput_per_second") is None
    assert "--timezone" in caplog.text


def test_a_log_without_durations_is_down_until_it_has_them(watch, caplog):
    watch.start()
    append(watch.log, f"{PRE}\n")
    page = watch.step(20)
    assert (page("source_up"), page("throughput_per_second")) == (0, None)
    assert "$request_time" in caplog.text
    watch.write(0.1)
    page = watch.step()
    assert (page("source_up"), page("requests_total"), page("skipped_lines_total")) == (1, 1, 1)


def test_named_sources_are_separate_services(watch):
    other = watch.log.with_name("api.log")
    watch.start(f"web={watch.log}", f"api={other}")
    watch.write(0.1)
    page = watch.step(20)
    assert (page("source_up", source=str(other)), page("throughput_per_second", station="api")) == (0, None)
    watch.write(0.1, 0.1, path=other)
    page = watch.step()
    assert (page("requests_total", station="web"), page("requests_total", station="api")) == (1, 2)
