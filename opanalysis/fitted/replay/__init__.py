"""The model that predicts by replaying recovered service times through a simulated queue."""
