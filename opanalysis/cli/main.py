"""The `opanalysis` command: finds the subcommand and turns errors into exit codes."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import click

from collectors.errors import InputError
from collectors.text import printable
from opanalysis.cli.help_groups import write_help
from opanalysis.errors import ParameterError
from opanalysis.interrupts import INTERRUPTED
from opanalysis.version import __version__

# Each is a module of this package with a `command`. Listing them here keeps --help from importing them.
COMMANDS = {
    "analyze": "Measure a system, find its queue, and say how far it can go.",
    "whatif": "Predict response times at another load or size.",
    "scan": "Rank every service in a Prometheus server by the room it has left.",
    "serve": "Export measurements and predictions to Prometheus.",
    "record": "Save live counters for later analysis.",
    "calc": "Solve a textbook model from given parameters.",
    "simulate": "Simulate a queue, and optionally write its request log.",
    "sample": "Write a sample log to try the other commands on.",
    "explain": "Say what a warning means and what to do.",
    "formats": "List what can be read, and what to log.",
}


class _WrongUsage(click.ClickException):
    exit_code = 2


@contextmanager
def _exit_codes() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise click.ClickException(printable(str(error), keep_newlines=True)) from None
    except ParameterError as error:
        raise _WrongUsage(printable(str(error), keep_newlines=True)) from None
    except BrokenPipeError:
        raise  # click ends quietly when the reader of a pipe has left
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        raise click.ClickException(printable(f"{place}{error.strerror or error}")) from None
    except MemoryError:
        raise click.ClickException(
            "Out of memory. Allow 1 GB, or ask for less with --since, --until or a longer --interval."
        ) from None
    except KeyboardInterrupt:
        raise click.exceptions.Exit(INTERRUPTED) from None


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        from opanalysis.cli.config import allow_environment

        command: click.Command = importlib.import_module(f"opanalysis.cli.{cmd_name}").command
        if any(parameter.name == "config" for parameter in command.params):
            allow_environment(command)
        command.format_help = partial(write_help, cmd_name)  # type: ignore[method-assign]
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] in COMMANDS or ctx.resilient_parsing:
            return super().resolve_command(ctx, args)
        from difflib import get_close_matches

        near = get_close_matches(args[0], COMMANDS, 1)
        hint = f"Did you mean {near[0]}?" if near else "To read a log, run: opanalysis analyze FILE"
        raise click.UsageError(f"No such command {args[0]!r}. {hint}", ctx)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def make_context(self, *args: Any, **kwargs: Any) -> click.Context:
        with _exit_codes():
            return super().make_context(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        with _exit_codes():
            return super().invoke(ctx)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="""\b
Examples:
  opanalysis analyze access.log
  opanalysis whatif access.log --load 2x --slo 'p95<200ms'
  opanalysis serve access.log""",
)
@click.version_option(__version__, prog_name="opanalysis")
def main() -> None:
    """Predict response times and capacity from the logs and counters you already have."""
