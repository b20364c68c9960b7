"""`opanalysis calc`: a textbook model from given parameters."""

from typing import Any

import click

from opanalysis.cli import calc_options as shared
from opanalysis.cli.types import RATE, TIME, TIME_OR_ZERO, Parsed
from opanalysis.errors import ParameterError

_MISSED_TARGET = 3
_TAILS = ("below", "over")
_LAWS = (
    *("rate", "service", "servers", "users", "think", "response", "in_system", "wait", "in_queue"),
    *("utilization", "visits", "demand", "station_throughput", "completions", "period", "busy"),
)


def _parse_share(text: str) -> float:
    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        raise ParameterError(f"{text!r} is not a share. Write it like 75% or 0.75.") from None


@click.command(
    "calc",
    epilog="""\b
Examples:
  opanalysis calc M/M/4 --rate 150 --service 20ms
  opanalysis calc M/M/m --rate 150 --service 20ms --slo 'p95<80ms'
  opanalysis calc M/M/4/K --rate 150 --service 20ms --slo 'loss<0.1%'
  opanalysis calc M/G/1 --rate 40 --service 20ms --service-cv 2 --over 1s
  opanalysis calc M/M/8 --users 70 --think 10s --service 4s
  opanalysis calc M/M/1 --rate 5/min --service 10s --growth 10%/year
  opanalysis calc laws --throughput 100 --response 20ms
  opanalysis calc birth-death --births 3,2,1 --deaths 2,2,2
  opanalysis calc network.toml --users 200""",
)
@shared.model_options
@click.option(
    "--slo",
    multiple=True,
    metavar="TARGET",
    help="'p95<200ms', 'mean<50ms', 'wait<5ms', 'wait_p99<1s', 'loss<1%', 'queued<20%' or 'utilization<70%'. "
    "Solves for the one parameter left out, or exits 3 if missed. Repeats.",
)
@click.option("--growth", metavar="PACE", help="When it saturates or misses the --slo: 10%/year.")
@click.option("--pooling", is_flag=True, help="Compare with separate queues and one fast server.")
@click.option("--below", type=int, metavar="N", multiple=True, help="Add P(fewer than N inside).")
@click.option("--over", type=TIME_OR_ZERO, multiple=True, help="Add P(response > TIME) and P(wait > TIME).")
@click.option("--response", type=TIME, help="laws: mean response time.")
@click.option("--in-system", type=float, metavar="N", help="laws: mean number inside.")
@click.option("--wait", type=TIME_OR_ZERO, help="laws: mean wait.")
@click.option("--in-queue", type=float, metavar="N", help="laws: mean number waiting.")
@click.option("--utilization", type=Parsed("share", _parse_share), help="laws: 75% or 0.75.")
@click.option("--visits", type=float, metavar="N", help="laws: visits to a station for each request.")
@click.option("--demand", type=TIME, help="laws: a request's service over all its visits.")
@click.option("--station-throughput", type=RATE, help="laws: visits a second.")
@click.option("--completions", type=float, metavar="N", help="laws: requests finished in the --period.")
@click.option("--period", type=TIME, help="laws: how long the system was watched.")
@click.option("--busy", type=TIME_OR_ZERO, help="laws: servers' summed busy time in the --period.")
def command(model: str, as_json: bool, **options: Any) -> None:
    """Solve a textbook model from given parameters.

    MODEL is a network's TOML file, `laws`, `birth-death`, or a queue written
    arrivals/service/servers[/capacity]. M is random (exponential), D is constant, and G is anything, with
    a cv.

    \b
      M/M/4      4 servers, one queue    M/M/4/20   at most 20 inside
      M/M/4/4    no waiting room         M/M/inf    a server for everyone
      M/G/4      any service times       M/G/4-PS   4 cores, time-shared
    """
    result = _solve(model, options)
    shared.show(result, as_json)
    if "slo" in result and not result["slo"]["met"]:
        raise SystemExit(_MISSED_TARGET)


def _solve(model: str, options: dict[str, Any]) -> dict[str, Any]:
    from opanalysis import models

    kind = shared.kind_of(model)
    if kind == "laws":
        given = shared.only(options, _LAWS, "the laws")
        return models.solve_laws(throughput=given.pop("rate", None), **given).to_dict()
    if kind == "network":
        network = shared.read_network(model, shared.only(options, shared.NETWORK, "a network"))
        return models.solve_network(network).to_dict()
    allowed = shared.CHAIN if kind == "birth-death" else (*shared.QUEUE, "slo", "growth", "pooling")
    given = shared.only(options, (*allowed, *_TAILS), model)
    below, over = given.pop("below", ()), given.pop("over", ())
    if kind == "birth-death":
        solution = models.solve_birth_death(**shared.require_chain(given))
    else:
        solution = models.solve(model, **given)
    result = solution.to_dict()
    counts, wait, response = solution.in_system, solution.wait, solution.response
    if below:
        result["below"] = [{"count": n, "probability": counts.below(n) if counts else None} for n in below]
    if over:
        result["over"] = [
            {
                "seconds": seconds,
                "p_response": response.above(seconds) if response else None,
                "p_wait": wait.above(seconds) if wait else None,
            }
            for seconds in over
        ]
    return result
