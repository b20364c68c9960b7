import csv
import io
import math

import pytest
from pytest import approx

from opanalysis.errors import ParameterError
from opanalysis.whatif.baseline import Baseline, Tier
from opanalysis.whatif.projection import project
from opanalysis.whatif.question import Question
from opanalysis.whatif.saved import load_model
from tests.support import run, run_json


def mean(scenario):
    return scenario["response_seconds"]["mean"]["value"]


def erlang_response(servers, rate, service):
    load = rate * service
    full = load**servers / math.factorial(servers) / (1 - load / servers)
    chance = full / (full + sum(load**n / math.factorial(n) for n in range(servers)))
    return service + chance * service / (servers - load)


def test_a_pinned_model_gives_the_textbook_answer(saved):
    found = run_json("whatif", saved("mm4"), "--rate", 150, "--to-servers", 4, "--to-servers", 6)["scenarios"]
    assert [mean(each) for each in found] == approx([erlang_response(m, 150, 0.02) for m in (4, 6)])
    assert [each["utilization"] for each in found] == approx([0.75, 0.5])
    assert list(found[0]["response_seconds"]) == ["mean", "p50", "p95", "p99"]


def test_scenarios_come_in_the_order_given(saved):
    flags = "--rate 150 --load 0.5x --rate 6000/min --sweep 10:30:3 --to-servers 8 --to-servers 5"
    document = run_json("whatif", saved("mm4"), *flags.split())
    rates = [150, document["model"]["peak_rate"] / 2, 100, 10, 20, 30]
    expected = [(rate, servers) for rate in rates for servers in (8, 5)]
    assert [(each["rate"], each["servers"]) for each in document["scenarios"]] == expected


@pytest.mark.parametrize("name", ["mm4", "pool", "tiers"])
def test_overload_has_a_backlog_and_no_times(saved, name):
    document = run_json("whatif", saved(name), "--rate", 500, "--rate", "1e9")
    for scenario in document["scenarios"]:
        assert scenario["stable"] is False and scenario["response_seconds"] is None
    assert document["scenarios"][0]["backlog_growth"] == approx(500 - document["model"]["capacity"], rel=0.02)
    assert "overloaded: the backlog grows by" in " ".join(
        run("whatif", saved(name), "--rate", 500).stdout.split()
    )


def test_the_default_sweep_runs_from_the_peak_towards_capacity(saved):
    found = run_json("whatif", saved("pool"))["scenarios"]
    assert found[0]["load"] == 1 and found[-1]["utilization"] == approx(0.95, abs=0.01)
    assert [mean(each) for each in found] == sorted(mean(each) for each in found)


def test_where_no_queue_was_seen_a_higher_load_has_no_upper_bound(saved):
    today, double = run_json("whatif", saved("noqueue"), "--load", "1x", "--load", "2x")["scenarios"]
    assert today["stable"] is True and double["stable"] is None
    assert mean(double) == mean(today) and double["response_seconds"]["mean"]["high"] is None


def test_a_speedup_divides_the_service_time(saved):
    found = run_json("whatif", saved("mm4"), "--rate", 150, "--speedup", "2x")["scenarios"][0]
    assert mean(found) == approx(erlang_response(4, 150, 0.01))


def test_one_route_can_change(saved):
    def busy(*flags):
        return run_json("whatif", saved("pool"), "--load", "1x", *flags)["scenarios"][0]["utilization"]

    assert busy("--route-speedup", "/api/search=2x") < 0.95 * busy()
    assert busy("--route-share", "/api/search=60%") > 1.1 * busy()
    result = run("whatif", saved("pool"), "--route-share", "/nowhere=5%")
    assert result.exit_code == 2 and "/nowhere" in result.stderr and "/api/search" in result.stderr


def test_a_named_station_can_change(saved):
    flags = ["--load", "1.5x", "--to-servers", "db=4", "--to-servers", "db=8"]
    today, larger = run_json("whatif", saved("tiers"), *flags)["scenarios"]
    assert larger["station_servers"] == {"db": 8} and mean(larger) < 0.8 * mean(today)
    faster = run_json("whatif", saved("tiers"), "--load", "1.5x", "--speedup", "db=2")["scenarios"][0]
    assert faster["utilization"] == approx(today["utilization"] / 2, rel=0.01)
    result = run("whatif", saved("tiers"), "--to-servers", "cache=2")
    assert result.exit_code == 2 and "'cache'" in result.stderr and "web, db" in result.stderr


def test_a_lone_station_answers_to_its_name(saved):
    assert run_json("whatif", saved("mm4"), "--to-servers", "all=7")["scenarios"][0]["servers"] == 7


def test_pooling_matches_the_three_formulas(saved):
    layouts = run_json("whatif", saved("mm4"), "--rate", 150, "--pooling")["scenarios"][0]["pooling"]
    assert {name: mean(each) for name, each in layouts.items()} == approx(
        {
            "shared_queue": erlang_response(4, 150, 0.02),
            "separate_queues": 0.02 / 0.25,
            "one_fast_server": 0.005 / 0.25,
        }
    )


