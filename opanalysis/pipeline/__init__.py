"""Sources to measurements to an analysis: the path that every command and the Python API share."""
