"""Tables, JSON and pairs of no known product, and --column."""

import json
import subprocess
import sys
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

from collectors.errors import InputError
from collectors.logs import LineParser, read_frame
from collectors.logs.keyed import json_document, syntax
from collectors.options import ReadOptions
from collectors.report import ReadReport
from collectors.tables import Clock, Requests
from tests.records.reading import FIXTURES, NOON, read, said, skipped
from tests.support import ROOT

ISO = "2024-03-20T12:00:01Z"


@pytest.mark.parametrize(
    "text",
    [
        f"timestamp,duration_ms\n{ISO},1250",
        f'Time,Response Time (s)\n"{ISO}",1.25',
        f"Load test\n\nTimeStamp ;Elapsed\n;ms\n{NOON};1.250,0\n;\n",
        "date\ttime\tlatency\n20.03.2024\t12:00:01\t0:00:01.25",
        f"when,handler_us,bytes\n{NOON}000,1250000,7",
        f"start,end\n{NOON - 1.25},{NOON}",
        f"start,end,duration\n{NOON - 1.25},{NOON},1250",
        f"time,wait_ms,service_ms\n{ISO},250,1000",
        f'{{"@timestamp":"{ISO}","event":{{"duration":1250000000}}}}',
        f'{{"time":{NOON}000,"res":{{"statusCode":200}},"responseTime":1250}}',
        f'{{"time":"{ISO}","latency":1250000000,"latency_human":"1.25s"}}',
        f'{ISO} INFO served {{"http.duration_ms":"1250",}}',
        f'[{{"time":"{ISO}","took_ms":1250}}]',
        f'{{"count":1,"records":[{{"time":"{ISO}","took_ms":1250}}],"next":null}}',
        f'{{\n "time": "{ISO}",\n "took_ms": 1250\n}}',
        f"time,duration_ms,completed\n,ms,\n{ISO},1250,1",
        '{"requestTime":"20/Mar/2024:12:00:01 +0000","responseLatency":"1250"}',
        f'// exported\n[{{"time":"{ISO}","took_ms":1250}}]',
        f'{{"date":"{ISO}","generation_time_milli":"1.250"}}',
        f"time:{ISO}\turi:/a\ttook_ms:1250",
        "2024-03-20 12:00:01,000 INFO GET /a done in 1250 ms",
    ],
)
def test_read_with_no_flags(read_text, text):
    requests, report = read_text(text)
    assert (requests.end.tolist(), requests.duration.tolist()) == ([NOON], [1.25])
    assert "by name" in said(report)


def test_inputs_that_broke_other_tools(read_text):
    requests, _ = read_text("2024-03-10T12:00:01Z GET 200 250.500 ms /a")
    assert (requests.duration.tolist(), requests.status.to_list()) == ([0.2505], ["200"])
    requests, _ = read_text(b"time:2024-03-10T12:00:01+00:00\turi:/\xffa\treqtime:0.010")
    assert requests.duration.tolist() == [0.01]
    assert requests.route.names[0].encode().endswith(b"a")
    stamp = "2024-03-10T12:00:01.0Z stdout"
    requests, report = read_text(f'{stamp} P {{"ts":1710072001,"duration":0.1\n{stamp} F 25}}\n')
    assert requests.duration.tolist() == [0.125]
    assert "--column duration=duration:ms" in report.warnings[0]


def test_a_record_may_hold_a_list_of_its_own(read_text):
    assert len(read_text(f'{{"time":"{ISO}","took_ms":5,"items":[{{"id":1}}]}}\n' * 2)[0]) == 2


@pytest.mark.parametrize("name", ["duration.csv", "start-end.csv", "k6.csv"])
def test_a_live_table_may_begin_with_its_header_alone(name):
    parser = LineParser("live", ReadOptions())
    batches = [parser.feed(line) for line in (FIXTURES / name).read_bytes().splitlines(keepends=True)]
    np.testing.assert_allclose(Requests.concat(batches).duration, [0.12, 0.04, 0.8])


