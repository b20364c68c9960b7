"""The query API of a Prometheus-compatible server."""

import json
import time
from collections.abc import Callable
from typing import Any
from urllib.parse import urlencode

from collectors.counters.counter_settings import CounterOptions
from collectors.counters.http import Client, Response, Unavailable
from collectors.counters.urls import API_PATH, HISTORY_PREFIX, path_of
from collectors.errors import InputError
from collectors.report import ReadReport

PAUSES = (0.5, 1.0, 2.0)
_LONGEST_PAUSE = 30.0
_PASSING = (429, 500, 502, 503, 504)


class TooMuch(InputError):
    """The server will not load so many samples at once."""


class Api:
    def __init__(
        self,
        source: str,
        options: CounterOptions,
        report: ReadReport,
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        self._client = Client(source.removeprefix(HISTORY_PREFIX), options)
        self.name = self._client.name
        address, _, query = self._client.url.partition("?")
        self._base = (API_PATH.sub("", address) if API_PATH.search(path_of(address)) else address).rstrip("/")
        self._query = f"&{query}" if query else ""
        self._report, self._sleep = report, sleep

    def call(self, path: str, parameters: dict[str, Any], pauses: tuple[float, ...] = PAUSES) -> Any:
        """The `data` of the answer. Failures that may pass are tried again, after growing pauses."""
        url = f"{self._base}/api/v1/{path}?{urlencode(parameters)}{self._query}"
        for pause in pauses:
            response = None
            try:
                response = self._client.get(url)
                return self._data(response, parameters)
            except Unavailable:
                self._sleep(min(max(pause, (response and response.retry_after) or 0), _LONGEST_PAUSE))
        return self._data(self._client.get(url), parameters)

    def _data(self, response: Response, parameters: dict[str, Any]) -> Any:
        try:
            body = json.loads(response.text)
        except (ValueError, RecursionError):
            body = None
        body = body if isinstance(body, dict) else {}
        if response.status == 200 and body.get("status") == "success" and "data" in body:
            for warning in body.get("warnings") or ():
                self._report.warn(f"{self.name} warns: {self._client.scrubbed(str(warning))}")
            return body["data"]
        said = self._client.scrubbed(str(body.get("error", "")))
        if response.status in _PASSING:
            raise Unavailable(f"{self.name} answered HTTP {response.status}. {said}".strip())
        if said:
            kind = TooMuch if "too many samples" in said or "maximum resolution" in said else InputError
            raise kind(f"{self.name} rejected the query {parameters.get('query', '')}: {said}")
        what = "an empty page" if not response.text.strip() else "a page that is no query result"
        raise InputError(
            f"{self.name} answered HTTP {response.status} with {what}. Give the base URL of a "
            "Prometheus-compatible server, with any prefix such as /prometheus."
        )


def answers_queries(source: str, options: CounterOptions) -> bool:
    """Whether a bare address is a Prometheus server. With no answer, the options and address decide."""
    try:
        Api(source, options, ReadReport()).call("query", {"query": "1"}, pauses=())
    except InputError as error:
        unanswered = isinstance(error, Unavailable) or "answered HTTP" not in str(error)
        return unanswered and (options.since is not None or ":9090" in source or len(path_of(source)) > 1)
    return True
