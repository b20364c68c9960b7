"""Nothing is destroyed: an output replaces only our own file of its kind, and never an input."""

import gzip
import os
import subprocess
import sys
from pathlib import Path

import pytest

import opanalysis
from opanalysis import files
from tests.pipeline.logs import T0, steady
from tests.support import ROOT, run

LOG = steady(50)
FLAGS = ["--csv", "--html", "--save"]
EARLIER = Path(__file__).parent / "outputs-0.1"  # how the first release began each kind of output


@pytest.fixture(autouse=True)
def logs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("access.log").write_text(LOG)
    Path("access.log.1").write_text(steady(50, begin=T0 - 5))


@pytest.mark.parametrize("flag", FLAGS)
def test_a_forgotten_output_name_costs_no_log(flag):
    result = run("analyze", flag, "access.log", "access.log.1")
    assert result.exit_code == 2 and "--force" in result.stderr
    assert Path("access.log").read_text() == LOG


def test_a_log_that_was_just_rotated_is_no_empty_temporary_file():
    Path("access.log").write_text("")
    assert run("analyze", "--csv", "access.log", "access.log.1").exit_code == 2
    Path("tmp1234").touch(0o600)
    assert run("analyze", "--csv", "tmp1234", "access.log.1").exit_code == 0
    assert Path("tmp1234").read_text().startswith("station,") and os.stat("tmp1234").st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    "arguments",
    [
        "analyze access.log --csv",
        "analyze access.log --by route --csv",
        "analyze access.log --html",
        "analyze access.log --save",
        "whatif access.log --load 2x --csv",
        "simulate M/M/1 --rate 1 --service 1ms --requests 200 --log",
    ],
)
def test_our_own_output_is_replaced_and_a_strangers_only_by_force(arguments):
    assert [run(*arguments.split(), "out").exit_code for _ in range(2)] == [0, 0]
    Path("out").write_text("station,start,notes\nmy own work\n")
    assert run(*arguments.split(), "out").exit_code == 2
    assert "my own work" in Path("out").read_text()
    assert run(*arguments.split(), "out", "--force").exit_code == 0
    assert "my own work" not in Path("out").read_text()
    assert sorted(os.listdir()) == ["access.log", "access.log.1", "out"]


@pytest.mark.parametrize("path", sorted(EARLIER.iterdir()), ids=lambda path: path.name)
def test_an_output_of_the_first_release_is_known_as_its_own_kind_only(path):
    kinds = {".csv": files.CSV, ".html": files.PAGE, ".json": files.MODEL, ".log": files.SIMULATED_LOG}
    assert [suffix for suffix, kind in kinds.items() if kind.wrote(path)] == [path.suffix]


@pytest.mark.parametrize(
    ("source", "output"),
    [
        ("access.log", "./access.log"),
        ("access.log", "symbolic"),
        ("access.log", "hard"),
        ("web=symbolic", "access.log"),
        ("access.log*", "access.log"),
        (".", "access.log"),
        (".", "notes.txt"),
        ("--config=shop.toml", "shop.toml"),
        ("--config=shop.toml", "access.log"),
        ("--config=shop.toml --ca-file=notes.txt", "notes.txt"),
    ],
)
def test_not_even_force_writes_an_input(source, output):
    os.symlink("access.log", "symbolic")
    os.link("access.log", "hard")
    Path("notes.txt").write_text("not a log")
    Path("shop.toml").write_text('[stations.web]\nsource = "access.log"\n')
    before = Path(output).read_bytes()
    result = run("analyze", *source.split(), "--csv", output, "--force")
    assert result.exit_code == 2 and "overwrite an input" in result.stderr
    assert Path(output).read_bytes() == before


def test_a_report_among_the_logs_is_replaced():
    assert [run("analyze", ".", "--save", "model.json").exit_code for _ in range(2)] == [0, 0]


def test_the_shells_own_files_are_respected():
    def shell(rest):
        command = f"{sys.executable} -m opanalysis {rest}"
        return subprocess.run(command, shell=True, env={**os.environ, "PYTHONPATH": str(ROOT)}).returncode

    assert shell("analyze - --csv access.log --force < access.log") == 2
    assert Path("access.log").read_text() == LOG
    Path("all.csv").write_text("yesterday\n")
    assert shell("analyze access.log --interval 1h --csv /dev/stdout --save /dev/null >> all.csv") == 0
    assert [line.split(",")[0] for line in Path("all.csv").read_text().splitlines()] == [
        "yesterday",
        "station",
        "all",
    ]


def test_a_pipe_is_written_and_stays_a_pipe():
    os.mkfifo("pipe")
    reader = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)
    assert run("analyze", "access.log", "--csv", "pipe").exit_code == 0
    assert os.read(reader, 8) == b"station," and Path("pipe").is_fifo()
    os.close(reader)


def test_an_interrupted_write_leaves_the_old_file_and_no_draft():
    with pytest.raises(KeyboardInterrupt), files.replacing("access.log") as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert Path("access.log").read_text() == LOG and len(os.listdir()) == 2


def test_a_compressed_log_is_told_from_a_simulated_one():
    arguments = "simulate M/M/1 --rate 1 --service 1ms --requests 200 --log out.gz"
    assert [run(*arguments.split()).exit_code for _ in range(2)] == [0, 0]
    Path("out.gz").write_bytes(gzip.compress(LOG.encode()))
    assert run(*arguments.split()).exit_code == 2


def test_python_saves_as_carefully():
    model = opanalysis.analyze("access.log").model
    with pytest.raises(opanalysis.ParameterError, match="an input"):
        model.save("access.log", force=True)
    with pytest.raises(opanalysis.ParameterError, match="force=True"):
        model.save("access.log.1")
    model.save("access.log.1", force=True)
    model.save("access.log.1")
    assert opanalysis.load("access.log.1").kind == model.kind and Path("access.log").read_text() == LOG
