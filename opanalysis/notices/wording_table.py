"""The one table of every notice's wording, by code. Codes are public, and so are never renamed."""

from opanalysis.notices import (
    episode_wordings,
    evidence_wordings,
    fit_wordings,
    prediction_wordings,
    reading_wordings,
    scan_wordings,
    sidecar_wordings,
    whatif_wordings,
)
from opanalysis.notices.wording import Wording

SECTIONS = {
    "Reading": reading_wordings.WORDINGS,
    "Episodes, replicas and pools": episode_wordings.WORDINGS,
    "Fitting": fit_wordings.WORDINGS,
    "Predicting": prediction_wordings.WORDINGS,
    "What-ifs": whatif_wordings.WORDINGS,
    "The sidecar": sidecar_wordings.WORDINGS,
    "Scanning": scan_wordings.WORDINGS,
}
WORDINGS: dict[str, Wording] = {code: each for section in SECTIONS.values() for code, each in section.items()}
# The reasons for a fit and the findings of its checks, which are never warnings.
PHRASES = evidence_wordings.PHRASES | episode_wordings.PHRASES
