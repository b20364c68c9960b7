"""The document of `whatif` as text: the verdict in plain words, then the figures."""

import math
from collections.abc import Sequence

from opanalysis.fitted.model import Estimate
from opanalysis.report import whatif_tables as tables
from opanalysis.report.analysis_sentences import BASES
from opanalysis.report.calc_format import percent, wrapped
from opanalysis.report.load_test_text import knee_sentences, target_sentence
from opanalysis.report.phrases import Form, counted, rate_and_multiple, servers, size, with_interval
from opanalysis.report.sizing_text import needed
from opanalysis.units import format_number, format_rate, format_seconds
from opanalysis.whatif.whatif_schema import (
    EntryModel,
    GrowthDocument,
    LoadTestDocument,
    NoticeDocument,
    Outcome,
    ScalabilityDocument,
    SloDocument,
    SpikeOutcome,
    TargetVerdict,
    WhatifDocument,
)

_LABELS = {True: "MET", False: "MISSED", None: "CANNOT TELL"}
_FATES = {True: "is MET", False: "is MISSED", None: "cannot be judged"}
_ABOUT_A_TESTS_PEAK = ("near_capacity", "may_be_overloaded", "probably_overloaded", "linear_scaling_assumed")
_SAID_OF_TODAY = ("separate_pools", "saturated_by_its_clients", "replicas_varied", "outage", "more_episodes")
_FOLLOW_FROM_NO_LIMIT = ("beyond_the_data", "sizing_without_capacity", "growth_without_capacity")


def whatif_text(document: WhatifDocument) -> str:
    today = _today(document.model) if document.model else ""
    if any(each.code == "outage" for each in document.notices):
        today += " Outages are left out; analyze lists them."
    said = [*verdict(document), today]
    parts = [*map(wrapped, said), *tables.all_text(document), wrapped(tables.legend(document.scenarios))]
    return "\n\n".join(filter(None, parts))


def other_notices(document: WhatifDocument) -> list[NoticeDocument]:
    """Those that the text has not said."""
    said = {*_SAID_OF_TODAY, *said_by_verdict(document.slo, document.scenarios, document.load_test)}
    said.update(["collapsed"] if document.load_test and document.load_test.collapsed else [])
    if any(each.code == "capacity_unknown" for each in document.notices):
        said.update(_FOLLOW_FROM_NO_LIMIT)
    return [each for each in document.notices if each.code not in said]


def said_by_verdict(
    slo: SloDocument | None, scenarios: Sequence[Outcome], test: LoadTestDocument | None
) -> list[str]:
    """The codes of the notices that `target_verdict` puts in its own words, or makes needless."""
    if _answered_by_test(scenarios, test):
        return list(_ABOUT_A_TESTS_PEAK)
    return ["target_unreachable"] if slo and len(slo.targets) == 1 and _is_unreachable(slo, scenarios) else []


def _is_unreachable(slo: SloDocument, scenarios: Sequence[Outcome]) -> bool:
    return bool(slo.unreachable) and not any(each.slo_met for each in scenarios)


def verdict(document: WhatifDocument, *, with_knee: bool = True) -> list[str]:
    """The answer in plain words, a paragraph for each part of the question."""
    scenarios, law, growth = document.scenarios, document.scalability, document.growth
    said = [_growth(growth, tables.size_of(growth.periods[0].outcome.system))] if growth else []
    if len(scenarios) == 1 and scenarios[0].spike:
        said.append(_spike(scenarios[0].spike))
    if document.slo:
        said.insert(0, target_verdict(document.slo, scenarios, document.load_test))
    elif scenarios:
        said.append(outlook(scenarios))
    if with_knee and (test := document.load_test) and test.knee:
        said.append(knee_sentences(test))
    return [*said, *([_scalability(law)] if law else [])]


def _today(entry: EntryModel) -> str:
    model = entry.fitted
    peak = f"The peak is {format_rate(model.peak_rate)}" if model.peak_rate else "The peak is unknown"
    if model.limit is None:
        return f"{peak}. The data does not show where this system fills."
    limit = with_interval(model.limit, format_rate)
    if model.first_full_pool:
        return (
            f"{peak}. Pool {model.first_full_pool} fills first, at a total of {limit}. {BASES[model.basis]}"
        )
    where = f" at {entry.bottleneck}, the bottleneck" if entry.bottleneck else ""
    on = _on(size(model.servers, model.replicas))
    return f"{peak}{on}{where}, and it saturates at {limit}. {BASES[model.basis]}"


def _on(machines: str) -> str:
    return f" on {machines}" if machines else ""


def outlook(scenarios: Sequence[Outcome]) -> str:
    """The heaviest scenario that holds, and the lightest that does not."""
    holding = [each for each in scenarios if each.stable is not False]
    failing = [each for each in scenarios if each.stable is False]
    told = [max(holding, key=_weight)] if holding else []
    told += [min(failing, key=_weight)] if failing else []
    return " ".join(f"{_subject(each)} {_fate(each)}." for each in told)


