"""Every service in a Prometheus server, fitted as `analyze` would, and ranked by the room it has left."""
