"""The notices about reading the sources and applying the laws."""

from opanalysis.notices.wording import Wording

WORDINGS: dict[str, Wording] = {}
