"""What the state file holds, and its JSON. Keys are spelled out, so that renaming a field changes no file.

Version 2 added the failures, the load and servers to provide, the replicas, the episode and the notices.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from collectors.follow import FilePositions, Mark
from opanalysis.episodes.live_monitor import LIVE_KINDS, LiveKind
from opanalysis.exporter.current_model import CurrentModel
from opanalysis.exporter.totals import Totals
from opanalysis.whatif.saved import model_from_dict, model_to_dict

Json = Mapping[str, Any]  # only on its way to or from the file


@dataclass(frozen=True)
class FeedCheckpoint:
    files: FilePositions | None = None  # None where nothing can be read again
    log_format: str | None = None  # of the station that an unnamed log stands for


@dataclass(frozen=True)
class StationCheckpoint:
    feed: str
    totals: Totals
    base_load: float | None
    load_known_until: float | None
    last_request_at: float | None
    gauged_servers: int | None
    provided_load: float | None
    required_servers: float | None
    replicas: int | None
    episode: tuple[LiveKind, float] | None  # with its start


@dataclass(frozen=True)
class Checkpoint:
    """Offsets and counters, which must change together."""

    feeds: Mapping[str, FeedCheckpoint] = field(default_factory=dict)
    stations: Mapping[str, StationCheckpoint] = field(default_factory=dict)
    skipped: Mapping[str, int] = field(default_factory=dict)


def encode_checkpoint(checkpoint: Checkpoint) -> Json:
    return {
        "feeds": {key: _encode_feed(feed) for key, feed in checkpoint.feeds.items()},
        "stations": {name: _encode_station(station) for name, station in checkpoint.stations.items()},
        "skipped": checkpoint.skipped,
    }


def decode_checkpoint(stored: Json) -> Checkpoint:
    """Damage raises ValueError, KeyError, TypeError or AttributeError."""
    return Checkpoint(
        {key: _decode_feed(feed) for key, feed in stored["feeds"].items()},
        {name: _decode_station(station) for name, station in stored["stations"].items()},
        {reason: int(count) for reason, count in stored["skipped"].items()},
    )


def encode_model(current: CurrentModel) -> Json:
    return {
        "model": model_to_dict(current.model),
        "fitted_at": current.fitted_at,
        "backtest_error": current.backtest_error,
        "resized_to": current.resized_to,
        "replicas": current.replicas,
        "notices": current.notice_codes,
    }


def decode_model(stored: Json) -> CurrentModel:
    return CurrentModel(
        model_from_dict(stored["model"]),
        float(stored["fitted_at"]),
        _number(stored["backtest_error"]),
        _count(stored["resized_to"]),
        _count(stored.get("replicas")),
        tuple(map(str, stored.get("notices", ()))),
        inherited=True,
    )


def _encode_feed(feed: FeedCheckpoint) -> Json:
    files = feed.files and {
        "files": [
            {
                "origin": mark.origin,
                "real_path": mark.real_path,
                "inode": mark.inode,
                "head": mark.head,
                "offset": mark.offset,
                "seal": mark.seal,
                "finished": mark.finished,
            }
            for mark in feed.files.marks
        ],
        "retired": feed.files.retired,
        "caught_up_at": feed.files.caught_up_at,
    }
    return {"files": files, "format": feed.log_format}


def _decode_feed(stored: Json) -> FeedCheckpoint:
    if not (files := stored.get("files")):
        return FeedCheckpoint(None, stored.get("format"))
    marks = tuple(
        Mark(
            str(each["origin"]),
            str(each["real_path"]),
            int(each["inode"]),
            tuple(map(int, each["head"])),
            int(each["offset"]),
            int(each["seal"]),
            bool(each["finished"]),
        )
        for each in files["files"]
    )
    retired = tuple(tuple(map(int, head)) for head in files["retired"])
    return FeedCheckpoint(FilePositions(marks, retired, float(files["caught_up_at"])), stored["format"])


def _encode_station(station: StationCheckpoint) -> Json:
    totals = station.totals
    return {
        "feed": station.feed,
        "totals": {
            "requests": totals.requests,
            "failed": totals.failed,
            "busy": totals.busy,
            "duration_sum": totals.duration_sum,
            "bounds": totals.bounds,
            "counts": totals.counts,
            "changes": totals.changes,
        },
        "base_load": station.base_load,
        "load_known_until": station.load_known_until,
        "last_request_at": station.last_request_at,
        "gauged_servers": station.gauged_servers,
        "provided_load": station.provided_load,
        "required_servers": station.required_servers,
        "replicas": station.replicas,
        "episode": station.episode and {"kind": station.episode[0], "start": station.episode[1]},
    }


def _decode_station(stored: Json) -> StationCheckpoint:
    totals, episode = stored["totals"], stored.get("episode")
    return StationCheckpoint(
        str(stored["feed"]),
        Totals(
            requests=_number(totals["requests"]),
            failed=_number(totals.get("failed")),
            busy=_number(totals["busy"]),
            duration_sum=_number(totals["duration_sum"]),
            bounds=[float(bound) for bound in totals["bounds"]],
            counts=[float(count) for count in totals["counts"]],
            changes=int(totals["changes"]),
        ),
        _number(stored["base_load"]),
        _number(stored["load_known_until"]),
        _number(stored["last_request_at"]),
        _count(stored["gauged_servers"]),
        _number(stored.get("provided_load")),
        _number(stored.get("required_servers")),
        _count(stored.get("replicas")),
        (LIVE_KINDS[LIVE_KINDS.index(episode["kind"])], float(episode["start"])) if episode else None,
    )


def _number(value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise ValueError("it holds a number that no measurement gives")
    return None if value is None else float(value)


def _count(value: int | None) -> int | None:
    if value is not None and not 1 <= value < math.inf:
        raise ValueError("it holds a count that no station has")
    return None if value is None else int(value)
