"""Fetching over HTTP with credentials that stay secret."""

import base64
import os
import re
import ssl
import time
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote, urljoin, urlsplit

import urllib3

from collectors.counters.counter_settings import CounterOptions
from collectors.counters.urls import public_name
from collectors.errors import InputError

MOST_BYTES = 512 * 2**20
_MOST_REDIRECTS = 5
_HEADER = re.compile(r"([\w-]+)\s*[:=]\s*([\t -~]*)")
_SECRET_HEADER = re.compile(r"authorization|cookie|token|secret|api-?key|password", re.IGNORECASE)


class Unavailable(InputError):
    """A failure that may pass, so that trying again makes sense."""


@dataclass(frozen=True)
class Response:
    status: int
    text: str
    retry_after: float | None = None


class Client:
    """Talks to one source. Credentials are read at each request, since tokens rotate."""

    def __init__(self, url: str, options: CounterOptions) -> None:
        self.name = public_name(url)
        self._options = options
        try:
            self._parts = urlsplit(url)
            self._origin = _origin(url)
        except ValueError:
            raise InputError(f"{self.name} is not a valid URL.") from None
        if not self._parts.hostname:
            raise InputError(f"{self.name} names no host.")
        self.url = self._parts._replace(netloc=self._parts.netloc.rpartition("@")[2], fragment="").geturl()
        self._secrets: set[str] = set()
        self._credentials()
        context = _trusting(options.ca_file) if options.ca_file else None
        self._pool = urllib3.PoolManager(ssl_context=context, retries=False)

    def get(self, url: str) -> Response:
        """Any answer but a refusal of our credentials, which is an error."""
        deadline = time.monotonic() + self._options.timeout
        headers = self._credentials()
        for _ in range(_MOST_REDIRECTS + 1):
            response, location = self._request(url, headers, deadline)
            if response.status in (401, 403):
                raise InputError(self._refusal(response.status, bool(headers)))
            if location is None:
                return response
            try:
                url = urljoin(url, location)
                if _origin(url) != self._origin:
                    headers = {}
            except ValueError:
                raise InputError(f"{self.name} redirects to an invalid address.") from None
        raise InputError(f"{self.name} redirects more than {_MOST_REDIRECTS} times.")

    def scrubbed(self, text: str) -> str:
        """A server's own words, without any secret that it echoed."""
        for secret in sorted(self._secrets, key=len, reverse=True):
            text = text.replace(secret, "***")
        text = " ".join(text.split())
        return text if len(text) <= 400 else f"{text[:100]} ... {text[-300:]}"  # the cause comes last

    def _request(self, url: str, headers: dict[str, str], deadline: float) -> tuple[Response, str | None]:
        usual = {"Accept": "text/plain, */*;q=0.5", "Accept-Encoding": "gzip", "User-Agent": "opanalysis"}
        try:
            answer = self._pool.request(
                "GET",
                url,
                headers={**usual, "Connection": "close", **headers},
                timeout=max(deadline - time.monotonic(), 0.001),
                redirect=False,
                preload_content=False,
            )
            with answer:
                body = self._body(answer, deadline)
        except (urllib3.exceptions.HTTPError, OSError) as error:
            raise self._failure(error) from None
        wait = answer.headers.get("Retry-After", "")
        text = body.decode("utf-8-sig", "replace")
        response = Response(answer.status, text, float(wait) if wait.isdecimal() else None)
        return response, answer.get_redirect_location() or None

    def _body(self, answer: urllib3.BaseHTTPResponse, deadline: float) -> bytearray:
        body = bytearray()
        while chunk := answer.read1(2**16, decode_content=True):
            body += chunk
            if time.monotonic() > deadline:  # the socket's own time-out misses an answer that trickles
                raise TimeoutError
            if len(body) > MOST_BYTES:
                raise InputError(f"{self.name} sent over {MOST_BYTES >> 20} MB. Narrow it with --selector.")
        return body

    def _failure(self, error: Exception) -> InputError:
        errors = urllib3.exceptions
        if isinstance(error, errors.NameResolutionError):
            return Unavailable(f"{self.name} is unreachable: its host name does not resolve.")
        if isinstance(error, errors.NewConnectionError):
            cause = getattr(error.__cause__, "strerror", None) or "no connection"
            return Unavailable(f"{self.name} is unreachable: {cause.lower()}. Check the address and port.")
        if isinstance(error, errors.TimeoutError | TimeoutError):
            return Unavailable(
                f"{self.name} timed out: no answer in {self._options.timeout:g} s. --timeout allows more."
            )
        if isinstance(error, errors.SSLError):
            return InputError(
                f"{self.name}: TLS failed: {self.scrubbed(str(error))}. "
                "If a private authority signed its certificate, give --ca-file."
            )
        if isinstance(error, errors.LocationValueError):
            return InputError(f"{self.name} is not a valid HTTP address, or redirects to one that is not.")
        return Unavailable(f"{self.name} broke off its answer, or does not speak HTTP.")

    def _refusal(self, status: int, sent: bool) -> str:
        word = "unauthorized" if status == 401 else "forbidden"
        if sent:
            return (
                f"{self.name} refused the credentials (HTTP {status}, {word}). Check that they are current."
            )
        return (
            f"{self.name} refused the request (HTTP {status}, {word}). Allow this host, or give credentials "
            "with --bearer-token-file, --basic-auth-file or --header-file."
        )

    def _credentials(self) -> dict[str, str]:
        options, parts = self._options, self._parts
        headers = dict(parse_header(line) for line in options.headers)
        for line in _secret(options.header_file, "OPANALYSIS_HEADERS").splitlines():
            if line.strip():
                if not (match := _HEADER.fullmatch(line.strip())):
                    raise InputError("Each line of --header-file must be Name: value, in ASCII.")
                headers[match[1]] = match[2]
                self._secrets |= {match[2], match[2].rpartition(" ")[2]}
        basic = _secret(options.basic_auth_file, "OPANALYSIS_BASIC_AUTH")
        if parts.username and not options.basic_auth_file:
            basic = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
        token = _secret(options.bearer_token_file, "OPANALYSIS_BEARER_TOKEN").removeprefix("Bearer ")
        if token and (options.bearer_token_file or not (options.basic_auth_file or parts.username)):
            if not re.fullmatch(r"[!-~]+", token):
                raise InputError("The bearer token must be one word of ASCII.")
            headers["Authorization"] = f"Bearer {token}"
        elif basic:
            if ":" not in basic:
                raise InputError("The basic-auth credentials must be USER:PASSWORD.")
            encoded = base64.b64encode(basic.encode(errors="replace")).decode()
            headers["Authorization"] = f"Basic {encoded}"
            self._secrets |= {encoded, basic.partition(":")[2]}
        in_query = [pair.partition("=")[2] for pair in parts.query.split("&")]
        self._secrets |= {token, *(form for v in in_query if len(v) > 5 for form in (v, unquote(v)))}
        self._secrets.discard("")
        return headers


def parse_header(text: str) -> tuple[str, str]:
    """Read a header from the command line, where no secret belongs."""
    if not (match := _HEADER.fullmatch(text.strip())):
        raise InputError("--header takes Name: value, in ASCII.")
    if _SECRET_HEADER.search(match[1]):
        raise InputError(
            f"{match[1]} is a secret, and other users can read a command line. "
            "Put the header in a file and give --header-file."
        )
    return match[1], match[2]


def _origin(url: str) -> tuple[str, str | None, int]:
    parts = urlsplit(url)
    return parts.scheme, parts.hostname, parts.port or (443 if parts.scheme == "https" else 80)


def _secret(path: str | None, variable: str) -> str:
    if path is None:
        return os.environ.get(variable, "").strip()
    try:
        text = Path(path).read_text(encoding="utf-8-sig", errors="replace").strip()
    except OSError as error:
        # The path is not repeated: it may be the secret itself, given by mistake.
        raise InputError(f"The file of credentials cannot be read: {error.strerror}.") from None
    if not text:
        raise InputError(f"The file of credentials {path} is empty.")
    return text


def _trusting(ca_file: str) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        cause = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(f"--ca-file {ca_file} cannot be used: {cause}.") from None
