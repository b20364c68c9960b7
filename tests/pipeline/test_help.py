"""Help that guides: flags in groups, hints for likely slips, and `explain`."""

import re

import click
import pytest

from opanalysis.cli.main import COMMANDS, main
from opanalysis.fitting.estimators import model_names
from opanalysis.notices import WORDINGS
from tests.pipeline.logs import steady
from tests.support import run


@pytest.mark.parametrize("name", COMMANDS)
def test_help_lists_every_flag_once_and_few_in_a_group(name):
    text = run(name, "--help").stdout
    groups = [
        re.findall(r"^  (?:-\w, )?(--[\w-]+)", part, re.MULTILINE) for part in re.split(r"\n\n\b", text)[1:]
    ]
    options = main.get_command(click.Context(main), name).params
    flags = [
        next(flag for flag in each.opts if flag[:2] == "--") for each in options if each.opts[0][0] == "-"
    ]
    assert sorted(flag for group in groups for flag in group) == sorted([*flags, "--help"])
    assert max(map(len, groups)) <= 15
    assert len(flags) < 2 or text.index("Examples:") < text.index("Common options:")


def test_the_models_to_force_are_the_estimators():
    assert ", ".join(model_names()) in " ".join(run("analyze", "--help").stdout.split())


def test_servers_alone_gets_a_hint(tmp_path):
    (log := tmp_path / "a.log").write_text(steady(50))
    assert "use --to-servers 8" in " ".join(run("whatif", log, "--servers", 8).stderr.split())
    assert "Hint" not in run("whatif", log, "--servers", 8, "--to-servers", 4).stderr


@pytest.mark.parametrize(("typed", "hint"), [("analyse", "mean analyze"), ("access.log", "analyze FILE")])
def test_an_unknown_command_gets_a_hint(typed, hint):
    result = run(typed)
    assert result.exit_code == 2 and hint in result.stderr


def test_every_code_is_listed_and_explained():
    assert set(WORDINGS) <= set(re.findall(r"\w+", run("explain").stdout))
    for code, wording in WORDINGS.items():
        assert "".join(wording.meaning.split()) in "".join(run("explain", f"[{code}]").stdout.split())


def test_a_misspelt_code_gets_the_nearest():
    result = run("explain", "no-queuing")
    assert result.exit_code == 2 and "no_queueing" in result.stderr
