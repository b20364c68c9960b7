"""What the system was at each moment: its pools and replicas, and when it failed, slowed or changed."""
