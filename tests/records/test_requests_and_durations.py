"""Which lines are requests and which field is the duration, in logs of no known product."""

import csv
import io
import json
import re
import shlex
from datetime import UTC, datetime

import numpy as np
import pytest

from collectors.errors import InputError
from collectors.logs import LineParser
from collectors.logs.keyed import syntax
from collectors.options import ReadOptions
from collectors.tables import Outcome
from tests.records.reading import NOON, said

MILLIS = [120, 340, 85, 1510, 230, 410, 95, 640, 275, 180, 1220, 255]


def lines(*templates):
    """Each template for each request. <t> is its end, and <ms>, <s> and <us> are its duration."""
    written = []
    for n, ms in enumerate(MILLIS):
        end = datetime.fromtimestamp(NOON + 2 * n, UTC)
        values = {
            "t": f"{end:%Y-%m-%dT%H:%M:%S}.000Z",
            "begun": datetime.fromtimestamp(NOON + 2 * n - ms / 1000, UTC).isoformat(),
            "clf": f"{end:%d/%b/%Y:%H:%M:%S} +0000",
            "ctime": end.ctime(),
            "epoch": f"{NOON + 2 * n}000",
            "ms": ms,
            "s": f"{ms / 1000:.3f}",
            "us": ms * 1000 + n,
            "go": f"{ms}ms" if ms < 1000 else f"{ms / 1000}s",
            "part": ms // 3,
            "other": MILLIS[n - 5],
            "size": 900 + 317 * n,
            "n": n,
            "words": "word " * (n % 3 + 1),
        }
        written += [re.sub("<(\\w+)>", lambda name, v=values: str(v[name[1]]), each) for each in templates]
    return "".join(f"{line}\n" for line in written)


def assert_right(requests):
    np.testing.assert_allclose(requests.duration * 1000, MILLIS, atol=0.02)
    np.testing.assert_allclose(requests.end, NOON + 2 * np.arange(12), atol=0.002, rtol=0)


ACCESS = '192.0.2.1 - - [<clf>] "GET /a HTTP/1.1" 200 <size> "-" "agent/1.0"'
DONE = '{"time":"<t>","msg":"request completed","path":"/a","status":200,"duration_ms":<ms>}'
JOB = '{"time":"<t>","event":"job.finished","duration_ms":<ms>}'
TEXT = "<t> INFO GET /a 200 <ms>ms"


@pytest.mark.parametrize(
    "templates",
    [
        (DONE, '{"time":"<t>","msg":"request started","path":"/a","duration_ms":0}'),
        (DONE, '{"time":"<t>","msg":"ran select <n>","path":"/a","duration_ms":<part>}'),
        (DONE, '{"time":"<t>","msg":"outgoing request","path":"/b","status":200,"duration_ms":<part>}'),
        (DONE.replace('"msg":"request completed",', ""), '{"time":"<t>","table":"a","duration_ms":3}'),
        (JOB, '{"time":"<t>","event":"job.progress","duration_ms":<part>}'),
        (JOB, '{"time":"<t>","event":"heartbeat","duration_ms":1}'),
        (JOB, '{"time":"<t>","event":"template.rendered","duration_ms":<part>}'),
        ('{"ts":"<t>","stage":"ResponseStarted","took_ms":1}', '{"ts":"<t>","stage":"Done","took_ms":<ms>}'),
        ('{"ts":"<t>","kind":"CLIENT","took_ms":<part>}', '{"ts":"<t>","kind":"SERVER","took_ms":<ms>}'),
        ("ts=<t> state=running elapsed=<part>ms", "ts=<t> state=ok elapsed=<ms>ms"),
        ('ts=<t> msg="health check done" took=1ms', 'ts=<t> msg="message handled" took=<go>'),
        (TEXT, "<t> DEBUG fetched the cart in <part>ms", "<t> INFO nothing to see"),
        (
            '{"ts":"<t>","req_id":"<n>","phase":"a","took_ms":<part>}',
            '{"ts":"<t>","req_id":"<n>","phase":"b","took_ms":<ms>}',
        ),
        (TEXT, "<t> cleanup removed 200 rows in <other> ms"),
        (TEXT, "<t> INFO outgoing GET http://db/b 200 <part>ms"),
        ("<t> job <n> still running after <part>ms", "<t> job <n> finished in <go>"),
        ("<t> job <n> will retry in 30s", "<t> job <n> finished in <go>"),
    ],
)
def test_only_requests_count(read_text, templates):
    assert_right(read_text(lines(*templates))[0])


