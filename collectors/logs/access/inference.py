"""Working out the layout of a combined log from its lines."""

import re
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from collectors.errors import InputError
from collectors.logs.access import servers
from collectors.logs.access.shapes import HOST_NAME, Field, Shape, shapes_of
from collectors.logs.access.timers import Timer, apply_units, choose_duration, choose_upstream, timer_of
from collectors.logs.advice import UndecidedError
from collectors.logs.format import MissingDurationError, Sample
from collectors.logs.layouts import Fields, Layout, LayoutParser, literal
from collectors.logs.layouts.matching import instant
from collectors.logs.layouts.template import CLF, ISO
from collectors.numbers import SECONDS_IN, UNIT_WORDS
from collectors.options import LABEL_ROLES
from collectors.report import ReadReport, shown_duration
from collectors.tables import Floats
from collectors.timestamps.spelling import take_apart

_STAMPS = {"clf": re.compile(CLF), "iso": re.compile(ISO)}
_EPOCHS = {"s": r"[1-4]\d{9}\.\d+", "ms": r"[1-4]\d{12}", "us": r"[1-4]\d{15}"}
_METHOD = re.compile("GET|POST|PUT|DELETE|HEAD|OPTIONS|PATCH|CONNECT")
_REQUEST = re.compile(r"[A-Z]+ \S.*")
_PATH = re.compile(r"/\S*")
_STATUS = re.compile(r"[1-5]\d\d|000|009")
_SIZE = re.compile(r"\d+")
_ADDRESSES = re.compile(r"(?:(?:[\d.]{7,15}:\d+|\[[\da-f:]+\]:\d+|unix:[^\s,]+)(?:, | : |$))+")
_BACKEND_LABELS = {"ua", "upstream_addr", "upstream", "uaddr", "ups", "backend", "upstream_address"}
_REPLICA_LABELS = {"pod", "pod_name", "instance", "upstream_server", "backend"}
_HOST_LABELS = {"host", "vhost", "http_host", "server_name", "sn", "domain", "authority", "h"}
_NGINX_LABELS = ("rt", "request_time", "reqtime")
_MOST_SHAPES = 6
_COMMON_SHARE = 0.2
_SAMPLE_LINES = 400


@dataclass
class _Reading:
    """What the fields of one shape are taken to be."""

    shape: Shape
    server: servers.Server
    marks: str = "end"
    roles: dict[int, str] = field(default_factory=dict)  # templates, by position
    notes: ReadReport = field(default_factory=ReadReport)
    duration: Timer | None = None
    precise: bool = False  # it has a stamp that counts from 1970

    def free(self) -> list[Field]:
        return [field for field in self.shape.fields if field.position not in self.roles]

    def take(
        self, template: str, pattern: re.Pattern[str], after: int = 0, share: float = 0.8
    ) -> Field | None:
        found = next((f for f in self.free() if f.position > after and f.mostly(pattern, share)), None)
        if found:
            self.roles[found.position] = template
        return found

    def has(self, *names: str) -> bool:
        return any(f"{{{name}{end}" in role for role in self.roles.values() for name in names for end in ":}")


def infer(sample: Sample) -> LayoutParser:
    shapes = shapes_of(sample.lines[:_SAMPLE_LINES] + sample.lines[_SAMPLE_LINES:][-50:])
    common = _COMMON_SHARE * sum(map(len, shapes))
    readings = []
    for shape in shapes[: 3 * _MOST_SHAPES]:
        try:
            readings.append(_read(shape, sample))
        except InputError:
            if shape is shapes[0]:
                raise
    usable = [reading for reading in readings if _is_trusted(reading, readings, common)][:_MOST_SHAPES]
    if not usable:
        stock = [_layout(reading).regex for reading in readings[:_MOST_SHAPES] if reading.has("status")]
        error = MissingDurationError(
            f"{sample.source} has no field that is clearly how long each request took.",
            otherwise=servers.HOW_TO_LOG,
            in_text=True,
        )
        error.patterns = stock
        raise error
    for reading in usable:
        if reading is usable[0] or len(reading.shape) >= common:
            sample.report.add(reading.notes)
    parser = LayoutParser([_layout(r) for r in sorted(usable, key=lambda r: -len(r.roles))], sample)
    parser.name = usable[0].server.name
    return parser


def _is_trusted(reading: _Reading, readings: list[_Reading], common: float) -> bool:
    """A rare shape is more likely a damaged line, unless it clearly holds as much as the usual one."""
    if not reading.duration:
        return False
    main = next(other for other in readings if other.duration)
    if len(reading.shape) >= common:
        return True
    clear = reading.duration.decimals == 3 or bool(reading.duration.named) or reading is readings[0]
    alike = reading.precise == main.precise and reading.server is main.server
    return clear and alike and reading.has("status") and not reading.shape.is_start_of(main.shape)


