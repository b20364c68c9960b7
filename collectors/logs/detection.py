"""Choosing the format of some lines."""

from contextlib import suppress
from dataclasses import dataclass, replace

from collectors.errors import InputError
from collectors.logs.block import OVERLONG_LINE
from collectors.logs.envelopes import Envelope, Unenvelope, envelope_of
from collectors.logs.format import Document, Format, MissingDurationError, Parser, Sample, all_formats
from collectors.options import ReadOptions
from collectors.report import ReadReport
from collectors.streams import decode, tidy

_SAMPLE_LINES = 1000
_SHOWN = 120  # characters of a line that was not recognised
_CUSTOM = "custom"
GUESS_RANK = 10  # formats up to this rank guess, which is safe only when nothing else is in the file


@dataclass
class Detected:
    format: Format
    reader: Parser | Document
    sample: Sample
    envelope: Envelope | None = None
    reads_past_envelope: bool = False

    @property
    def name(self) -> str:
        return getattr(self.reader, "name", None) or self.format.name

    @property
    def report(self) -> ReadReport:
        return replace(self.sample.report, format=self.name)


def sample_lines(data: bytes) -> list[str]:
    lines = (line for line in data.decode().split("\n") if line.strip() and line != OVERLONG_LINE)
    return [line for line, _ in zip(lines, range(_SAMPLE_LINES), strict=False)]


def detect(
    source: str,
    options: ReadOptions,
    head: bytes,
    *,
    whole: bool = True,
    container: str | None = None,
    size: int | None = None,
) -> Detected:
    """`whole` says that the last line of `head` is complete. Raises InputError if nothing can read it."""
    if not container and not head.strip(b" \t\r\n\0"):
        raise InputError(f"{source} is empty. Check that this is the file the server writes to.")
    data = b"" if container else tidy(head if whole else head[: head.rfind(b"\n") + 1])
    bare = Sample(source, options, sample_lines(data), head, container, size=size)
    refusal = None
    if envelope := envelope_of(data):
        inner = Unenvelope(envelope, source, options).unwrap(data).data
        sample = Sample(source, options, sample_lines(inner), inner, stamped=True, size=size)
        try:
            found = _open(sample)
            past = isinstance(found.reader, Parser) and found.reader.reads_past(bare.lines, sample.lines)
            return replace(found, envelope=envelope, reads_past_envelope=past and not envelope.joins)
        except InputError as error:
            if envelope.joins or not isinstance(error, _UnknownFormatError):
                raise
            refusal = error  # what looked like a prefix may be the log's own time
    try:
        return _open(bare)
    except _UnknownFormatError as error:
        raise InputError(str(refusal or error)) from None


class _UnknownFormatError(InputError):
    pass


def _open(sample: Sample) -> Detected:
    for format in (_named(sample.options) or candidates(sample))[:1]:
        try:
            return open_as(format, sample)
        except MissingDurationError as error:
            if found := _open_others(sample, error):
                return found
            raise
    shown = sample.lines[0] if sample.lines else decode(sample.head[:_SHOWN]).strip()
    begins = "" if sample.container else f" It begins: {shown[:_SHOWN]!r}."
    raise _UnknownFormatError(
        f"{sample.source} is not in a known format.{begins} Describe its lines with --log-format, or its "
        "fields with --column; `opanalysis formats` lists what is read without help."
    )


def _open_others(sample: Sample, lacking: MissingDurationError) -> Detected | None:
    """Lines without a duration may share their file with lines of another format that has one."""
    others = [line for line in sample.lines if not lacking.matches(line)]
    if sample.options.format or len(others) in (0, len(sample.lines)):
        return None
    sample = replace(sample, lines=others, head="\n".join([*others, ""]).encode())
    for format in candidates(sample, GUESS_RANK + 1, least_share=0.5)[:1]:
        with suppress(InputError):
            return open_as(format, sample)
    return None


def open_as(format: Format, sample: Sample) -> Detected:
    sample = replace(sample, report=ReadReport())
    return Detected(format, format.open(sample), sample)


def candidates(sample: Sample, least_rank: int = 0, least_share: float = 0.0) -> list[Format]:
    """The formats that recognise the sample, best first."""
    formats = [format for format in all_formats().values() if format.rank >= least_rank]
    shares: dict[str, float] = {}
    for format in sorted(formats, key=lambda format: -format.rank):
        if any(share >= 0.5 and all_formats()[name].rank > format.rank for name, share in shares.items()):
            break  # nothing of a lower rank can win now
        shares[format.name] = format.recognise(sample)
    enough = max(max(shares.values(), default=0) / 2, least_share)
    good = [format for format in formats if shares.get(format.name, 0) >= enough and shares.get(format.name)]
    return sorted(good, key=lambda format: (-format.rank, -shares[format.name]))


def _named(options: ReadOptions) -> list[Format]:
    formats = all_formats()
    if options.format and options.format not in formats:
        raise InputError(f"--format {options.format} is unknown. The log formats are {', '.join(formats)}.")
    name = _CUSTOM if options.log_format else options.format
    return [formats[name]] if name else []
