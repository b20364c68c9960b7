"""The HTTP server: /metrics, health, readiness and a landing page."""

import errno
import gzip
import socket
import socketserver
import ssl
import threading
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qs, urlsplit

from prometheus_client import CollectorRegistry, GCCollector, PlatformCollector, ProcessCollector
from prometheus_client.exposition import choose_encoder, gzip_accepted

from collectors.errors import InputError
from opanalysis.exporter.sidecar_threads import SidecarThreads
from opanalysis.version import __version__

MOST_CONNECTIONS = 128
_LANDING = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><title>opanalysis</title></head>
<body><h1>opanalysis {__version__}</h1>
<p>Measured and predicted response times, for Prometheus.</p>
<ul><li><a href="metrics">Metrics</a></li>
<li><a href="-/healthy">Health</a></li>
<li><a href="-/ready">Readiness</a></li></ul></body></html>
""".encode()


def tls_context(certificate: str, key: str | None, client_ca: str | None) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(certificate, key, password="")
    except OSError:
        raise InputError(
            f"{certificate} and {key or 'its key'} are not a PEM certificate and its unencrypted key. "
            "Check --tls-cert and --tls-key."
        ) from None
    if client_ca:
        try:
            context.load_verify_locations(client_ca)
        except OSError:
            raise InputError(f"--tls-client-ca {client_ca} holds no PEM certificate.") from None
        context.verify_mode = ssl.CERT_REQUIRED
    return context


class Server(socketserver.ThreadingTCPServer):
    """A thread for each connection. Of too many the oldest goes, so that a new scrape always gets in."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = MOST_CONNECTIONS

    def __init__(self, address: tuple[str, int], running: SidecarThreads, tls: ssl.SSLContext | None) -> None:
        self.running, self._tls = running, tls
        self.registry = CollectorRegistry()
        self.registry.register(running)
        for standard in (ProcessCollector, PlatformCollector, GCCollector):
            standard(registry=self.registry)
        self._connections: dict[socket.socket, None] = {}
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        try:
            super().__init__(address, _Handler)
        except OSError as error:
            cause = "the port is already in use" if error.errno == errno.EADDRINUSE else error.strerror
            raise InputError(
                f"Cannot listen on {address[0]}:{address[1]}: {cause}. Choose another with --listen."
            ) from None

    @property
    def url(self) -> str:
        host, port = self.socket.getsockname()[:2]
        return f"{'https' if self._tls else 'http'}://{f'[{host}]' if ':' in host else host}:{port}/metrics"

    def start(self) -> None:
        # The wait between connections only serves `shutdown`, which nothing calls.
        threading.Thread(target=self.serve_forever, args=(3600,), name="http", daemon=True).start()

    def get_request(self) -> tuple[socket.socket, Any]:
        connection, address = super().get_request()
        if self._tls:  # the handshake happens in the connection's own thread, at its first read
            connection = self._tls.wrap_socket(connection, server_side=True, do_handshake_on_connect=False)
        for oldest in list(self._connections)[: 1 - MOST_CONNECTIONS]:
            with suppress(OSError):
                socket.socket.shutdown(oldest, socket.SHUT_RDWR)
        self._connections[connection] = None
        return connection, address

    def shutdown_request(self, request: Any) -> None:
        self._connections.pop(request, None)
        super().shutdown_request(request)


class _Handler(BaseHTTPRequestHandler):
    server: Server
    server_version, sys_version = "opanalysis", ""
    timeout = 10
    wbufsize = -1  # one write for headers and body

    def handle(self) -> None:
        with suppress(OSError):  # a client that left, stalled or failed the handshake
            super().handle()

    def finish(self) -> None:
        with suppress(OSError):
            super().finish()

    def do_GET(self) -> None:
        url, running = urlsplit(self.path), self.server.running
        if url.path == "/metrics":
            self._metrics(parse_qs(url.query).get("name[]"))
        elif url.path == "/":
            self._send(HTTPStatus.OK, _LANDING, {"Content-Type": "text/html; charset=utf-8"})
        elif url.path in ("/-/healthy", "/-/ready"):
            good = running.healthy and (running.ready or url.path == "/-/healthy")
            self._say(HTTPStatus.OK if good else HTTPStatus.SERVICE_UNAVAILABLE)
        else:
            self._say(HTTPStatus.NOT_FOUND)

    do_HEAD = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        """Scrapes are not news."""

    def _metrics(self, names: list[str] | None) -> None:
        encode, content_type = choose_encoder(self.headers.get("Accept", ""))
        registry: Any = self.server.registry.restricted_registry(names) if names else self.server.registry
        body, headers = encode(registry), {"Content-Type": content_type}
        if gzip_accepted(self.headers.get("Accept-Encoding", "")):
            body, headers["Content-Encoding"] = gzip.compress(body, 1), "gzip"
        self._send(HTTPStatus.OK, body, headers)

    def _say(self, status: HTTPStatus) -> None:
        self._send(status, f"{status.phrase}\n".encode(), {"Content-Type": "text/plain; charset=utf-8"})

    def _send(self, status: HTTPStatus, body: bytes, headers: dict[str, str]) -> None:
        self.send_response(status)
        for name, value in (headers | {"Content-Length": str(len(body))}).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)
