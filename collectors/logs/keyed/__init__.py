"""Logs whose fields have names: JSON, key=value pairs and tables.

A Syntax turns lines into columns of text. A Schema says, as data, which of them play which role; `choose`
settles that against a sample and the user's --column; a Builder turns the columns into requests.
"""

from collectors.logs.keyed.json_lines import JsonLines
from collectors.logs.keyed.pairs import Logfmt, Ltsv
from collectors.logs.keyed.schema import Refiner, Rows, Schema
from collectors.logs.keyed.schema_formats import register_schema
from collectors.logs.keyed.table_syntax import Table

__all__ = ["JsonLines", "Logfmt", "Ltsv", "Refiner", "Rows", "Schema", "Table", "register_schema"]
