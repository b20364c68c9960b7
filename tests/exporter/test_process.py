"""`opanalysis serve` as an operator meets it."""

import socket
import ssl
import subprocess
from contextlib import ExitStack
from urllib.error import HTTPError
from urllib.request import Request, urlopen

import pytest
from prometheus_client import CollectorRegistry
from prometheus_client.openmetrics.parser import text_string_to_metric_families

from benchmarks.sidecar.traffic import line
from opanalysis.exporter.http_server import MOST_CONNECTIONS
from opanalysis.exporter.live_collector import LiveCollector
from tests.exporter.harness import START, Page, append
from tests.support import ROOT, free_port, program, run, run_json, wait_until


@pytest.fixture
def log(tmp_path):
    (path := tmp_path / "access.log").write_text(line(START, 0.1))
    return path


def test_a_finished_recording_gives_the_model_of_analyze(serve):
    recording = ROOT / "sample_logs/nginx-pool.log.gz"
    analysis = run_json("analyze", recording)
    model = analysis["stations"][0]["model"]
    server = serve(recording, "--from-start")
    server.counted(analysis["input"]["requests"])
    page = server.until(lambda page: page.mean_at("1.5") and page("throughput_per_second") == 0)
    assert page("model_servers") == model["servers"]
    assert page("model_service_seconds") == pytest.approx(model["service_seconds"], rel=0.01)
    assert page("model_error_ratio") == abs(page("backtest_error_ratio"))
    subprocess.run([program("promtool"), "check", "metrics"], input=page.text, text=True, check=True)


def test_routes_formats_slow_clients_and_a_clean_stop(serve, log, tmp_path):
    server = serve(log, "--state", tmp_path / "state")
    wait_until(lambda: server.get("/-/ready"), "readiness")
    assert server.get("/-/healthy") == "OK\n"
    assert 'href="metrics"' in server.get("/")
    with pytest.raises(HTTPError, match="404"):
        server.get("/other")
    request = Request(
        f"{server.url}/metrics", headers={"Accept": "application/openmetrics-text; version=1.0.0"}
    )
    with urlopen(request) as answer:
        names = {family.name for family in text_string_to_metric_families(answer.read().decode())}
    assert {"opanalysis_build_info", "opanalysis_requests", "process_resident_memory_bytes"} <= names
    with ExitStack() as stack:
        for _ in range(MOST_CONNECTIONS + 10):
            stack.enter_context(socket.create_connection(("127.0.0.1", server.port))).sendall(b"GET /met")
        with urlopen(f"{server.url}/metrics", timeout=8) as answer:
            assert answer.status == 200
    append(log, line(START, 0.1))
    server.process.terminate()
    assert server.process.wait(30) == 0
    assert "Traceback" not in server.stderr
    log.unlink()
    serve(log, "--state", tmp_path / "state").counted(1)


def test_standard_input_and_syslog_with_options_from_a_file_and_the_environment(serve, tmp_path):
    port, udp = free_port(), free_port()
    config = tmp_path / "config.toml"
    config.write_text(f'[stations.piped]\nsource = "-"\n[stations.edge]\nsource = "udp://127.0.0.1:{udp}"\n')
    environment = {"OPANALYSIS_LISTEN": f"127.0.0.1:{port}"}
    server = serve(
        "--config", config, port=port, listen=False, stdin=subprocess.PIPE, environment=environment
    )
    server.until(lambda page: True)
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.sendto(
            f"<190>Mar 10 12:00:00 web1 nginx: {line(START, 0.1).strip()}".encode(), ("127.0.0.1", udp)
        )
    with server.process.stdin as pipe:
        pipe.write(line(START, 0.1).encode() * 2)
    server.until(
        lambda page: (
            page("source_up", source="-") == 0
            and [page("requests_total", station=name) for name in ("piped", "edge")] == [2, 1]
        )
    )


def test_a_textfile_holds_no_process_metrics(serve, log, tmp_path):
    textfile = tmp_path / "opanalysis.prom"
    server = serve(log, "--from-start", "--textfile", textfile, listen=False)
    wait_until(lambda: Page(textfile.read_text())("requests_total") == 1, "the textfile")
    assert all(sample.name.startswith("opanalysis_") for sample in Page(textfile.read_text()).samples)
    assert "Serving" not in server.stderr


def test_tls_admits_only_a_client_with_a_certificate(serve, log, tmp_path):
    for name in ("server", "client"):
        command = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} -days 2"
        command += f" -addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.pem"
        subprocess.run([program("openssl"), *command.split()], cwd=tmp_path, check=True, capture_output=True)
    files = {"cert": "server.pem", "key": "server.key", "client-ca": "client.pem"}
    server = serve(log, *(f"--tls-{flag}={tmp_path / name}" for flag, name in files.items()))
    anonymous, known = (ssl.create_default_context(cafile=tmp_path / "server.pem") for _ in range(2))
    known.load_cert_chain(tmp_path / "client.pem", tmp_path / "client.key")
    url = f"https://127.0.0.1:{server.port}/metrics"
    wait_until(lambda: b"opanalysis_build_info" in urlopen(url, context=known).read(), "HTTPS")
    with pytest.raises(OSError):
        urlopen(url, context=anonymous)
    assert "Traceback" not in server.stderr


def test_a_port_in_use(serve, log):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        server = serve(log, port=taken.getsockname()[1])
        assert server.process.wait(60) == 1
    assert "already in use" in server.stderr


def test_a_log_without_durations_stops_it_with_the_line_to_add(serve, log):
    log.write_text(line(START, 0.1).partition(" rt=")[0] + "\n")
    server = serve(log)
    assert server.process.wait(60) == 1
    assert "$request_time" in server.stderr


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--listen", "localhost"], "not an address"),
        (["--slo", "fast"], "not a target"),
        (["--load", "0"], "above zero"),
        (["--state", "{log}"], "would overwrite"),
        (["--tls-key", "{log}"], "need --tls-cert"),
        (["--servers-from", "api=workers"], "no source has that name"),
    ],
)
def test_wrong_usage(log, flags, said):
    result = run("serve", log, *(flag.format(log=log) for flag in flags))
    assert (result.exit_code, said in result.stderr) == (2, True)


def test_an_application_registers_the_collector(log):
    registry = CollectorRegistry()
    with LiveCollector(log, from_start=True) as collector:
        registry.register(collector)
        append(log, line(START, 0.1))
        wait_until(
            lambda: registry.get_sample_value("opanalysis_requests_total", {"station": "all"}) == 2, "it"
        )
