"""What `calc` and `simulate` share: the options that describe a model, and the printing of its result."""

import codecs
import json
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import click

from collectors.errors import InputError
from opanalysis.cli.types import RATE, TIME, TIME_OR_ZERO, Parsed
from opanalysis.errors import ParameterError
from opanalysis.units import parse_rate

if TYPE_CHECKING:
    from opanalysis.models import Network

Command = TypeVar("Command", bound=Callable[..., Any])
Kind = Literal["queue", "network", "birth-death", "laws"]

QUEUE = (
    "rate",
    "service",
    "servers",
    "capacity",
    "users",
    "think",
    "arrival_cv",
    "service_cv",
    "patience",
    "frame",
)
NETWORK = ("rate", "users", "think")
CHAIN = ("births", "deaths")
_LARGEST_NETWORK_FILE = 4 << 20
_RATES = Parsed("rates", lambda text: [parse_rate(rate) for rate in text.split(",")])

_OPTIONS = (
    click.argument("model"),
    click.option(
        "--rate", "--throughput", "rate", type=RATE, help="Arrivals: 150 (a second), 5/min, 7200/h."
    ),
    click.option("--service", type=TIME, help="Mean time a server spends on a request: 20ms."),
    click.option("--servers", type=int, metavar="N", help="The m of M/M/m."),
    click.option(
        "--capacity", type=int, metavar="N", help="The K of M/M/m/K: most inside, served or waiting."
    ),
    click.option("--users", type=int, metavar="N", help="A fixed population, in place of --rate."),
    click.option("--think", type=TIME_OR_ZERO, help="A user's mean pause between requests."),
    click.option("--service-cv", type=float, metavar="CV", help="For G: standard deviation over mean."),
    click.option("--arrival-cv", type=float, metavar="CV", help="The same, of the gaps between arrivals."),
    click.option("--patience", type=TIME, help="Mean wait before a request gives up (Erlang A)."),
    click.option("--frame", type=TIME, help="Use discrete time, in steps this long."),
    click.option("--births", type=_RATES, help="birth-death: rates up from states 0,1,..."),
    click.option("--deaths", type=_RATES, help="birth-death: rates down from states 1,2,..."),
    click.option("--json", "as_json", is_flag=True, help="Print JSON, in seconds and per second."),
)


def model_options(command: Command) -> Command:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def kind_of(model: str) -> Kind:
    word = model.lower().replace("_", "-")
    if word == "laws":
        return "laws"
    if word == "birth-death":
        return "birth-death"
    return "network" if word.endswith(".toml") or word == "-" or _is_file(model) else "queue"


def _is_file(name: str) -> bool:
    try:
        return Path(name).exists()
    except OSError:
        return False


def only(options: dict[str, Any], allowed: Collection[str], model: str) -> dict[str, Any]:
    """The options that were given. One that this kind of model would ignore is refused."""
    given = {
        name: value
        for name, value in options.items()
        if value is not None and value is not False and value != ()
    }
    for parameter in click.get_current_context().command.params:
        if parameter.name in given and parameter.name not in allowed:
            raise ParameterError(
                f"{parameter.opts[0]} does not apply to {model}. See the examples in --help."
            )
    return given


def require_chain(given: dict[str, Any]) -> dict[str, Any]:
    if not given.keys() >= set(CHAIN):
        raise ParameterError("birth-death needs both its rates, such as --births 3,2,1 --deaths 2,2,2.")
    return given


def read_network(path: str, overrides: dict[str, Any]) -> "Network":
    """A rate or users from the command line replace the file's load."""
    from opanalysis.models import Network

    with click.open_file(path, "rb") as file:
        data = file.read(_LARGEST_NETWORK_FILE + 1)
    if len(data) > _LARGEST_NETWORK_FILE:
        raise InputError(
            f"{path} is over {_LARGEST_NETWORK_FILE >> 20} MB, too large to be a network's TOML."
        )
    try:
        text = data.decode(
            "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
        )
        network = Network.from_toml("\n".join(text.splitlines()))
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not UTF-8 at byte {error.start}. Save it as UTF-8.") from None
    except ParameterError as error:
        raise ParameterError(f"{path}: {error}") from None
    if "rate" in overrides:
        network = replace(network, users=None, think=0.0)
    elif "users" in overrides:
        network = replace(network, rate=None)
    return replace(network, **overrides)


def show(result: dict[str, Any], as_json: bool) -> None:
    from opanalysis.report.calc_format import wrapped
    from opanalysis.report.calc_text import render

    click.echo(json.dumps(result, indent=2, allow_nan=False) if as_json else render(result))
    if not as_json:
        for warning in result["warnings"]:
            click.echo("\n" + wrapped(f"Note: {warning}"), err=True)
