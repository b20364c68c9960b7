"""What a load needs, in words: in replicas, in servers, or as a multiple of what was measured."""

from typing import NamedTuple

from opanalysis.pipeline.outlook import Advice
from opanalysis.report.phrases import counted, share
from opanalysis.units import format_number, format_rate
from opanalysis.whatif.whatif_schema import Needs, PoolNeeds, Sizes


class Amount(NamedTuple):
    text: str
    caution: str  # the safe figure, or that there is none; empty where the best estimate is safe

    def __str__(self) -> str:
        return f"{self.text} ({self.caution})" if self.caution else self.text


def amount(sizes: Sizes, in_replicas: bool) -> Amount | None:
    """In the unit that the operator can order: replicas for a fleet, and otherwise servers."""
    if sizes.min_replicas and (in_replicas or not sizes.min_servers):
        text, best, safe = (
            counted(sizes.min_replicas, "replica"),
            sizes.min_replicas,
            sizes.min_replicas_cautious,
        )
    elif sizes.min_servers:
        text, best, safe = counted(sizes.min_servers, "server"), sizes.min_servers, sizes.min_servers_cautious
    elif sizes.min_multiple:
        return _multiple(sizes.min_multiple, sizes.min_multiple_cautious)
    else:
        return None
    return Amount(text, _caution(best, safe))


def _multiple(best: float, cautious: float | None) -> Amount:
    if best > 1:
        return Amount(f"{best:,g} times today's size", _caution(best, cautious, " times"))
    is_safe = cautious is not None and cautious <= 1
    return Amount("no more than today's size", "" if is_safe else _caution(best, cautious, " times it"))


def needed(needs: Needs, in_replicas: bool) -> str:
    """Such as "7 servers at db (8 to be safe)". Empty when nothing was found."""
    if needs.pools:
        found = [(each.name, _pool_amount(each)) for each in needs.pools]
    else:
        found = [(needs.min_servers_station or "", amount(needs.sizes, in_replicas))]
    parts = [
        str(size._replace(text=f"{size.text} at {name}") if name else size) for name, size in found if size
    ]
    return " and ".join([", ".join(parts[:-1]), parts[-1]] if len(parts) > 2 else parts)


def _pool_amount(pool: PoolNeeds) -> Amount | None:
    found = amount(pool.sizes, (pool.replicas or 0) > 1)
    today = pool.replicas if (pool.replicas or 0) > 1 or not pool.servers else pool.servers
    if found is None or today is None:
        return found
    return found._replace(caution="; ".join(filter(None, [f"it had {today:,}", found.caution])))


def advice_sentence(advice: Advice) -> str:
    targets = " and ".join(advice.targets)
    goal = f"meet {targets}" if targets else f"stay under {share(advice.utilization)} busy"
    return f"To {goal} at {advised_load(advice)}, it needs {needed(advice.needs, advice.in_replicas)}."


def advised_load(advice: Advice) -> str:
    if advice.load == 1:
        return "today's peak"
    return f"{format_number(advice.load)}x the peak" if advice.load else format_rate(advice.rate)


def _caution(best: float, cautious: float | None, unit: str = "") -> str:
    if cautious is None:
        return "a best estimate, with no safe figure"
    return "" if cautious == best else f"{cautious:,g}{unit} to be safe"
