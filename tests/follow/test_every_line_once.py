"""Any order of appends, rotations, truncations, polls and crashes gives every line exactly once."""

import gzip
import shutil
import tempfile
import time
from collections import Counter
from pathlib import Path

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from collectors.follow import follow


class Rotations(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.log = self.folder / "access.log"
        self.log.touch()
        self.written = 0
        self.generations = 0
        self.rest_of_line = ""
        self.renamed = None  # the file that the writer may still hold open
        self.seen = Counter()
        self.follower = None

    @initialize(pattern=st.sampled_from(["access.log", "access.log*"]))
    def start(self, pattern):
        self.source = str(self.folder / pattern)
        [self.follower] = follow([self.source])
        self.save()

    def lines(self, count):
        self.written += count
        return "".join(f"{n:06}{'x' * (n % 3 * 90)}\n" for n in range(self.written - count, self.written))

    def write(self, path, text):
        with path.open("a") as file:
            file.write(text)

    def next_name(self):
        self.append(0)
        self.generations += 1
        return self.folder / f"access.log.{self.generations}"

    @rule(count=st.integers(1, 30))
    def append(self, count):
        self.write(self.log, self.rest_of_line + self.lines(count))
        self.rest_of_line = ""

    @rule()
    def append_half_a_line(self):
        self.append(0)
        line = self.lines(1)
        self.write(self.log, line[:3])
        self.rest_of_line = line[3:]

    @precondition(lambda self: self.generations < 12)
    @rule(create=st.booleans())
    def rename(self, create):
        self.renamed = self.log.rename(self.next_name())
        if create:
            self.log.touch()

    @precondition(lambda self: self.renamed)
    @rule()
    def write_late(self):
        self.write(self.renamed, self.lines(1))

    @precondition(lambda self: self.generations < 12)
    @rule(poll_between=st.booleans(), regrow=st.integers(0, 40))
    def copy_and_truncate(self, poll_between, regrow):
        shutil.copy(self.log, self.next_name())
        if poll_between:
            self.poll()
        self.log.write_text(self.lines(regrow))

    @precondition(lambda self: self.renamed)
    @rule()
    def compress(self):
        Path(f"{self.renamed}.gz").write_bytes(gzip.compress(self.renamed.read_bytes()))
        self.renamed.unlink()
        self.renamed = None

    @rule(delete=st.booleans())
    def discard_what_was_read_and_saved(self, delete):
        self.append(0)
        self.poll()
        self.save()
        self.log.unlink() if delete else self.log.write_text("")

    @rule()
    def poll(self):
        for lines in self.follower.poll(time.time()):
            self.seen.update(int(line[:6]) for line in lines.data.splitlines())
        if self.follower.rotated:
            self.save()

    @rule()
    def save(self):
        self.saved = (self.follower.position(), self.seen.copy())

    @rule()
    def crash_and_restart(self):
        self.follower.close()
        [self.follower] = follow([self.source], from_start=True, saved=self.saved[0])
        self.seen = self.saved[1].copy()

    @invariant()
    def nothing_is_repeated(self):
        assert max(self.seen.values(), default=1) == 1

    def teardown(self):
        try:
            if self.follower:
                self.append(0)
                self.poll()
                self.follower.close()
                assert self.seen == Counter(range(self.written))
        finally:
            shutil.rmtree(self.folder)


TestRotations = Rotations.TestCase
TestRotations.settings = settings(max_examples=150, stateful_step_count=30)
