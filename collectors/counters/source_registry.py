"""The known sources. Each module of `sources` adds its own when it is imported."""

import importlib
import pkgutil
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from collectors.counters import sources
from collectors.counters.counter_settings import CounterOptions
from collectors.counters.interval_rows import Row
from collectors.counters.mapping import Mapper
from collectors.counters.snapshot import Snapshot
from collectors.errors import InputError
from collectors.options import ReadOptions
from collectors.report import ReadReport


@dataclass
class Context:
    """What a reader needs besides the text, and what it keeps from one snapshot to the next."""

    source: str  # holds no secret
    options: CounterOptions
    report: ReadReport
    read_options: ReadOptions = field(default_factory=ReadOptions)
    mapper: Mapper | None = None
    metric_names: set[str] = field(default_factory=set)  # all that any page has shown
    superseded: set[str] = field(default_factory=set)  # stations read only until better series appeared

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.source}: {cause}")

    def local_text(self, folder: str, name: str) -> str:
        """The content of a file of the kernel's."""
        try:
            return Path(folder, name).read_text(errors="replace")
        except OSError as error:
            raise self.error(f"{error.filename} cannot be read: {error.strerror}.") from None


@dataclass(frozen=True)
class PageFormat:
    """Text that shows raw counters at one instant. It can be polled, or saved again and again."""

    name: str
    description: str
    recognises: Callable[[str], object]
    read: Callable[[str, Context], Snapshot]
    advice: str | None = None  # what to use instead, for a page that is known only to be refused


@dataclass(frozen=True)
class FileFormat:
    """A file that holds intervals."""

    name: str
    description: str
    recognises: Callable[[str, ReadOptions], object]  # given the start of the file
    read: Callable[[Iterable[str], Context], Iterator[Row]]
    ranked: bool = True  # False where the file's own order of stations means something
    last_resort: bool = False


@dataclass(frozen=True)
class LocalSource:
    """Counters of this machine."""

    name: str
    description: str
    recognises: Callable[[str], object]  # given the source as the user named it
    read: Callable[[Context], Snapshot]


Source = PageFormat | FileFormat | LocalSource
_SOURCES: list[Source] = []


def register(source: Source) -> None:
    _SOURCES.append(source)


@cache
def known() -> tuple[Source, ...]:
    for module in pkgutil.iter_modules(sources.__path__):
        importlib.import_module(f"{sources.__name__}.{module.name}")
    return tuple(sorted(_SOURCES, key=lambda source: source.name))


def page_format(text: str) -> PageFormat | None:
    return next((s for s in known() if isinstance(s, PageFormat) and s.recognises(text)), None)


def local_source(name: str) -> LocalSource | None:
    return next((s for s in known() if isinstance(s, LocalSource) and s.recognises(name)), None)