def _weight(scenario: Outcome) -> tuple[float, float]:
    return scenario.users or scenario.rate or 0.0, scenario.utilization or 0.0


def _subject(scenario: Outcome) -> str:
    if scenario.users:
        load = f"With {counted(scenario.users, 'user')}"
    else:
        load = f"At {rate_and_multiple(scenario.rate, scenario.load)}"
    on = _on(tables.size_of(scenario.system))
    changes = tables.changes(scenario.system)
    return f"{load}{on}{f' ({changes})' if changes else ''},"


def _fate(scenario: Outcome) -> str:
    if scenario.stable is False:
        growth = scenario.backlog_growth
        place = f"pool {scenario.fullest_pool}" if scenario.pools else "the system"
        return f"{place} is overloaded: the backlog grows{f' by {format_rate(growth)}' if growth else ''}"
    times = scenario.response_seconds
    if times is None:
        busy = scenario.utilization
        return f"{f'the servers are {percent(busy)} busy, and ' if busy else ''}the response time is unknown"
    if scenario.stable is None:
        least = format_seconds(times.mean.low)
        return (
            f"the data cannot tell whether the system keeps up; a response takes at least {least} on average"
        )
    said = f"a response takes {with_interval(times.mean)} on average"
    if (p95 := times["p95"]) and times.mean.high is not None:
        said += f", and 95% take under {with_interval(p95)}"
    if scenario.loss:
        said += f"; {percent(scenario.loss.value)} of requests are turned away"
    return said


def target_verdict(slo: SloDocument, scenarios: Sequence[Outcome], test: LoadTestDocument | None) -> str:
    """A load test's own answer comes first, unless a load was asked about: its peak is nobody's traffic."""
    measured = target_sentence(test, slo.targets)
    if not _answered_by_test(scenarios, test):
        return f"{_predicted(slo, scenarios, f'{_highest(slo)} {_needs(slo)}'.strip())} {measured}".strip()
    limits, at_peak = slo.limits, f"{_FATES[slo.met]} at the test's peak"
    if limits.max_rate:
        cautious = _to_be_safe(limits.max_rate_cautious, limits.max_rate, _at_most)
        at_peak = f"holds up to {_at_most(limits.max_rate)}{cautious}, and {at_peak}"
    return f"{measured} Independent users queue more than a test's clients do. For them the target {at_peak}."


def _answered_by_test(scenarios: Sequence[Outcome], test: LoadTestDocument | None) -> bool:
    if not (test and test.closed and test.knee and test.highest_meeting_targets) or len(scenarios) != 1:
        return False
    return scenarios[0].load == 1 and not (scenarios[0].users or scenarios[0].spike)


def _predicted(slo: SloDocument, scenarios: Sequence[Outcome], sizes: str) -> str:
    deciding = [each for each in scenarios if each.slo_met is slo.met]
    judged = [one for each in deciding for one in each.targets]
    judged = judged or [one for each in scenarios if each.spike for one in each.spike.targets]
    targets = " and ".join(dict.fromkeys(each.target for each in judged if each.met is slo.met))
    if _is_unreachable(slo, scenarios):
        time = format_seconds(slo.unqueued_seconds) if slo.unqueued_seconds else "too long"
        return (
            f"UNREACHABLE: {targets}. Requests take {time} even when nobody waits, so more servers cannot "
            "help; only faster requests can."
        )
    label = _LABELS[slo.met]
    if not deciding:
        return f"{label}: {targets}, at the end of the spike. {sizes}".strip()
    count = f" in {len(deciding)} of {len(scenarios)} scenarios" if len(scenarios) > 1 else ""
    told = max(deciding, key=_weight) if slo.met else min(deciding, key=_weight)
    return f"{label}: {targets}{count}. {_judgement(told)} {sizes}".strip()


def _judgement(scenario: Outcome) -> str:
    deciding = [each for each in scenario.targets if each.met is scenario.slo_met]
    figures = [_figure(each, each.predicted) for each in deciding if each.predicted]
    telling = scenario.stable or (scenario.stable is None and scenario.slo_met is False)
    fate = " and ".join(figures) if figures and telling else _fate(scenario)
    certain = [each.certain for each in deciding]
    sure = scenario.slo_met is None or (all(certain) if scenario.slo_met else any(certain))
    doubt = "" if sure else " That is within the model's doubt, so it could go either way."
    return f"{_subject(scenario)} {fate}.{doubt}"


def _figure(judged: TargetVerdict, predicted: Estimate) -> str:
    name = judged.target.partition("<")[0].strip()
    form = format_seconds if judged.measure in ("response", "wait") else percent
    place = f" at {judged.station}" if judged.station else ""
    return f"{name}{place} is {with_interval(predicted, form)}"


