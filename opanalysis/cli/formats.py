"""`opanalysis formats`: what can be read, and what to log."""

import click

from collectors import counters
from collectors.logs.format import all_formats
from opanalysis.cli.output import echo_json

_NAME_WIDTH = 18


@click.command()
@click.argument("names", metavar="[NAME]...", nargs=-1)
@click.option("--json", "as_json", is_flag=True, help="Print the list as JSON.")
def command(names: tuple[str, ...], as_json: bool) -> None:
    """List what can be read, and the configuration that gives the best predictions.

    Formats are detected, so a NAME is needed for --format only where detection goes wrong.
    """
    logs = [(format.name, format.title, format.advice) for format in all_formats().values()]
    groups = {"logs": logs, "counters": [(name, title, "") for name, title in counters.formats()]}
    if unknown := set(names) - {row[0] for rows in groups.values() for row in rows}:
        raise click.BadParameter(f"{min(unknown)} is no format. Run `opanalysis formats` for the list.")
    groups = {kind: [row for row in rows if not names or row[0] in names] for kind, rows in groups.items()}
    if as_json:
        keys = ("name", "title", "configuration")
        listed = {
            kind: [{key: text or None for key, text in zip(keys, row, strict=True)} for row in rows]
            for kind, rows in groups.items()
        }
        echo_json({"schema": 1, **listed})
        return
    headings = {"logs": "Request logs, each with what to configure:", "counters": "Counters:"}
    sections = ["\n".join([headings[kind], *map(_entry, rows)]) for kind, rows in groups.items() if rows]
    click.echo("\n\n".join(sections))


def _entry(row: tuple[str, str, str]) -> str:
    """The configuration is not wrapped, so that it can be pasted."""
    name, title, advice = row
    lines = [f"  {name:<{_NAME_WIDTH}} {title}", *(" " * 6 + line for line in advice.splitlines())]
    return "\n".join(lines)
