"""Saved models: versioned JSON that holds data and never code."""

import json
import math
import os
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from collectors.errors import InputError
from opanalysis.files import write_text
from opanalysis.fitted.model import Model, Scenario, Stored
from opanalysis.fitted.model_registry import UnknownFamilyError, check_numbers, from_stored, to_stored
from opanalysis.notices import Notice
from opanalysis.whatif.baseline import Baseline, Point, Tier
from opanalysis.whatif.trend import Trend

FORMAT, VERSION = "opanalysis-model", 2
_HEAD_BYTES, _USUAL_BYTES, _MOST_BYTES = 4 << 10, 1 << 20, 128 << 20
_MARK = re.compile(rb'"format"\s*:\s*"%s"' % FORMAT.encode())
_ANALYSIS = re.compile(rb'\s*\{\s*"schema"\s*:\s*\d+\s*,\s*"(input|model)"')
_SAVE_AGAIN = "Save it again with: opanalysis analyze SOURCE --save MODEL"
_DAMAGE = (LookupError, ValueError, TypeError, AttributeError, ArithmeticError, RuntimeError, RuntimeWarning)

FilePath = str | os.PathLike[str]


def save_model(model: Model | Baseline, path: FilePath) -> None:
    """A Baseline also keeps the fit's warnings, the date of the peak and some measured points."""
    baseline = model if isinstance(model, Baseline) else Baseline(model)
    stored = {
        "format": FORMAT,
        "version": VERSION,
        "name": baseline.name,
        "warnings": [notice.to_stored() for notice in baseline.notices],
        "peak_start": baseline.peak_start,
        "bottleneck": baseline.bottleneck,
        "trend": baseline.trend and baseline.trend.to_stored(),
        "model": model_to_dict(baseline.model),
        "tiers": [
            {"name": tier.name, "visits": tier.visits, "model": model_to_dict(tier.model)}
            for tier in baseline.tiers
        ],
        "points": {name: [point[at] for point in baseline.points] for at, name in enumerate(Point._fields)},
    }
    write_text(path, json.dumps(stored, allow_nan=False, indent=1) + "\n")


def load_model(path: FilePath) -> Model:
    return load_baseline(path).model


def load_baseline(path: FilePath) -> Baseline:
    source = os.fspath(path)
    stored = _parsed(source)
    with _reading(source):
        _check_version(stored["version"], source)
        check_numbers(stored)
        points = {
            "scale": [1.0] * len(stored["points"]["throughput"]),
            **stored["points"],
        }  # new in version 2
        columns = [[_optional(float, x) for x in points[name]] for name in Point._fields]
        return Baseline(
            _tried(from_stored(stored["model"])),
            str(stored["name"]),
            tuple(map(Notice.from_stored, stored["warnings"])),
            _optional(float, stored["peak_start"]),
            tuple(Point._make(row) for row in zip(*columns, strict=True) if row[0] is not None),
            tuple(
                Tier(str(each["name"]), from_stored(each["model"]), _optional(float, each["visits"]))
                for each in stored["tiers"]
            ),
            _optional(str, stored["bottleneck"]),
            Trend.from_stored(stored["trend"]) if stored.get("trend") else None,
        )


def is_saved_model(path: str) -> bool:
    """By how a file begins. A pipe cannot be looked at without being used up, and so is never one."""
    try:
        head = _bytes_of(path, _HEAD_BYTES) if os.path.isfile(path) else b""
        if head.lstrip().startswith(b"{") and not _MARK.search(head):
            head = _bytes_of(path, _USUAL_BYTES)  # a tool may have moved the mark to the end
    except InputError:
        return False  # whoever reads it as a source will say why
    return bool(_MARK.search(head) or _ANALYSIS.match(head))


def model_to_dict(model: Model) -> Stored:
    return to_stored(model)


def model_from_dict(stored: Mapping[str, Any]) -> Model:
    """Raises InputError for anything that `model_to_dict` did not give."""
    with _reading("The stored model"):
        check_numbers(stored)
        return from_stored(stored)


def _bytes_of(source: str, most: int) -> bytes:
    from collectors.streams import open_stream

    data = bytearray()
    with open_stream(source) as stream:
        while len(data) < most and (block := stream.read(min(most, 1 << 20))):
            data += block
    return bytes(data)


def _parsed(source: str) -> dict[str, Any]:
    data = _bytes_of(source, _MOST_BYTES)
    if _ANALYSIS.match(data):
        raise InputError(f"{source} is the output of --json, not a model. {_SAVE_AGAIN}")
    if not _MARK.search(data):
        raise InputError(f"{source} is not a saved model. {_SAVE_AGAIN}")
    if len(data) >= _MOST_BYTES:
        raise InputError(f"{source} is over {_MOST_BYTES >> 20} MB, which no saved model is.")
    with _reading(source):
        return dict(json.loads(data.decode(errors="replace")))


@contextmanager
def _reading(source: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            yield
    except InputError:
        raise
    except UnknownFamilyError as error:
        raise InputError(
            f"{source} holds a kind of model, {str(error)[:40]!r}, that needs a newer opanalysis."
        ) from None
    except (*_DAMAGE, MemoryError) as error:
        what = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{source} is damaged: {what[:200].rstrip('.')}. {_SAVE_AGAIN}") from None


def _check_version(version: Any, source: str) -> None:
    if version > VERSION:
        raise InputError(
            f"{source} was saved by a newer opanalysis, in version {version} of the format; this one reads "
            f"up to version {VERSION}. Upgrade, or save the model again with this one."
        )
    if version not in range(1, VERSION + 1):
        raise ValueError(f"there is no version {version}")


def _tried(model: Model) -> Model:
    """Some damage shows only in an answer, so ask for one now, while the file can be blamed."""
    for multiple in (1.01, 3.0):
        prediction = model.predict(Scenario(multiple * (model.summary.peak_rate or 1.0)))
        times = (prediction.response or {}).values()
        if not all(0 <= each.low <= each.value < math.inf for each in times):
            raise ValueError("it predicts no possible time")
    return model


def _optional(kind: type, value: Any) -> Any:
    return None if value is None else kind(value)
