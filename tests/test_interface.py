"""Everything that a user's program may rely on, a line each in interface.txt. Lines are never removed."""

import dataclasses
import inspect
import os
import re
import shlex

import click

import opanalysis
from opanalysis.cli.main import COMMANDS, main
from tests.support import ROOT, run_json

PINNED = ROOT / "tests/interface.txt"
POOL = ROOT / "sample_logs/nginx-pool.log.gz"


def python_names(module):
    for name in module.__all__:
        yield from described(f"{module.__name__}.{name}", getattr(module, name))


def described(name, thing):
    yield f"python {name}"
    if inspect.ismodule(thing):
        yield from python_names(thing)
    elif inspect.isfunction(thing):
        yield from parameters(name, thing)
    elif inspect.isclass(thing) and not issubclass(thing, Exception):
        if thing.__name__ in ("LiveCollector", "Network", "Station"):  # the others are only ever returned
            yield from parameters(name, thing)
        fields = (
            [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        )
        for member in {*dir(thing), *fields}:
            if not member.startswith("_"):
                yield from described(f"{name}.{member}", getattr(thing, member, None))


def parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        position = "" if parameter.kind is parameter.KEYWORD_ONLY else f" at {place}"
        if parameter.name != "self":
            yield f"python {name}({parameter.replace(annotation=parameter.empty)}){position}"


def flags():
    for name in COMMANDS:
        for parameter in main.get_command(click.Context(main), name).params:
            if isinstance(parameter, click.Option):
                yield from (f"flag {name} {flag}" for flag in (*parameter.opts, *parameter.secondary_opts))


def keys(name, value):
    if isinstance(value, list):
        for each in value:
            yield from keys(f"{name}[]", each)
    elif isinstance(value, dict):
        for key, each in value.items():
            yield f"json {name}.{key}"
            yield from keys(f"{name}.{key}", each)


def documents(model):
    question = "--load 1.2x --slo p95<10s --growth 10%/year --spike 2x:10s --pooling"
    commands = [
        ["analyze", POOL, "--save", model],
        ["whatif", model, *shlex.split(question)],
        ["whatif", model, "--users", "50", "--think", "1s"],
        ["calc", *shlex.split("M/M/2/4 --rate 40 --service 20ms")],
        ["calc", *shlex.split("M/M/2 --rate 40 --service 20ms --slo p95<1s")],
        ["simulate", *shlex.split("M/M/2 --rate 40 --service 20ms")],
    ]
    for command in commands:
        yield from keys(command[0], run_json(*command))


def metrics():
    """The golden page, which another test holds equal to what `serve` gives."""
    page = (ROOT / "tests/exporter/metrics.txt").read_text()
    for name, labels in re.findall(r"^(opanalysis_\w+)(\{.*\})? ", page, re.MULTILINE):
        yield " ".join(["metric", name, *re.findall(r'(\w+)="', labels)])


def test_the_public_interface_is_only_added_to(tmp_path):
    today = {*python_names(opanalysis), *flags(), *documents(tmp_path / "model.json"), *metrics()}
    pinned = set(PINNED.read_text().splitlines())
    if os.environ.get("UPDATE_INTERFACE"):
        pinned |= today
        PINNED.write_text("".join(f"{line}\n" for line in sorted(pinned)))
    assert sorted(pinned - today) == [], "these were promised"
    assert sorted(today - pinned) == [], "pin these with UPDATE_INTERFACE=1"
