"""Yardsticks for speed, memory and accuracy. Run one with `python -m benchmarks.NAME`."""

from pathlib import Path

HERE = Path(__file__).resolve().parent
CACHE = HERE / ".cache"
