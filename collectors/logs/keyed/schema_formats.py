"""A schema over a syntax makes a format."""

from collections.abc import Iterable
from functools import partial

from collectors.errors import InputError
from collectors.logs.advice import UndecidedError
from collectors.logs.format import Document, Format, MissingDurationError, Parser, Sample, register
from collectors.logs.keyed import json_document
from collectors.logs.keyed.json_lines import JsonLines
from collectors.logs.keyed.pairs import Logfmt
from collectors.logs.keyed.schema import WRITTEN_TIME, Schema
from collectors.logs.keyed.syntax import Syntax
from collectors.logs.keyed.table_syntax import Table

_TABLE_SCHEMAS: dict[str, Schema] = {}
_ANY_INSTANT = "1700000001"  # stands for an envelope's times, which a sample does not hold


def register_schema(
    name: str, title: str, advice: str, schema: Schema, *syntaxes: type[Syntax], rank: int = 90
) -> None:
    if Table in syntaxes and schema.signature:
        _TABLE_SCHEMAS[name] = schema
    recognise = partial(_recognise, schema, syntaxes)
    register(
        Format(name, title, advice, recognise, partial(_open_or_advise, name, advice, schema, syntaxes), rank)
    )


def table_schema(names: Iterable[str]) -> Schema:
    """For a table that was saved in another form, such as a workbook."""
    from collectors.logs.format import all_formats

    all_formats()
    names = list(names)
    return next((schema for schema in _TABLE_SCHEMAS.values() if schema.fits(names)), Schema())


def _recognise(schema: Schema, syntaxes: tuple[type[Syntax], ...], sample: Sample) -> float:
    if JsonLines in syntaxes and (values := json_document.sample_of(sample.head)):
        return float(schema.fits(values))
    found = [syntax for kind in syntaxes if (syntax := kind.of(sample).seen_as(schema))]
    return max((s.share if schema.signature else s.confidence(sample) for s in found), default=0.0)


def _open_or_advise(
    name: str, advice: str, schema: Schema, syntaxes: tuple[type[Syntax], ...], sample: Sample
) -> Parser | Document:
    try:
        return _open(name, schema, syntaxes, sample)
    except UndecidedError as error:
        error.in_text = not schema.signature and (error.in_text or Logfmt in syntaxes)
        if schema.signature and isinstance(error, MissingDurationError):
            error.args = (f"{error}\n    {advice}",)
        raise


def _open(name: str, schema: Schema, syntaxes: tuple[type[Syntax], ...], sample: Sample) -> Parser | Document:
    from collectors.logs.keyed.build import plan_or_advise
    from collectors.logs.keyed.keyed_parser import KeyedParser

    if JsonLines in syntaxes and (values := json_document.sample_of(sample.head)):
        return json_document.JsonRecords(
            plan_or_advise(schema, sample.source, values, sample.options, sample.report, ".")
        )
    readings = [kind.of(sample) for kind in syntaxes]
    fitting = [syntax for reading in readings if (syntax := reading.seen_as(schema))]
    syntax = max(fitting or readings, key=lambda syntax: syntax.share)
    if not syntax.share:
        raise InputError(
            f"{sample.source} is not in the format {name}. Leave out --format to have it detected."
        )
    values = dict(syntax.values)
    if sample.stamped:
        values[WRITTEN_TIME] = [_ANY_INSTANT] * len(next(iter(values.values())))
    return KeyedParser(
        syntax, plan_or_advise(schema, sample.source, values, sample.options, sample.report, syntax.decimal)
    )
