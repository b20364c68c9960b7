"""Saved output of iostat, sar and sadf, and saved snapshots."""

import gzip
import os
import subprocess
import sys
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from collectors import counters
from collectors.counters import CounterOptions
from collectors.errors import InputError
from collectors.options import ReadOptions
from collectors.report import ReadReport
from tests.counters.support import T0, disk, rate, read, requests, response, stamped
from tests.support import ROOT, program, run, run_json

BANNER = "Linux 6.1.0 (db1) \t03/04/2024 \t_x86_64_\t(4 CPU)\n\n"


def iostat(stamp="", **reads):
    rows = "".join(f"{name} {n}.00 {n * 3}.00 1.00 5.00 0.00 {n}.00\n" for name, n in reads.items())
    return (
        f"{stamp}\navg-cpu:  %user %nice %system %iowait %steal %idle\n 20.00 0.00 5.00 30.00 0.00 45.00\n\n"
        f"Device r/s w/s r_await w_await aqu-sz %util\n{rows}\n"
    )


def utc(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


def test_iostat_drops_the_report_since_boot_and_weights_waits(tmp_path):
    text = BANNER + "".join(
        iostat(f"03/04/2024 01:00:{s} PM", sda=n) for s, n in [(10, 99), (20, 10), (30, 20)]
    )
    stations, report = read(tmp_path, text)
    assert list(stations) == ["sda", "cpu"]
    sda, cpu = stations.values()
    assert (rate(sda), response(sda), rate(sda, "busy")) == approx((60, 0.004, 0.15))
    assert sda.time.tolist() == [utc(2024, 3, 4, 13, 0, 20), utc(2024, 3, 4, 13, 0, 30)]
    assert (rate(cpu, "busy"), cpu.servers[0]) == approx((1, 4))
    assert report.lines_used == report.lines_read == text.count("\n")


def test_midnight_settles_the_order_of_day_and_month(tmp_path):
    stamps = ["03/04/24 23:59:50", "04/04/24 00:00:00", "04/04/24 00:00:10"]
    stations, _ = read(tmp_path, BANNER + "".join(iostat(stamp, sda=1) for stamp in stamps))
    assert stations["sda"].time[0] == utc(2024, 4, 4)


def test_without_timestamps_the_interval_is_a_stated_assumption(tmp_path):
    text = BANNER + iostat(sda=1) * 3
    assert any("--step" in line for line in read(tmp_path, text)[1].assumptions)
    assert read(tmp_path, text, step=30)[0]["sda"].seconds.tolist() == [30, 30]


def test_devices_are_ranked_and_those_left_out_by_z_are_idle(tmp_path):
    text = iostat(sda=2, sda1=2, sdb=0, loop0=5, sdc=30) + iostat(sda=2) + iostat(sda=2)
    stations, _ = read(tmp_path, text)
    assert list(stations) == ["sdc", "sda", "cpu"]
    assert stations["sdc"].completions[:2].tolist() == [120, 0]
    assert list(read(tmp_path, text, devices=("sda?",))[0]) == ["sda1"]


def test_a_row_cut_short_is_counted(tmp_path):
    stations, report = read(tmp_path, iostat(sda=1) + iostat(sda=1)[:-12])
    assert (len(stations["sda"]), report.skipped_lines) == (1, 1)


def test_iostat_json_cut_off_by_ctrl_c_with_decimal_commas(tmp_path):
    one = '{"disk": [{"disk_device": "sda", "r/s": 2,50, "w/s": 0,00, "util": 10,00}]},\n'
    stations, report = read(tmp_path, '{"sysstat": {"hosts": [{"statistics": [\n' + one * 3 + one[:30])
    assert stations["sda"].completions.tolist() == [2.5, 2.5]
    assert "breaks off" in report.warnings[0]


SAR = """
11:40:00 PM  CPU  %user %nice %system %iowait %steal %idle
11:50:00 PM  all  40,00  0,00   10,00    5,00   0,00 45,00
11:50:00 PM    0  90,00  0,00   10,00    0,00   0,00  0,00
12:00:00 AM  all  40,00  0,00   10,00    5,00   0,00 45,00
Average:     all  40,00  0,00   10,00    5,00   0,00 45,00

11:40:00 PM  DEV    tps aqu-sz await %util
11:50:00 PM  sda 100,00   0,20  2,00 15,00

11:55:00 PM  LINUX RESTART (4 CPU)

12:00:00 AM  DEV    tps aqu-sz await %util
12:05:00 AM  sda 400,00   0,80  2,00 60,00
"""


def test_sar_crosses_midnight_and_leaves_out_a_restart(tmp_path):
    stations, _ = read(tmp_path, BANNER + SAR, read_options=ReadOptions(timezone="+01:00"))
    assert stations["sda"].time.tolist() == [utc(2024, 3, 4, 22, 50), utc(2024, 3, 4, 23, 5)]
    assert stations["sda"].seconds.tolist() == [600, 300]
    assert (rate(stations["sda"]), rate(stations["cpu"], "busy")) == approx((200, 2))


def output(name, *arguments):
    return subprocess.run(
        [program(name), *map(str, arguments)], check=True, capture_output=True, text=True
    ).stdout


def test_real_sar_and_sadf_agree_on_one_data_file(tmp_path):
    output("sar", "-o", data := tmp_path / "sa", 1, 2)
    forms = [("sar", "-f", data), ("sadf", "-d", data, "--"), ("sadf", "-j", data, "--")]
    shares = []
    for form in forms:
        stations, report = read(tmp_path, output(*form, "-u", "-d", "-p"), devices=("cpu",))
        cpu = stations["cpu"]
        shares.append((cpu.busy / cpu.seconds / (1 if cpu.busy_is_share else cpu.servers)).tolist())
        assert not report.skipped
    assert len(shares[0]) == 2
    assert shares[1:] == [approx(shares[0], abs=0.001)] * 2


@pytest.mark.parametrize("flags", ["-xt", "-xth", "-xt -o JSON"])
def test_real_iostat(tmp_path, flags):
    stations, report = read(tmp_path, output("iostat", *flags.split()), devices=("*",))
    assert stations["cpu"].servers[0] == os.cpu_count()
    assert not report.skipped and "since boot" in report.warnings[-1] + report.warnings[0]


@pytest.mark.parametrize(
    "layout",
    [
        "{epoch}\n{page}\n",
        "{page}\n{epoch}.000000000\n",
        "Tue Nov 14 22:13:{second} UTC 2023\n{page}\n\n",
        "=== 2023-11-14T23:13:{second}+01:00 ===\n{page}\n",
    ],
)
def test_snapshots_between_lines_of_date(tmp_path, layout):
    text = "".join(layout.format(epoch=T0 + t, second=20 + t, page=disk(5 * t, t, t)) for t in (0, 10, 30))
    sda = read(tmp_path, text)[0]["sda"]
    assert (sda.time.tolist(), sda.completions.tolist()) == ([T0 + 10, T0 + 30], [50, 100])


def test_snapshots_without_times_need_the_step(tmp_path):
    with pytest.raises(InputError, match="--step"):
        read(tmp_path, requests(0) + requests(50))
    assert rate(*read(tmp_path, requests(0) + requests(50), step=5)[0].values()) == approx(10)


def test_two_files_are_dated_by_their_last_change(tmp_path):
    for name, time in (("later", 20), ("earlier", 0)):
        (tmp_path / name).write_text(requests(3 * time))
        os.utime(tmp_path / name, (T0 + time, T0 + time))
    paths, report = [str(tmp_path / "later"), str(tmp_path / "earlier")], ReadReport()
    assert rate(*counters.read_file(paths, ReadOptions(), CounterOptions(), report)) == approx(3)
    assert "--step" in report.warnings[0]
    assert run_json("analyze", *paths[::-1], "--step", "10s")["stations"][0]["measured"][
        "throughput"
    ] == approx(6)


def test_a_lone_snapshot_asks_for_two(tmp_path):
    (path := tmp_path / "diskstats").write_text(disk(5))
    result = run("analyze", path)
    assert result.exit_code == 1 and "Two snapshots are needed" in result.stderr


def test_compressed_utf16_and_standard_input(tmp_path):
    text = stamped({0: disk(), 10: disk(70, 70, 70)})
    (path := tmp_path / "disks.gz").write_bytes(gzip.compress(text.replace("\n", "\r\n").encode("utf-16")))
    for result in (run_json("analyze", path), run_json("analyze", "-", "--format", "diskstats", stdin=text)):
        assert result["stations"][0]["measured"]["throughput"] == approx(7)


def test_an_access_log_is_passed_over_without_loading_polars(tmp_path):
    line = '192.0.2.1 - - [10/Mar/2024:12:00:01 +0000] "GET /throughput HTTP/1.1" 200 5 "-" "rps" 0.1\n'
    (path := tmp_path / "access.log").write_text(line * 50)
    code = (
        "import sys; from collectors import counters, options; "
        "print(counters.detect_file(sys.argv[1], options.ReadOptions()), 'polars' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code, path], cwd=ROOT, text=True) == "None False\n"


@pytest.mark.parametrize("separator", [";", ",", "\t"])
def test_sadf_also_as_a_spreadsheet_saves_it(tmp_path, separator):
    text = "# hostname;interval;timestamp;DEV;tps;await;%util\nh;10;2024-03-14 12:00:10 UTC;sda;100;2.00;15\n"
    sda = read(tmp_path, text.replace(";", separator))[0]["sda"]
    assert (sda.completions[0], response(sda), sda.busy[0]) == approx((1000, 0.002, 1.5))


SOUND = [
    BANNER + iostat("03/04/2024 01:00:10 PM", sda=1) + iostat("03/04/2024 01:00:20 PM", sda=2),
    BANNER + SAR,
    '{"statistics": [{"timestamp": "2024-03-04T10:00:00", "disk": [{"disk_device": "a", "r/s": 1}]}]}',
    "# hostname;interval;timestamp;DEV;tps;await;%util\nh;10;1700000000;sda;100;2.00;15\n",
    stamped({0: disk(), 10: disk(5, 5, 5)}),
    stamped({0: requests(1), 10: requests(5)}),
    stamped({t: f"# pxname,svname,scur,hrsp_2xx,slim\na,s,1,{t},2\na,BACKEND,1,{t},9" for t in (0, 10)}),
    "time,class,rps,latency_ms,util\n1700000000,a,5,20,0.5\n1700000060,a,6,21,0.6\n",
    "Series;Time;Value\nrps;1700000000;1\nrps;1700000060;2\n",
    (ROOT / "tests/counters/recording-v1.jsonl").read_text(),
]


@settings(max_examples=300, deadline=None, derandomize=True)
@given(
    st.sampled_from(SOUND),
    st.integers(0, 10_000),
    st.integers(0, 30),
    st.sampled_from(["", "\n", '"', ",", " ", "-", "0", "9" * 400, "NaN", "{", "]", "\N{SUPERSCRIPT TWO}"]),
)
def test_damage_gives_figures_or_a_message(tmp_path_factory, text, at, cut, added):
    at %= len(text)
    with suppress(InputError):
        stations, report = read(tmp_path_factory.getbasetemp(), text[:at] + added + text[at + cut :])
        assert report.lines_read == report.lines_used + report.skipped_lines
        for samples in stations.values():
            assert np.isfinite(samples.time).all() and (samples.seconds > 0).all()
            for column in (samples.completions, samples.response_sum, samples.busy):
                assert column is None or not (np.isinf(column) | (column < 0)).any()
