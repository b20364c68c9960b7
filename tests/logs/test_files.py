"""However a log is packed, encoded, wrapped, split or mixed, it gives the same requests."""

import bz2
import gzip
import json
import lzma
import os
import pickle
import threading
import tracemalloc

import numpy as np
import pytest
import zstandard

from collectors import logs, streams
from collectors.errors import InputError
from collectors.logs.threads import map_ahead, usable_cores
from collectors.options import ReadOptions
from collectors.report import ReadReport
from tests.logs.reading import FIXTURES, NOON, STOCK, read, skipped, text, timed
from tests.support import run_json

LINES = timed(200)
CLEAN = text(LINES)
PACKERS = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress, "zstd": zstandard.compress}
STAMP = "2024-03-10T12:00:30.123456789Z"


def assert_whole(requests, count=200):
    numbers = np.arange(count)
    order = np.argsort(requests.end)
    assert requests.end[order] - NOON == pytest.approx(numbers / 10, abs=1e-6)
    assert requests.duration[order] == pytest.approx((1 + numbers % 90) / 1000)


def in_pieces(line):
    return [(line[:40], False), (line[40:90], False), (line[90:], True)]


SAVED = {
    **{name: pack(CLEAN) for name, pack in PACKERS.items()},
    **{f"{name} in two members": pack(CLEAN[:999]) + pack(CLEAN[999:]) for name, pack in PACKERS.items()},
    "gzip twice": gzip.compress(gzip.compress(CLEAN)),
    "gzip padded": gzip.compress(CLEAN) + bytes(512),
    **{
        name: CLEAN.decode().encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")
    },
    "packed UTF-16": gzip.compress(CLEAN.decode().encode("utf-16")),
    "CRLF": CLEAN.replace(b"\n", b"\r\n"),
    "CR": CLEAN.replace(b"\n", b"\r"),
    "no last newline": CLEAN[:-1],
    "trailing spaces": CLEAN.replace(b"\n", b"  \n"),
    "bad bytes": CLEAN.replace(b'"ua"', b'"\xff\x81\xc3"'),
    "emptied under its writer": bytes(300_000) + CLEAN,
    "shuffled": text(LINES[100:] + LINES[99::-1]),
    **{
        name: text(prefix + line for line in LINES)
        for name, prefix in {
            "syslog": "Mar  9 12:00:30 web nginx: ",
            "syslog on the wire": "<190>Mar 10 12:00:30 web nginx[12]: ",
            "RFC 5424": f'<190>1 {STAMP} web nginx 12 - [meta a="b] ["] \ufeff',
            "rsyslog": "2024-03-10T12:00:30.123456+00:00 web nginx[12]: ",
            "kubectl": f"[pod/web-1/nginx] {STAMP} ",
            "kubectl timestamps": f"{STAMP} ",
            "compose": "web-1  | ",
        }.items()
    },
    "CRI": text(f"{STAMP} stdout {'PF'[last]} {piece}" for line in LINES for piece, last in in_pieces(line)),
    "Docker": text(
        json.dumps({"log": piece + "\n" * last, "stream": "stdout", "time": STAMP})
        for line in LINES
        for piece, last in in_pieces(line)
    ),
}


@pytest.mark.parametrize("name", SAVED)
def test_saved_another_way(log, name):
    requests, report = read(log(SAVED[name]))
    assert_whole(requests)
    assert (report.format, report.skipped, report.warnings) == ("nginx", {}, [])


def test_code_pages(log):
    line = f"{STOCK} 0.100\n"
    requests, report = read(log(line.replace("/a", "/caf\xe9").encode("cp1252")))
    assert requests.route.names == ("/caf\xe9",)
    assert "--encoding" in report.assumptions[0]
    path = log(line.replace("/a", "/\u0434\u0430").encode("cp1251"))
    assert read(path, encoding="cp1251")[0].route.names == ("/\u0434\u0430",)
    with pytest.raises(InputError, match="--encoding rot13 is unknown"):
        read(path, encoding="rot13")


