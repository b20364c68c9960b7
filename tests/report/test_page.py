"""What the page holds, without a browser."""

import json
import re
from dataclasses import replace

import pytest

from opanalysis.pipeline.document import analysis_document
from opanalysis.report.page import fragment_html
from opanalysis.units import format_seconds
from opanalysis.whatif.projection import project
from opanalysis.whatif.question import Question
from opanalysis.whatif.whatif_schema import NoticeDocument
from tests.pipeline.logs import T0, steady
from tests.report import sources
from tests.report.documents import findings_of
from tests.support import run, run_json

LIMIT_BYTES = 6_000_000


def data_of(page):
    return json.loads(re.search(r'<script id="data"[^>]*>(.*?)</script>', page.read_text("utf-8"))[1])


def headings_of(page):
    return re.findall(r"<h2>(.*?)</h2>", page.read_text("utf-8").partition("<script")[0])


def test_a_month_of_minutes_fits_and_keeps_its_span(write, page_of):
    page = page_of("analyze", write(sources.counters(30 * 1440)))
    assert page.stat().st_size < LIMIT_BYTES
    (times,) = data_of(page)["time"]["times"]
    assert len(times) <= 720
    assert (times[-1] - times[0]) / 86_400_000 == pytest.approx(30, abs=0.2)


def test_many_routes_fit(write, page_of):
    names = [f"/{first}{second}/{'x' * 2000}" for first in "ghijklmnopqrstuvwxyz" for second in "ghijklmnop"]
    page = page_of("analyze", write(sources.routed(names, 190)))
    assert page.stat().st_size < LIMIT_BYTES
    assert "with less demand, are left out" in page.read_text("utf-8")


def test_a_stray_request_does_not_stretch_time_and_a_gap_breaks_the_line(write, page_of):
    log = steady(1, begin=T0 - 4e7) + steady(3000) + steady(3000, begin=T0 + 900)
    (times,) = data_of(page_of("analyze", write(log)))["time"]["times"]
    assert min(filter(None, times)) > (T0 - 3600) * 1000
    assert None in times


def test_a_saved_model_fills_the_sections_that_it_can(write, page_of, tmp_path):
    saved = tmp_path / "model.json"
    run("analyze", write(sources.counters()), "--save", saved)
    page = page_of("whatif", saved, "--rate", "83", "--to-servers", "5", "--speedup", "2")
    assert {"Response time against load", "What was asked"} <= set(headings_of(page))
    assert not {"Over time", "The evidence"} & set(headings_of(page))
    controls = data_of(page)["controls"]
    first = controls["answers"][controls["first_system"]][controls["first_load"]]
    (asked,) = run_json("whatif", saved, "--rate", "83", "--to-servers", "5", "--speedup", "2")["scenarios"]
    assert first["figures"]["mean"][0] == format_seconds(asked["response_seconds"]["mean"]["value"])
    assert "83/s" in first["text"] and "5 servers" in first["text"]


@pytest.mark.parametrize(
    ("source", "flags", "first"),
    [
        (sources.counters, "--to-servers 4 --queues 2", "4 servers"),
        (sources.counters, "--users 30 --think 1s", "30 users"),
        (sources.counters, "--queue-limit 5 --slo loss<50%", "turned away"),
        (sources.no_queue, "--queues 2", "cannot tell"),
    ],
)
def test_the_controls_open_on_what_was_asked(write, page_of, source, flags, first):
    controls = data_of(page_of("whatif", write(source()), *flags.split()))["controls"]
    assert first in controls["answers"][controls["first_system"]][controls["first_load"]]["text"]


def test_no_queue_promises_nothing_past_the_peak(write, page_of):
    data = data_of(page_of("analyze", write(sources.no_queue())))
    ((*_, doubled),) = data["controls"]["answers"]
    assert doubled["tone"] == "unsure" and doubled["figures"]["mean"][1] == "no upper bound"
    assert data["load"]["systems"][0]["capacity"] is None


def test_one_request_has_nothing_to_draw(write, page_of):
    text = page_of("analyze", write(sources.one_request())).read_text("utf-8")
    assert "too few requests" in text and "<script" not in text


def test_the_same_input_gives_the_same_page(write, page_of):
    table = write(sources.counters())
    assert page_of("analyze", table).read_bytes() == page_of("analyze", table).read_bytes()


@pytest.mark.parametrize(("command", "words"), [("analyze", "70% busy"), ("whatif", "90% interval")])
def test_a_fragment_is_small_and_keeps_text_as_text(write, command, words):
    findings = findings_of(write(sources.counters()))
    document = analysis_document(findings) if command == "analyze" else project(findings.model, Question())
    fragment = fragment_html(
        replace(document, notices=[NoticeDocument("x", x, None) for x in sources.HOSTILE])
    )
    assert words in fragment and "<table" in fragment and len(fragment) < 10_000
    assert "&lt;script&gt;" in fragment
    assert not any(raw in fragment for raw in ("<script", "<img", "\x1b"))