def test_the_scanner_tells_requests_apart_too(read_text, monkeypatch):
    monkeypatch.setattr(syntax, "SCANNED_BLOCK_BYTES", 0)
    monkeypatch.setattr(syntax, "SCANNED_FILE_BYTES", 0)
    requests, report = read_text(lines(DONE, '{"time":"<t>","msg":"cache miss <n>","duration_ms":2}'))
    assert_right(requests)
    assert "such as 'cache miss 0', are not requests" in said(report)


@pytest.mark.parametrize(
    "templates",
    [
        (DONE, '{"time":"<t>","msg":"request aborted","path":"/a","duration_ms":<ms>}'),
        (DONE, DONE.replace("200", "null")),
        (DONE, DONE.replace("/a", "/health")),
        (JOB.replace("job.finished", "request received"), JOB.replace("job.finished", "request failed")),
        (JOB.replace("job.finished", "db query"), JOB.replace("job.finished", "db query")),
        (TEXT, "<t> WARN GET /start timed out after <ms>ms"),
    ],
)
def test_requests_that_look_unusual_are_kept(read_text, templates):
    assert len(read_text(lines(*templates))[0]) == 24


def test_a_summary_row_is_no_request(read_text):
    text = "time,label,duration_ms\n" + lines("<t>,home,<ms>") + "2024-03-20T12:01:00Z,TOTAL,5360\n"
    assert_right(read_text(text)[0])


@pytest.mark.parametrize(
    ("template", "shown"),
    [
        ('{"time":"<t>","timeout_ms":30000,"handler_ms":<ms>}', "`handler_ms`, milliseconds"),
        ('{"time":"<t>","db":{"duration_ms":<part>},"http_request_time_ms":<ms>}', "`http_request_time_ms`"),
        ('{"time":"<t>","latency_ms":<part>,"total_time_ms":<ms>}', "`total_time_ms`"),
        ('{"time":"<t>","max_latency_ms":5000,"min_latency_ms":1,"api_latency_ms":<ms>}', "`api_latency_ms`"),
        ('{"time":"<t>","duration_ms":60000,"elapsed_ms":<ms>}', "`elapsed_ms`"),
        ('{"start":"<begun>","end":"<t>","latency_ms":<part>0,"wall_ms":<ms>}', "`wall_ms`"),
        ('{"start":"<begun>","time":"<t>","duration":<us>}', "`duration`, microseconds"),
        ("<t> GET /a 200 timeout=30s db: <part>ms, <ms>ms", "`duration`"),
        ("<t> Completed 200 OK in <ms>ms (Solr: <part>ms | Allocations: 7)", "`duration`"),
        ('{"time":"<t>","response":200,"upstream_ms":<part>,"handler_ms":<ms>}', "`handler_ms`"),
        ('time=<t> level=INFO msg="GET /a 200 in <ms>ms"', "`duration`"),
        (f"{ACCESS} rt=<s> urt=<s>", "`$request_time`, seconds"),
        (f"{ACCESS} timeout=30s db=<part>ms <s>", "field 12, seconds"),
    ],
)
def test_the_whole_duration_is_chosen_and_shown(read_text, template, shown):
    requests, report = read_text(lines(template))
    assert_right(requests)
    assert report.durations[0].startswith(shown)


def refusal(read_text, text):
    with pytest.raises(InputError) as raised:
        read_text(text)
    return str(raised.value)


