"""`opanalysis simulate`: Monte Carlo, optionally writing a request log."""

from pathlib import Path
from typing import Any

import click

from opanalysis import files
from opanalysis.cli import calc_options as shared
from opanalysis.cli.destinations import force_option
from opanalysis.cli.types import TIME, Parsed
from opanalysis.errors import ParameterError
from opanalysis.units import parse_factor, parse_rate, parse_seconds

_RUN = ("requests", "seed")
_OF_QUEUES = ("duration", "steps", "speeds", "batch", "arrival_distribution", "service_distribution", "log")


def _parse_step(text: str) -> tuple[float, float]:
    rate, colon, time = text.partition(":")
    if not colon:
        raise ParameterError(f"{text!r} is not a step. Write a rate and a time, like 150:2min.")
    return parse_rate(rate), parse_seconds(time)


@click.command(
    "simulate",
    epilog="""\b
Examples:
  opanalysis simulate M/M/4 --rate 150 --service 20ms
  opanalysis simulate M/M/3 --rate 100 --service 20ms --speeds 2,1,0.5
  opanalysis simulate M/G/4/20 --rate 150 --service 20ms --service-cv 2 \\
      --service-distribution lognormal --batch 3
  opanalysis simulate M/M/4 --service 20ms --step 60:2min --step 140:2min \\
      --log simulated.log
  opanalysis simulate network.toml""",
)
@shared.model_options
@click.option(
    "--service-distribution",
    metavar="NAME",
    help="For G: gamma (the default), lognormal, pareto, hyperexponential or uniform.",
)
@click.option("--arrival-distribution", metavar="NAME", help="The same, for the gaps between arrivals.")
@click.option(
    "--speeds",
    type=Parsed("speeds", lambda text: [parse_factor(speed) for speed in text.split(",")]),
    help="Each server's speed: 2,1,0.5.",
)
@click.option("--batch", type=int, metavar="N", help="Requests arrive N at a time, at the same --rate.")
@click.option(
    "--step",
    "steps",
    type=Parsed("rate:time", _parse_step),
    multiple=True,
    help="A load and how long it lasts, in place of --rate: 150:2min. Repeats.",
)
@click.option("--requests", type=int, metavar="N", help="How many to simulate.  [default: 200000]")
@click.option("--duration", type=TIME, help="How long to simulate, in place of --requests.")
@click.option("--seed", type=int, metavar="N", help="The same seed gives the same run.  [default: 0]")
@click.option(
    "--log",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write the answered requests for `analyze`: an nginx log, or a table if named .csv. .gz compresses.",
)
@force_option
def command(model: str, as_json: bool, force: bool, **options: Any) -> None:
    """Simulate a queue, and optionally write its request log.

    MODEL is any queue, network or birth-death chain that `opanalysis calc` takes, or one that has no formula.
    The first tenth of a steady run is warm-up, and the rest gives 95% confidence intervals.
    """
    shared.show(_simulate(model, options, force), as_json)


def _simulate(model: str, options: dict[str, Any], force: bool) -> dict[str, Any]:
    from opanalysis import models
    from opanalysis.report import calc_log

    kind = shared.kind_of(model)
    if kind == "network":
        given = shared.only(options, (*shared.NETWORK, *_RUN), "a network")
        run = {name: given.pop(name) for name in _RUN if name in given}
        return models.simulate_network(shared.read_network(model, given), **run).to_dict()
    if kind == "birth-death":
        given = shared.only(options, (*shared.CHAIN, *_RUN), model)
        return models.simulate_birth_death(**shared.require_chain(given)).to_dict()
    given = shared.only(options, (*shared.QUEUE, *_RUN, *_OF_QUEUES), model)
    if log := given.pop("log", None):
        files.check_output(log, files.SIMULATED_LOG, force=force)
    simulation = models.simulate(model, **given)
    result = simulation.to_dict()
    if log and simulation.trace:
        result["log"] = {"path": str(log), "requests": calc_log.write_log(log, simulation.trace)}
    return result
