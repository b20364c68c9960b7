"""Keeping text from a source as text."""


def printable(text: str, *, keep_newlines: bool = False) -> str:
    """Spell out control characters and lone surrogates, so that text cannot drive a terminal."""
    if text.isprintable():
        return text
    return "".join(
        char if char.isprintable() or (keep_newlines and char == "\n") else ascii(char)[1:-1] for char in text
    )


def valid_text(text: str) -> str:
    """JSON can spell half of a surrogate pair, which UTF-8 cannot."""
    return text if text.isascii() else text.encode(errors="replace").decode()