def test_a_envelope_lends_its_time(read_text):
    line = json.dumps({"log": "path=/a took=5ms\n", "stream": "stdout", "time": "2024-03-20T12:00:01.25Z"})
    assert read_text(line)[0].end.tolist() == [NOON + 0.25]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"time,latency\n{ISO},40", "--column duration=latency:ms"),
        (f'{{"time":"{ISO}","request_time":40}}', "--column duration=request_time:ms"),
        (f"time,Total Time\n{ISO},12.5", "--column duration=totaltime:ms"),
        (f"{NOON},40\n{NOON + 1},50", "--column end=1 --column duration=2:ms"),
        (f"{NOON} 0.04\n{NOON + 1} 0.05", "--column end=1 --column duration=2:ms"),
        (f"time,path,bytes,port\n{ISO},/a,5,80", "no field is named like a duration.*path, bytes"),
        (f"time;duration_ms\n{NOON}.5;1.234\n{NOON}.7;567", "thousands separator"),
        (f'{{"time":"{ISO}","body_bytes_sent":5}}', r"(?s)no field.*\$request_time"),
        (f'{{"time":"{ISO}","request_time":12.5}}', "--column duration=request_time:ms"),
        ("path,duration_ms\n/a,5", "durations were found but no timestamp"),
        ("time,duration_ms\n03/04/2024 12:00:01,5", "--date-order"),
    ],
)
def test_what_cannot_be_decided_is_asked(read_text, text, message):
    with pytest.raises(InputError, match=message):
        read_text(text)


def test_columns_by_position_name_and_path(read_text):
    requests, _ = read_text(f"{NOON},40\n{NOON + 1},50", "start=1", "duration=2:ms")
    assert (requests.start.tolist(), requests.duration.tolist()) == ([NOON, NOON + 1], [0.04, 0.05])
    assert requests.clock == Clock(1, 0.001, "start")
    assert read_text(f"{NOON} 40", "duration=2:us")[0].duration[0] == pytest.approx(40e-6)
    text = f'{{"at":{NOON},"a":{{"b.c":2}},"duration_ms":9,"Kind":"x"}}'
    requests, _ = read_text(text, "end=at", "duration=a.b.c:min", "route=kind")
    assert (requests.duration.tolist(), requests.route.to_list()) == ([120], ["x"])
    with pytest.raises(InputError, match=r"no field 'took'.*at, a\.b\.c"):
        read_text(text, "duration=took:ms")


def test_all_roles_of_a_plain_table():
    requests, _ = read(FIXTURES / "duration.csv")
    np.testing.assert_allclose([requests.wait, requests.service], [[0.03, 0.01, 0.2], [0.09, 0.03, 0.6]])
    assert (requests.backend.names, requests.status.names) == (("web-a",), ("200", "500"))


def test_arrival_start_and_departure_give_the_wait(read_text):
    requests, report = read_text("arrival,start,departure\n0.5,0.5,2.0\n1.0,2.0,2.25")
    assert (requests.wait.tolist(), requests.service.tolist()) == ([0, 1], [1.5, 0.25])
    assert "seconds since the run began" in said(report)


def test_a_wait_that_begins_with_zeros_has_the_durations_unit(read_text):
    requests, _ = read_text("time,duration_ms,wait\n" + f"{ISO},9,0\n" * 100 + f"{ISO},9,4")
    assert requests.wait[-1] == 0.004


@pytest.mark.parametrize("marks", ["start", "end"])
def test_the_order_of_lines_shows_which_end_a_timestamp_marks(read_text, marks):
    random = np.random.default_rng(1)
    ends, millis = NOON + random.exponential(0.01, 100).cumsum(), random.integers(1, 99, 100)
    stamps = ends - millis / 1000 * (marks == "start")
    requests, _ = read_text("timestamp,duration_ms\n" + "".join(map("{:.3f},{}\n".format, stamps, millis)))
    assert requests.clock == Clock(0.001, 0.001, marks)


def test_bad_rows_are_counted_by_reason(read_text):
    bad = [f"{ISO},n/a", f"{ISO},-4", "Total,9", f"{ISO},1,2", f'{ISO},"3', ",", "time,duration_ms"]
    requests, report = read_text("\n".join(["time,duration_ms", *bad, *[f"{ISO},5"] * 9]))
    assert requests.duration.tolist() == [0.005] * 9
    assert skipped(report) == {
        "no duration": 1,
        "impossible duration": 1,
        "unreadable time": 1,
        "not in the log's format": 2,
        "blank": 1,
    }
    assert report.skipped["unreadable time"].first_line == 4


def test_json_limits(read_text, monkeypatch):
    line, deep = f'{{"time":"{ISO}","took_ms":5}}', '{"a":' + "[" * 10**6 + "]" * 10**6 + "}"
    assert skipped(read_text(f"{line}\n{deep}\n{line}")[1]) == {"nested too deeply": 1}
    with pytest.raises(InputError, match="levels deep"):
        read_text(f"[{f'{line},' * 600}{deep}]")
    requests, report = read_text(f"[{line},{line[:20]}")
    assert len(requests) == 1
    assert "cut off" in report.warnings[0]
    monkeypatch.setattr(json_document, "MAX_VALUE_BYTES", 1 << 20)
    with pytest.raises(InputError, match="larger than 1 MB"):
        read_text(f'[{line},{{"a":"{"x" * 3_000_000}"}}]')


