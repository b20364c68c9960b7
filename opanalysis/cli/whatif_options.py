"""The flags that put a question to `whatif`."""

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import click

from opanalysis import units
from opanalysis.cli import config
from opanalysis.cli.types import TIME_OR_ZERO, Parsed
from opanalysis.errors import ParameterError
from opanalysis.whatif.question import Load, Question, Spike, parse_sweep

if TYPE_CHECKING:
    from opanalysis.models.growth import Growth
    from opanalysis.models.targets import Target
    from opanalysis.whatif.whatif_schema import NoticeDocument, SloDocument

MISSED, CANNOT_TELL = 3, 4
T = TypeVar("T")
_LOADS = ("rate", "load", "sweep")
_LOAD_ORDER = "opanalysis.load_order"


class InGivenOrder(click.Command):
    """Remembers how --rate, --load and --sweep were interleaved, which click itself forgets."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        order = self.make_parser(ctx).parse_args(list(args))[2]
        ctx.meta[_LOAD_ORDER] = [parameter.name for parameter in order if parameter.name in _LOADS]
        return super().parse_args(ctx, args)


def _count(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise ParameterError(f"{text!r} is not a whole number.") from None


def _named(parse: Callable[[str], T], example: str | None = None) -> Callable[[str], tuple[str, T]]:
    """Read [NAME=]VALUE. With an `example`, the name is required."""

    def read(text: str) -> tuple[str, T]:
        name, _, value = text.rpartition("=")
        if example and not name.strip():
            raise ParameterError(f"{text!r} names no route. Write it like {example}.")
        return name.strip(), parse(value)

    return read


def _target(text: str) -> "Target":
    from opanalysis.models.targets import parse_target

    return parse_target(text)


def _growth(text: str) -> "Growth":
    from opanalysis.models.growth import parse_growth

    return parse_growth(text)


def _repeating(metavar: str, parse: Callable[[str], Any], text: str) -> dict[str, Any]:
    return {"type": Parsed(metavar, parse), "metavar": metavar, "multiple": True, "help": f"{text} Repeats."}


_FLAGS: dict[str, dict[str, Any]] = {
    "rate": _repeating("RATE", lambda text: [Load(units.parse_rate(text))], "A load: 150 or 900/min."),
    "load": _repeating(
        "FACTOR", lambda text: [Load(units.parse_factor(text), of_peak=True)], "A multiple of the peak: 2x."
    ),
    "sweep": _repeating("FROM:TO[:POINTS]", parse_sweep, "Even steps of load: 50:200:16 or 1x:2x."),
    "to_servers": _repeating(
        "[NAME=]N", _named(_count), "Another number of servers: 8, or db=8 for a station or pool."
    ),
    "to_replicas": _repeating("N", _count, "Another number of replicas, such as pods."),
    "speedup": _repeating("[STATION=]FACTOR", _named(units.parse_factor), "Faster servers: 1.5 or db=1.5."),
    "route_share": _repeating(
        "ROUTE=SHARE",
        _named(units.parse_share, "/search=30%"),
        "One route's share of the requests: /search=30%.",
    ),
    "route_speedup": _repeating(
        "ROUTE=FACTOR", _named(units.parse_factor, "/search=2x"), "One route made faster: /search=2x."
    ),
    "slo": _repeating("TARGET", _target, "A target: 'p95<200ms', 'mean<50ms', 'wait<10ms' or 'loss<1%'."),
    "growth": {"type": Parsed("growth", _growth), "help": "When a growing load breaks things: 10%/year."},
    "users": _repeating("N", _count, "In place of a rate: users who wait for each answer."),
    "think": {"type": TIME_OR_ZERO, "help": "A user's pause between requests: 5s. Default 0."},
    "spike": {
        "type": Parsed("spike", Spike.parse),
        "metavar": "LOAD:TIME",
        "help": "A burst, and how long it takes to drain: 300:30s or 3x:2min.",
    },
    "queues": {"type": int, "metavar": "N", "help": "Split the servers over N queues; 1 pools them."},
    "queue_limit": {"type": int, "metavar": "N", "help": "Places to wait in each queue. The rest are lost."},
    "pooling": {"is_flag": True, "help": "Compare a shared queue, separate queues and one fast server."},
    "scalability": {"is_flag": True, "help": "Fit the Universal Scalability Law to the measured intervals."},
}
QUESTION_FLAGS = frozenset(_FLAGS)
slo_option = click.option("--slo", **_FLAGS["slo"])


def station_slos(context: click.Context) -> dict[str, tuple["Target", ...]]:
    """The targets that the configuration file gives its stations."""
    return {each.name: tuple(map(_target, each.slos)) for each in config.stations(context) if each.slos}


def exit_by_verdict(slo: "SloDocument | None", notices: Sequence["NoticeDocument"]) -> None:
    if any(notice.code == "model_refused" for notice in notices):
        click.get_current_context().exit(CANNOT_TELL)
    if slo and not slo.met:
        click.get_current_context().exit(CANNOT_TELL if slo.met is None else MISSED)


def question_options(callback: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags, and pass them on as one `question` argument."""

    @functools.wraps(callback)
    def with_question(**values: Any) -> Any:
        return callback(question=_question({name: values.pop(name) for name in _FLAGS}), **values)

    decorated: Callable[..., Any] = with_question
    for name, attributes in reversed(_FLAGS.items()):
        decorated = click.option(f"--{name.replace('_', '-')}", **attributes)(decorated)
    return decorated


def _question(given: dict[str, Any]) -> Question:
    context = click.get_current_context()
    servers, speedups = _by_name(given["to_servers"]), _by_name(given["speedup"])
    return Question(
        loads=_loads(given, context.meta.get(_LOAD_ORDER, [])),
        servers=servers.pop("", ()),
        station_servers=servers,
        replicas=given["to_replicas"],
        speedups=speedups.pop("", ()),
        station_speedups=speedups,
        route_shares=_once_each(given["route_share"], "--route-share"),
        route_speedups=_once_each(given["route_speedup"], "--route-speedup"),
        slos=given["slo"],
        station_slos=station_slos(context),
        **{
            name: given[name]
            for name in (
                "users",
                "think",
                "queues",
                "queue_limit",
                "growth",
                "spike",
                "pooling",
                "scalability",
            )
        },
    )


def _loads(given: dict[str, Any], order: list[str]) -> tuple[Load, ...]:
    waiting = {name: iter(given[name]) for name in _LOADS}
    typed = [next(waiting[name]) for name in order]
    configured = [loads for name in _LOADS for loads in waiting[name]]
    return tuple(load for loads in (*typed, *configured) for load in loads)


def _by_name(pairs: tuple[tuple[str, T], ...]) -> dict[str, tuple[T, ...]]:
    return {name: tuple(value for other, value in pairs if other == name) for name, _ in pairs}


def _once_each(pairs: tuple[tuple[str, float], ...], flag: str) -> dict[str, float]:
    for route, values in _by_name(pairs).items():
        if len(values) > 1:
            raise ParameterError(f"{flag} names {route!r} {len(values)} times. Give each route one value.")
    return dict(pairs)
