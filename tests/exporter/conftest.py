import pytest

from tests.exporter.harness import Serve, Watch


def pytest_addoption(parser):
    parser.addoption("--update-metrics-page", action="store_true", help="rewrite the golden /metrics page")


@pytest.fixture
def watch(tmp_path):
    """A sidecar on a simulated clock, following the log of a simulated pool."""
    watch = Watch(tmp_path)
    yield watch
    watch.stop()


@pytest.fixture
def serve(tmp_path):
    """Starts `opanalysis serve` as a process."""
    started = []

    def serve(*args, **options):
        started.append(Serve(tmp_path, *args, **options))
        return started[-1]

    yield serve
    for process in started:
        process.kill()
