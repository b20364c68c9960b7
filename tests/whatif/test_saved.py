import gzip
import json
import random
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx

from opanalysis.fitted.model import Scenario
from opanalysis.whatif.saved import VERSION, load_model, model_from_dict, model_to_dict, save_model
from tests.support import run, run_json
from tests.whatif.freeze import FROZEN, answers


@pytest.mark.parametrize("name", ["pool", "noqueue", "tiers"])
def test_a_saved_model_answers_as_its_log_does(saved, sources, name):
    flags = ["--load", "1x", "--load", "1.4x", "--growth", "50%/year"]
    assert run_json("whatif", saved(name), *flags) == run_json("whatif", *sources[name], *flags)


@pytest.mark.parametrize(
    "path", sorted(FROZEN.glob("v*/*.json.gz")), ids=lambda path: f"{path.parent.name}-{path.name}"
)
def test_frozen_models_still_predict(path):
    expected = json.loads((path.parent / "expected.json").read_text())[path.name.split(".")[0]]
    assert answers(path) == approx(expected, rel=0.02)


def test_every_version_is_frozen():
    assert {folder.name for folder in FROZEN.iterdir()} == {f"v{number + 1}" for number in range(VERSION)}


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("pool", '"servers": 4', '"servers": 1000000000000'),
        ("pool", '"wait_factor": ', '"wait_factor": -'),
        ("pool", '"slowness": ', '"slowness": -'),
        ("noqueue", '"mean": ', '"mean": -'),
        ("tiers", '"visits": ', '"visits": -'),
    ],
)
def test_an_impossible_size_is_refused(saved, tmp_path, name, old, new):
    (path := tmp_path / "model.json").write_text(saved(name).read_text().replace(old, new))
    result = run("whatif", path)
    assert result.exit_code == 1 and "damaged" in result.stderr


def test_a_bare_model_survives_a_round_trip(saved, tmp_path):
    model = load_model(saved("pool"))
    save_model(model, tmp_path / "again.json")
    for copy in (load_model(tmp_path / "again.json"), model_from_dict(model_to_dict(model))):
        assert copy.predict(Scenario(150)) == model.predict(Scenario(150))


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: gzip.compress(text.encode()),
        lambda text: json.dumps(dict(reversed(json.loads(text).items())), indent=8).encode(),
    ],
    ids=["bom", "utf16", "gzip", "reordered"],
)
def test_a_model_that_was_saved_again_loads(saved, tmp_path, resave):
    (path := tmp_path / "model.txt").write_bytes(resave(saved("mm4").read_text()))
    assert run_json("whatif", path) == run_json("whatif", saved("mm4"))


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: text.replace(f'"version": {VERSION}', f'"version": {VERSION + 1}'), "newer opanalysis"),
        (lambda text: text.replace(f'"version": {VERSION}', '"version": "x"'), "damaged"),
        (lambda text: text.replace('"curve"', '"os.system"'), "'os.system'"),
        (lambda text: text.replace('"peak_rate": ', '"peak_rate": -'), "no possible queue"),
        (lambda text: text.replace('"peak_rate"', '"peak_rate": NaN, "was"'), "damaged"),
        (lambda text: text.replace('"queues"', '"other"'), "lacks 'queues'"),
        (lambda text: text.replace('"name": "all"', '"name": ' + "[" * 100_000), "damaged"),
    ],
)
def test_a_spoiled_model_gets_a_message(saved, tmp_path, spoil, said):
    (path := tmp_path / "model.json").write_text(spoil(saved("mm4").read_text()))
    result = run("whatif", path)
    assert result.exit_code == 1 and said in result.stderr and str(path) in result.stderr


def places(value):
    """Every (container, key), with only the start of each list."""
    for key in value if isinstance(value, dict) else range(min(len(value), 2)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places(value[key])


@pytest.mark.parametrize("name", ["pool", "noqueue", "mm4", "tiers"])
def test_no_changed_value_gives_a_traceback(saved, tmp_path, name):
    stored, chance = json.loads(saved(name).read_text()), random.Random(0)
    for container, key in chance.choices(list(places(stored)), k=25):
        kept, container[key] = container[key], chance.choice([None, -1, 0, 1e14, "x", [], {}, True])
        (tmp_path / "model.json").write_text(json.dumps(stored))
        assert run("whatif", tmp_path / "model.json", "--load", "1.2x").exit_code in (0, 1)
        container[key] = kept


def test_the_output_of_json_is_told_from_a_model(saved, sources, tmp_path):
    for arguments in (["whatif", saved("mm4")], ["analyze", *sources["noqueue"]]):
        (path := tmp_path / "out.json").write_text(run(*arguments, "--json").stdout)
        result = run("whatif", path)
        assert result.exit_code == 1 and "--save" in result.stderr


@pytest.mark.parametrize("flags", ["--servers 4", "--model mm1", "--since 7d", "--duration 5s", "other.log"])
def test_what_cannot_apply_to_a_saved_model_is_refused(saved, flags):
    result = run("whatif", saved("mm4"), *flags.split())
    assert result.exit_code == 2 and ("another source" in result.stderr or flags.split()[0] in result.stderr)


def test_the_csv_cannot_overwrite_the_model(saved):
    assert run("whatif", saved("mm4"), "--csv", saved("mm4")).exit_code == 2


def test_a_saved_model_needs_no_table_library(saved):
    code = (
        "import sys; from opanalysis.cli.main import main; "
        "main(['whatif', sys.argv[1], '--rate', '150', '--slo', 'p95<1s'], standalone_mode=False); "
        "assert not {'pandas', 'polars'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code, saved("pool")], capture_output=True)
    assert done.returncode == 0 and done.stdout.startswith(b"MET"), done.stderr


def test_a_piped_log_is_read_whole(saved, sources):
    command = [sys.executable, "-m", "opanalysis", "whatif", "-", "--load", "1x", "--json"]
    done = subprocess.run(command, input=Path(sources["noqueue"][0]).read_bytes(), capture_output=True)
    assert json.loads(done.stdout) == run_json("whatif", saved("noqueue"), "--load", "1x")
