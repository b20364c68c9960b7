import datetime as dt
import inspect
import io
import subprocess
import sys
import warnings
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import opanalysis
from opanalysis.notices import WORDINGS
from tests.pipeline.logs import T0, steady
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


def test_a_question_takes_what_pandas_and_numpy_give(analysis):
    plain = analysis.model.predict(load=[1, 1.5], servers=6, route_speedups={"/api/search": 2}).to_dict()
    assert (
        plain
        == analysis.model.predict(
            load=pd.Series(["100%", "1.5x"]),
            servers=np.float32(6),
            route_speedups=pd.Series({"/api/search": 2}),
        ).to_dict()
    )
    assert analysis.model.predict(users=np.array(5), think=pd.Timedelta("2s")).to_dict() == (
        analysis.model.predict(users=5, think=2).to_dict()
    )


@pytest.fixture(scope="module")
def minute(tmp_path_factory):
    path = tmp_path_factory.mktemp("api") / "access.log"
    path.write_text(steady(600))
    return path


@pytest.mark.parametrize(
    "interval",
    [pd.Timedelta("20s"), dt.timedelta(seconds=20), np.timedelta64(20_000, "ms"), pd.offsets.Second(20)],
)
def test_a_length_of_time_may_be_any_librarys(minute, interval):
    assert opanalysis.analyze(minute, interval=interval).intervals()["completions"].max() == 200


@pytest.mark.parametrize(
    "arguments",
    [
        {"since": pd.Timestamp(T0 + 40, unit="s", tz="Asia/Tokyo")},
        {"since": np.datetime64((T0 + 40) * 10**9, "ns")},
        {"since": np.int64(T0 + 40), "until": dt.date(2100, 1, 1)},
        {"since": pd.Timestamp(T0 + 40 + 9 * 3600, unit="s"), "timezone": ZoneInfo("Asia/Tokyo")},
        {"since": pd.Timestamp(T0 + 40 - 3600, unit="s"), "timezone": dt.timezone(dt.timedelta(hours=-1))},
    ],
)
def test_a_point_in_time_may_be_any_librarys(minute, arguments):
    assert opanalysis.analyze(minute.parent.glob("*.log"), **arguments).to_dict()["input"]["requests"] == 200


def test_notices_are_the_warnings_with_their_codes(minute):
    found = opanalysis.analyze(minute)
    for result in (found, found.model.predict(load=2)):
        assert [notice["text"] for notice in result.notices] == result.warnings
        assert result.notices == result.to_dict()["notices"] and result.notices[0]["code"] in WORDINGS


def test_a_series_of_durations_is_a_source():
    times = pd.date_range("2026-01-01", periods=100, freq="1s")
    found = opanalysis.analyze(pd.Series(pd.Timedelta("25ms"), index=times))
    assert found.to_dict()["input"]["mean_response_seconds"] == pytest.approx(0.025)


STRANGE = [
    *(
        object(),
        b"x",
        "",
        "\0",
        "nonsense",
        -1,
        1e300,
        1e-300,
        10**400,
        float("nan"),
        2j,
        [None],
        [[1]],
        {1: 2},
    ),
    *({"a": object()}, pd.NA, pd.NaT, np.datetime64("NaT"), np.timedelta64(1, "M"), pd.offsets.MonthEnd()),
    *(np.array([["a"]]), pd.Series([None, "a"]), pd.DataFrame({"a": [1, 2]}), pd.DataFrame(), int),
]


def test_any_argument_gives_an_answer_or_a_documented_error(minute, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = opanalysis.analyze(minute)
    calls = {
        opanalysis.analyze: [minute],
        opanalysis.load: [],
        **{method: [] for method in (found.model.predict, found.model.save, found.intervals, found.to_html)},
    }
    refused = 0
    for function, leading in calls.items():
        for name in inspect.signature(function).parameters.keys() - {"scheduler"}:
            for value in STRANGE:
                try:
                    if name == "sources":
                        function(value)
                    else:
                        function(*leading, **({"path": "m.json"} if name == "force" else {}), **{name: value})
                except (opanalysis.ParameterError, opanalysis.InputError):
                    refused += 1
    assert refused > 30 * len(STRANGE)


def test_a_number_for_a_target_shows_how_to_write_one(analysis):
    with pytest.raises(opanalysis.ParameterError, match=r"slo must be text such as 'p95<200ms', not 0\.2"):
        analysis.model.predict(slo=0.2)


def test_a_full_disk_is_an_input_error_and_still_an_os_error(analysis):
    with pytest.raises(opanalysis.InputError, match="/dev/full") as caught:
        analysis.model.save("/dev/full")
    assert isinstance(caught.value, OSError)


def test_no_numpy_warning_or_error_reaches_the_caller(analysis, monkeypatch):
    monkeypatch.setattr("opanalysis.api.predicting.save_model", lambda *_: (np.exp(np.r_[1e9]), np.mean([])))
    with warnings.catch_warnings(action="error"), np.errstate(all="raise"):
        analysis.model.save("unwritten.json")
        with pytest.raises(RuntimeWarning):  # the caller's own settings are back
            np.mean([])


def test_a_missing_file_is_an_input_error(tmp_path):
    for opening in (opanalysis.analyze, opanalysis.load):
        with pytest.raises(opanalysis.InputError, match=r"gone\.log"):
            opening(tmp_path / "gone.log")


def test_help_imports_nothing_heavy():
    code = "import sys; from opanalysis.cli.main import main; "
    code += "main(['--help'], standalone_mode=False); print(*sys.modules)"
    loaded = set(subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split())
    assert "click" in loaded and not loaded & {"numpy", "pandas", "polars", "numba", "rich"}
