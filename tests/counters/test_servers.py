"""The status pages of real servers, and this machine's own counters."""

import glob
import os
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from threading import Event, Semaphore
from urllib.request import urlopen

import pytest
from pytest import approx

from collectors import counters
from collectors.counters import CounterOptions
from collectors.errors import InputError
from tests.counters.support import response, running, server
from tests.support import free_port, program, wait_until

SENT = 40


def fetch(url):
    with urlopen(url, timeout=60) as answer:
        return answer.read()


def listening(port):
    wait_until(lambda: socket.create_connection(("127.0.0.1", port)).close() or True, f"port {port}")
    return f"http://127.0.0.1:{port}"


def under_load(status, target):
    """What the status page shows of SENT requests, and the mean time that they took for the client."""
    source = counters.open_live(status, CounterOptions())
    assert source.poll(0) == []
    began = time.monotonic()
    for _ in range(SENT):
        fetch(target)
    taken = (time.monotonic() - began) / SENT
    (samples,) = source.poll(10)
    return samples, taken


def slowly(request):
    time.sleep(0.02)
    return "ok"


@contextmanager
def nginx(folder, locations):
    port = free_port()
    temporary = "".join(
        f"{kind}_temp_path {folder}/t;" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder}/nginx.pid; events {{}} "
        f"http {{ access_log off; {temporary} server {{ listen 127.0.0.1:{port}; {locations} }} }}"
    )
    with running(program("nginx"), "-e", "stderr", "-c", folder / "nginx.conf"):
        yield listening(port)


def test_nginx_counts_requests_but_not_our_polls(tmp_path):
    with nginx(tmp_path, "location /s { stub_status; } location / { return 200 ok; }") as url:
        samples, _ = under_load(f"{url}/s", url)
    assert (samples.station, samples.completions[0], samples.in_flight[0]) == ("nginx", SENT, 0)
    assert samples.response_sum is None and samples.busy is None


def test_nginx_shows_what_is_in_flight(tmp_path):
    arrived, release = Semaphore(0), Event()
    with ExitStack() as stack:
        backend = stack.enter_context(
            server(lambda request: arrived.release() or (release.wait(60) and "ok"))
        )
        url = stack.enter_context(
            nginx(tmp_path, f"location /s {{ stub_status; }} location / {{ proxy_pass {backend}; }}")
        )
        pool = stack.enter_context(ThreadPoolExecutor(3))
        stack.callback(release.set)
        source = counters.open_live(f"{url}/s", CounterOptions())
        source.poll(0)
        for _ in range(3):
            pool.submit(fetch, url)
            assert arrived.acquire(timeout=60)
        (filling,), (full,) = source.poll(1), source.poll(2)
    assert (filling.arrivals[0], filling.completions[0], full.in_flight[0]) == (3, 0, 3)


@pytest.mark.parametrize(
    ("mpm", "query"), [("event", "?auto"), ("event", ""), ("prefork", "?auto"), ("worker", "?auto")]
)
def test_apache(tmp_path, mpm, query):
    apache, port = program("apache2"), free_port()
    modules = (f"mpm_{mpm}", "authz_core", "status", "proxy", "proxy_http")
    with server(slowly) as backend:
        (tmp_path / "httpd.conf").write_text(
            "".join(f"LoadModule {name}_module /usr/lib/apache2/modules/mod_{name}.so\n" for name in modules)
            + f"ServerName localhost\nListen 127.0.0.1:{port}\nPidFile pid\nErrorLog errors\nStartServers 1\n"
            + ("User nobody\nGroup nogroup\n" if os.geteuid() == 0 else "")
            + f"ExtendedStatus On\nProxyPass /app {backend}/\n"
            + "<Location /s>\nSetHandler server-status\n</Location>\n"
        )
        with running(apache, "-d", tmp_path, "-f", "httpd.conf", "-DFOREGROUND"):
            url = listening(port)
            samples, taken = under_load(f"{url}/s{query}", f"{url}/app")
    # A worker counts its request just after it has answered.
    assert samples.completions[0] == approx(SENT, abs=2)
    assert 0.018 < response(samples) < 1.5 * taken


@pytest.mark.parametrize("query", [";csv", ""])
def test_haproxy(tmp_path, query):
    port, stats = free_port(), free_port()
    with server(slowly) as backend:
        (tmp_path / "haproxy.cfg").write_text(
            "global\n nbthread 1\n maxconn 100\n"
            "defaults\n mode http\n timeout client 60s\n timeout server 60s\n timeout connect 60s\n"
            f"listen stats\n bind 127.0.0.1:{stats}\n stats uri /s\n"
            f"listen app\n bind 127.0.0.1:{port}\n server one {backend.removeprefix('http://')} maxconn 4\n"
        )
        with running(program("haproxy"), "-db", "-f", tmp_path / "haproxy.cfg"):
            samples, taken = under_load(f"{listening(stats)}/s{query}", listening(port))
    assert (samples.station, samples.servers[0]) == ("app", 4)
    assert samples.completions[0] == approx(SENT, abs=1)
    assert 0.018 < response(samples) < 1.2 * taken + 0.003


