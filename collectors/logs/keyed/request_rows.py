"""Telling requests from the other timed rows of a log that no format describes."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from functools import reduce

import numpy as np
import polars as pl

from collectors.logs import message_words as wording
from collectors.logs.keyed.role_fields import Roles
from collectors.logs.keyed.sampled_fields import SampledFields
from collectors.logs.keyed.schema import UNSET, Mask, key_of
from collectors.report import ReadReport
from collectors.tables import Labels
from collectors.text import printable

_MESSAGES = {"msg", "message", "m", "mt", "messagetemplate", "event", "eventname", "fieldsmessage"}
_KINDS = {"stage", "phase", "kind", "spankind", "type", "eventtype", "logtype", "direction"}
_LOGGERS = {"logger", "loggername", "sourcecontext", "category"}
_STATES = {"status", "state"}
_FEW_KINDS = 20  # a field with more is read only if the sample shows the need, since that takes time
_LEAST_KEPT = 0.02  # a rule that leaves less of the sample has misjudged what the log is about
_INNER_SPAN = "(?i)^(span_kind_)?(client|producer|internal)$"
_PATH = r"^([A-Z]+ )?(/|https?://)"
_USUAL_STATUS = rf"^{wording.HTTP_STATUS}(\.0)?$"
_REQUEST_ID = re.compile("(request|req|audit|correlation|job|task|trace)id$|^jid$")

Rule = Callable[["_Cells"], Mask]  # gives the rows that are not requests


class _Cells:
    def __init__(self, frame: pl.DataFrame, ready: Mapping[str, Labels]) -> None:
        self._frame, self._ready, self.none = frame, ready, np.zeros(frame.height, dtype=bool)

    def where(self, name: str, test: Callable[[pl.Series], pl.Series]) -> Mask:
        if labels := self._ready.get(name):
            found = test(pl.Series(labels.names, dtype=pl.String)).to_numpy()
            return np.append(found, False)[labels.codes]
        return test(self._frame[name].cast(pl.String)).fill_null(False).to_numpy()

    def among(self, name: str, values: list[str]) -> Mask:
        return self.where(name, lambda texts: texts.is_in(values))

    def match(self, names: list[str], pattern: str) -> Mask:
        found = (self.where(name, lambda texts: texts.str.contains(pattern)) for name in names)
        return reduce(np.logical_or, found, self.none)


class RequestRows:
    """Rules that are learned from the timed rows of a sample. `names` are the fields that they read."""

    def __init__(self, fields: SampledFields, roles: Roles, report: ReadReport) -> None:
        values = fields.values
        timer = (roles.get("duration") or roles.get("service") or roles["end"])[0].names[0]
        self._status, self._route = (
            [f.names[0] for f in roles.get(role, ())] for role in ("status", "route")
        )
        self._kinds = [
            n for n in values if key_of(n) in _MESSAGES | _KINDS | _LOGGERS and n not in self._route
        ]
        self._states = [name for name in values if key_of(name) in _STATES]
        names = dict.fromkeys([timer, *self._status, *self._route, *self._kinds, *self._states])
        sample = pl.DataFrame({n: values[n] for n in names}, schema=dict.fromkeys(names, pl.String))
        self._sample = sample.filter(~pl.col(timer).is_in([text for text in UNSET if text is not None]))
        self._kinds = [name for name in self._kinds if self._sample[name].count()]
        self._early_stages = _early_stages(fields, timer, self._kinds)
        others = self._sample.filter(~self._learn())
        if others.height:
            first = " ".join(filter(None, others.select(self._kinds or self._states or self._route).row(0)))
            such_as = f", such as {printable(first[:120])!r}," if first else ""
            say = report.warn if 2 * others.height > self._sample.height else report.assume
            say(f"Some lines with a duration{such_as} are not requests, and are left out.")
        else:
            self._kinds = [name for name in self._kinds if self._sample[name].n_unique() <= _FEW_KINDS]
            self._learn()
        self.names = self._kinds + self._states

    def others(self, frame: pl.DataFrame, ready: Mapping[str, Labels]) -> Mask:
        cells = _Cells(frame, ready)
        return reduce(np.logical_or, (rule(cells) for rule in self._rules), cells.none)

    def _learn(self) -> Mask:
        """Gives the rows of the sample that are requests."""
        cells = _Cells(self._sample, {})
        numbered = cells.match(self._status, r"^\d{3}")
        http = cells.match(self._status, _USUAL_STATUS).sum() > 0.9 * numbered.sum()
        http = http and cells.match(self._status, "^[23]").any()
        self._mark = (self._status, r"^\d") if http else (self._route, _PATH)
        marked = self._sample.filter(cells.match(*self._mark))
        spelled_out = cells.match(self._kinds, wording.HTTP) & cells.match(self._route, ".")
        self._with_request_lines = 0 < marked.height <= 3 * (spelled_out & cells.match(*self._mark)).sum()
        marked = self._sample.filter(spelled_out) if self._with_request_lines else marked
        self._marked_kinds = {name: marked[name].drop_nulls().unique().to_list() for name in self._kinds}
        self._span_kinds = [
            n for n in self._kinds if cells.match([n], "(?i)^(span_kind_)?(server|consumer)$").any()
        ]
        self._rules: list[Rule] = []
        kept, ordinary = ~cells.none, ~cells.match(self._kinds + self._states, wording.FAILED)
        last = self._unmarked if marked.height else self._unconcluded
        for rule in (self._outgoing, self._unfinished, self._housekeeping, self._early, last):
            left = kept & ~rule(cells)
            needed = rule != self._unconcluded or left.sum() < kept.sum()
            if needed and (left & ordinary).sum() >= max(_LEAST_KEPT * len(kept), 1):
                self._rules.append(rule)
                kept = left
        return kept

    def _outgoing(self, cells: _Cells) -> Mask:
        return cells.match(self._kinds, wording.OUTGOING) | cells.match(self._span_kinds, _INNER_SPAN)

    def _unfinished(self, cells: _Cells) -> Mask:
        names = self._kinds + self._states
        begun = cells.match(names, wording.UNFINISHED)
        return begun & ~cells.match(names, f"{wording.FINISHED}|{wording.FAILED}") if begun.any() else begun

    def _housekeeping(self, cells: _Cells) -> Mask:
        chores = cells.match(self._kinds, wording.HOUSEKEEPING)
        chores = chores & ~cells.match(*self._mark) if chores.any() else chores
        return chores | cells.match(self._route, wording.SUMMARY)

    def _early(self, cells: _Cells) -> Mask:
        found = (cells.among(name, stages) for name, stages in self._early_stages.items())
        return reduce(np.logical_or, found, cells.none)

    def _unmarked(self, cells: _Cells) -> Mask:
        """Where requests have an HTTP status or a path, a row of another kind that has none is no request."""
        bare = ~cells.match(*self._mark)
        if self._with_request_lines:  # in a sentence, a number alone may be a count: "removed 200 rows"
            bare |= ~cells.match(self._route, ".")
        if not bare.any():
            return bare
        if not self._kinds:
            both = bool(self._status and self._route)
            return bare & both & ~cells.match(self._status + self._route, ".")
        familiar = ~cells.none
        for name, seen in self._marked_kinds.items():
            familiar &= ~cells.where(name, lambda texts, seen=seen: ~texts.is_in(seen))  # type: ignore[misc]
        return bare & ~familiar & ~cells.match(self._kinds + self._status, f"{wording.FAILED}|{wording.HTTP}")

    def _unconcluded(self, cells: _Cells) -> Mask:
        """Where some messages say that a job has ended, the others time something else."""
        messages = [name for name in self._kinds if key_of(name) in _MESSAGES]
        return ~cells.match(messages, f"{wording.FINISHED}|{wording.FAILED}") if messages else cells.none


def _early_stages(fields: SampledFields, timer: str, kinds: list[str]) -> dict[str, list[str]]:
    """Where rows share a request's id, the kinds of row that another of the same request always outlasts."""
    ids = next((fields.values[name] for name in fields.values if _REQUEST_ID.search(key_of(name))), None)
    early = {}
    for name in kinds if ids else ():
        requests = defaultdict(list)
        for request, kind, seconds in zip(ids or (), fields.values[name], fields.seconds(timer), strict=True):
            if request not in UNSET and kind and seconds is not None:
                requests[request].append((seconds, kind))
        # Of equals, the last. The sample's last requests may not have ended yet.
        longest = Counter(max(reversed(rows), key=lambda row: row[0])[1] for rows in requests.values())
        counts = Counter(kind for rows in requests.values() for kind in {kind for _, kind in rows})
        stages = [kind for kind, count in counts.items() if count >= 3 and 10 * longest[kind] <= count]
        if stages and len(counts) <= _FEW_KINDS and len(requests) >= 3:
            early[name] = stages
    return early
