"""What the wording of a log message says that it is. Both Python and Polars read these patterns."""


def _any_of(choices: str) -> str:
    """As words of a sentence, or of a value that is one name such as job.started or RequestReceived."""
    capitalised = "|".join(choice.capitalize() for choice in choices.split("|"))
    return (
        rf"""(?:(?:^|[\s\[(:"'|]|^[\w.-]*[_.-])(?i:{choices})|^[\w.]*[a-z](?:{capitalised}))(?:$|[^a-z/=])"""
    )


HTTP_STATUS = r"(?:20[0-6]|30[1-8]|4[0-2]\d|499|50[0-4])"  # those that are in use
HTTP = r"""\b(?:GET|POST|PUT|PATCH|DELETE|HEAD|OPTIONS)[\s"|]+(?:/|https?://)"""
FINISHED = _any_of(
    "finish|finished|complete|completed|done|succeeded|success|processed|performed|handled|served|responded|"
    "end|ended|sent|report"
)
FAILED = _any_of(
    "fail|failed|failure|error|errored|raised|panic|timeout|timed out|aborted|cancell?ed|disconnected|closed"
)
UNFINISHED = _any_of("start|started|starting|begin|incoming|received|accepted|progress|still|running")
OUTGOING = _any_of(
    "outgoing|outbound|egress|calling|http_?client|received http response|"
    "(?:client|external|upstream|downstream)[ _.](?:api |http )?(?:call|request)"
)
HOUSEKEEPING = _any_of(
    "health|healthcheck|heartbeat|keepalive|probe|summary|stats|statistics|totals|gc|sql|"
    "(?:db|database|slow)[ _.]query"
)
SUMMARY = r"(?i)^\s*((grand |sub)?totals?|aggregated?|overall|average)\s*:?\s*$"  # in place of a row's name
