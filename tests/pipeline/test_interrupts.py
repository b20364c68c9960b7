"""Ctrl-C, at whatever moment, ends the process with status 130 and no traceback."""

import subprocess
import sys

import pytest

from tests.pipeline.logs import steady
from tests.support import ROOT

MOMENTS = {
    "importing": "sys.addaudithook(lambda event, of: event == 'import' and of[0] == 'numpy' and press())",
    "in a finalizer": "import click, weakref; click.Group.invoke = lambda *_: weakref.finalize(set(), press)",
    "writing": "os.fsync = lambda _: press()",
    "leaving": "import atexit; atexit.register(press); sys.argv[1:] = ['--version']",
}


@pytest.mark.parametrize("moment", MOMENTS)
def test_ctrl_c(moment, tmp_path):
    (tmp_path / "a.log").write_text(steady(20))
    code = "import os, signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler); "
    code += "press = lambda: os.kill(os.getpid(), signal.SIGINT); "
    code += f"{MOMENTS[moment]}; from opanalysis.__main__ import start; start()"
    arguments = ["analyze", tmp_path / "a.log", "--csv", tmp_path / "out.csv"]
    ended = subprocess.run([sys.executable, "-c", code, *arguments], cwd=ROOT, capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (130, "")
    assert [path.name for path in tmp_path.iterdir()] == ["a.log"]
