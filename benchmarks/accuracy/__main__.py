"""Print the accuracy table as Markdown. Exits with 1 if a target is missed or a command fails."""

import multiprocessing
import re
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import click

from benchmarks.accuracy import simulated, tables
from benchmarks.accuracy.product import ask
from benchmarks.accuracy.sections import SECTIONS, Selection


def _seeds(_context: click.Context, _option: click.Parameter, text: str) -> list[int]:
    seeds: list[int] = []
    for part in text.split(","):
        if not (match := re.fullmatch(r"(\d+)(?:-(\d+))?", part)):
            raise click.BadParameter(f"{part!r} is neither a seed nor a range such as 0-249")
        seeds += range(int(match[1]), int(match[2] or match[1]) + 1)
    return seeds


def _report(results: tables.Results, models: list[str], verbose: bool) -> bool:
    """Print everything, and return whether all is well."""
    well = bool(results)
    for section, by_model in results:
        for model, answers in by_model.items():
            if verbose:
                click.echo(
                    f"### {section.title}: {tables.MODEL_TITLES[model]}\n\n{tables.listing(answers)}\n"
                )
            for answer in answers:
                if answer.failure:
                    click.echo(f"{section.title}, {answer.case.name}, {model}: {answer.failure}", err=True)
        well &= not any(answer.failure for answer in by_model["auto"])
        well &= all(target.score(by_model["auto"]).passed is not False for target in section.targets)
    click.echo(tables.summary(results, models))
    return well


@click.command(help=__doc__, epilog=f"SECTIONS, all by default: {', '.join(SECTIONS)}.")
@click.argument("sections", nargs=-1, type=click.Choice(list(SECTIONS)), metavar="[SECTIONS]...")
@click.option(
    "--seeds",
    default="0-249",
    callback=_seeds,
    show_default=True,
    help=f"Simulated systems, as in 3,10-19. From {simulated.FIRST_FAST_SEED} on they are made without Ciw.",
)
@click.option("--only", multiple=True, metavar="NAME", help="Keep just this recording. Repeatable.")
@click.option("--jobs", type=click.IntRange(min=1), default=1, help="Processes to use.")
@click.option("--peers/--no-peers", default=True, help="Also fit M/M/1 and M/M/m.")
@click.option("--refit", is_flag=True, help="Ask each what-if of the log, not of the saved model.")
@click.option("-v", "--verbose", is_flag=True, help="List every system too.")
def main(
    sections: tuple[str, ...],
    seeds: list[int],
    only: tuple[str, ...],
    jobs: int,
    peers: bool,
    refit: bool,
    verbose: bool,
) -> None:
    names = sections or tuple(SECTIONS)
    models = list(tables.MODEL_TITLES) if peers else ["auto"]
    results: tables.Results = []
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        # Forking is unsafe once a library has started threads.
        pool = stack.enter_context(ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")))
        each = pool.map if jobs > 1 else map
        if {"simulated", "no-queue"} & set(names):
            click.echo("Simulating the systems that are not cached yet", err=True)
            list(each(simulated.recording, set(seeds)))
        for name in names:
            cases = SECTIONS[name].cases(Selection(seeds, only, scratch))
            click.echo(f"{name}: {len(cases)} systems" if cases else f"{name}: skipped, no systems", err=True)
            if cases:
                by_model = {m: list(each(partial(ask, model=m, refit=refit), cases)) for m in models}
                results.append((SECTIONS[name], by_model))
    sys.exit(0 if _report(results, models, verbose) else 1)


if __name__ == "__main__":
    main()
