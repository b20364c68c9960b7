"""What must hold on the oldest Python that we support, which is Debian 12's own."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
POSSESSIVE_GROUP = re.compile(r"(?:(?<!\\)\)|\{[A-Z_]+\})(?:[*+?]|\{+[\d,]+\}+)\+")


def test_no_pattern_repeats_a_group_possessively():
    """Before 3.11.5, `(?:ab)*+` keeps what a failed round consumed. `(?>(?:ab)*)` is sound."""
    found = [
        f"{path.relative_to(ROOT)}:{number}"
        for package in ("collectors", "opanalysis")
        for path in (ROOT / package).rglob("*.py")
        for number, line in enumerate(path.read_text().splitlines(), 1)
        if POSSESSIVE_GROUP.search(line)
    ]
    assert not found
