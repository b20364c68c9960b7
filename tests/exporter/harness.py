import itertools
import os
import subprocess
import sys
from urllib.request import urlopen

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.sidecar.traffic import SimulatedPool, line
from opanalysis.exporter.serve_options import ServeOptions
from opanalysis.exporter.sidecar import Sidecar
from opanalysis.exporter.sidecar_threads import SidecarThreads
from opanalysis.pipeline.sources import Source
from opanalysis.pipeline.vocabulary import settings_from
from tests.support import ROOT, free_port, wait_until

START = 1_710_072_000.0


def append(path, text):
    with open(path, "ab") as file:
        file.write(text if isinstance(text, bytes) else text.encode())


class Page:
    """`page("requests_total")` is the value of the one series that matches, or None."""

    def __init__(self, text):
        self.text = text
        self.samples = [
            sample for family in text_string_to_metric_families(text) for sample in family.samples
        ]

    def __call__(self, name, **labels):
        found = [
            sample.value
            for sample in self.samples
            if sample.name == f"opanalysis_{name}" and labels.items() <= sample.labels.items()
        ]
        assert len(found) <= 1
        return found[0] if found else None

    def mean_at(self, load_factor, bound=""):
        return self(f"predicted_response{bound}_seconds", load_factor=load_factor, statistic="mean")


class Watch:
    def __init__(self, folder):
        self.log, self.state = folder / "access.log", folder / "state"
        self.log.touch()
        self.now = START
        self.pool = SimulatedPool(START)
        self.sidecar = None

    def start(self, *sources, settings=None, **options):
        """Also a restart after a crash: the sidecar before it gets no chance to save."""
        self.stop()
        sources = [Source.parse(str(each), settings_from(settings or {})) for each in sources or [self.log]]
        cpu_clock = itertools.count(step=0.5).__next__  # so that work is paced alike on every machine
        self.sidecar = Sidecar(sources, ServeOptions(state=str(self.state), **options), self.now, cpu_clock)
        return self.step(0)

    def stop(self):
        if self.sidecar:
            self.sidecar.close()

    def write(self, *durations, ago=0.0, path=None):
        append(path or self.log, "".join(line(self.now - ago, duration) for duration in durations))

    def run(self, rate, seconds, every=None):
        """Let traffic come, and give the page after each `every` seconds, or else just the last."""
        pages = []
        for _ in range(round(seconds / (every or seconds))):
            self.pool.now = self.now
            append(self.log, self.pool.run(rate, every or seconds))
            pages.append(self.step(every or seconds))
        return pages if every else pages[-1]

    def step(self, seconds=1.0):
        self.now += seconds
        for gauge in self.sidecar.gauges.values():
            gauge.fetch(lambda: self.now)
        self.sidecar.step(self.now)
        while self.sidecar.behind:
            self.sidecar.step(self.now)
        self.sidecar.learn(self.now)
        self.sidecar.step(self.now)
        registry = CollectorRegistry()
        registry.register(SidecarThreads(self.sidecar))
        page = Page(generate_latest(registry).decode())
        assert not any(sample.value for sample in page.samples if "fit_failures" in sample.name) or self.fails
        return page

    fails = False  # whether the test expects fits to fail


class Serve:
    def __init__(self, folder, *args, port=None, listen=True, stdin=subprocess.DEVNULL, environment=None):
        self.port = port or free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self._stderr = folder / f"stderr-{self.port}"
        command = [sys.executable, "-m", "opanalysis", "serve", *map(str, args)]
        command += ["--listen", f"127.0.0.1:{self.port}"] * listen
        with self._stderr.open("wb") as stderr:
            environment = os.environ | (environment or {})
            self.process = subprocess.Popen(command, cwd=ROOT, env=environment, stdin=stdin, stderr=stderr)

    @property
    def stderr(self):
        return self._stderr.read_text()

    def get(self, path):
        assert self.process.poll() is None, self.stderr
        with urlopen(self.url + path, timeout=30) as answer:
            return answer.read().decode()

    def until(self, condition):
        """The first page that meets the condition."""
        return wait_until(lambda: condition(page := Page(self.get("/metrics"))) and page, "the page", 90)

    def counted(self, requests):
        page = self.until(lambda page: (page("requests_total") or 0) >= requests)
        assert page("requests_total") == requests
        return page

    def kill(self):
        self.process.kill()
        self.process.wait()
