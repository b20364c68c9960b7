import pytest

from tests.episodes import traffic
from tests.report import sources
from tests.support import run


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "access.log"
    path.write_text(sources.ordinary())
    return path


@pytest.fixture(scope="session")
def fleet_log(tmp_path_factory):
    """Four replicas by day and two by night, with two minutes of instant failures."""
    rows = traffic.fleet(traffic.wave(2.4 * traffic.EACH), lambda now: "abcd" if 400 < now < 1500 else "ab")
    path = tmp_path_factory.mktemp("fleet") / "access.log"
    path.write_text(traffic.log_text(traffic.failing(rows, 1300, 1420)))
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
