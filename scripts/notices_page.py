"""Writes docs/notices.md from the table of wordings: python -m scripts.notices_page"""

import textwrap
from pathlib import Path

from opanalysis.notices.wording_table import SECTIONS

PAGE = Path(__file__).parent.parent / "docs" / "notices.md"
INTRODUCTION = """# Notices

Every warning has a code, which is never renamed. It follows the warning in the terminal, and is listed under
`notices` in the JSON. `opanalysis explain CODE` says what it means and what to do, and
[Troubleshooting](troubleshooting.md) covers the common ones. `make notices` writes this index."""


def page_text() -> str:
    parts = [INTRODUCTION]
    for title, wordings in SECTIONS.items():
        if wordings:
            parts += [f"## {title}", textwrap.fill(", ".join(f"`{code}`" for code in sorted(wordings)), 120)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page_text())
