"""The error for a source that cannot be used."""


class InputError(Exception):
    """A source is unusable. The message names it, the cause and the fix; commands exit 1."""
