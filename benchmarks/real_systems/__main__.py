"""Print the errors on real systems beside those of plain arithmetic, and the intervals' coverage."""

import multiprocessing
import statistics
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import click
import numpy as np

from benchmarks import HERE
from benchmarks.real_systems.grading import Answer, answers
from benchmarks.real_systems.simulated import EACH, KINDS, written

APPLICATIONS = HERE / "recordings" / "applications"
_COVERAGE = 0.9


def left_out_coverage(found: list[Answer]) -> tuple[int, float]:
    """Stretches each system's intervals by what gives the others 90% coverage, as in conformal prediction.

    Returns how many then hold the truth, and the median stretch. One below 1 means that they are wide enough.
    """
    held, stretches = 0, []
    for system in {each.system for each in found}:
        others = [each.stretch for each in found if each.system != system]
        stretches.append(float(np.quantile(others, _COVERAGE, method="higher")))
        held += sum(each.stretch <= stretches[-1] for each in found if each.system == system)
    return held, statistics.median(stretches)


def _row(title: str, question: str, found: list[Answer]) -> str:
    grades = Counter(each.grade for each in found)
    errors = (
        statistics.median(abs(getattr(each, name) - 1) for each in found) for name in ("value", "arithmetic")
    )
    cells = [title, question, *(f"{error:.0%}".replace("inf%", "none") for error in errors)]
    return f"| {' | '.join(cells)} | {grades['useful']} | {grades['open']} | {grades['wrong']} |"


@click.command(help=__doc__, epilog="FOLDERS hold more systems, laid out as the applications are.")
@click.argument("folders", nargs=-1, type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--jobs", type=click.IntRange(min=1), default=1, help="Processes to use.")
@click.option(
    "--simulated", is_flag=True, help="Grade simulated servers that batch, drift and stall instead."
)
@click.option("-v", "--verbose", is_flag=True, help="List every answer too.")
def main(folders: tuple[Path, ...], jobs: int, simulated: bool, verbose: bool) -> None:
    click.echo(
        "| Systems | Question | Median error | Arithmetic | Useful | Open | Wrong |\n" + "|---" * 7 + "|"
    )
    everything = []
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        if simulated:
            folders = tuple(HERE / ".cache" / "irregular" / kind for kind in KINDS)
            list(pool.map(written, [folder / str(number) for folder in folders for number in range(EACH)]))
        else:
            folders = (*folders, APPLICATIONS / "development", APPLICATIONS / "held-out")
        for folder in folders:
            systems = sorted(path.parent for path in folder.glob("*/truth.json"))
            found = [each for system in pool.map(answers, systems) for each in system]
            for question in sorted({each.question for each in found}, reverse=True):
                click.echo(_row(folder.name, question, [each for each in found if each.question == question]))
            everything += found
    for each in everything if verbose else ():
        figures = f"{each.value:.2f} ({each.low:.2f} to {each.high:.2f}), arithmetic {each.arithmetic:.2f}"
        click.echo(f"{each.system}: {each.question}: {figures}, {each.grade}")
    bounded = [each for each in everything if each.high < np.inf]
    for title, part in (("intervals", everything), ("bounded intervals", bounded)):
        held, stretch = left_out_coverage(part)
        click.echo(
            f"\n{sum(each.grade != 'wrong' for each in part)} of {len(part)} {title} hold the truth. "
            f"Calibrated on the other systems, {held} do, with a median stretch of {stretch:.2f}."
        )


if __name__ == "__main__":
    main()
