"""Make the frozen models of the current format version: `python -m tests.whatif.freeze`.

Never run it over the files of a version that has been released. They are the proof that those still load.
"""

import gzip
import json
import tempfile
from pathlib import Path

from opanalysis.whatif.saved import VERSION
from tests.episodes.traffic import log_text, two_pools
from tests.support import ROOT, run, run_json
from tests.whatif.conftest import SOURCES

FROZEN = Path(__file__).parent / "frozen"
FAMILIES = {
    "unknown": SOURCES["noqueue"],
    "curve": [*SOURCES["pool"], "--model", "curve"],
    "load-dependent": [*SOURCES["pool"], "--model", "load-dependent"],
    "replay": SOURCES["pool"],
    "system": SOURCES["tiers"],
    "fleet": [f"{ROOT}/sample_logs/haproxy-steady.log.gz"],
}


def answers(path):
    times = run_json("whatif", path, "--load", "1.25x")["scenarios"][0]["response_seconds"]
    return {name: times[name]["value"] for name in ("mean", "p95")}


def main():
    folder, expected = FROZEN / f"v{VERSION}", {}
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        (pools := Path(scratch, "pools.log")).write_text(log_text(two_pools()))
        for family, arguments in (FAMILIES | {"pools": [pools]}).items():
            path = Path(scratch, "model.json")
            assert run("analyze", *arguments, "--save", path).exit_code == 0
            assert json.loads(path.read_text())["model"]["family"] == family
            (folder / f"{family}.json.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))
            expected[family] = answers(path)
    (folder / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    main()
