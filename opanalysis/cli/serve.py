"""`opanalysis serve`: the sidecar exporter."""

import logging
import os
import re
import signal
import sys
import time
from typing import TYPE_CHECKING, Any

import click

from collectors.text import printable
from opanalysis import files
from opanalysis.cli.destinations import Destinations, force_option
from opanalysis.cli.source_options import source_options
from opanalysis.cli.types import FACTOR, TIME, TIME_OR_ZERO, Parsed
from opanalysis.errors import ParameterError
from opanalysis.exporter.serve_options import ServeOptions

if TYPE_CHECKING:
    from opanalysis.exporter.sidecar_threads import SidecarThreads
    from opanalysis.pipeline.sources import Source

DEFAULT_ADDRESS = ("127.0.0.1", 19476)
_FILE = click.Path(exists=True, dir_okay=False)
_NEW_FILE = click.Path(dir_okay=False, readable=False)
_STATE = files.OutputKind("a state file", rb'\{"format": "opanalysis-state"')
_TEXTFILE = files.OutputKind("a metrics file", rb"# HELP opanalysis_")


def _parse_address(text: str) -> tuple[str, int]:
    """A bare port is on loopback; `:PORT` is on every interface, as for other exporters."""
    host, colon, port = text.rpartition(":")
    if not port.isdecimal() or int(port) > 65535:
        raise ParameterError(f"{text!r} is not an address. Write it like 127.0.0.1:19476 or [::1]:19476.")
    return host.strip("[]") or ("0.0.0.0" if colon else DEFAULT_ADDRESS[0]), int(port)


@click.command(
    epilog="""\b
Examples:
  opanalysis serve /var/log/nginx/access.log --slo 'p95<200ms' --state state.json
  opanalysis serve web='logs/web-*.log' api=http://127.0.0.1:8000/metrics
  opanalysis serve udp://127.0.0.1:5140"""
)
@click.option(
    "--listen", type=Parsed("address", _parse_address), metavar="HOST:PORT", help="Default 127.0.0.1:19476."
)
@click.option("--from-start", is_flag=True, help="Read what the files already hold. Saved state wins.")
@click.option("--state", type=_NEW_FILE, help="Keep offsets, counters and models here across restarts.")
@click.option(
    "--slo",
    "slos",
    multiple=True,
    metavar="TARGET",
    help="Export the workers needed for it: 'p95<200ms'. Repeats.",
)
@click.option(
    "--load",
    "load_factors",
    type=FACTOR,
    multiple=True,
    help="Predict at this multiple of the load. Repeats. Default 1x, 1.5x and 2x.",
)
@click.option(
    "--servers-from",
    multiple=True,
    metavar="[NAME=]PLACE",
    help="Read the number of workers from a FILE or from URL#SERIES. Repeats.",
)
@click.option(
    "--scale-down-after",
    type=TIME_OR_ZERO,
    default="60s",
    help="How long the need for workers must stay lower before it falls. Default 60s.",
)
@click.option(
    "--start-up",
    type=TIME_OR_ZERO,
    default="30s",
    help="How long a new worker takes to arrive. A rising load is followed this far ahead. Default 30s.",
)
@click.option(
    "--new-normal-after",
    type=TIME_OR_ZERO,
    default="1h",
    help="How long a slowdown must last before the model takes it for a deploy. Default 1h.",
)
@click.option("--memory", type=TIME, default="7d", help="How far back the fit looks. Default 7d.")
@click.option("--poll-every", type=TIME, help="Time between polls of counters. Default --interval, or 5s.")
@click.option(
    "--textfile", type=_NEW_FILE, help="Write the metrics here for node_exporter, and listen only if asked."
)
@click.option("--tls-cert", type=_FILE, help="Serve HTTPS with this PEM certificate.")
@click.option("--tls-key", type=_FILE, help="Its private key, if that is a separate file.")
@click.option(
    "--tls-client-ca", type=_FILE, help="Admit only clients with a certificate from this authority."
)
@force_option
@source_options
def command(
    sources: "list[Source]",
    listen: tuple[str, int] | None,
    load_factors: tuple[float, ...],
    servers_from: tuple[str, ...],
    tls_cert: str | None,
    tls_key: str | None,
    tls_client_ca: str | None,
    force: bool,
    **values: Any,
) -> None:
    """Follow logs or poll counters, and export measurements and predictions to Prometheus.

    A SOURCE is a file, folder or glob, - for standard input, udp://HOST:PORT for syslog, or a metrics or
    status page. NAME=SOURCE makes it a service of its own. Measured gauges cover the latest --interval
    (10s unless given).
    """
    from opanalysis.exporter import heap
    from opanalysis.exporter.http_server import Server, tls_context
    from opanalysis.exporter.sidecar import Sidecar
    from opanalysis.exporter.sidecar_threads import SidecarThreads

    if (tls_key or tls_client_ca) and not tls_cert:
        raise ParameterError("--tls-key and --tls-client-ca need --tls-cert.")
    options = ServeOptions(
        load_factors=load_factors or ServeOptions.load_factors,
        servers_from=dict(map(_named, servers_from)),
        **values,
    )
    locations = [source.location for source in sources]
    # Whether a file is a state is for the sidecar to judge, and no flag overrides that.
    Destinations({_STATE: options.state, _TEXTFILE: options.textfile}, force=True).check(locations)
    Destinations({_TEXTFILE: options.textfile}, force=force).check(locations)
    tls = tls_context(tls_cert, tls_key, tls_client_ca) if tls_cert else None
    log = _log_to_stderr()
    heap.tune()
    sys.setswitchinterval(0.001)  # a scrape waits this long, at each of its steps, for a busy fit
    # The files are opened before the port, so every line written once the port answers is counted.
    running = SidecarThreads(Sidecar(sources, options, time.time()), strict=True)
    _stop_on_signals(running)
    try:
        if listen or not options.textfile:
            server = Server(listen or DEFAULT_ADDRESS, running, tls)
            running.start()
            server.start()
            log.info("Serving %s", server.url)
        else:
            running.start()
        while not running.stopping.wait(10):
            heap.release()
    finally:
        running.stop()
    if running.error:
        raise running.error
    log.info("Stopped")
    os._exit(0)  # the interpreter cannot shut down safely under a thread that is compiling or fitting


def _named(text: str) -> tuple[str | None, str]:
    named = re.fullmatch(r"(\w[\w.-]*)=(.+)", text)
    return (named[1], named[2]) if named else (None, text)


def _stop_on_signals(running: "SidecarThreads") -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: running.stopping.set())
    # Rotation scripts often send it, and the follower needs no telling.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)


class _Format(logging.Formatter):
    converter = staticmethod(time.gmtime)

    def format(self, record: logging.LogRecord) -> str:
        return printable(super().format(record), keep_newlines=True)


def _log_to_stderr() -> logging.Logger:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Format("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ"))
    log = logging.getLogger("opanalysis")
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.INFO)
    return log
