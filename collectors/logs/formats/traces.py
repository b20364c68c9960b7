"""Traces as OpenTelemetry, Jaeger and Zipkin export them in JSON."""

from collections.abc import Callable, Iterator
from typing import Any

from collectors.logs.format import Format, Sample, register
from collectors.logs.keyed.json_document import opening
from collectors.logs.spans import Span, Traces, count_of, inside, objects

_STATUS_KEYS = ("http.response.status_code", "http.status_code")


def _otlp(value: dict[str, Any]) -> Iterator[Span]:
    value = value["result"] if isinstance(value.get("result"), dict) else value
    for resource in objects(value, "resourceSpans", "resource_spans", "batches") or [value]:
        service = _attributes(resource.get("resource")).get("service.name")
        for scope in objects(resource, "scopeSpans", "scope_spans", "instrumentationLibrarySpans"):
            for written in objects(scope, "spans"):
                span = {key.replace("_", "").lower(): field for key, field in written.items()}
                start, end = count_of(span.get("starttimeunixnano")), count_of(span.get("endtimeunixnano"))
                yield Span(
                    span.get("traceid"),
                    span.get("spanid"),
                    span.get("parentspanid"),
                    service,
                    span.get("name"),
                    start / 1e9,
                    (end - start) / 1e9,
                    inside(span, "status", "code") in ("2", "STATUS_CODE_ERROR"),
                    _status(_attributes(span)),
                    kind=span.get("kind"),
                )


def _attributes(owner: Any) -> dict[str, Any]:
    pairs = objects(owner, "attributes")
    typed = {str(pair.get("key")): pair["value"] for pair in pairs if isinstance(pair.get("value"), dict)}
    return {key: next(iter(value.values()), None) for key, value in typed.items()}


def _jaeger(value: dict[str, Any]) -> Iterator[Span]:
    for trace in objects(value, "data") or [value["data"] if isinstance(value.get("data"), dict) else value]:
        for span in objects(trace, "spans") or [trace] * ("spanID" in trace):
            tags = {str(tag.get("key")): tag.get("value") for tag in objects(span, "tags")}
            process = span.get("process") or inside(trace, "processes", str(span.get("processID")))
            parents = (reference.get("spanID") for reference in objects(span, "references"))
            yield Span(
                span.get("traceID"),
                span.get("spanID"),
                next(parents, span.get("parentSpanID")),
                inside(process, "serviceName"),
                span.get("operationName"),
                count_of(span.get("startTime")) / 1e6,
                count_of(span.get("duration")) / 1e6,
                tags.get("error") in (True, "true"),
                _status(tags),
                tags.get("sampler.type") == "probabilistic" and count_of(tags.get("sampler.param")) < 1,
                tags.get("span.kind"),
            )


def _zipkin(span: dict[str, Any]) -> Iterator[Span]:
    tags = span["tags"] if isinstance(span.get("tags"), dict) else {}
    # Version 1 names the service only in its annotations.
    notes = objects(span, "annotations") + objects(span, "binaryAnnotations")
    endpoints = [span.get("localEndpoint"), *(note.get("endpoint") for note in notes)]
    events = [note.get("value") for note in objects(span, "annotations")]
    yield Span(
        span.get("traceId"),
        span.get("id"),
        span.get("parentId"),
        next(filter(None, (inside(endpoint, "serviceName") for endpoint in endpoints)), None),
        span.get("name"),
        count_of(span.get("timestamp")) / 1e6,
        count_of(span.get("duration")) / 1e6,
        "error" in tags,
        _status(tags),
        kind=span.get("kind") or ("server" if "sr" in events else "client" if "cs" in events else None),
        shared=bool(span.get("shared")),
    )


def _status(tags: dict[str, Any]) -> Any:
    return next(filter(None, map(tags.get, _STATUS_KEYS)), None)


def _register(
    name: str, title: str, spans_in: Callable[[dict[str, Any]], Iterator[Span]], *marks: str
) -> None:
    """Each mark is a set of keys, one of which must be near the start."""

    def recognise(sample: Sample) -> float:
        found = (any(f'"{key}"'.encode() in sample.head for key in mark.split()) for mark in marks)
        return float(all(found) and bool(opening(sample.head)))

    advice = "Sample every trace while measuring (OTEL_TRACES_SAMPLER=always_on)"
    register(Format(name, title, advice, recognise, lambda sample: Traces(spans_in), rank=92))


_register(
    "otlp", "OpenTelemetry traces (OTLP JSON)", _otlp, "startTimeUnixNano start_time_unix_nano", "spans"
)
_register("jaeger", "Jaeger JSON", _jaeger, "spanID", "operationName", "startTime")
_register("zipkin", "Zipkin JSON", _zipkin, "traceId", "id", "localEndpoint binaryAnnotations annotations")
