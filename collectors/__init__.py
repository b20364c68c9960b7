"""Bytes to two typed tables: requests and counter samples."""
