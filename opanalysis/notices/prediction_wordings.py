"""The notices about a model's predictions."""

from opanalysis.notices.wording import Wording

WORDINGS: dict[str, Wording] = {}
