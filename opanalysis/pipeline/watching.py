"""Watching live counter sources for a set time."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from collectors.counters import LiveSource
from collectors.errors import InputError
from collectors.tables import CounterSamples
from opanalysis.pipeline.settings import RunOptions


def watch(
    sources: Sequence[LiveSource],
    run: RunOptions,
    progress: Callable[[float], None] = lambda seconds: None,
    clock: Callable[[], float] = time.time,
    sleep: Callable[[float], None] = time.sleep,
) -> list[list[CounterSamples]]:
    """Each source's samples. One that fails at the start is an error; Ctrl-C ends the watch early."""
    step = min(run.poll_every or min(max(run.duration / 30, 0.2), 15.0), run.duration)
    began = clock()
    collected = [list(source.poll(clock())) for source in sources]
    with suppress(KeyboardInterrupt):
        for poll in range(1, round(run.duration / step) + 1):
            if (pause := began + poll * step - clock()) < -step and clock() > began + run.duration:
                break  # slow answers have used up the time
            sleep(max(pause, 0))
            for source, samples in zip(sources, collected, strict=True):
                try:
                    samples.extend(source.poll(clock()))
                except InputError as error:
                    source.report.warn(f"A poll failed: {error}")
            progress(step)
    return collected
