"""The usual names for each role, best first, without case, punctuation or a unit at the end."""

from collections.abc import Iterable

from collectors.logs.duration_names import meaning_of
from collectors.logs.keyed.schema import key_of
from collectors.numbers import split_unit

_ARRIVAL = "arrival arrivaltime arrivedat arrived arrive enqueuedat enqueued queuedat submittedat submittime"
_START = (
    "start starttime startedat started startat starttimestamp startts startutc startdate startdatetime "
    "starteddatetime requeststart requeststarttime begin begintime timestart"
)
USUAL = {
    role: tuple(names.split())
    for role, names in {
        "start": f"{_ARRIVAL} {_START} receivedat requestreceived requesttimeepoch",
        "served": f"servicestart servicestarttime servicestartedat dequeuedat {_START}",
        "end": "end endtime endedat ended endat endtimestamp endts endutc enddate enddatetime finish "
        "finishtime finishedat finished completedat completed completion completiontime departure "
        "departuretime departedat requestend serviceend stop stoptime timeend",
        "time": "msec timestamp time ts datetime timeiso8601 timelocal eventtime logtime timegenerated t "
        "date epoch unixtime createdat created when asctime",
        "duration": "duration requesttime requestduration reqtime responsetime responseduration "
        "latencyhuman latency responselatency "
        "requestlatency totaltime totalduration totallatency elapsed elapsedtime "
        "timetaken took timeelapsed resptime sojourn sojourntime response rt dur processingtime "
        "executiontime exectime runtime querytime time",
        "wait": "wait waittime waiting waitingtime queuetime queuewait queueduration queuedelay queued "
        "timeinqueue qtime queue",
        "service": "service servicetime serviceduration sertime handletime handlingtime",
        "upstream": "upstreamresponsetime upstreamtime upstreamduration upstreamlatency upstreamservicetime "
        "apptime backendtime latenciesproxy upstream",
        "route": "route httproute routepattern endpoint path urlpath requestpath httppath uri requesturi "
        "url requesturl httpurl httptarget originalurl request req operation operationname transaction "
        "label action name class",
        "backend": "backend upstreamaddr upstreamhost upstream backendserver server worker instance pod "
        "podname upstreamaddress upstreamserver targetip",
        "host": "vhost virtualhost httphost requesthost reqhost authority xhostheader cshost host servername "
        "urldomain domain proxyupstreamname",
        "status": "status statuscode httpstatus httpstatuscode responsestatus responsecode code "
        "outcome result",
        "method": "method httpmethod requestmethod verb",
        "population": "population users activeusers vus",
        "ok": "success ok",
    }.items()
}
# Units that a logging library or standard fixes for a name, with a field that shows it is that library.
CONVENTIONS = {
    ("eventduration", "eventduration"): ("ns", "the Elastic Common Schema"),
    ("responsetime", "resstatuscode"): ("ms", "pino"),
    ("metaresponsetime", "metaresstatuscode"): ("ms", "express-winston"),
    ("latenciesrequest", "latencieskong"): ("ms", "Kong"),
    ("responselatency", "requesttime"): ("ms", "Amazon API Gateway"),
    ("elapsed", "requestpath"): ("ms", "Serilog"),
    ("elapsed", "jid"): ("s", "Sidekiq"),
    ("ctxelapsed", "ctxjid"): ("s", "Sidekiq"),
}
_NOT_WHOLE = ("part", "other")
_NOT_ABOUT_THE_REQUEST = ("headers.", "header.", "query.", "params.", "body.", "cookies.")


def candidates(role: str, names: Iterable[str]) -> list[str]:
    """The fields that are named like a role. A nested field also goes by the end of its path."""
    usual = USUAL[role]
    ranked = []
    for name in names:
        if not any(part in name.lower() for part in _NOT_ABOUT_THE_REQUEST):
            path = name.split(".")
            for skipped in range(len(path)):
                if (
                    role in ("duration", "start", "end")
                    and meaning_of(".".join(path[:skipped])) in _NOT_WHOLE
                ):
                    break
                tail = ".".join(path[skipped:])
                stem, unit = split_unit(tail)
                if found := [usual.index(key) for key in (stem, key_of(tail)) if key in usual]:
                    ranked.append((min(found), skipped, unit is None, name))
    return list(dict.fromkeys(name for *_, name in sorted(ranked)))
