"""Fuzzes the compiled scanners against the plain readers, with bounds checks on.

    python -m benchmarks.fuzz_scanners [SECONDS] [FIRST_SEED]

Each seed makes a block of damaged lines for each scanner. Numba checks the arrays' indexes, but the
kernels reach the text by address, which it cannot check. So every tenth seed runs the same kernels
uncompiled, with each address held against the buffers that they were given.
"""

import ctypes
import json
import os
import random
import sys
import time
from contextlib import ExitStack, contextmanager, nullcontext
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np

from collectors.delimited import Layout
from collectors.logs.block import Block
from collectors.logs.detection import detect
from collectors.logs.keyed import json_lines
from collectors.logs.layouts import matching
from collectors.options import ReadOptions
from collectors.report import ReadReport
from collectors.streams import tidy

LOGS = sorted((Path(__file__).parent.parent / "tests" / "logs" / "fixtures").glob("*/*.log"))
INSERTS = [
    *(bytes([byte]) for byte in b"\0\t\n\r \"#',-./09:;=?[\\]{|}\x1b\xff"),
    *b'-1 1e999 nan null \\" \xc3\xa9 \xe2\x80\xa8 \xd9\xa3 :// +0530 Z 60 0000'.split(b" "),
    *(b", ", b" : ", b"9" * 30, b"/a1b2", b"-7", b"\xc3\xa9" * 210),
]
USES = {"time": "instant", "req.path": "route", "took": "number", "tries": "number", "status": "label"}
_VALUES = {
    "time": ["2024-03-20T12:00:01.25+01:00", "2024-02-29T23:59:59Z", 1710936001.125, "1710936001"],
    "req.path": ["/users/17?x=1", "GET /a/9/b HTTP/1.1", "http://h/caf\xe9", "Step 12", "/1" * 110, ""],
    "took": [12, 0.25, "3.5", None, "-", 10**17],
    "tries": ["1, 2", "0.5 : -", 3],
    "status": [200, "504", 'a"b\\', None, True],
}


def mutated(data, rng):
    for _ in range(rng.choice((1, 1, 2, 8))):
        at, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        start, stop, insert = rng.choice(
            [
                (at, at, rng.choice(INSERTS)),
                (at, at + 1, rng.choice(INSERTS)),
                (at, at + 1, b"%d" % rng.randrange(10)),
                (at, at + rng.choice((1, 3, 40)), b""),
                (at, at, data[other : other + 60]),
                (at, len(data), b""),
            ]
        )
        data = data[:start] + insert + data[stop:]
    return data


def _damaged(lines, rng):
    return tidy(b"\n".join(mutated(line, rng) if rng.random() < 0.7 else line for line in lines) + b"\n")


def _block(data):
    return Block(data, ReadReport())


@cache
def _layouts(path):
    return detect("log", ReadOptions(), path.read_bytes()).reader.layouts


def check_lines(rng, count, path=None):
    """A layout's scanner gives what its regular expression does. Each check gives the rows compared."""
    from collectors.logs.layouts import line_scanning

    path = path or rng.choice([path for path in LOGS if "stock" not in path.name])
    data, rows = _damaged(rng.choices(path.read_bytes().splitlines(), k=count), rng), 0
    for layout in _layouts(path):
        fast, slow = line_scanning.scan(layout, _block(data)), matching.match(layout, _block(data))
        assert fast.lines.tolist() == slow.lines.tolist()
        for name, numbers in slow.numbers.items():
            np.testing.assert_allclose(fast.numbers[name], numbers, rtol=1e-15, atol=1e-15)
        for name, zoneless in slow.zoneless.items():
            assert fast.zoneless[name].tolist() == zoneless.tolist()
        for name, labels in slow.labels.items():
            assert fast.labels[name].to_list() == labels.to_list()
        rows += len(slow.lines)
    return rows


def _record(rng):
    return {name: rng.choice(values) for name, values in _VALUES.items()}


def check_json(rng, count):
    """The JSON scanner gives what Python's reader does, on every line that is JSON."""
    from collectors.logs.keyed.row_scanning import scan_json

    records = [_record(rng) for _ in range(count)]
    for record in records:
        record["req"] = {"tags": [1, {"took": 9}, []], "path": record.pop("req.path")}
    spacing = rng.choice([(",", ":"), (", ", ": ")])
    texts = [json.dumps(each, separators=spacing, ensure_ascii=rng.random() < 0.5) for each in records]
    block = _block(_damaged([text.encode() for text in texts], rng))
    plain = json_lines.JsonLines([]).extract(block, USES)  # so small a block is not scanned
    wanted = dict(zip(plain.lines.tolist(), plain.frame.rows(named=True), strict=True))
    return _compare(scan_json(_block(block.data), USES), wanted, block.lines, lenient=True)


def check_table(rng, count):
    """The scanner of tables gives what splitting each line does."""
    from collectors.logs.keyed.row_scanning import scan_table

    rows = [["" if cell is None else str(cell) for cell in _record(rng).values()] for _ in range(count)]
    block = _block(_damaged(["\t".join(row).encode() for row in rows], rng).replace(b'"', b""))
    wanted = {
        at: dict(zip(USES, [*(cell or None for cell in cells), *[None] * len(USES)], strict=False))
        for at, cells in enumerate(line.split("\t") for line in block.lines)
        if not "".join(cells[len(USES) : len(USES) + 1])
    }
    return _compare(
        scan_table(_block(block.data), USES, Layout("\t", tuple(USES), True)), wanted, block.lines
    )


