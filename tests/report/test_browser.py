"""The page in a real browser, opened from a file."""

import pytest
from selenium.webdriver import Keys

from opanalysis.units import format_rate, format_seconds
from tests.report import sources
from tests.report.browser import chromium
from tests.support import ROOT, program, run, run_json

PHONE = 360


@pytest.fixture(scope="module")
def browser():
    with chromium(program("chromium"), program("chromedriver")) as started:
        yield started


def assert_quiet(browser, page):
    assert browser.errors() == []
    assert browser.requests() == [page.as_uri()]


def slide(browser, control, wanted):
    """Up with the keyboard, until the control's label says `wanted`."""
    (slider,) = browser.find(f"#{control}")
    for _ in range(int(slider.get_attribute("max"))):
        if wanted in browser.text(f"#{control}-text"):
            break
        slider.send_keys(Keys.RIGHT)
    assert wanted in slider.get_attribute("aria-valuetext")


def test_the_controls_give_the_answers_of_whatif(browser, log, page_of):
    page = page_of("analyze", log, "--slo", "p95<200ms")
    flags = ["--load", "2x", "--to-servers", "4", "--to-servers", "8", "--slo", "p95<200ms"]
    asked = run_json("whatif", log, *flags, exit_code=3)
    overloaded, doubled = asked["scenarios"]
    browser.open(page)
    assert [each.accessible_name for each in browser.find("input")] == ["Load", "Servers"]
    assert browser.text("#answer-target b") == "met"
    drawn = browser.text("#load-chart")
    assert all(mark in drawn for mark in ("data ends", "capacity", "target p95<200ms", "(ms)", "a second"))

    slide(browser, "load", "(2x the peak)")
    assert (browser.text("#answer-mean b"), browser.text("#answer-target b")) == ("overload", "missed")
    assert format_rate(overloaded["backlog_growth"]) in browser.text("#answer-text")

    slide(browser, "servers", "8 servers")
    for name in ("mean", "p95", "p99"):
        time = doubled["response_seconds"][name]
        assert browser.text(f"#answer-{name} b") == format_seconds(time["value"])
        assert browser.text(f"#answer-{name} small").endswith(format_seconds(time["high"]))
    assert format_rate(asked["slo"]["systems"][1]["max_rate"]) in browser.text("#answer-target")
    assert browser.text("#load-chart") != drawn
    assert f"it needs {asked['slo']['min_servers']} servers" in browser.text("#verdict")
    assert_quiet(browser, page)


def test_a_fleet_opens_as_in_the_terminal_and_its_outage_is_shaded(browser, fleet_log, tmp_path):
    page = tmp_path / "page.html"
    headline = run("analyze", fleet_log, "--html", page).stdout.partition("\n\n")[0]
    browser.open(page, zone="Asia/Tokyo")
    assert browser.text("h1").split() == headline.split()
    assert browser.text("main").count("There was an outage") == 1
    assert [each.accessible_name for each in browser.find("input")] == ["Load", "Replicas"]
    shaded = browser.find("#time-chart-0 .layer-below .shapelayer path")
    axis = browser.find("#time-chart-0 .nsewdrag")[0].rect
    (outage,) = [each.rect for each in shaded if "209, 38, 59" in each.get_attribute("style")]
    edges = [(x - axis["x"]) / axis["width"] * 1800 for x in (outage["x"], outage["x"] + outage["width"])]
    assert edges == pytest.approx([1300, 1420], abs=25)
    assert "outage" in browser.text(".heading .legend")
    assert_quiet(browser, page)


@pytest.mark.parametrize(
    ("source", "verdict", "charts"),
    [
        (sources.no_queue, "at least", 4),
        (sources.overloaded, "was overloaded", 4),
        (sources.counters, "70% busy", 5),
    ],
)
def test_each_kind_of_system_draws_on_a_phone(browser, write, page_of, source, verdict, charts):
    page = page_of("analyze", write(source()))
    browser.open(page, PHONE, dark=True)
    assert verdict in browser.text("h1")
    assert len(browser.find(".chart:has(.scatterlayer path)")) == charts
    assert browser.value_of("document.documentElement.scrollWidth") <= PHONE
    assert_quiet(browser, page)


def test_names_of_routes_and_stations_stay_text(browser, write, page_of):
    name = "<a href='x'>a</a></script><b>%{y}"
    config = f"""
        [stations."{name}"]
        source = "{write(sources.routed(sources.HOSTILE, 190), "routes.jsonl")}"
        [stations.db]
        source = "{write(sources.no_queue(), "db.log")}"
    """
    page = page_of("analyze", "--config", write(config, "stations.toml"))
    browser.open(page, PHONE)
    browser.value_of("Plotly.Fx.hover('time-chart-0', [{curveNumber: 0, pointNumber: 1}])")
    assert browser.text("#time-chart-0 .hoverlayer .name").startswith("<a href=")
    text = browser.text("main")
    assert all(part in text for part in (name, "<img src=x", "</script><script>", r"\x1b[31m"))
    assert browser.find("main img, main script, .chart a") == []
    assert browser.value_of("document.documentElement.scrollWidth") <= PHONE
    assert_quiet(browser, page)


def test_tiers_read_without_scripts_keep_utc_and_print(browser, page_of):
    samples = ROOT / "sample_logs"
    page = page_of(
        "analyze", f"web={samples / 'tiers-nginx.log.gz'}", f"db={samples / 'tiers-postgres.log.gz'}"
    )
    browser.open(page, scripts=False)
    assert "The bottleneck, db," in browser.text("h1")
    assert browser.text("#stations .marked th") == "db bottleneck"
    assert "a response takes" in browser.text("#answer-text")
    assert not browser.find("#load")[0].is_displayed()

    browser.open(page, zone="Asia/Tokyo")
    assert "16:05" in browser.text("#time-chart-2") and "UTC" in browser.text("#time-chart-2")
    assert browser.pdf().startswith(b"%PDF")
    assert_quiet(browser, page)


def test_the_policy_forbids_requests(browser, write, page_of, tmp_path):
    page = page_of("analyze", write(sources.one_request()))
    (tmp_path / "beside.css").write_text("h1 { display: none }")
    page.write_text(
        page.read_text("utf-8").replace("<title>", '<link rel="stylesheet" href="beside.css"><title>'),
        "utf-8",
    )
    browser.open(page)
    assert browser.find("h1")[0].is_displayed()
    assert any("Content Security Policy" in message for message in browser.errors())
