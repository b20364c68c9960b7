"""What the logs of databases share."""
