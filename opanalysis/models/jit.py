"""Compiling the loops that cannot be written as array operations."""

from collectors.kernel_cache import compiled as kernel

__all__ = ["kernel"]
