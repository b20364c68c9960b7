import errno
import json
import shutil
from pathlib import Path

import pytest

from benchmarks.sidecar.traffic import line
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
        lambda data: bytes(len(data)),
        lambda data: data[:10],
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


@pytest.mark.parametrize(
    "content",
    [b"\xff\x00junk\n", b"[1]\n", b'{"format": "other"}\n', bytes(5000) + b"a log\n", line(0, 1).encode()],
)
def test_a_file_that_is_no_state_is_refused_and_left_alone(watch, content):
    watch.state.write_bytes(content)
    with pytest.raises(InputError, match="is not a state file"):
        watch.start()
    assert watch.state.read_bytes() == content
    assert sorted(path.name for path in watch.state.parent.iterdir()) == ["access.log", "state"]


def test_an_empty_file_becomes_the_state(watch):
    watch.state.touch()
    watch.start()
    watch.write(0.1)
    assert watch.start()("requests_total") == 1


def test_a_state_is_locked_by_any_name_until_its_sidecar_stops(watch):
    watch.start()
    watch.sidecar.save(durably=True)  # which replaces the file
    (link := watch.state.with_name("link")).symlink_to(watch.state)
    for name in (watch.state, link):
        with pytest.raises(InputError, match="another opanalysis is using it"):
            state_file.StateFile(str(name))
    watch.stop()
    state_file.StateFile(str(link)).close()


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
        patch.setattr(state_file.files, "write_text", full)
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


def test_version_1_is_written_again_as_version_2_with_nothing_lost(watch):
    shutil.copy(FROZEN, watch.state)
    old = state_file.StateFile(str(watch.state))
    old.save(*old.load(), durably=True)
    old.close()
    head, *_, latest = map(json.loads, FROZEN.read_text().splitlines())
    new = json.loads(watch.state.read_text())
    assert (new["version"], new["checkpoint"]["feeds"]) == (2, latest["feeds"])
    before, after = latest["stations"]["all"], new["checkpoint"]["stations"]["all"]
    assert before.pop("totals").items() <= after["totals"].items()
    assert before.items() <= after.items()
    assert head["models"]["all"].pop("model")["family"] == new["models"]["all"]["model"]["family"]
    assert head["models"]["all"].items() <= new["models"]["all"].items()
    assert watch.start()("capacity_per_second") == 80


def test_version_2_still_loads_in_the_middle_of_its_outage(watch):
    shutil.copy(FROZEN.with_name("state-v2.jsonl"), watch.state)
    watch.now += 260
    page = watch.start(slos=("p95<150ms",))
    assert (page("requests_total"), page("failed_requests_total")) == (63254, 32403)
    assert (page("replicas"), page("capacity_per_replica_per_second"), page("model_servers")) == (3, 80, 12)
    assert page("episode", kind="outage") == page("notice", code="scale_down_held") == 1
    assert page("required_servers") > 140 * 0.05
