"""The sidecar: follows live sources, keeps a model of each station, and presents both as metrics."""
