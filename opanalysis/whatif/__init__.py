"""Questions put to a fitted model: scenarios, targets, growth. `projection.project` answers them all."""
