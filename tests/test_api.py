import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import opanalysis
from tests.support import ROOT, run, run_json

POOL = ROOT / "sample_logs/nginx-pool.log.gz"


@pytest.fixture(scope="module")
def analysis():
    return opanalysis.analyze(POOL)


def test_python_and_the_command_line_give_the_same_documents(analysis):
    assert analysis.to_dict() == run_json("analyze", POOL)
    projection = analysis.model.predict(rate=["6000/min", 150], load=1.1, servers=[4, 6], slo="p95<1s")
    flags = "--rate 100 --rate 150 --load 1.1x --to-servers 4 --to-servers 6 --slo p95<1s"
    assert projection.to_dict() == run_json("whatif", POOL, *flags.split())


def test_intervals_are_a_dataframe_like_the_csv(analysis):
    frame, printed = analysis.intervals(), pd.read_csv(io.StringIO(run("analyze", POOL, "--csv", "-").stdout))
    assert list(frame) == list(printed) and str(frame["start"].dt.tz) == "UTC"
    assert frame["throughput"].to_numpy() == pytest.approx(printed["throughput"].to_numpy())
    assert frame["utilization"].dtype == "float64" and frame["utilization"].isna().all()
    assert analysis.intervals(by="route")["completions"].sum() == frame["completions"].sum() == 28_764


def test_overload_is_missing_in_the_scenarios_and_never_a_time(analysis):
    table = analysis.model.predict(load=[1, 3]).scenarios()
    assert table["stable"].tolist() == [True, False]
    assert table["mean_response_seconds"].isna().tolist() == [False, True]


def test_a_saved_model_predicts_the_same(analysis, tmp_path):
    analysis.model.save(tmp_path / "model.json")
    model = opanalysis.load(tmp_path / "model.json")
    assert (model.servers, model.kind, model.capacity) == (4, analysis.model.kind, analysis.model.capacity)
    assert model.predict(load=1.3).to_dict() == analysis.model.predict(load=1.3).to_dict()


def test_a_dataframe_is_a_source():
    frame = pd.DataFrame(
        {
            "when": pd.date_range("2026-01-01", periods=600, freq="100ms", tz="Asia/Tokyo"),
            "took": np.full(600, 25),
        }
    )
    found = opanalysis.analyze(frame, columns={"start": "when", "duration": "took:ms"}, interval="30s")
    measured = found.to_dict()["stations"][0]["measured"]
    assert (measured["start"], measured["mean_response_seconds"]) == (
        "2025-12-31T15:00:00Z",
        pytest.approx(0.025),
    )
    assert found.intervals()["completions"].tolist() == [300, 300]
    assert found.model.capacity is None


def test_results_display_with_the_answer_first(analysis):
    projection = analysis.model.predict(load=1.2)
    assert "saturates" in repr(analysis)[:200] and "saturates" in analysis._repr_html_()
    assert "p95" in repr(projection) and "<table" in projection._repr_html_()
    assert "p95&lt;200ms" in analysis.to_html(slo="p95<200ms")


@pytest.mark.parametrize(
    "arguments",
    [{"servers": 2.5}, {"service": -1}, {"interval": "10"}, {"model": "mg1"}, {"date_order": "ymd"}],
)
def test_a_bad_argument_is_named(arguments):
    with pytest.raises(opanalysis.ParameterError, match=str(*arguments.values())):
        opanalysis.analyze(POOL, **arguments)


def test_a_missing_file_is_an_input_error(tmp_path):
    for opening in (opanalysis.analyze, opanalysis.load):
        with pytest.raises(opanalysis.InputError, match=r"gone\.log"):
            opening(tmp_path / "gone.log")


def test_help_imports_nothing_heavy():
    code = "import sys; from opanalysis.cli.main import main; "
    code += "main(['--help'], standalone_mode=False); print(*sys.modules)"
    loaded = set(subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split())
    assert "click" in loaded and not loaded & {"numpy", "pandas", "polars", "numba", "rich"}
