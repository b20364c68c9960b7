"""The notices about what-if questions."""

from opanalysis.notices.wording import Wording

WORDINGS: dict[str, Wording] = {}
