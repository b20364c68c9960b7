"""The options of every command that reads counters."""

import functools
from collections.abc import Callable, Collection
from typing import Any

import click

from collectors.counters.counter_settings import CounterOptions, SeriesChoice
from collectors.counters.presets import PRESETS
from collectors.counters.selectors import parse_matchers
from collectors.errors import InputError
from opanalysis.cli.types import TIME, Parsed
from opanalysis.errors import ParameterError


def _checked(name: str, parse: Callable[[str], Any]) -> Parsed:
    """A type for which the collectors' complaint is wrong usage."""

    def convert(text: str) -> Any:
        try:
            return parse(text)
        except InputError as error:
            raise ParameterError(str(error)) from None

    return Parsed(name, convert)


def _selector(text: str) -> str:
    parse_matchers(text)
    return text


_DEFAULTS = CounterOptions()
# By field of CounterOptions: the flag and its settings.
_OPTIONS: dict[str, tuple[str, dict[str, Any]]] = {
    "preset": (
        "--preset",
        {
            "type": click.Choice(PRESETS),
            "metavar": "NAME",
            "help": f"Which Prometheus series to read: {', '.join(PRESETS)}. Found by itself if not given.",
        },
    ),
    "selector": (
        "--selector",
        {"type": _checked("labels", _selector), "help": 'Only series with these labels, such as job="shop".'},
    ),
    "series": (
        "--series",
        {
            "type": _checked("role=series", SeriesChoice.parse),
            "multiple": True,
            "help": "Name a series, or PromQL, for a role, such as duration=job_seconds. Repeats.",
        },
    ),
    "station_label": ("--station-label", {"metavar": "LABEL", "help": "One station for each of its values."}),
    "class_label": ("--class-label", {"metavar": "LABEL", "help": "The label that names a request's class."}),
    "devices": (
        "--device",
        {"metavar": "PATTERN", "multiple": True, "help": "Only these counter stations, such as 'sd*'."},
    ),
    "step": (
        "--step",
        {"type": TIME, "help": "Time between points of history, or of a counter file without timestamps."},
    ),
    "timeout": (
        "--timeout",
        {"type": TIME, "default": _DEFAULTS.timeout, "help": "Limit for one HTTP request.  [default: 10s]"},
    ),
    "bearer_token_file": ("--bearer-token-file", {"metavar": "FILE", "help": "Or OPANALYSIS_BEARER_TOKEN."}),
    "basic_auth_file": (
        "--basic-auth-file",
        {"metavar": "FILE", "help": "Holds USER:PASSWORD. Or OPANALYSIS_BASIC_AUTH."},
    ),
    "headers": (
        "--header",
        {"metavar": "'NAME: VALUE'", "multiple": True, "help": "An HTTP header that is no secret. Repeats."},
    ),
    "header_file": (
        "--header-file",
        {"metavar": "FILE", "help": "Secret HTTP headers, one to a line. Or OPANALYSIS_HEADERS."},
    ),
    "ca_file": ("--ca-file", {"metavar": "FILE", "help": "The certificates to trust for HTTPS."}),
    "proc_root": (
        "--proc-root",
        {"metavar": "DIR", "default": _DEFAULTS.proc_root, "help": "Where /proc is."},
    ),
    "sys_root": ("--sys-root", {"metavar": "DIR", "default": _DEFAULTS.sys_root, "help": "Where /sys is."}),
}


def counter_options(command: Callable[..., Any], only: Collection[str] = _OPTIONS) -> Callable[..., Any]:
    """Add the flags, and pass their values as one argument, `counter_options`."""

    @functools.wraps(command)
    def gathered(*args: Any, **values: Any) -> Any:
        options = CounterOptions(**{name: values.pop(f"counter_{name}") for name in only})
        return command(*args, counter_options=options, **values)

    for name, (flag, settings) in reversed(_OPTIONS.items()):
        if name in only:
            click.option(flag, f"counter_{name}", **settings)(gathered)
    return gathered