@pytest.mark.parametrize("query", ["", "?json&full"])
def test_php_fpm(tmp_path, query):
    fpm = program(max(glob.glob("/usr/sbin/php-fpm*"), default="php-fpm"))
    port = free_port()
    (tmp_path / "fpm.conf").write_text(
        f"[global]\nerror_log = {tmp_path}/errors\n[shop]\nlisten = 127.0.0.1:{port}\nuser = {os.geteuid()}\n"
        "pm = static\npm.max_children = 3\npm.status_path = /s\nping.path = /ping\n"
    )
    passed = {
        "SCRIPT_NAME": "$uri",
        "SCRIPT_FILENAME": "$uri",
        "QUERY_STRING": "$args",
        "REQUEST_METHOD": "GET",
    }
    location = f"fastcgi_pass 127.0.0.1:{port};" + "".join(
        f"fastcgi_param {k} {v};" for k, v in passed.items()
    )
    with (
        running(fpm, "-n", "-F", "-R", "-y", tmp_path / "fpm.conf"),
        nginx(tmp_path, f"location / {{ {location} }}") as url,
    ):
        wait_until(lambda: fetch(f"{url}/ping"), "php-fpm")
        samples, _ = under_load(f"{url}/s{query}", f"{url}/ping")
    assert (samples.station, samples.arrivals[0], samples.servers[0]) == ("shop", SENT, 3)
    assert samples.completions[0] == approx(SENT, abs=2)


def measure(source, load, oracle):
    """Poll around a load. Other processes count too, so an oracle is read inside and outside the polls."""
    try:
        live = counters.open_live(source, CounterOptions())
        outer = oracle()
        live.poll(time.time())
    except (InputError, OSError) as error:
        pytest.skip(str(error))
    inner = oracle()
    load()
    inner = oracle() - inner
    stations = live.poll(time.time())
    return stations, inner, oracle() - outer


def burn():
    end = time.process_time() + 0.5
    while time.process_time() < end:
        pass


def test_this_machines_cpus_under_a_known_load():
    def not_idle():
        up, idle = map(float, Path("/proc/uptime").read_text().split())
        return up * os.cpu_count() - idle

    (samples,), _, most = measure("linux:cpu", burn, not_idle)
    assert samples.servers[0] == os.cpu_count()
    assert 0.4 <= samples.busy[0] <= 1.2 * most + 0.1


def test_our_own_cgroup_under_a_known_load():
    (samples,), _, seconds = measure("cgroup:", burn, time.monotonic)
    assert 0.4 <= samples.busy[0] <= 1.2 * seconds * os.cpu_count() + 0.1


def test_this_machines_disk_under_a_known_load(tmp_path):
    device = tmp_path.stat().st_dev
    folder = Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}").resolve()
    folder = folder.parent if (folder / "partition").exists() else folder

    def write():
        with (tmp_path / "data").open("wb", buffering=0) as file:
            for _ in range(50):
                file.write(os.urandom(4096))
                os.fsync(file.fileno())

    def done():
        fields = (folder / "stat").read_text().split()
        return sum(int(fields[place]) for place in (0, 4, 11))

    stations, least, most = measure("linux:disks", write, done)
    samples = next(samples for samples in stations if samples.station == folder.name)
    assert 50 <= least <= samples.completions[0] <= most
    assert samples.busy_hides_parallelism


def test_a_cgroups_limit_and_throttling_may_be_its_parents(tmp_path):
    group = tmp_path / "fs/cgroup/pods/web"
    group.mkdir(parents=True)
    (group / "cpu.max").write_text("max 100000\n")
    (group / "cpuset.cpus.effective").write_text("0-2,6\n")
    source = counters.open_live("cgroup:/pods/web", CounterOptions(sys_root=str(tmp_path)))

    def poll(second):
        (group / "cpu.stat").write_text(f"usage_usec {second * 1_200_000}\nthrottled_usec 0\n")
        # Four threads use up the parent's quota in 37.5 ms of every period, and wait out the rest.
        counts = {"usage_usec": 1_500_000, "nr_periods": 10, "nr_throttled": 10, "throttled_usec": 2_500_000}
        (group.parent / "cpu.stat").write_text("".join(f"{k} {n * second}\n" for k, n in counts.items()))
        return source.poll(second)

    poll(0)
    assert poll(10)[0].servers[0] == 4
    (group.parent / "cpu.max").write_text("150000 100000\n")
    poll(20)
    (samples,) = poll(30)
    assert samples.station == "web"
    assert (samples.busy[0], samples.throttled[0], samples.servers[0]) == approx((12, 6.25, 1.5))


def test_only_whole_disks_that_were_ever_used_are_polled(tmp_path):
    (tmp_path / "stat").write_text("cpu  1 0 0 1\ncpu0 1 0 0 1\n")
    used = {"loop0": 9, "sda": 5, "sda1": 5, "sdb": 0, "nvme0n1": 7, "nvme0n1p2": 7, "dm-0": 12}
    (tmp_path / "diskstats").write_text(
        "".join(f"8 0 {d} {n} 0 0 0 0 0 0 0 0 0 0\n" for d, n in used.items())
    )

    def stations(**options):
        source = counters.open_live("linux:all", CounterOptions(proc_root=str(tmp_path), **options))
        source.poll(0)
        return [samples.station for samples in source.poll(1)]

    assert stations() == ["nvme0n1", "sda", "dm-0", "cpu"]
    assert stations(devices=("/dev/sda1",)) == ["sda1"]
    with pytest.raises(InputError, match="no station matches"):
        stations(devices=("sdz",))