def _highest(slo: SloDocument) -> str:
    limits, today = slo.limits, tables.size_of(slo.systems[0].system)
    holds = (
        f"{f'On {today} the' if today else 'The'} target {'holds' if limits.max_rate_bounded else 'may hold'}"
    )
    if limits.max_users:
        cautious = _to_be_safe(limits.max_users_cautious, limits.max_users, "{:,}".format)
        return f"{holds} up to {limits.max_users:,} users{cautious}."
    if limits.max_rate:
        cautious = _to_be_safe(limits.max_rate_cautious, limits.max_rate, _at_most)
        return f"{holds} up to {_at_most(limits.max_rate)}{cautious}."
    return ""


def _needs(slo: SloDocument) -> str:
    needs, in_replicas, said = slo.needs, slo.systems[0].system.in_replicas, []
    if amounts := needed(needs, in_replicas):
        users = needs.min_servers_users
        load = f"{users:,} users" if users else format_rate(needs.min_servers_rate or 0.0)
        said.append(f"For {load} you need {amounts}{', for each pool to meet it' if needs.pools else ''}.")
    if in_replicas and needs.min_replicas_spike:
        if needs.min_replicas_spike != needs.sizes.min_replicas:
            said.append(f"The spike needs {counted(needs.min_replicas_spike, 'replica')}.")
    elif needs.min_servers_spike and needs.min_servers_spike != needs.sizes.min_servers:
        said.append(f"The spike needs {servers(needs.min_servers_spike)}.")
    return " ".join(said)


def _at_most(rate: float) -> str:
    """Rounded down, so that the target holds at the rate as printed."""
    step = min(10.0 ** (math.floor(math.log10(rate)) - 2), 1) if rate >= 0.1 else 0
    return format_rate(math.floor(rate / step + 1e-6) * step if step else rate)


def _to_be_safe(cautious: float | None, best: float, form: Form) -> str:
    if cautious is None:
        return " (a best estimate, with no safe figure)"
    return "" if form(cautious) == form(best) else f" ({form(cautious)} to be safe)"


def _growth(growth: GrowthDocument, machines: str) -> str:
    period = tables.each_period(growth.period_seconds)
    pace = f"Growing {percent(growth.factor - 1)} {period} from the peak{_on(machines)}"
    events = {
        "the target breaks": (
            growth.slo_breaks_after_seconds,
            growth.slo_breaks_cautious_after_seconds,
            growth.slo_breaks_on,
        ),
        "the system saturates": (
            growth.saturates_after_seconds,
            growth.saturates_cautious_after_seconds,
            growth.saturates_on,
        ),
    }
    said = [f"{text} {_when(*when)}" for text, when in events.items() if when[0] is not None]
    return f"{pace}, {', and '.join(said) or 'the data cannot tell when the system saturates'}."


def _when(seconds: float | None, earliest: float | None, date: str | None) -> str:
    if not seconds:
        return "already"
    notes = [date]
    if earliest is not None and tables.span(earliest) != tables.span(seconds):
        notes.append(f"{tables.span(earliest)} to be safe" if earliest else "perhaps already")
    noted = "; ".join(filter(None, notes))
    return f"after {tables.span(seconds)}{f' ({noted})' if noted else ''}"


def _spike(spike: SpikeOutcome) -> str:
    start = f"After {format_seconds(spike.seconds)} at {format_rate(spike.rate)}"
    if spike.worst_delay_seconds is None or spike.backlog is None:
        return f"{start}, the delay is unknown."
    drain, lost = spike.drain_seconds, spike.lost
    return (
        f"{start}, a request waits {with_interval(spike.worst_delay_seconds)} behind "
        f"{format_number(spike.backlog.value)} others, and the backlog "
        f"{f'drains in {with_interval(drain)}' if drain else 'never drains'}."
    ) + (f" About {lost.value:,.0f} requests are turned away." if lost else "")


def _scalability(law: ScalabilityDocument) -> str:
    peak, most = law.peak_concurrency, law.peak_throughput
    level = {"users": "a user count", "servers": "a server count"}.get(law.basis, "a concurrency")
    highest = law.highest_concurrency
    seen = peak.value is not None and peak.value <= highest
    if peak.value is not None:
        shape = (
            f"{'peaks' if seen else 'would peak'} at {with_interval(most, format_number)}, "
            f"at {level} of {with_interval(peak, format_number)}"
        )
    elif most.value is not None:
        shape = f"would level off towards {with_interval(most, format_number)}"
    else:
        shape = "grows in proportion to concurrency"
    reach = "" if seen else f" The measurements stop at {level} of {format_number(highest)}."
    return f"By the Universal Scalability Law, throughput {shape}.{reach}"
