"""The application that gunicorn serves, and also gunicorn's configuration file."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

wsgi_app = "worker:application"
control_socket_disable = True
graceful_timeout = 5


def application(environ: dict[str, Any], start_response: Callable[..., object]) -> list[bytes]:
    """Hold this worker for as long as the client asks. Proxies do not log the header."""
    time.sleep(float(environ.get("HTTP_X_WORK", 0)))
    start_response("200 OK", [("Content-Length", "2")])
    return [b"ok"]


def post_worker_init(worker: Any) -> None:
    _marker(worker).touch()


def child_exit(_server: Any, worker: Any) -> None:
    _marker(worker).unlink(missing_ok=True)


def _marker(worker: Any) -> Path:
    """A file that exists while the worker takes requests, so that a resize can be awaited."""
    return Path(f"{worker.pid}.ready")
