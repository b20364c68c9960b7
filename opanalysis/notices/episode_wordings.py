"""The notices about episodes, replicas and pools."""

from opanalysis.notices.wording import Wording

WORDINGS: dict[str, Wording] = {}
