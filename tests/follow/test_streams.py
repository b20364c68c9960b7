import os
import socket
from contextlib import closing

import pytest

from collectors.errors import InputError
from collectors.follow import follow
from tests.support import free_port, wait_until


def gather(follower, lines_wanted):
    data = bytearray()

    def enough():
        data.extend(b"".join(lines.data for lines in follower.poll(0.0)))
        return data.count(b"\n") >= lines_wanted

    wait_until(enough, "lines")
    return bytes(data)


def test_a_pipe_gives_whole_lines_and_reports_its_end():
    reader, writer = os.pipe()
    with closing(follow([f"/dev/fd/{reader}"])[0]) as follower:
        os.write(writer, b"one\ntw")
        assert gather(follower, 1) == b"one\n"
        os.write(writer, b"o\nlast")
        os.close(writer)
        assert gather(follower, 2) == b"two\nlast\n"
        wait_until(lambda: not follower.poll(0.0) and all(follower.problems.values()), "the end")
    os.close(reader)


def test_a_named_pipe_outlives_its_writers(tmp_path):
    os.mkfifo(path := tmp_path / "fifo")
    with closing(follow([str(path)])[0]) as follower:
        for line in (b"first\n", b"second\n"):
            path.write_bytes(line)
            assert gather(follower, 1) == line
        assert not any(follower.problems.values())


def test_each_datagram_is_a_line():
    port = free_port()
    with (
        closing(follow([f"udp://127.0.0.1:{port}"])[0]) as follower,
        socket.socket(type=socket.SOCK_DGRAM) as out,
    ):
        out.sendto(b"<190>one", ("127.0.0.1", port))
        out.sendto(b"<190>two\n", ("127.0.0.1", port))
        assert gather(follower, 2) == b"<190>one\n<190>two\n"
        with pytest.raises(InputError, match="Cannot receive syslog"):
            follow([f"udp://127.0.0.1:{port}"])[0]


def test_a_syslog_address_needs_a_port():
    with pytest.raises(InputError, match="needs a port"):
        follow(["udp://127.0.0.1"])[0]
