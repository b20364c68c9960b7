"""The Heroku router's lines, among those of the application."""

from dataclasses import replace

import numpy as np

from collectors.logs.keyed import Logfmt, Refiner, Rows, Schema, register_schema
from collectors.tables import Outcome


class Unserved(Refiner):
    """A request that reached no dyno has an empty `service`. It took as long as the router tried."""

    fields = ("code", "connect")

    def refine(self, rows: Rows) -> None:
        requests = rows.requests
        unserved = rows.where("code", r"^H\d") & np.isnan(requests.duration)
        if unserved.any():
            tried = (
                rows.frame["connect"].str.extract(r"^(\d{1,9})").cast(float).fill_null(0).to_numpy() / 1000
            )
            duration = np.where(unserved, tried, requests.duration)
            start = np.where(unserved, rows.stamps - duration, requests.start)
            rows.requests = replace(requests, start=start, duration=duration)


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
        outcomes={  # the router answers 503 to all of these
            "code=H1[259]|H20": Outcome.TIMED_OUT,
            "code=H1[038]|H21": Outcome.FAILED,
            "code=H2[78]": Outcome.ABANDONED,
        },
        refiner=Unserved,
    ),
    Logfmt,
    rank=91,  # above lograge, whose lines may log the same requests beside these
)
