from collectors.errors import InputError
from collectors.report import ReadReport
from opanalysis.pipeline.settings import RunOptions
from opanalysis.pipeline.watching import watch


class FakeTime:
    now = 0.0

    def sleep(self, seconds):
        self.now += seconds


class Flaky:
    def __init__(self):
        self.report = ReadReport()

    def poll(self, now):
        if now == 4:
            raise InputError("it was down")
        return [now]


def test_a_watch_polls_on_time_and_outlives_a_failed_poll():
    time, source = FakeTime(), Flaky()
    collected = watch(
        [source], RunOptions(duration=8, poll_every=2), clock=lambda: time.now, sleep=time.sleep
    )
    assert collected == [[0, 2, 6, 8]]
    assert source.report.warnings == ["A poll failed: it was down"]