@pytest.mark.parametrize(
    "template",
    [
        '{"time":"<t>","timeout_ms":<other>}',
        '{"time":"<t>","response_size":<size>,"ttl":"30s"}',
        "<t> GET /a 200 timeout=30s",
        "<t> sent <size> bytes to 10.0.0.<n>",
        ACCESS,
        f"{ACCESS} timeout=30s",
    ],
)
def test_what_is_no_duration_is_neither_read_nor_suggested(read_text, template):
    assert " gives " not in refusal(read_text, lines(template))


@pytest.mark.parametrize(
    "template",
    [
        '{"time":"<t>","duration_ms":<ms>,"latency_ms":<other>}',
        '{"start":"<begun>","end":"<t>","duration_ms":<ms>000}',
        '{"time":"<t>","spent":<us>,"user_id":<other>,"bytes":<size>}',
        '{"seen":"<t>","stored":"<t>","latency":<ms>}',
        "<epoch>,<ms>",
        f"{ACCESS} (<size>-<s>)",
        "<clf>-200-<size>-<s>---192.0.2.1-GET-http://example.com/a",
        "[<ctime>] worker <n> <words>finished, cost <ms> status 200",
        "<t> | <words>| 200 | <s> | /a",
        "web-1;<epoch>;<words>;rt:<us>;/a/<n> by 10.0.0.1",
        "<t> INFO <words>[elapsed 0:00:0<s>] /a",
        "<t> GET /a first <part>ms all <go>",
        "<t> INFO <words>request_time_ms:<ms> size:<size>",
    ],
)
def test_the_first_advice_works(read_text, template):
    text = lines(template)
    flags, outcome = re.search(r"\n  (--.*)\n +(gives .*)", refusal(read_text, text)).groups()
    given = shlex.split(flags)
    options = {"log_format": given[1]} if given[0] == "--log-format" else {}
    assert_right(read_text(text, *([] if options else given[1::2]), **options)[0])
    assert outcome == "gives 12 requests: mean 447 ms, longest 1.51 s"


def test_a_proposed_format_reads_a_log_that_is_mostly_other_messages(read_text):
    text = lines("<t> DEBUG opened a cursor", "<t> DEBUG closed it", "<t> INFO done with /a, cost <s>")
    proposed = shlex.split(re.search("--log-format .*", refusal(read_text, text))[0])[1]
    requests, report = read_text(text, log_format=proposed)
    assert_right(requests)
    assert (requests.route.names, "24 lines have no duration" in said(report)) == (("/a",), True)


def as_csv(rows, **dialect):
    csv.writer(text := io.StringIO(), **dialect).writerows(rows)
    return text.getvalue()


def each(record):
    return lambda entries: "".join(json.dumps(record(line, at)) + "\n" for line, at in entries)


def iso(at):
    return datetime.fromtimestamp(at, UTC).isoformat()


