"""The error for a value that the caller chose badly."""


class ParameterError(ValueError):
    """A parameter makes no sense. The message names the value and the fix; commands exit 2."""
