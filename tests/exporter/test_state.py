import errno
import json
import shutil
from pathlib import Path

import pytest

from collectors.errors import InputError
from opanalysis.exporter import state_file

FROZEN = Path(__file__).with_name("state-v1.jsonl")


def test_a_crash_loses_and_repeats_nothing_and_state_wins_over_from_start(watch):
    watch.start(from_start=True)
    before = watch.run(48, 200)
    watch.write(0.1)
    watch.log.rename(f"{watch.log}.1")
    watch.write(0.1)
    page = watch.start(from_start=True)
    assert page("requests_total") == page("request_duration_seconds_count") == before("requests_total") + 2
    for name in ("model_servers", "model_service_seconds", "last_fit_timestamp_seconds"):
        assert page(name) == before(name) is not None
    assert page.mean_at("1.5") == before.mean_at("1.5")


def test_a_count_is_saved_before_it_is_shown(watch):
    watch.start()
    watch.write(0.1, 0.1, 0.1)
    watch.sidecar.step(watch.now)
    watch.log.write_text("")
    assert watch.start()("requests_total") == 3


def test_a_torn_last_line_leaves_the_checkpoint_before_it(watch):
    watch.start()
    for _ in range(3):
        watch.write(0.1)
        watch.step()
    watch.state.write_bytes(watch.state.read_bytes()[:-20])
    assert watch.start()("requests_total") == 3
    assert watch.start()("requests_total") == 3
    assert not list(watch.state.parent.glob("*.corrupt"))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda data: b"",
        lambda data: b"\xff\x00junk\n",
        lambda data: b"[1]\n",
        lambda data: data[:40],
        lambda data: data.replace(b'"offset"', b'"offbet"'),
        lambda data: data.replace(b'"requests": 1', b'"requests": "one"'),
    ],
)
def test_a_corrupt_file_is_set_aside(watch, caplog, spoil):
    watch.write(0.1)
    watch.start(from_start=True)
    watch.state.write_bytes(spoiled := spoil(watch.state.read_bytes()))
    assert watch.start()("requests_total") == 0
    assert Path(f"{watch.state}.corrupt").read_bytes() == spoiled
    assert "corrupt" in caplog.text


def test_a_newer_version_is_refused_and_left_alone(watch):
    watch.state.write_text(
        text := json.dumps({"format": "opanalysis-state", "version": state_file.VERSION + 1}) + "\n"
    )
    with pytest.raises(InputError, match="Upgrade"):
        watch.start()
    assert watch.state.read_text() == text


def test_a_full_disk_does_not_stop_the_metrics(watch, monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.ENOSPC, "")

    with monkeypatch.context() as patch:
        patch.setattr(state_file, "write_text", full)
        watch.start()
        watch.write(0.1)
        page = watch.step()
    assert page("requests_total") == 1
    assert page("state_errors_total") > 0
    assert caplog.text.count("No space left") == 1
    watch.step()
    assert watch.start()("requests_total") == 1


def test_version_1_still_loads(watch):
    shutil.copy(FROZEN, watch.state)
    page = watch.start()
    assert (page("requests_total"), page("model_servers"), page("model_service_seconds")) == (
        9034,
        4,
        0.05,
    )
    assert page.mean_at("1.5") > page.mean_at("1") > 0.05