def test_split_container_lines_join_by_stream(log):
    path = log(
        f'{STAMP} stdout P {{"ts":{NOON},"msg":"handled request","duration":0.1',
        f"{STAMP} stderr F starting up",
        f"{STAMP} stdout F 25}}",
        f"{STAMP} stdout P never ended",
    )
    requests, report = read(path)
    assert requests.duration.tolist() == [0.125]
    assert skipped(report) == {"not in the log's format": (1, 2), "unfinished line": (1, 4)}


def test_a_envelope_gives_the_time_that_a_line_lacks(log):
    line = 'web app[1]: 198.51.100.7 "GET /a HTTP/1.1" 200 5 0.005'
    requests, _ = read(log(f"Dec 31 23:59:59 {line}", f"Jan  1 00:00:01 {line}"))
    assert np.diff(requests.end).tolist() == [2]


@pytest.mark.parametrize("name", PACKERS)
def test_a_truncated_archive_gives_what_is_readable(log, name):
    packed = bz2.compress(text(timed(4000)), 1) if name == "bzip2" else PACKERS[name](text(timed(4000)))
    requests, report = read(log(packed[: len(packed) * 3 // 4]))
    assert 1000 < len(requests) < 4000
    assert_whole(requests, len(requests))
    assert "cut short" in report.warnings[0]


def test_an_archive_with_a_wrong_checksum_is_read_with_a_warning(log):
    requests, report = read(log(gzip.compress(CLEAN * 50)[:-8] + bytes(8)))
    assert len(requests) > 5000
    assert "damaged" in report.warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\n \n", "is empty"),
        (gzip.compress(b""), "is empty"),
        (gzip.compress(CLEAN)[:12], "cut short"),
        (np.random.default_rng(0).bytes(5000), "binary"),
        (b"Dear diary\nnothing happened\n", "not in a known format. It begins: 'Dear diary'"),
        (text(LINES[:5] + ["noise"] * 20), "only 5 of 25 lines .* first at line 6"),
    ],
    ids=range(7),
)
def test_unusable_files(log, content, message):
    with pytest.raises(InputError, match=message):
        read(log(content))


def test_an_unknown_format_name(log):
    with pytest.raises(InputError, match="The log formats are apache"):
        read(log(CLEAN), format="nginz")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_huge_line_is_skipped_in_bounded_memory(log, pack):
    path = log(pack(text(LINES[:100]) + b"x" * (60 << 20) + b"\n\n" + text(LINES[100:])))
    read(FIXTURES / "recorded" / "nginx-advised.log")  # so that imports are not counted
    tracemalloc.start()
    with streams.open_stream(str(path)) as stream:
        size = sum(map(len, stream.blocks()))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert size == len(CLEAN) + 3
    assert peak < 25 << 20
    requests, report = read(path)
    assert_whole(requests)
    assert skipped(report) == {"line too long": (1, 101), "blank": (1, 102)}


def test_folders_globs_and_urls(tmp_path, log):
    fsspec = pytest.importorskip("fsspec")
    names = [str(log(CLEAN, name=name)) for name in ("a.log", "a.log.1", "b[1].log")]
    log(CLEAN, name=".hidden")
    assert logs.expand(str(tmp_path)) == names
    assert logs.expand(f"{tmp_path}/a.*") == names[:2]
    assert logs.expand(names[2]) == names[2:]
    for missing in (f"{tmp_path}/c.log", f"{tmp_path}/c*", "memory://none/c.log"):
        with pytest.raises(InputError, match=r"no (such file|files)"):
            logs.expand(missing)
    fsspec.filesystem("memory").pipe({"/logs/a.gz": SAVED["gzip"], "/logs/b": CLEAN})
    for url in logs.expand("memory://logs/*"):
        assert_whole(read(url, piece_bytes=9000)[0])


def test_pipes(tmp_path):
    assert run_json("analyze", "-", stdin=SAVED["zstd"])["input"]["requests"] == 200
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_bytes, args=(CLEAN,))
    writer.start()
    assert_whole(read(pipe)[0])
    writer.join()


