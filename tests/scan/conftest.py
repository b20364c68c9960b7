import pytest

from benchmarks.scan.backfill import blocks, prometheus, write_block
from tests.scan.eras import BLOCK_HOURS, ERAS, SHOP_DAY
from tests.support import program, run_json


@pytest.fixture(scope="session")
def stored(tmp_path_factory):
    program("prometheus"), program("promtool")
    folder = tmp_path_factory.mktemp("cluster")
    for era in ERAS:
        [block] = blocks(era.cluster, BLOCK_HOURS)
        write_block(era.cluster, era.series(), block, folder, BLOCK_HOURS)
    return folder


@pytest.fixture(scope="session")
def url(stored):
    with prometheus(stored) as address:
        yield address


@pytest.fixture(scope="session")
def shop(url, tmp_path_factory):
    """The scan of the whole shop, and the folder with its page and table."""
    folder = tmp_path_factory.mktemp("outputs")
    outputs = ["--html", folder / "fleet.html", "--csv", folder / "fleet.csv"]
    question = ["--load", "2x", "--slo", "p95<300ms"]
    return run_json("scan", url, *SHOP_DAY.window, *question, *outputs, exit_code=3), folder
