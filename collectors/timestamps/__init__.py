"""Timestamps in any usual spelling, to seconds since 1970 UTC. The reader's locale and zone play no part.

Importing this is light; `time_columns` needs Polars.
"""

from collectors.timestamps.calendar import Calendar
from collectors.timestamps.spelling import is_self_contained, is_timestamp

__all__ = ["Calendar", "is_self_contained", "is_timestamp"]
