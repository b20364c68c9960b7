"""`--help` with the flags in groups. A flag that no group names is a common one, and comes first."""

import click

_OUTPUT = {"Output": "json csv html save force"}
_CONNECTION = {"Connections": "timeout bearer-token-file basic-auth-file header header-file ca-file"}
_COUNTERS = (
    "selector preset series station-label class-label device step duration poll-every proc-root sys-root"
)
_SOURCES = {
    "Which data to use": "since until include exclude interval sample-rate config",
    "Today's system (found from the data if not given)": "servers service shared-queue model",
    "If a file is not read correctly": "format log-format column timezone date-order encoding",
    "Prometheus and live counters": _COUNTERS,
    **_CONNECTION,
    "Reading on a Dask cluster": "scheduler piece-size",
}
_CHAINS = {"Birth-death chains": "births deaths"}
_GROUPS = {
    "analyze": _OUTPUT | _SOURCES,
    "whatif": {
        **_OUTPUT,
        "More questions": "sweep spike route-share route-speedup users think queues queue-limit "
        "pooling scalability",
        **_SOURCES,
    },
    "serve": {
        "Autoscaling": "servers-from scale-down-after start-up new-normal-after memory",
        "Other ways to be scraped": "textfile tls-cert tls-key tls-client-ca force",
        **_SOURCES,
    },
    "scan": _OUTPUT | _CONNECTION,
    "record": {"Which counters": _COUNTERS.replace("duration poll-every", ""), **_CONNECTION},
    "calc": {
        "Other queues": "capacity users think service-cv arrival-cv patience frame",
        **_CHAINS,
        "Operational laws": "response in-system wait in-queue utilization visits demand station-throughput "
        "completions period busy",
    },
    "simulate": {
        "Other queues": "capacity users think service-cv service-distribution arrival-cv "
        "arrival-distribution speeds batch patience frame",
        **_CHAINS,
    },
}


def write_help(name: str, context: click.Context, formatter: click.HelpFormatter) -> None:
    """The usage and what the command does, its examples, and then the flags."""
    command = context.command
    command.format_usage(context, formatter)
    command.format_help_text(context, formatter)
    command.format_epilog(context, formatter)
    records = {
        max(parameter.opts, key=len).removeprefix("--"): record
        for parameter in command.get_params(context)
        if isinstance(parameter, click.Option) and (record := parameter.get_help_record(context))
    }
    groups = {
        title: [records.pop(flag) for flag in flags.split() if flag in records]
        for title, flags in _GROUPS.get(name, {}).items()
    }
    for title, rows in {"Common options": list(records.values()), **groups}.items():
        if rows:
            with formatter.section(title):
                formatter.write_dl(rows, col_max=24)