@pytest.mark.parametrize("piece_bytes", [len(LINES[0]) + 1, 1777, 10**9])
def test_pieces_hold_each_line_once(log, piece_bytes):
    path = log(b"\xef\xbb\xbf" + text([*LINES[:30], "noise", *LINES[30:40]]))
    requests, report = read(path, piece_bytes=piece_bytes)
    assert_whole(requests, 40)
    assert skipped(report) == {"not in the log's format": (1, 31)}


def test_a_piece_travels_and_reports_its_progress(log):
    path = log(CLEAN)
    pieces, done = pickle.loads(pickle.dumps(logs.plan(str(path), ReadOptions(), 10_000))), []
    assert sum(len(batch) for piece in pieces for batch in logs.read(piece, ReadReport(), done.append)) == 200
    assert (len(pieces), sum(done)) == (3, len(CLEAN))


def haproxy_line(n):
    timers = "0/0/0/7/7 200 5 - - ---- 1/1/1/1/0 0/0"
    return f'192.0.2.1:1 [10/Mar/2024:12:00:{n % 60:02}.000] fe be/s1 {timers} "GET /h HTTP/1.1"'


def test_two_formats_in_one_file(log):
    requests, report = read(log(*(line for n in range(200) for line in (LINES[n], haproxy_line(n)))))
    assert (sorted(report.format.split("+")), report.skipped) == (["haproxy", "nginx"], {})
    assert_whole(requests[np.array(requests.route.to_list()) != "/h"])
    assert len(requests) == 400


def test_a_request_logged_in_two_formats_counts_once(log):
    twins = [json.dumps({"msec": NOON + n / 10, "request_time": (1 + n % 90) / 1000}) for n in range(200)]
    requests, report = read(log(*(line for pair in zip(LINES, twins, strict=True) for line in pair)))
    assert_whole(requests)
    assert report.skipped["logged twice"].count == 200


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("before", [30, 5000])
def test_a_duration_that_was_added_later(log, pack, before):
    requests, report = read(log(pack(text([STOCK] * before + LINES[:20]))))
    assert_whole(requests, 20)
    assert skipped(report) == {"no duration": (before, 1)}
    assert "have no duration" in report.warnings[0]


def test_a_layout_that_changes_midway(log):
    requests, report = read(log(*[f"{STOCK} 0.500"] * 4000, *LINES))
    assert_whole(requests[4000:])
    assert not report.skipped


def test_many_blocks_on_threads_keep_their_order(log, monkeypatch):
    monkeypatch.setattr(streams.stream, "MAX_LINE_BYTES", 2000)  # which bounds a block too
    lines = [*LINES[:150], "noise", *LINES[150:]]
    for content in (text(lines), gzip.compress(text(lines))):
        requests, report = read(log(content))
        assert np.all(np.diff(requests.end) > 0)
        assert_whole(requests)
        assert skipped(report) == {"not in the log's format": (1, 151)}


def test_an_error_on_the_reading_thread_reaches_the_consumer():
    def items():
        yield 1
        raise OSError("gone")

    results = map_ahead(str, items(), 2)
    assert next(results) == "1"
    with pytest.raises(OSError, match="gone"):
        next(results)


def test_a_cgroup_quota_limits_the_threads(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert usable_cores(tmp_path) == 64
    files = {"proc/self/cgroup": "0::/pod/app\n", "sys/fs/cgroup/pod/app/cpu.max": "max 100000\n"}
    for name, content in (files | {"sys/fs/cgroup/pod/cpu.max": "250000 100000\n"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    assert usable_cores(tmp_path) == 3