def test_a_bounded_queue_loses_what_the_chain_says(saved):
    found = run_json("whatif", saved("mm4"), "--rate", 250, "--queue-limit", 3)["scenarios"][0]
    weights = [math.prod(5 / min(k, 4) for k in range(1, n + 1)) for n in range(8)]
    assert found["stable"] is True and found["loss"]["value"] == approx(weights[-1] / sum(weights))


def test_more_servers_are_said_to_be_assumed_linear(saved):
    def says(*flags):
        return any("linearly" in text for text in run_json("whatif", saved("mm4"), *flags)["warnings"])

    assert (
        says("--to-servers", 8) and not says("--to-servers", 3, "--rate", 10) and not says("--load", "1.2x")
    )


def test_a_warning_about_one_scenario_names_it(saved):
    warnings = run_json("whatif", saved("noqueue"), "--rate", 10, "--rate", 500)["warnings"]
    assert any(text.startswith("At 500/s: ") for text in warnings)


def test_csv_holds_the_numbers_of_the_json(saved):
    flags = ["whatif", saved("mm4"), "--rate", 900, "--rate", 150]
    overloaded, row = csv.DictReader(io.StringIO(run(*flags, "--csv", "-").stdout))
    assert float(row["mean_response_seconds"]) == mean(run_json(*flags)["scenarios"][1])
    assert (overloaded["stable"], overloaded["p95_response_seconds"]) == ("False", "")


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("mm4", "--sweep 1x:3x:3 --to-servers 4 --to-servers 100000 --speedup 1 --speedup 2 --slo p99.9<1s"),
        ("mm4", "--growth 3%/month --spike 3x:1min --pooling --slo p95<200ms --slo wait<50ms"),
        ("mm4", "--load 2x --load 3x --queue-limit 5 --slo loss<1% --spike 900:5s"),
        ("mm4", "--users 100 --users 400 --think 1s --slo mean<100ms"),
        ("noqueue", "--load 2x --growth 10%/year --spike 3x:1min --pooling --slo p95<1s"),
        ("tiers", "--to-servers db=4 --to-servers db=6 --speedup web=2 --growth 2x/year --slo p95<300ms"),
    ],
)
def test_the_text_fits_a_terminal(saved, name, flags):
    text = run("whatif", saved(name), *flags.split()).stdout
    assert text.startswith(("MET", "MISSED", "CANNOT TELL"))
    assert max(map(len, text.splitlines())) <= 80
    assert not any(word in text for word in ("\x1b", "None", "nan", "inf"))


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--rate -5", "-5"),
        ("--rate nan", "nan"),
        ("--rate 1e300", "1e+300"),
        ("--load 0x", "0x"),
        ("--to-servers 0", "not 0"),
        ("--to-servers 2.5", "2.5"),
        ("--to-servers 1000000000", "100,000"),
        ("--speedup db=fast", "fast"),
        ("--sweep 1x:200", "1x:200"),
        ("--sweep 1:2:1000000", "1000000"),
        ("--sweep 1:2:600 --to-servers 1 --to-servers 2", "1,200"),
        ("--slo p95<200", "200"),
        ("--slo quick", "quick"),
        ("--slo loss<1%", "--queue-limit"),
        ("--growth 10%", "10%"),
        ("--users 10 --think 5", "5"),
        ("--users 10 --rate 5", "--rate"),
        ("--users 99999999", "99999999"),
        ("--think 5s", "--users"),
        ("--spike 300", "300"),
        ("--queue-limit -1", "-1"),
        ("--queues 5 --to-servers 2", "5 queues"),
        ("--route-share 30%", "30%"),
        ("--route-share /a=30", "30"),
        ("--route-share /a=70% --route-share /b=70%", "140"),
        ("--route-share /a=10% --route-share /a=20%", "/a"),
        ("--json --csv -", "standard output"),
    ],
)
def test_nonsense_is_named_before_the_source_is_opened(flags, named):
    result = run("whatif", "no-such.log", *flags.split())
    assert result.exit_code == 2 and named in result.stderr


def test_a_station_that_is_not_in_the_model_cannot_be_changed(saved):
    model = load_model(saved("pool"))
    disks = Baseline(model, "sda", tiers=(Tier("sda", model), Tier("sdb", model, None)))
    document = project(disks, Question(station_servers={"sda": [6]}))
    assert document.scenarios[0].system.servers == 6
    assert "first_station_only" in [each.code for each in document.notices]
    with pytest.raises(ParameterError, match="sdb"):
        project(disks, Question(station_servers={"sdb": [6]}))


def test_the_page_is_written_beside_the_verdict(saved, tmp_path):
    result = run("whatif", saved("mm4"), "--rate", 250, "--slo", "p95<1s", "--html", tmp_path / "page.html")
    assert result.exit_code == 3 and "MISSED" in (tmp_path / "page.html").read_text()