def _mixed_lines(kind):
    random = np.random.default_rng(1)
    paths = ["/users/17?x=1", "GET /a/9/b HTTP/1.1", "http://h/v2/caf\xe9", "Step 12", "-", "/q\\z", ""]
    for n in range(600):
        row = {
            "time": f"2024-03-20T12:{n // 60:02}:{n % 60:02}.{n:03}+01:00",
            "request": {"path": paths[n % 7], "headers": {"status": ["x", {"took_ms": 9}]}},
            "took_ms": None if n % 41 == 40 else round(random.exponential(20), 3),
            "upstream_ms": ["3", "-", "1, 2"][n % 3],
            "status": [200, "504"][n % 2],
        }
        cells = [row["time"], paths[n % 7], row["took_ms"] or "", row["upstream_ms"], row["status"]]
        line = json.dumps(row) if kind == "json" else "\t".join(map(str, cells))
        yield line[: 10 + n % 9] + "\t" * 9 + "x" if n % 50 == 49 else line


@pytest.mark.parametrize("kind", ["json", "csv"])
def test_the_compiled_scanner_agrees_with_the_plain_reader(read_text, monkeypatch, kind):
    header = ["time\tpath\ttook_ms\tupstream_ms\tstatus"] * (kind == "csv")
    text = "\n".join([*header, *_mixed_lines(kind)])
    plain, plain_report = read_text(text)
    monkeypatch.setattr(syntax, "SCANNED_BLOCK_BYTES", 0)
    monkeypatch.setattr(syntax, "SCANNED_FILE_BYTES", 0)
    scanned, report = read_text(text, piece_bytes=len(text) // 3)
    assert (report.format, len(scanned), scanned.clock) == (kind, 574, plain.clock)
    assert skipped(report) == skipped(plain_report)
    for column in ("start", "duration", "upstream", "outcome"):
        np.testing.assert_allclose(getattr(scanned, column), getattr(plain, column), rtol=1e-15)
    assert scanned.route.to_list() == plain.route.to_list()
    assert scanned.status.to_list() == plain.status.to_list()


def test_a_workbook_with_a_title_and_other_sheets(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About", "this export"])
    sheet = book.create_sheet("Requests")
    for row in (["Report"], [], [None, "Start", "Duration", "Status"]):
        sheet.append(row)
    sheet.append([None, datetime(2024, 3, 20, 13, 0, 1, 250_000), timedelta(seconds=90), 200])
    book.save(tmp_path / "book")
    requests, report = read(tmp_path / "book", timezone="Europe/Berlin")
    assert (report.format, requests.start.tolist(), requests.duration.tolist()) == (
        "xlsx",
        [NOON + 0.25],
        [90],
    )


def test_parquet_with_types_and_nesting(tmp_path):
    columns = {"end": [datetime.fromisoformat(ISO)] * 2, "http": [{"latency": timedelta(milliseconds=5)}] * 2}
    pl.DataFrame(columns | {"tags": [[1], []]}).write_parquet(tmp_path / "table")
    requests, _ = read(tmp_path / "table")
    assert (requests.end.tolist(), requests.duration.tolist()) == ([NOON] * 2, [0.005] * 2)
    (tmp_path / "cut").write_bytes((tmp_path / "table").read_bytes()[:200])
    with pytest.raises(InputError, match="cannot be read as Parquet"):
        read(tmp_path / "cut")


def test_a_dataframe_with_a_time_index():
    frame = pd.DataFrame(
        {
            "latency": pd.to_timedelta([5, None, 7], "ms"),
            "status": [200, 200, None],
            "route": ["/a", None, "/b"],
        },
        index=pd.to_datetime([ISO] * 3).tz_convert("Asia/Kolkata"),
    )
    requests = read_frame(frame, ReadOptions(), report := ReadReport())
    assert (requests.end.tolist(), requests.duration.tolist()) == ([NOON] * 2, [0.005, 0.007])
    assert (requests.status.to_list(), skipped(report)) == (["200", None], {"no duration": 1})


def test_files_are_read_without_pandas():
    code = (
        "import sys; from tests.records.reading import *; read(FIXTURES / 'duration.csv');"
        "read(FIXTURES / 'caddy.jsonl'); assert not {'pandas', 'numba'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)
