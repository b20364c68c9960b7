"""The Technion's "Anonymous Bank" call-centre records. A call arrives when it leaves the voice menu."""

from dataclasses import replace

import numpy as np

from collectors.logs.block import NOT_A_REQUEST
from collectors.logs.keyed import Refiner, Rows, Schema, Table, register_schema

HUNG_UP = "caller hung up"


class Calls(Refiner):
    fields = ("outcome",)

    def refine(self, rows: Rows) -> None:
        requests = rows.requests
        rows.skip(NOT_A_REQUEST, rows.where("outcome", "(?i)phantom"))
        hung_up = rows.where("outcome", "(?i)hang")
        if requests.status is not None:  # only if the user asked for it
            rows.skip(NOT_A_REQUEST, hung_up & (requests.duration == 0))
        elif hung_up.any():
            rows.skip(HUNG_UP, hung_up)
            rows.report.warn(
                "Callers who hung up are left out, so the figures describe answered calls and understate "
                "the demand. --column status=outcome counts those who left the queue."
            )
        if requests.service is not None:
            rows.requests = replace(requests, service=np.where(hung_up, np.nan, requests.service))


register_schema(
    "technion-bank",
    "Technion call-centre records",
    "None: these are published research data",
    Schema(
        signature="date vru_exit q_time ser_time outcome",
        roles={
            "start": "date+vru_exit",
            "duration": "q_time+ser_time:s",
            "wait": "q_time:s",
            "service": "ser_time:s",
            "route": "type",
            "status": "",
        },
        refiner=Calls,
    ),
    Table,
)