ENVELOPES = {
    "journald": each(lambda line, at: {"__REALTIME_TIMESTAMP": f"{at}000000", "_PID": "8", "MESSAGE": line}),
    "journald, bytes": each(
        lambda line, at: {"__REALTIME_TIMESTAMP": f"{at}000000", "MESSAGE": [*line.encode()]}
    ),
    "Docker in journald": each(
        lambda line, at: {"MESSAGE": json.dumps({"log": f"{line}\n", "stream": "stdout", "time": iso(at)})}
    ),
    "Fluent Bit": each(lambda line, at: {"log": line, "stream": "stdout", "time": iso(at), "kubernetes": {}}),
    "logcli": each(lambda line, at: {"labels": {"app": "a"}, "line": line, "timestamp": iso(at)}),
    "logcli, text": lambda entries: "".join(f'{iso(at)} {{app="a"}} {line}\n' for line, at in entries),
    "Splunk": each(lambda line, at: {"result": {"_raw": line, "_time": iso(at)}}),
    "Loki": lambda entries: json.dumps(
        {"data": {"result": [{"stream": {"a": "b"}, "values": [[f"{at}000000000", x] for x, at in entries]}]}}
    ),
    "CloudWatch": lambda entries: json.dumps(
        {"events": [{"timestamp": at * 1000, "message": line} for line, at in entries]}, indent=4
    ),
    "Logs Insights": lambda entries: json.dumps(
        {
            "results": [
                [{"field": "@timestamp", "value": iso(at)}, {"field": "@message", "value": line}]
                for line, at in entries
            ]
        },
        indent=1,
    ),
    "Cloud Logging": lambda entries: json.dumps(
        [{"textPayload": x, "timestamp": iso(at)} for x, at in entries]
    ),
    "CSV": lambda entries: as_csv(
        [("@timestamp", "@message"), *((at * 1000, f"{x}\n") for x, at in entries)]
    ),
    "CSV, semicolons": lambda entries: as_csv(
        [("Line", "Time"), *((line, iso(at)) for line, at in entries)], delimiter=";"
    ),
}
INNER = {
    "nginx": f"{ACCESS} <s>",
    "json": '{"path":"/a","took_ms":<ms>}',
    "logfmt": "path=/a took=<go>",
    "text": "REPORT RequestId: <n>\tDuration: <ms>.00 ms\tBilled Duration: 2000 ms\tInit Duration: 9.1 ms",
    "postgres": "<t> [7] LOG:  duration: <ms>.000 ms  statement: SELECT 1",
}


@pytest.mark.parametrize("inner", INNER)
@pytest.mark.parametrize("envelope", ENVELOPES)
def test_a_line_in_an_envelope_is_that_line(read_text, envelope, inner):
    entries = [(line, NOON + 2 * n) for n, line in enumerate(lines(INNER[inner]).splitlines())]
    requests, report = read_text(ENVELOPES[envelope](entries))
    assert_right(requests)
    assert (report.format, report.skipped) == (inner, {})


@pytest.mark.parametrize("envelope", ["Loki", "CloudWatch", "CSV"])
def test_an_export_longer_than_the_sample(read_text, envelope):
    entries = [(line, NOON) for line in lines(INNER["nginx"]).splitlines()] * 300
    assert len(read_text(ENVELOPES[envelope](entries))[0]) == 3600


def test_a_record_with_its_own_duration_is_no_envelope(read_text):
    assert_right(read_text(lines('{"time":"<t>","message":"waited <part>ms","duration_ms":<ms>}'))[0])


def test_an_envelope_can_be_followed():
    parser, entries = LineParser("live", ReadOptions()), [("path=/a took=5ms", NOON)] * 3
    fed = [parser.feed(line.encode()) for line in ENVELOPES["journald"](entries).splitlines(keepends=True)]
    assert list(map(len, fed)) == [1, 1, 1]


@pytest.mark.parametrize(
    ("line", "outcome"),
    [
        (
            '<t> heroku[router]: at=error code=H19 path="/" dyno=web.1 connect=5000ms service= status=503',
            "TIMED_OUT",
        ),
        ('<t> heroku[router]: at=error code=H11 path="/" dyno= connect= service= status=503', "REJECTED"),
        (
            '{"timestamp":"<t>","httpRequest":{"latency":"<s>s","requestUrl":"/","status":502},'
            '"jsonPayload":{"statusDetails":"backend_timeout"}}',
            "TIMED_OUT",
        ),
        (
            '{"metric":"http_req_duration","type":"Point","data":{"time":"<t>","value":<ms>,'
            '"tags":{"status":"0","error_code":"1050"}}}',
            "TIMED_OUT",
        ),
        (
            '{"start_time":"<t>","duration":<ms>,"response_code":200,"response_flags":"SI","protocol":"HTTP/2"}',
            "TIMED_OUT",
        ),
    ],
)
def test_outcomes_that_the_status_hides(read_text, line, outcome):
    requests, _ = read_text(lines(line))
    assert requests.outcome.tolist() == [Outcome[outcome]] * 12
