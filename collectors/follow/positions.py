"""Places in followed files, as data that can be saved."""

from dataclasses import dataclass

Head = tuple[int, ...]  # checksums of a file's first lines


@dataclass(frozen=True)
class Mark:
    """A place in a file. It holds checksums, and nothing that was logged."""

    origin: str
    real_path: str
    inode: int
    head: Head = ()
    offset: int = 0  # just after a newline, in unpacked bytes
    seal: int = 0  # a checksum of the bytes just before the offset
    finished: bool = False  # a packed file that is not to be read


@dataclass(frozen=True)
class FilePositions:
    """Where a follower of files stands, so that a later one can carry on."""

    marks: tuple[Mark, ...]
    retired: tuple[Head, ...]  # the files that were read to their ends
    caught_up_at: float
