"""Models fitted to the curve of mean response time against load."""
