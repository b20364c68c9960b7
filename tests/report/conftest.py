import pytest

from tests.report import sources
from tests.support import run


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "access.log"
    path.write_text(sources.ordinary())
    return path


@pytest.fixture
def write(tmp_path):
    def write(text, name="source.txt"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture
def page_of(tmp_path):
    def page_of(*args, exit_code=0):
        result = run(*args, "--html", tmp_path / "page.html")
        assert result.exit_code == exit_code, result.output
        return tmp_path / "page.html"

    return page_of
