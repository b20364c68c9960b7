"""Request logs to batches of requests."""
