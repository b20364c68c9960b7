"""The notices about fitting a model."""

from opanalysis.notices.wording import Wording

WORDINGS: dict[str, Wording] = {
    "saved_warning": Wording(
        "{text}",
        "A warning that an earlier release saved with the model. Fit the data again to get its code.",
    ),
}
