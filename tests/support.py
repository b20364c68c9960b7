"""What many tests need: the command line, optional data and programs, and loopback ports."""

import json
import os
import shutil
import socket
import time
from pathlib import Path

import pytest
from click.testing import CliRunner

from opanalysis.cli.main import main

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"


def run(*args, stdin=None):
    """Run the command line in this process. A traceback fails the test."""
    return CliRunner().invoke(main, [str(arg) for arg in args], input=stdin, catch_exceptions=False)


def run_json(*args, exit_code=0, stdin=None):
    result = run(*args, "--json", stdin=stdin)
    assert result.exit_code == exit_code, result.output
    return json.loads(result.stdout, parse_constant=lambda name: pytest.fail(f"{name} in the JSON"))


def shared(relative):
    """A file of the optional data beside the checkout."""
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"../shared/{relative} is absent")
    return path


def program(name):
    """The path of a system program. Its absence skips the test, or fails it where all must run."""
    path = shutil.which(name)
    if path is None:
        stop = pytest.fail if os.environ.get("OPANALYSIS_REQUIRE_PROGRAMS") else pytest.skip
        stop(f"{name} is not installed")
    return path


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, what, seconds=60):
    """Poll another process until `condition` returns something true, and return that."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        try:
            if result := condition():
                return result
        except OSError:
            pass
        time.sleep(0.05)
    pytest.fail(f"gave up waiting for {what}")
