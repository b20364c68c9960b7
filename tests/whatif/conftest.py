import pytest

from tests.support import ROOT, run

SOURCES = {
    "pool": [f"{ROOT}/sample_logs/nginx-pool.log.gz"],
    "noqueue": [f"{ROOT}/sample_logs/caddy-noqueue.json.gz"],
    "tiers": [f"web={ROOT}/sample_logs/tiers-nginx.log.gz", f"db={ROOT}/sample_logs/tiers-postgres.log.gz"],
}


@pytest.fixture(scope="session")
def sources():
    return SOURCES


@pytest.fixture(scope="session")
def saved(tmp_path_factory):
    """The path of a model fitted to one of SOURCES, or of an exact M/M/4 with 20 ms of service."""
    folder = tmp_path_factory.mktemp("models")

    def path_of(name):
        path = folder / f"{name}.json"
        if not path.exists():
            pins = ["--model", "mmm", "--servers", 4, "--service", "20ms"] if name == "mm4" else []
            result = run("analyze", *SOURCES.get(name, SOURCES["pool"]), *pins, "--save", path)
            assert result.exit_code == 0, result.output
        return path

    return path_of
