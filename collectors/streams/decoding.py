"""Text in any common encoding, to UTF-8."""

import codecs
from collections.abc import Iterator

from collectors.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROLS = bytes([*range(1, 7), *range(14, 27), *range(28, 32)])


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("windows-1252", _as_windows_1252)


def decode(data: bytes) -> str:
    """UTF-8, with any other byte read as Windows-1252, so that no line is lost to its spelling."""
    return data.decode("utf-8", "windows-1252")


def repair(data: bytes) -> bytes:
    """The same text as valid UTF-8."""
    return data if data.isascii() else decode(data).encode()


def is_utf8(head: bytes) -> bool:
    """It may stop in the middle of a character."""
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return False
    return True


def encoding_of(head: bytes, named: str | None) -> str:
    """A byte-order mark decides, then the user's word, then the zeros of UTF-16."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if named:
        try:
            "".encode(named)
            name = codecs.lookup(named).name
        except (LookupError, UnicodeError):
            raise InputError(
                f"--encoding {named} is unknown. Try utf-8, cp1252, cp1251 or shift_jis."
            ) from None
        if name not in ("utf-16", "utf-32"):
            return name
    even, odd = head[:512:2], head[1:512:2]
    for zeros, text, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and text.count(0) < 0.1 * len(text):
            return encoding
    return "utf-8"


def transcode(chunks: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    for chunk in chunks:
        yield decoder.decode(chunk).encode("utf-8", "replace")
    yield decoder.decode(b"", final=True).encode("utf-8", "replace")


def looks_binary(head: bytes) -> bool:
    """Runs of zeros are no sign: logs get them from crashes and from truncation under a writer."""
    text = b"".join(part.strip(b"\0") for part in head[:8192].split(b"\0" * 16))
    odd = len(text) - len(text.translate(None, b"\0" + _CONTROLS))
    return odd > 2 + 0.03 * len(text)
