"""Rewrites the output that the guides show: python -m scripts.refresh_examples [PAGE...]

A command's output that ends in "..." is cut after as many paragraphs as the page shows now.
"""

import re
import shlex
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from click.testing import CliRunner

from opanalysis.cli.main import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "docs" / "tutorial.md", ROOT / "docs" / "load-tests.md"]
_EXAMPLE = re.compile(r"^\$ (opanalysis .*)\n((?:(?!\$ |```).*\n)*)", re.MULTILINE)


def refreshed(example: re.Match[str]) -> str:
    command, shown = example.groups()
    output = CliRunner().invoke(main, shlex.split(command, comments=True)[1:], catch_exceptions=False).stdout
    if shown.endswith("...\n"):
        output = "\n\n".join(output.rstrip("\n").split("\n\n")[: shown.count("\n\n") + 1]) + "\n...\n"
    return f"$ {command}\n{output if shown else ''}"


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            Path("sample_logs").symlink_to(ROOT / "sample_logs")
            page.write_text(_EXAMPLE.sub(refreshed, page.read_text()))
