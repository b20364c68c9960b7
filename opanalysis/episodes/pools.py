"""Telling apart the separate pools behind one proxy."""

from dataclasses import dataclass

import numpy as np

from collectors.tables import OTHER, Floats, Outcome, Requests
from opanalysis.episodes.replicas import named_backends
from opanalysis.laws.groups import NONE
from opanalysis.laws.measurements import Measurements

_ALIKE = 0.5  # backends of one pool have at least this share of their hosts or routes in common
_LEAST_REQUESTS = 200  # fewer cannot be fitted, and join the largest pool
_LEAST_SHARE = 0.002  # of the requests; less is a health check or an admin page
_LEAST_TOGETHER = 0.5  # of the shorter-lived pool's time; pools in turn are one pool and a deploy
_MOST_HOSTS = 8  # the largest are compared, and the others join the first pool
_CLEARLY = 5.0  # standard errors
_HELD_UP = 0.2  # of the delay that one of a host's own requests causes it
_STEADY_SECONDS = 60.0  # within which the servers keep their speed


@dataclass(frozen=True)
class Pool:
    """The requests whose `dimension` is one of `members`."""

    name: str
    dimension: str
    members: tuple[str, ...]


def find_pools(measurements: Measurements) -> list[Pool]:
    """The largest comes first, and also has the requests that reached none. Empty for a single pool."""
    if "host" in measurements.groups:  # each file is a replica
        return []
    return _by_backends(measurements) if named_backends(measurements) else _by_waits(measurements)


def _by_backends(measurements: Measurements) -> list[Pool]:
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


def _by_waits(measurements: Measurements) -> list[Pool]:
    """With no backends named: hosts share a pool if the requests of one hold up those of the other."""
    groups = measurements.groups.get("virtual_host")
    if groups is None or len(groups.codes) < 2:
        return []
    rows = measurements.stretches.rows()
    rows = rows if rows.outcome is None else rows[rows.outcome == Outcome.SERVED.value]
    if (labels := rows.virtual_host) is None:
        return []
    counts = np.bincount(labels.codes + 1, None, len(labels.names) + 1)[1:]
    hosts = np.argsort(-counts, kind="stable")[:_MOST_HOSTS]
    hosts = hosts[counts[hosts] >= max(_LEAST_REQUESTS, _LEAST_SHARE * len(rows))]
    if len(hosts) < 2:
        return []
    delay, error = _delays([rows[labels.codes == host] for host in hosts])
    held_up = (delay > _CLEARLY * error) & (delay >= _HELD_UP * np.diag(delay)[:, None])
    idle = held_up.sum(axis=1) == 0  # hosts that never wait show no pool of their own
    unsure = (delay + 2 * error > _HELD_UP * np.diag(delay)[:, None]) & ~idle[:, None]
    linked = held_up | held_up.T | (unsure & (unsure.T | idle)) | np.outer(idle, idle)
    leaders = np.linalg.matrix_power(linked | linked.T | np.eye(len(hosts), dtype=bool), len(hosts)).argmax(1)
    members = [[labels.names[host] for host in hosts[leaders == each]] for each in np.unique(leaders)]
    members[0] += sorted(set(groups.codes) - {labels.names[host] for host in hosts})
    return [Pool(own[0], "virtual_host", tuple(own)) for own in members] if len(members) > 1 else []


def _delays(hosts: list[Requests]) -> tuple[Floats, Floats]:
    """By how much each request in flight for a column's host slows one for a row's, and the standard errors.

    A least-squares fit within each minute, so that a load or a slowdown that they share counts for nothing.
    """
    edges = [(np.sort(rows.start), np.sort(rows.end)) for rows in hosts]
    slopes, errors = [], []
    for rows in hosts:
        found = [
            np.searchsorted(starts, rows.start) - np.searchsorted(ends, rows.start) for starts, ends in edges
        ]
        table = np.c_[np.log(rows.duration + rows.duration.mean()), np.transpose(found)]
        minute = np.unique(rows.start // _STEADY_SECONDS, return_inverse=True)[1]
        table -= np.transpose([np.bincount(minute, each) / np.bincount(minute) for each in table.T])[minute]
        inverse = np.linalg.inv(table[:, 1:].T @ table[:, 1:] + np.eye(len(hosts)))
        slopes.append(inverse @ table[:, 1:].T @ table[:, 0])
        # Requests that wait together err together, so the errors are summed by minute (Liang and Zeger 1986).
        left = table[:, 0] - table[:, 1:] @ slopes[-1]
        scores = inverse @ [np.bincount(minute, each * left) for each in table[:, 1:].T]
        errors.append(np.sqrt(np.maximum((scores**2).sum(axis=1), left.var() * np.diag(inverse))))
    return np.array(slopes), np.array(errors)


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
