"""Sources that fail, and credentials that must stay secret."""

import base64
import gzip
import itertools
import ssl
import subprocess
import threading

import pytest

from collectors import counters
from collectors.counters import CounterOptions
from collectors.errors import InputError
from tests.counters.support import requests, server
from tests.support import free_port, program, run

SECRET = "s3cr3t-value"


def poll(url, **options):
    return counters.open_live(url, CounterOptions(**options)).poll(0)


def failure(url, *flags):
    result = run("analyze", url, "--duration", "1s", *flags)
    assert result.exit_code == 1
    assert url in result.stderr
    return result.stderr


def test_an_unreachable_source():
    assert "connection refused" in failure(f"http://127.0.0.1:{free_port()}/metrics")


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        ((401, "", {}), "unauthorized"),
        ((403, "", {}), "forbidden"),
        ((404, "", {}), "HTTP 404"),
        ((503, "", {}), "HTTP 503"),
        ("", "empty"),
        ("<html>Welcome</html>", "not Prometheus metrics"),
        ("go_goroutines 5\n", "no request-duration histogram"),
        ((302, "", {"Location": "/metrics"}), "redirects more than"),
        ((200, "half", {"Content-Length": "100"}), "broke off"),
    ],
)
def test_a_bad_answer_names_the_source_and_the_cause(reply, cause):
    with server(lambda request: reply) as url:
        assert cause in failure(f"{url}/metrics")


@pytest.mark.parametrize("trickle", [False, True])
def test_a_slow_source(trickle):
    done = threading.Event()

    def answer(request):
        if trickle:
            request.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n")
        while not done.wait(0.02):
            request.wfile.write(b"#" * trickle)

    with server(answer) as url:
        try:
            assert "timed out" in failure(f"{url}/metrics", "--timeout", "200ms")
        finally:
            done.set()


def test_a_failed_poll_can_be_followed_by_good_ones():
    replies = iter(
        [
            requests(0),
            (500, "", {}),
            (200, gzip.compress(requests(40).encode()), {"Content-Encoding": "gzip"}),
        ]
    )
    with server(lambda request: next(replies)) as url:
        source = counters.open_live(f"{url}/metrics", CounterOptions())
        assert source.poll(0) == []
        with pytest.raises(InputError):
            source.poll(10)
        (samples,) = source.poll(20)
    assert (samples.completions[0], samples.seconds[0]) == (40, 20)


def test_credentials_come_from_files_or_the_environment(tmp_path, monkeypatch):
    seen = []
    for name, text in {"token": f"{SECRET}\n", "basic": "me:pw", "headers": "X-Api-Key: k\n"}.items():
        (tmp_path / name).write_text(text)
    with server(lambda request: seen.append(request.headers) or requests(1)) as url:
        poll(url, bearer_token_file=tmp_path / "token", headers=("X-Scope-OrgID: a",))
        poll(url, basic_auth_file=tmp_path / "basic", header_file=tmp_path / "headers")
        monkeypatch.setenv("OPANALYSIS_BEARER_TOKEN", "other")
        poll(url)
    assert [headers["Authorization"] for headers in seen] == [
        f"Bearer {SECRET}",
        f"Basic {base64.b64encode(b'me:pw').decode()}",
        "Bearer other",
    ]
    assert (seen[0]["X-Scope-OrgID"], seen[1]["X-Api-Key"]) == ("a", "k")


def test_a_secret_header_is_refused_on_the_command_line():
    with server(lambda request: requests(1)) as url:
        result = run("analyze", f"{url}/metrics", "--header", f"Authorization: Bearer {SECRET}")
    assert result.exit_code and "--header-file" in result.stderr and SECRET not in result.output


def test_credentials_follow_a_redirect_only_within_their_origin(monkeypatch):
    monkeypatch.setenv("OPANALYSIS_BEARER_TOKEN", SECRET)
    monkeypatch.setenv("OPANALYSIS_HEADERS", f"X-Key: {SECRET}")
    seen = []

    def first(request):
        seen.append(str(request.headers))
        return 302, "", {"Location": "/next" if request.path == "/metrics" else elsewhere}

    with server(lambda r: seen.append(str(r.headers)) or requests(1)) as elsewhere, server(first) as url:
        poll(f"{url}/metrics")
    assert [headers.count(SECRET) for headers in seen] == [2, 2, 0]


@pytest.mark.parametrize("status", [200, 401, 500])
def test_secrets_in_a_url_reach_no_output_and_no_file(tmp_path, status):
    counts = itertools.count()
    with server(lambda request: (status, requests(next(counts)) + "junk\n", {})) as url:
        source = url.replace("//", f"//me:{SECRET}@") + f"/metrics?token={SECRET}"
        brief = ("--duration", "200ms", "--poll-every", "100ms")
        results = [
            run("record", source, "-o", tmp_path / "saved", *brief),
            run("analyze", source, "--json", *brief),
            run("analyze", source, "--csv", tmp_path / "csv", *brief),
        ]
    assert [result.exit_code for result in results] == [int(status != 200)] * 3
    assert SECRET not in "".join([*(r.output for r in results), *(f.read_text() for f in tmp_path.iterdir())])


@pytest.mark.parametrize(
    ("url", "name"),
    [
        ("http://me:p/w?d@host/metrics", "http://host/metrics"),
        ("http://host/status?auto&key=a@b", "http://host/status?auto&key=***"),
        ("http://host/metrics?key=a@b/c", "http://host/metrics?key=***"),
        ("https://host/m?sekrit#also", "https://host/m?***"),
        ("s3://bucket/a@b.log", "s3://bucket/a@b.log"),
    ],
)
def test_public_names(url, name):
    assert counters.public_name(url) == name


def test_a_private_authority_needs_its_ca_file(tmp_path):
    key, certificate = tmp_path / "key", tmp_path / "certificate"
    subprocess.run(
        [
            *(
                program("openssl"),
                "req",
                "-x509",
                "-newkey",
                "ec",
                "-pkeyopt",
                "ec_paramgen_curve:prime256v1",
            ),
            *("-nodes", "-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"),
            *("-keyout", key, "-out", certificate),
        ],
        check=True,
        capture_output=True,
    )
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    with server(lambda request: requests(1), tls) as url:
        assert "--ca-file" in failure(f"{url}/metrics")
        assert "no PEM certificate" in run("analyze", f"{url}/metrics", "--ca-file", key).stderr
        assert poll(f"{url}/metrics", ca_file=str(certificate)) == []
