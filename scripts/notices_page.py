"""Writes docs/notices.md from the table of wordings: python -m scripts.notices_page"""

from pathlib import Path

from opanalysis.notices.wording_table import SECTIONS

PAGE = Path(__file__).parent.parent / "docs" / "notices.md"
INTRODUCTION = """# Notices

Every warning has a code, which is never renamed. It follows the warning in the terminal, and is listed under
`notices` in the JSON. `opanalysis explain CODE` prints its entry. `make notices` writes this page."""


def page_text() -> str:
    parts = [INTRODUCTION]
    for title, wordings in SECTIONS.items():
        if wordings:
            parts += [
                f"## {title}",
                "\n".join(f"- `{code}`: {each.meaning}" for code, each in wordings.items()),
            ]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page_text())