def _read(shape: Shape, sample: Sample) -> _Reading:
    reading = _Reading(shape, servers.SERVERS.get(sample.options.format or "", servers.NGINX))
    _take_users_columns(reading, sample)
    stamp, kind = _find_stamp(reading)
    epoch, unit = _find_epoch(reading)
    size, common = _take_request(reading)
    sizes = np.array([float(n[:18]) if _SIZE.fullmatch(n) else 0.0 for n in size.values]) if size else None
    # A word after a number may be its unit, unless it names the stamp that follows: 0.004 msec 1710072001.500
    fields = {f.position: f for f in shape.fields if not epoch or f.position != epoch.position - 1}
    timers = [timer for f in reading.free() if (timer := timer_of(f, fields.get(f.position + 1)))]
    if sample.options.format == servers.NGINX.name:
        timers = [timer for timer in timers if timer.decimals or timer.named or timer.unit]
    rival = timer_of(size, None) if size and not common else None
    reading.duration = reading.duration or choose_duration(timers, sizes, sample.source, rival)
    if not reading.duration:
        return reading
    stamps = _instants(stamp.values, kind) if stamp and kind in _STAMPS else None
    _take_timers(reading, reading.duration, timers, sample)
    if reading.has("start", "end"):
        return reading
    if not (stamp or epoch or sample.stamped):
        raise InputError(f"{sample.source} has durations but no timestamp. Log one, such as nginx's $msec.")
    reading.marks = reading.server.marks
    if epoch:
        _take_epoch(reading, epoch, unit, stamps)
    if stamp and epoch:
        reading.roles[stamp.position] = f"{{coarse:{kind}}}" if kind in _STAMPS else "{}"
    elif stamp:
        if stamps is not None and not sample.options.format and reading.marks == "start":
            _check_marks(reading, stamps, reading.duration.seconds)
        reading.roles[stamp.position] = f"{{{reading.marks}:{kind}}}"
    return reading


def _take_users_columns(reading: _Reading, sample: Sample) -> None:
    fields = reading.shape.fields
    for column in sample.options.columns:
        found = next((f for f in fields if column.name in (f.hint, str(f.position))), None)
        if not found or (column.unit and column.unit not in SECONDS_IN):
            there = ", ".join(field.described for field in fields)
            raise InputError(f"{sample.source} has no field {column.name} with a time unit. It has {there}.")
        if column.role in LABEL_ROLES:
            reading.roles[found.position] = f"{{{column.role}:token}}"
        elif column.role in ("start", "end"):
            kinds = _STAMPS | {unit: re.compile(pattern) for unit, pattern in _EPOCHS.items()}
            kind = next((kind for kind, pattern in kinds.items() if found.mostly(pattern)), None)
            kind = column.unit or kind or ("s" if found.mostly(_SIZE) else "when")
            reading.roles[found.position] = f"{{{column.role}:{kind}}}"
        elif timer := timer_of(found, None):
            timer.unit = column.unit or timer.unit
            reading.roles[found.position] = _timer_template(column.role, timer)
            reading.duration = timer if column.role == "duration" else reading.duration
        else:
            raise InputError(
                f"{sample.source}: {found.described} is no number, so it is not the {column.role}."
            )


def _find_stamp(reading: _Reading) -> tuple[Field | None, str]:
    for kind, pattern in _STAMPS.items():
        if found := reading.take("{}", pattern):
            return found, kind
    for found in reading.free():
        if found.form.opener and ":" in found.values[0] and take_apart(found.values[0]):
            return found, "when"
    return None, ""


def _find_epoch(reading: _Reading) -> tuple[Field | None, str]:
    found = [(reading.take("{}", re.compile(pattern)), unit) for unit, pattern in _EPOCHS.items()]
    while reading.take("{}", re.compile("|".join([*_EPOCHS.values(), r"[1-4]\d{9}"]))):
        pass
    return next(((field, unit) for field, unit in found if field), (None, ""))


def _take_request(reading: _Reading) -> tuple[Field | None, bool]:
    """Gives the size, which follows the status, and whether the request is as the common format has it."""
    if reading.has("route"):
        request = reading.take("{}", _REQUEST, share=0.3)
    elif not (request := reading.take("{request}", _REQUEST, share=0.3)):
        reading.take("{method}", _METHOD, share=0.5)
        request = reading.take("{route}", _PATH)
    template = "{}" if reading.has("status") else "{status}"
    status = reading.take(template, _STATUS, request.position if request else 0) or reading.take(
        template, _STATUS
    )
    size = next((f for f in reading.free() if status and f.position == status.position + 1), None)
    if size and not size.form.label and (not size.present or size.mostly(_SIZE)):
        reading.roles[size.position] = "{}"
        return size, any("HTTP/" in text for each in reading.shape.fields for text in each.values[:20])
    return None, False


