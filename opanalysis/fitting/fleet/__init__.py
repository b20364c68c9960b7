"""Fits a station as it is in production: pool by pool, on healthy time, with the replicas as the unit."""
