"""Servers on loopback and short ways to read counters."""

import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np

from collectors import counters
from collectors.counters import CounterOptions, SeriesChoice
from collectors.counters.interval_rows import Table
from collectors.options import Column, ReadOptions
from collectors.report import ReadReport

T0 = 1_700_000_000


@contextmanager
def server(answer, tls=None):
    """`answer` takes the request and gives a body, or (status, body, headers). Yields the URL."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            reply = answer(self)
            if reply is None:
                return
            status, body, headers = (200, reply, {}) if isinstance(reply, str) else reply
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body.encode() if isinstance(body, str) else body)

        def log_message(self, *args):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as httpd:
        httpd.handle_error = lambda *args: None
        if tls:
            httpd.socket = tls.wrap_socket(httpd.socket, server_side=True)
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http{'s' if tls else ''}://127.0.0.1:{httpd.server_port}"
        finally:
            httpd.shutdown()


@contextmanager
def running(*command, **settings):
    process = subprocess.Popen([str(part) for part in command], start_new_session=True, **settings)
    try:
        yield process
    finally:
        process.terminate()
        process.wait(60)


def series(*texts):
    return tuple(map(SeriesChoice.parse, texts))


def polled(pages, **options):
    """Poll a server that shows `pages`, a text for each time. Gives the stations by name, and the report."""
    shown, table = [], Table()
    with server(lambda request: shown[-1]) as url:
        source = counters.open_live(f"{url}/metrics", CounterOptions(**options))
        for time, page in pages.items():
            shown.append(page)
            table.add(source.poll_rows(T0 + time))
    return {samples.station: samples for samples in table.samples()}, source.report


def read(path, text=None, columns=(), read_options=None, **options):
    """Read a file, after writing `text` to it. Gives the stations by name, and the report."""
    if text is not None:
        path = path / "counters.txt"
        path.write_text(text)
    report = ReadReport()
    read_options = read_options or ReadOptions(columns=tuple(map(Column.parse, columns)))
    tables = counters.read_file(str(path), read_options, CounterOptions(**options), report)
    return {samples.station: samples for samples in tables}, report


def stamped(pages):
    return "".join(f"TS {T0 + time}\n{page}\n" for time, page in pages.items())


def rate(samples, column="completions"):
    values = getattr(samples, column)
    return np.nansum(values) / samples.seconds[np.isfinite(values)].sum()


def response(samples):
    return np.nansum(samples.response_sum) / np.nansum(samples.completions)


def disk(writes=0, write_ms=0, busy_ms=0, name="sda"):
    return f"   8  0 {name} 0 0 0 0 {writes} 0 0 {write_ms} 0 {busy_ms} 0"


def cpu(user=0, idle=0, iowait=0, steal=0, guest=0):
    ticks = f"{user} 0 0 {idle} {iowait} 0 0 {steal} {guest} 0"
    return f"cpu  {ticks}\ncpu0 {ticks}"


def requests(count, seconds=None, labels="", name="http_request_duration_seconds"):
    seconds = count / 10 if seconds is None else seconds
    return f"{name}_count{{{labels}}} {count}\n{name}_sum{{{labels}}} {seconds}\n"
