"""Speed and memory, beside DuckDB, GoAccess and wc on the same files."""
