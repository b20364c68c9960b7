"""One module for each source of counters."""
