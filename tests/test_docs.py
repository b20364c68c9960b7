"""The manual's examples run, and its links lead somewhere."""

import re
import shlex

import pytest

from scripts import notices_page
from tests.support import ROOT, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """What the examples read, in a place where they may also write."""
    for name in ("sample_logs", "docs"):
        (tmp_path / name).symlink_to(ROOT / name)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "console")], ids=lambda page: page.name
)
def test_commands_succeed(page, checkout):
    for block in blocks(page, "console"):
        before, *examples = re.split(r"^\$ ", block.replace("\\\n", " "), flags=re.MULTILINE)
        assert examples and not before, block
        for command, *shown in map(str.splitlines, examples):
            program, *args = shlex.split(command, comments=True)
            assert program == "opanalysis", command
            result = run(*args)
            expected = re.search(r"# exits (\d)", command)
            assert result.exit_code == int(expected[1] if expected else 0), f"{command}\n{result.output}"
            assert set(shown) - {"..."} <= set(result.stdout.splitlines()), (
                f"run: python -m scripts.refresh_examples\n{result.stdout}"
            )


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_runs(page, checkout):
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert any(getattr(value, "__module__", "").startswith("opanalysis") for value in names.values())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_page_of_notices_is_what_the_table_gives():
    assert notices_page.PAGE.read_text() == notices_page.page_text(), "run: make notices"


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()] == []