def _compare(columns, wanted, lines, lenient=False):
    """A `lenient` scanner may also take a line whose damage is in what it passes over."""
    from collectors.logs.keyed.labels import route_named

    found = columns.frame.to_dict(as_series=False) | {n: each.to_list() for n, each in columns.labels.items()}
    rows = {line: row for row, line in enumerate(columns.lines.tolist())}
    odd = wanted.keys() - rows.keys() if lenient else wanted.keys() ^ rows.keys()
    assert not odd, lines[min(odd)]
    for line, record in wanted.items():
        for name, text in record.items():
            value = found[name][rows[line]]
            if isinstance(value, float):
                is_time = USES[name] == "instant" and text[4:5] == "-"
                number = matching.instant(text) if is_time else matching.number(text)
                np.testing.assert_allclose(value, number, rtol=1e-15, err_msg=lines[line])
            elif USES[name] == "route":
                # A very long route is cut before its ids are replaced, and the scanner's again after.
                fast, slow = ((route_named(each or "") or "")[:150] for each in (value, text))
                assert fast == slow, (value, text)
            else:
                assert (value or None) == (text or None), (value, text, lines[line])
    return len(wanted)


class _Memory:
    """Stands in for NumPy to learn of each buffer of bytes, and for the instructions that reach them."""

    def __init__(self):
        self._buffers = []

    def __getattr__(self, name):
        def make(*args):
            made = getattr(np, name)(*args)
            if made.dtype == np.uint8:
                self._buffers.append((made.ctypes.data, len(made), name == "empty", made))
            return made

        return make if name in ("frombuffer", "empty", "concatenate") else getattr(np, name)

    def _checked(self, address, size, writing=False):
        for start, length, writable, _ in reversed(self._buffers):
            if start <= address <= start + length - size and writable >= writing:
                return int(address)
        raise IndexError(f"{size} bytes at {address:#x} are outside the buffers")

    def _read(self, address, size):
        return ctypes.string_at(self._checked(address, size), size)

    def _write(self, address, data):
        ctypes.memmove(self._checked(address, len(data), writing=True), data, len(data))
        return address + 1

    def instructions(self, reach):
        def run(address, stops):
            return next((at for at, byte in enumerate(self._read(address, reach)) if byte in stops), reach)

        return {
            "peek": lambda address: np.int64(self._read(address, 1)[0]),
            "peek_word": lambda address: np.frombuffer(self._read(address, 8), "<i8")[0],
            "poke": lambda address, byte: self._write(address, bytes([byte])),
            "copy_run": lambda target, source: self._write(target, self._read(source, reach)),
            "run_before": lambda address, byte: run(address, bytes([byte])),
            "plain_run": lambda address: run(address, b"0123456789:;<=>?#"),
        }


@contextmanager
def checked_addresses():
    """Run the kernels as plain Python, in which an address outside their buffers raises IndexError."""
    from collectors.logs.keyed import row_kernel, row_scanning
    from collectors.logs.layouts import line_kernel, line_scanning

    memory = _Memory()
    with ExitStack() as stack, np.errstate(over="ignore"):
        hashes = {name: row_scanning._hash(name) for name in USES}
        stack.enter_context(patch.object(row_scanning, "_hash", hashes.get))
        stack.enter_context(
            patch.object(row_kernel, "PRIME", np.int64(row_kernel.PRIME))
        )  # products must wrap
        for kernel in (line_kernel, row_kernel):
            plain = {name: each.py_func for name, each in vars(kernel).items() if hasattr(each, "py_func")}
            stack.enter_context(patch.dict(vars(kernel), plain | memory.instructions(line_kernel.REACH)))
        for module in (line_scanning, row_scanning):
            stack.enter_context(patch.object(module, "np", memory))
        line_scanning._compile.cache_clear()
        yield


CHECKS = (check_lines, check_json, check_table)


def main(seconds=300.0, seed=0):
    deadline, rows, failures, seed = time.monotonic() + float(seconds), dict.fromkeys(CHECKS, 0), 0, int(seed)
    while time.monotonic() < deadline:
        for check in CHECKS:
            try:
                with nullcontext() if seed % 10 else checked_addresses():
                    rng = random.Random(seed)
                    rows[check] += check(rng, rng.choice((1, 3, 30, 300) if seed % 10 else (1, 3, 30)))
            except (AssertionError, IndexError) as error:
                failures += 1
                print(f"seed {seed}, {check.__name__}: {error!r:.400}")
        seed += 1
    compared = ", ".join(f"{check.__name__} {count:,}" for check, count in rows.items())
    print(f"Up to seed {seed:,}: {failures} failures. Rows compared: {compared}.")
    return failures > 0


if __name__ == "__main__":
    os.environ["NUMBA_BOUNDSCHECK"] = "1"  # before Numba is imported
    sys.exit(main(*sys.argv[1:]))
