import os

from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# Debian keeps its servers here, off an ordinary user's PATH.
os.environ["PATH"] += os.pathsep + "/usr/sbin"
