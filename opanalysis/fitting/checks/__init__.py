"""What the measurements show by themselves, whatever model is fitted."""
