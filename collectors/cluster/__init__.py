"""Finding every service that a Prometheus server knows, and reading the history of each."""
