"""Real proxies and worker pools under open-loop load, on loopback.

with gunicorn(workers=4) as pool, nginx([pool.port]) as proxy:
    send(proxy.port, plan(Workload((Route("/api", 0.02),)), [Step(rate=100, seconds=10)]))
    print(proxy.log.read_text())
"""

from benchmarks.rig.load import Outcome, send, send_async
from benchmarks.rig.servers import Nginx, Pool, Proxy, gunicorn, haproxy, nginx
from benchmarks.rig.workload import Request, Route, Step, Workload, plan

__all__ = [
    "Nginx",
    "Outcome",
    "Pool",
    "Proxy",
    "Request",
    "Route",
    "Step",
    "Workload",
    "gunicorn",
    "haproxy",
    "nginx",
    "plan",
    "send",
    "send_async",
]
