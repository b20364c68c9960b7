"""The notices about the sidecar."""

from opanalysis.notices.wording import Wording

WORDINGS: dict[str, Wording] = {}
