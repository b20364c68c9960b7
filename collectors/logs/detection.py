"""Choosing the format of some lines."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from collectors.errors import InputError
from collectors.logs import log_records
from collectors.logs.advice import UndecidedError
from collectors.logs.block import OVERLONG_LINE, Block
from collectors.logs.envelopes import Envelope, Unenvelope, envelope_of
from collectors.logs.format import Document, Format, MissingDurationError, Parser, Sample, all_formats
from collectors.options import ReadOptions
from collectors.report import ReadReport
from collectors.streams import decode, tidy
from collectors.tables import Requests

_SAMPLE_LINES = 1000
_SHOWN = 120  # characters of a line that was not recognised
_MOST_ENVELOPES = 3
_CUSTOM, _FREE_TEXT = "custom", "text"
GUESS_RANK = 10  # formats up to this rank guess, which is safe only when nothing else is in the file


@dataclass
class Detected:
    format: Format
    reader: Parser | Document
    sample: Sample
    envelopes: Sequence[Envelope] = ()  # the outermost first
    reads_past_envelope: bool = False
    in_document: bool = False  # the lines are inside one JSON document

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
    advise: bool = True,
) -> Detected:
    """`whole` says that the last line of `head` is complete. Raises InputError if nothing can read it.

    With `advise`, that error also has the --log-format that would, which takes a moment to find.
    """
    if not container and not head.strip(b" \t\r\n\0"):
        raise InputError(f"{source} is empty. Check that this is the file the server writes to.")
    data = b"" if container else tidy(head if whole else head[: head.rfind(b"\n") + 1])
    samples = [Sample(source, options, sample_lines(data), head, container, size=size)]
    records = b"" if container else log_records.document_sample(head)
    data, envelopes = records or data, list[Envelope]()
    while len(envelopes) < _MOST_ENVELOPES and (envelope := envelope_of(data)):
        data = Unenvelope([envelope], source, options).unwrap(data).data
        envelopes.append(envelope)
        samples.append(Sample(source, options, sample_lines(data), data, stamped=True, size=size))
    found, depth = _open_innermost(samples, envelopes, advise)
    past = (
        depth == 1
        and not envelopes[0].joins
        and isinstance(found.reader, Parser)
        and found.reader.reads_past(samples[0].lines, samples[1].lines)
    )
    return replace(
        found, envelopes=envelopes[:depth], reads_past_envelope=past, in_document=bool(records and depth)
    )


class _UnknownFormatError(UndecidedError):
    pass


def _open_innermost(samples: list[Sample], envelopes: list[Envelope], advise: bool) -> tuple[Detected, int]:
    """What looked like an envelope may be the log's own time, or a log of records with a message each."""
    refusals: list[InputError] = []  # the most telling first
    for depth in reversed(range(len(samples))):
        sample, envelope = samples[depth], envelopes[depth - 1] if depth else None
        is_record = envelope is not None and envelope.is_record
        if is_record and not _is_known(sample) and _is_known(samples[depth - 1]):
            continue
        try:
            return _open(sample), depth
        except InputError as error:
            advised = advise and isinstance(error, UndecidedError) and _advise(error, sample)
            if not is_record or advised or _is_known(sample) or sample.head.startswith(b"{"):
                refusals.append(error)
            if envelope and not is_record and (envelope.joins or not isinstance(error, _UnknownFormatError)):
                break
    raise refusals[0]


def _is_known(sample: Sample) -> bool:
    return bool(sample.options.log_format or candidates(sample, GUESS_RANK + 1, least_share=0.3))


def _advise(error: UndecidedError, sample: Sample) -> bool:
    def read(options: ReadOptions) -> Requests:
        reader = _open(replace(sample, options=options)).reader
        data = "".join(f"{line}\n" for line in sample.lines).encode()
        block = Block(data, ReadReport(), lambda: np.zeros(len(sample.lines)))
        return reader.parse(block) if isinstance(reader, Parser) else Requests.empty()

    if not error.advised:
        error.try_out(sample.options, read)
    if error.in_text and not error.advised and not (sample.options.log_format or sample.options.columns):
        from collectors.logs import layout_advice

        error.proposals = layout_advice.proposals(sample)
        error.try_out(sample.options, read)
    return error.advised


def _open(sample: Sample) -> Detected:
    named = _named(sample.options)
    for format in (named or candidates(sample))[:1]:
        try:
            return open_as(format, sample)
        except MissingDurationError as error:
            # A few key=value pairs, or words that line up, may belong to a sentence that has the duration.
            text = all_formats()[_FREE_TEXT]
            if error.in_text and format.rank <= GUESS_RANK and not named and text.recognise(sample):
                with suppress(InputError):
                    return open_as(text, sample)
            if found := _open_others(sample, error):
                return found
            raise
    shown = sample.lines[0] if sample.lines else decode(sample.head[:_SHOWN]).strip()
    begins = "" if sample.container else f" It begins: {shown[:_SHOWN]!r}."
    raise _UnknownFormatError(
        f"{sample.source} is not in a known format.{begins}",
        otherwise="You can describe its lines with --log-format, or its fields with --column; "
        "`opanalysis formats` lists what is read without help.",
        in_text=True,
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
