"""Telling apart the separate pools behind one proxy."""

from dataclasses import dataclass

import numpy as np

from collectors.tables import OTHER, Floats
from opanalysis.episodes.replicas import named_backends
from opanalysis.laws.groups import NONE
from opanalysis.laws.measurements import Measurements

_ALIKE = 0.5  # backends of one pool have at least this share of their hosts or routes in common
_LEAST_REQUESTS = 200  # fewer cannot be fitted, and join the largest pool
_LEAST_SHARE = 0.002  # of the requests; less is a health check or an admin page
_LEAST_TOGETHER = 0.5  # of the shorter-lived pool's time; pools in turn are one pool and a deploy


@dataclass(frozen=True)
class Pool:
    """The requests whose `dimension` is one of `members`."""

    name: str
    dimension: str
    members: tuple[str, ...]


def find_pools(measurements: Measurements) -> list[Pool]:
    """The largest comes first, and also has the requests that reached none. Empty for a single pool."""
    if not named_backends(measurements) or "host" in measurements.groups:
        return []
    for dimension in ("virtual_host", "route"):
        if dimension not in measurements.links:
            continue
        backends, labels, counts = measurements.links[dimension].table()
        least = max(_LEAST_REQUESTS, _LEAST_SHARE * counts.sum())
        clusters = [rows for rows in _clusters(counts) if counts[rows].sum() >= least]
        members = [[backends[row] for row in rows] for rows in clusters]
        kept = _beside_the_first(measurements, members) if len(clusters) > 1 else []
        if len(kept) < 2:
            continue
        apart = {name for at in kept[1:] for name in members[at]}
        members[0] += sorted(set(measurements.groups["backend"].codes) - apart - set(members[0]))
        names = [members[at][0] for at in kept]
        if dimension == "virtual_host":
            hosts = [labels[int(counts[clusters[at]].sum(axis=0).argmax())] for at in kept]
            names = [
                host if hosts.count(host) == 1 and host not in (NONE, OTHER) else backend
                for host, backend in zip(hosts, names, strict=True)
            ]
        return [Pool(name, "backend", tuple(members[at])) for name, at in zip(names, kept, strict=True)]
    return []


def _clusters(counts: Floats) -> list[list[int]]:
    """Backends grouped by what they are asked for, largest first: leader clustering (Hartigan 1975)."""
    totals = counts.sum(axis=1)
    profiles, clusters = np.zeros((0, counts.shape[1])), list[list[int]]()
    for row in np.argsort(-totals, kind="stable").tolist():
        shares = profiles / profiles.sum(axis=1, keepdims=True)
        common = np.minimum(shares, counts[row] / totals[row]).sum(axis=1)
        # A few requests cannot cover many routes, so allow for what chance alone leaves out.
        alike = _ALIKE * np.minimum(totals[row] * shares**2, shares).sum(axis=1)
        if (common > alike).any():
            best = int((common / alike).argmax())
            clusters[best].append(row)
            profiles[best] += counts[row]
        else:
            clusters.append([row])
            profiles = np.vstack([profiles, counts[row]])
    return sorted(clusters, key=lambda rows: -totals[rows].sum())


def _beside_the_first(measurements: Measurements, members: list[list[str]]) -> list[int]:
    """Which of the clusters were in use at the same time as the first."""
    groups = measurements.groups["backend"]
    index, codes, _ = groups.sums()
    seen = [index[np.isin(codes, [groups.codes.get(name, -1) for name in names])] for names in members]
    spans = [(own.min(), own.max() + 1) if len(own) else (0, 0) for own in seen]
    begin, end = spans[0]
    return [
        at
        for at, (first, last) in enumerate(spans)
        if min(end, last) - max(begin, first) > _LEAST_TOGETHER * min(end - begin, last - first)
    ]
