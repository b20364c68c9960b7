"""Findings to draw documents from, for tests that change a field before it is shown."""

from opanalysis.pipeline.analysis import examine
from opanalysis.pipeline.settings import RunOptions, Settings
from opanalysis.pipeline.source_reader import read_sources
from opanalysis.pipeline.sources import Source


def findings_of(path):
    return examine(read_sources([Source(str(path), None, Settings())], RunOptions()))
