"""The Heroku router's lines, among those of the application."""

from dataclasses import replace

from collectors.logs.keyed import Logfmt, Refiner, Rows, Schema, register_schema
from collectors.tables import Outcome

_CODES = {"H12|H19": Outcome.TIMED_OUT, "H10|H13|H18": Outcome.FAILED, "H27|H28": Outcome.ABANDONED}


class ErrorCodes(Refiner):
    """The router answers 503 to all of these."""

    fields = ("code",)

    def refine(self, rows: Rows) -> None:
        if rows.requests.outcome is not None:
            outcome = rows.requests.outcome.copy()
            for codes, meaning in _CODES.items():
                outcome[rows.where("code", codes)] = meaning
            rows.requests = replace(rows.requests, outcome=outcome)


register_schema(
    "heroku",
    "Heroku router",
    "heroku logs --tail --source heroku --dyno router",
    Schema(
        signature="dyno service status",
        roles={
            "duration": "wait+connect+service:ms connect+service:ms service:ms",
            "wait": "wait:ms",
            "route": "path",
            "backend": "dyno",
            "status": "status",
        },
        duration_step=0.001,
        refiner=ErrorCodes,
    ),
    Logfmt,
    rank=91,  # above lograge, whose lines may log the same requests beside these
)
