"""Tables with one row for each interval."""
