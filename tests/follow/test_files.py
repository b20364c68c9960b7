import gzip
import os
import shutil
import time
from dataclasses import replace

import pytest

from collectors.errors import InputError
from collectors.follow import follow
from collectors.follow.file_follower import LINGER_SECONDS
from collectors.streams import MAX_LINE_BYTES, OVERLONG


def append(path, text):
    with open(path, "a") as file:
        file.write(text)


def drain(follower, later=0.0):
    data = b""
    while True:
        data += b"".join(lines.data for lines in follower.poll(time.time() + later))
        if not follower.behind:
            return data.decode().split()


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "access.log"
    path.touch()
    return path


@pytest.fixture
def start():
    opened = []

    def start(source, **options):
        opened.append(*follow([str(source)], **options))
        return opened[-1]

    yield start
    for follower in opened:
        follower.close()


def problem(follower):
    [text] = follower.problems.values()
    return text


def saved(follower):
    position = follower.position()
    follower.close()
    return position


def test_old_lines_are_context_only_unless_from_start(log, start):
    log.write_text("old\nhalf")
    follower = start(log)
    append(log, "done\n")
    [lines] = follower.poll(time.time())
    assert (lines.context, lines.data) == (b"old\n", b"halfdone\n")
    assert drain(start(log, from_start=True)) == ["old", "halfdone"]


def test_context_of_a_long_file_has_its_header_and_whole_last_lines(log, start):
    log.write_text("header\n" + "".join(f"row{n}\n" for n in range(20_000)))
    [lines] = start(log).poll(time.time())
    header, *rows = lines.context.decode().split()
    assert header == "header"
    assert rows == [f"row{n}" for n in range(20_000 - len(rows), 20_000)]


def test_half_a_line_waits_for_its_end(log, start):
    follower = start(log)
    append(log, "one\ntw")
    assert drain(follower) == ["one"]
    assert drain(follower, later=10 * LINGER_SECONDS) == []
    append(log, "o\n")
    assert drain(follower) == ["two"]


def test_a_file_that_does_not_exist_yet_is_read_from_its_start(tmp_path, start):
    follower = start(tmp_path / "later" / "access.log")
    assert drain(follower) == []
    assert "does not exist" in problem(follower)
    (tmp_path / "later").mkdir()
    append(tmp_path / "later" / "access.log", "first\n")
    assert drain(follower) == ["first"]
    assert problem(follower) is None


def test_rename_keeps_late_writes_until_the_old_file_falls_silent(log, start):
    follower = start(log)
    append(log, "a\n")
    old = log.rename(log.with_name("anything"))
    append(old, "b\n")
    append(log, "c\n")
    assert drain(follower) == ["a", "b", "c"]
    assert follower.rotated
    append(old, "late\nunfinished")
    assert drain(follower) == ["late"]
    assert drain(follower, later=2 * LINGER_SECONDS) == ["unfinished"]
    drain(follower, later=4 * LINGER_SECONDS)
    assert len(follower.position().marks) == 1


def test_a_new_file_with_the_same_lines_is_new(log, start):
    follower = start(log)
    for _ in range(3):
        append(log, "same\n")
        assert drain(follower) == ["same"]
        log.rename(f"{log}.1")


@pytest.mark.parametrize("after", ["x\n", "one\ntwo\nsix\n", "a-longer-line\n" * 500])
def test_truncation_is_seen_however_far_the_file_regrew(log, start, after):
    follower = start(log)
    append(log, "one\ntwo\nten\n")
    drain(follower)
    log.write_text(after)
    assert drain(follower) == after.split()
    assert follower.rotated


@pytest.mark.parametrize("pattern", ["access.log", "access.log*"])
def test_lines_unread_at_truncation_come_from_the_copy(log, start, pattern):
    follower = start(log.with_name(pattern))
    append(log, "read\n")
    assert drain(follower) == ["read"]
    append(log, "unread\n")
    shutil.copy(log, f"{log}.1")
    log.write_text("new\n")
    assert drain(follower) == ["unread", "new"]


def test_zeros_left_by_a_writer_that_does_not_append_are_passed_over(log, start):
    with open(log, "wb", buffering=0) as writer:
        follower = start(log)
        writer.write(b"line\n" * 1_000_000)
        assert len(drain(follower)) == 1_000_000
        os.truncate(log, 0)
        writer.write(b"after\n")
        assert drain(follower) == ["after"]


def test_deletion_finishes_the_old_file(log, start):
    follower = start(log)
    append(log, "last\n")
    log.unlink()
    assert drain(follower) == ["last"]
    assert problem(follower)
    append(log, "reborn\n")
    assert drain(follower) == ["reborn"]


def test_a_swapped_symlink(tmp_path, start):
    link, monday, tuesday = tmp_path / "current", tmp_path / "monday", tmp_path / "tuesday"
    monday.touch()
    link.symlink_to(monday)
    follower = start(link)
    append(monday, "m\n")
    append(tuesday, "t\n")
    link.unlink()
    link.symlink_to(tuesday)
    assert drain(follower) == ["m", "t"]


def test_a_folder_counts_a_file_and_a_link_to_it_once(log, start):
    log.with_name("current").symlink_to(log)
    follower = start(log.parent)
    append(log, "a\n")
    append(log.with_name("other.log"), "b\n")
    assert drain(follower) == ["a", "b"]


def test_an_overlong_line_is_one_bad_line(log, start):
    follower = start(log)
    append(log, "x" * (MAX_LINE_BYTES + (2 << 20)) + "\nnext\n")
    assert drain(follower) == [OVERLONG.decode().strip(), "next"]


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: data.decode().encode("utf-16")])
def test_a_packed_file_is_read_once_across_a_restart(log, start, pack):
    lines = [f"line-{n:032}" for n in range(120_000)]
    log.write_bytes(pack("\n".join(lines).encode() + b"\n"))
    follower = start(log, from_start=True)
    first = b"".join(lines.data for lines in follower.poll(time.time())).decode().split()
    assert follower.behind
    assert first + drain(start(log, saved=saved(follower))) == lines
    assert drain(start(log)) == []


def test_a_saved_position_wins_over_from_start(log, start):
    log.write_text("old\n")
    position = saved(start(log))
    append(log, "new\n")
    assert drain(start(log, from_start=True, saved=position)) == ["new"]


def test_two_rotations_and_compression_while_stopped(log, start):
    log.with_name("access.log.3").write_text("ancient\n")
    follower = start(log)
    append(log, "read\n")
    drain(follower)
    position = saved(follower)
    log.with_name("access.log.2.gz").write_bytes(gzip.compress(b"read\nunread\n"))
    log.unlink()
    log.with_name("access.log.1").write_text("between\n")
    log.write_text("newest\n")
    assert sorted(drain(start(log, saved=position))) == ["between", "newest", "unread"]


def test_a_volume_that_renumbers_its_files(log, start):
    log.write_text("old\n")
    position = saved(start(log))
    [mark] = position.marks
    position = replace(position, marks=(replace(mark, inode=mark.inode + 1_000_000),))
    append(log, "new\n")
    assert drain(start(log, saved=position)) == ["new"]


def test_a_file_that_moves_between_two_followed_names_is_read_once(log):
    log.with_name("access.log.1").write_text("older\n")
    [follower] = follow([str(log), f"{log}.1"])
    append(log, "a\n")
    assert drain(follower) == ["a"]
    log.rename(f"{log}.1")
    append(log, "b\n")
    assert drain(follower) == ["b"]
    follower.close()


def test_a_remote_file_is_refused():
    with pytest.raises(InputError, match="cannot be followed"):
        follow(["s3://bucket/access.log"])
