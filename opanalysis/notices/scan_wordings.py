"""The notices about scanning a cluster."""

from opanalysis.notices.wording import Wording

WORDINGS: dict[str, Wording] = {}
