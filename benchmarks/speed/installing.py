"""The checkout's wheel, installed apart from it."""

import hashlib
import subprocess
import sys
from pathlib import Path

from benchmarks.speed.logs import CACHE

ROOT = Path(__file__).parents[2]
_PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]


def wheel() -> Path:
    """Built again whenever the source has changed."""
    sources = [*ROOT.glob("opanalysis/**/*.py"), *ROOT.glob("collectors/**/*.py"), ROOT / "hatch_build.py"]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(sources))).hexdigest()
    folder = CACHE / f"wheel-{digest[:12]}"
    if not any(folder.glob("*.whl")):
        subprocess.run([*_PIP, "wheel", "--no-deps", "--wheel-dir", folder, ROOT], check=True)
    return next(folder.glob("*.whl"))


def installed(built: Path, folder: str) -> list[object]:
    """Install it into an empty folder, with this environment's libraries, and give its command."""
    subprocess.run([*_PIP, "install", "--no-deps", "--target", folder, built], check=True)
    return ["env", f"PYTHONPATH={folder}", Path(folder, "bin", "opanalysis")]
