"""What reading a source found, besides its rows."""

from dataclasses import dataclass, field

from collectors.numbers import UNIT_WORDS


def shown_duration(name: str, unit: str | None) -> str:
    return f"`{name}`, {UNIT_WORDS[unit] if unit else 'in the unit that each value gives'}"


@dataclass
class Skipped:
    """The lines left out for one reason, and where the first of them is."""

    count: int
    source: str
    first_line: int


@dataclass
class ReadReport:
    """Lines read always equal lines used plus lines skipped. Reports of two parts merge by `add`."""

    format: str = ""
    lines_read: int = 0
    lines_used: int = 0  # lines of requests or samples, and the headers that explain them
    skipped: dict[str, Skipped] = field(default_factory=dict)  # by reason, from a small fixed set
    invalid_intervals: dict[str, int] = field(default_factory=dict)  # counter intervals left out, by reason
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    sampled: bool = False  # the source says or shows that it holds only some of the requests
    durations: list[str] = field(default_factory=list)  # what was read as one: "`$request_time`, seconds"

    @property
    def skipped_lines(self) -> int:
        return sum(skipped.count for skipped in self.skipped.values())

    def skip(self, reason: str, source: str, first_line: int, count: int = 1) -> None:
        if count:
            entry = self.skipped.setdefault(reason, Skipped(0, source, first_line))
            entry.count += count
            if source == entry.source:
                entry.first_line = min(entry.first_line, first_line)

    def invalid(self, reason: str, count: int = 1) -> None:
        if count:
            self.invalid_intervals[reason] = self.invalid_intervals.get(reason, 0) + count

    def assume(self, text: str) -> None:
        if text not in self.assumptions:
            self.assumptions.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def show_duration(self, text: str) -> None:
        if text not in self.durations:
            self.durations.append(text)

    def add(self, other: "ReadReport", *, lines_before: int = 0) -> None:
        """Take in another report. `lines_before` places a piece that began in the middle of its file."""
        names = dict.fromkeys([*self.format.split("+"), *other.format.split("+")])
        self.format = "+".join(name for name in names if name)
        self.lines_read += other.lines_read
        self.lines_used += other.lines_used
        self.sampled |= other.sampled
        for reason, skipped in other.skipped.items():
            self.skip(reason, skipped.source, skipped.first_line + lines_before, skipped.count)
        for reason, count in other.invalid_intervals.items():
            self.invalid(reason, count)
        for text in other.assumptions:
            self.assume(text)
        for text in other.warnings:
            self.warn(text)
        for text in other.durations:
            self.show_duration(text)
