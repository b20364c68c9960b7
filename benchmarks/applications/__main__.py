"""Record one real application: its capacity, a log at up to 60% of that, and the truth at higher loads.

It takes three minutes, and needs two idle cores.
"""

import asyncio
import gc
import os
import shutil
from pathlib import Path

import click

from benchmarks import CACHE
from benchmarks.applications.hosting import GENERATOR_CORE
from benchmarks.applications.recorder import record
from benchmarks.applications.stores import MARIADB, REDIS
from benchmarks.applications.websites import DATASETTE, TOMCAT, TRAC, WORDPRESS

APPLICATIONS = {
    "tomcat": TOMCAT,
    "trac": TRAC,
    "redis": REDIS,
    "datasette": DATASETTE,
    "mariadb": MARIADB,
    "wordpress": WORDPRESS,
}


@click.command(help=__doc__)
@click.argument("name", type=click.Choice(list(APPLICATIONS)))
@click.option(
    "--scale", type=click.FloatRange(min=0.05), default=1.0, help="Multiplies every phase's length."
)
@click.option("--seed", default=0, show_default=True)
@click.option("--output", type=click.Path(file_okay=False, path_type=Path), default=CACHE / "live")
def main(name: str, scale: float, seed: int, output: Path) -> None:
    application, home = APPLICATIONS[name], CACHE / "applications" / name
    if not (home / "prepared").exists():
        shutil.rmtree(home, ignore_errors=True)
        home.mkdir(parents=True)
        application.prepare(home)
        (home / "prepared").touch()
    os.sched_setaffinity(0, {GENERATOR_CORE})
    gc.disable()  # A full collection would stall the client for long enough to show as a burst.
    checks = asyncio.run(record(application, home, output / name, scale, seed))
    click.echo(f"{output / name}: {checks}")


if __name__ == "__main__":
    main()
