"""The table that `ab -g` writes. Its `wait` is the time to the first byte, and no queue."""

from collectors.logs.keyed import Schema, Table, register_schema

register_schema(
    "apache-bench",
    "ApacheBench",
    "ab -g results.tsv",
    Schema(
        signature="starttime seconds ctime dtime ttime",
        roles={"start": "seconds", "duration": "ttime:ms"},
    ),
    Table,
)