def _take_timers(reading: _Reading, duration: Timer, timers: list[Timer], sample: Sample) -> None:
    chosen = duration.field.position in reading.roles
    stated = duration.unit is not None
    if not sample.options.format:
        whole = not duration.decimals and len(duration.known) > 0
        by_decimals = servers.GUNICORN if duration.decimals == 6 else servers.NGINX
        reading.server = servers.APACHE if whole else by_decimals
    duration.unit = duration.unit or _unit(reading, duration, sample)
    reading.roles[duration.field.position] = _timer_template("duration", duration)
    reading.notes.show_duration(_shown(duration, reading.server))
    if not (stated and (chosen or duration.named)) and not (
        duration.named == "duration" and duration.decimals == 3
    ):
        reading.notes.assume(
            f"The duration is {duration.field.described}, in {UNIT_WORDS[duration.unit]}. "
            f"To change that, use --column duration={duration.field.position}:UNIT or --log-format."
        )
    if duration.named == "upstream":
        reading.notes.warn(
            "Only the upstream's time is logged. Add $request_time to count all of each request."
        )
    if not reading.has("upstream") and (upstream := choose_upstream(timers, duration)):
        upstream.unit = upstream.unit or ("s" if upstream.decimals == 3 else duration.unit)
        reading.roles[upstream.field.position] = _timer_template("upstream", upstream)
        if not upstream.named:
            reading.notes.assume(f"The upstream time is {upstream.field.described}.")
    if not reading.has("backend"):
        _take_backend(reading)
    if not reading.has("host"):
        _take_host(reading)


def _shown(duration: Timer, server: servers.Server) -> str:
    found, in_seconds = duration.field, duration.unit == "s"
    if server is servers.NGINX and in_seconds and found.hint in _NGINX_LABELS:
        return shown_duration("$request_time", duration.unit)
    if found.form.label:
        return shown_duration(found.hint, duration.unit)
    return f"field {found.position}, {UNIT_WORDS[duration.unit or 's']}"


def _take_host(reading: _Reading) -> None:
    status = next((position for position, role in reading.roles.items() if role == "{status}"), 0)
    named = [found for found in reading.free() if found.hint in _HOST_LABELS]
    bare = [
        found
        for found in reading.free()
        if found.position > status
        and not found.form.label
        and found.mostly(re.compile(HOST_NAME))
        and len(found.present) > 0.9 * len(found.values)  # a referrer is often absent
    ]
    for found in (named + bare)[:1]:
        reading.roles[found.position] = "{host:token}"


def _take_backend(reading: _Reading) -> None:
    status = next((position for position, role in reading.roles.items() if role == "{status}"), 0)
    for found in reading.free():
        addressed = not found.present or found.mostly(_ADDRESSES, 0.5)
        if (found.hint in _BACKEND_LABELS and addressed) or (
            found.form.label and found.hint in _REPLICA_LABELS
        ):
            reading.roles[found.position] = "{backend:token}"
            return
    for found in reading.free():
        few = len(set(found.present)) <= max(len(found.present) / 3, 3)  # a client's port differs every time
        if found.position > status and few and found.mostly(_ADDRESSES):
            reading.roles[found.position] = "{backend:token}"
            reading.notes.assume(f"The backend is {found.described}.")
            return


def _unit(reading: _Reading, duration: Timer, sample: Sample) -> str:
    """Of a duration whose line names none."""
    typical = float(np.median(duration.known)) if len(duration.known) else 0.0
    flag = f"--column duration={duration.field.position}"
    ask = UndecidedError(
        f"{sample.source}: the unit of the duration, {duration.field.described}, cannot be told.",
        duration.proposals(),
    )
    if duration.decimals or not len(duration.known):
        nginx_name = duration.field.hint in _NGINX_LABELS
        if not nginx_name and duration.decimals not in (0, 3, 6) and typical >= 1:
            raise ask
        if not nginx_name and typical >= 10:
            reading.notes.warn(
                f"Half of the requests seem to take over 10 s. If those are ms, add {flag}:ms."
            )
        return "s"
    if reading.server.whole_unit and sample.options.format:
        return reading.server.whole_unit
    if typical < 1:
        raise ask
    # No server answers in a few microseconds, and few take seconds over nearly every request.
    unit = "ms" if typical < 100 or np.quantile(duration.known, 0.1) < 25 else "us"
    if unit == "ms" and not sample.options.format:
        reading.server = servers.TOMCAT_9
    if unit == "ms" or typical < 1000:
        reading.notes.warn(
            f"The log does not give the duration's unit, and {UNIT_WORDS[unit]} are a guess: "
            "%D is microseconds in Apache and Tomcat 10, but milliseconds in Tomcat 9. "
            f"Settle it with {flag}:us or {flag}:ms."
        )
    return unit


