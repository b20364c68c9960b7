"""The views of a station's measurements that estimators share."""