def _take_epoch(reading: _Reading, epoch: Field, unit: str, stamps: Floats | None) -> None:
    """Apache and Tomcat can stamp either end, which shows beside their ordinary stamp."""
    assert reading.duration
    if stamps is not None and unit != "s":
        fine = np.array([float(text[:18]) if _SIZE.fullmatch(text) else np.nan for text in epoch.values])
        fine, seconds = fine * SECONDS_IN[unit], reading.duration.seconds
        same, later, earlier = (np.sum(np.floor(fine + k * seconds) == stamps) for k in (0, -1, 1))
        if max(later, earlier) > same:
            reading.marks = "end" if later > earlier else "start"
        elif reading.marks == "start" and _in_order_of_ends(fine, seconds):
            reading.marks = "end"
        reading.notes.assume(f"Each request {reading.marks}ed at the time in {epoch.described}.")
    reading.marks = "end" if unit == "s" and reading.server is servers.NGINX else reading.marks
    reading.roles[epoch.position] = f"{{{reading.marks}:{unit}}}"
    reading.precise = True


def _check_marks(reading: _Reading, stamps: Floats, seconds: Floats) -> None:
    ranks = np.arange(len(stamps)) - np.searchsorted(np.sort(stamps), stamps)
    _, second, counts = np.unique(stamps, return_inverse=True, return_counts=True)
    spread = stamps + (ranks + 0.5) / counts[second]
    if np.all(np.diff(stamps) >= 0) and np.sum(np.diff(np.floor(spread - seconds)) < 0) >= 8:
        reading.marks = "end"
        reading.notes.assume(
            "The timestamps never step back, so they mark each request's end, as gunicorn's and Tomcat's do. "
            "If they mark its start, add --format apache."
        )
    else:
        reading.notes.assume(
            "The timestamps mark each request's start, as Apache's do. "
            "For a server that stamps the end, add --format gunicorn, tomcat or tomcat9."
        )


def _in_order_of_ends(instants: Floats, seconds: Floats) -> bool:
    """Lines are written as requests end, so the reading that leaves fewer out of order is right."""
    return bool(np.sum(np.diff(instants + seconds) < -0.002) > 2 * np.sum(np.diff(instants) < -0.002) + 2)


def _instants(texts: list[str], kind: str) -> Floats:
    return np.array([instant(text) if _STAMPS[kind].fullmatch(text) else np.nan for text in texts])


def _timer_template(role: str, timer: Timer) -> str:
    parts = timer.example.groupdict() if timer.example else {"lead": "", "unit": "", "tail": ""}
    lead = "{}/" if parts["lead"].endswith("/") else parts["lead"]
    if parts["unit"] and timer.unit and role == "duration":
        return f"{lead}{{duration:{timer.unit}}}{{unit}}"
    return f"{lead}{{{role}:{timer.unit or 's'}+}}{parts['unit']}{parts['tail']}"


def _layout(reading: _Reading) -> Layout:
    """Fields are found by position, but labelled ones by label, so that others may come and go among them."""
    fields = reading.shape.fields
    fixed = [at for at, f in enumerate(fields) if f.position in reading.roles and not f.form.label]
    labelled = next((at for at, f in enumerate(fields) if f.form.label and at > max(fixed, default=0)), None)
    by_label = labelled is not None and any(f.position in reading.roles for f in fields[labelled:])
    template = ("{} [" * reading.shape.brackets)[:-1]
    if reading.shape.virtual_host and not reading.has("host"):
        template = "{host} " + template
    for at, found in enumerate(fields):
        separator, label, opener, _ = found.form
        role = reading.roles.get(found.position, "{:token}")
        if by_label and labelled is not None and at >= labelled:
            if found.position not in reading.roles:
                continue
            template += "{}"
        value = role.replace(":token}", "}") if opener else role
        template += literal(separator + label) + opener + value + found.form.closer
    unit = reading.duration and reading.duration.unit
    return Layout(template, open_ended=by_label, refine=partial(_refine, SECONDS_IN[unit or "s"]))


def _refine(usual_unit: float, fields: Fields, report: ReadReport) -> None:
    numbers = fields.numbers
    apply_units(usual_unit, fields)
    if "upstream" in numbers:
        np.copyto(numbers["duration"], numbers["upstream"], where=np.isnan(numbers["duration"]))
    if "coarse" in numbers:
        fine = numbers["start" if "start" in numbers else "end"]
        cut = ~(fine > 1e9)  # by the end of a line that was cut short
        fine[cut] = numbers["coarse"][cut]
