"""The series in which a reconstructed queue shows a resize or a deploy."""

import numpy as np

from opanalysis.episodes.change_points import Change, level_shift, likeliest_instant, structure_change
from opanalysis.fitting.estimators.likelihood.profile_likelihood import NO_QUEUE
from opanalysis.fitting.estimators.likelihood.reconstruction import Reconstruction
from opanalysis.fitting.estimators.likelihood.residuals import Residuals

_LEAST_REQUESTS = 800
_BLOCKS_IN_EACH = 4  # of the residuals' own blocks
_LOAD_STEP = 0.3  # as a logarithm; only loads this alike are compared
_LEAST_DEPLOY = 0.08  # of the mean service time; real servers' overheads move it by less


def change_in(found: Reconstruction) -> Change | None:
    if len(found.residuals.values) < _LEAST_REQUESTS:
        return None
    return _resize(found) or _deploy(found.residuals)


def _resize(found: Reconstruction) -> Change | None:
    likelihood = found.surveyed
    structures = list(likelihood.scores)
    split = structure_change(
        np.array([likelihood.score(each).sides for each in structures]),
        likelihood.score(NO_QUEUE).sides,
        [each.servers for each in structures],
        [each.outside / found.residuals.mean for each in structures],
    )
    if split is None or found.sizes:
        return None
    border, old, new = split
    favour = likelihood.each(structures[old], slice(border + 1)) - likelihood.each(
        structures[new], slice(border + 1, None)
    )
    return Change(likeliest_instant(found.sample.entered[likelihood.trace.rows], favour), "resize")


def _deploy(residuals: Residuals) -> Change | None:
    values = np.minimum(residuals.values, np.quantile(residuals.values, 0.995))
    firsts = np.linspace(0, len(values), _BLOCKS_IN_EACH * len(residuals.rates), endpoint=False).astype(
        np.intp
    )
    means = np.add.reduceat(values, firsts) / np.diff(firsts, append=len(values))
    load = -np.log(
        [
            np.mean(np.sort(gaps)[:-1]) + 1e-9
            for gaps in np.array_split(np.diff(residuals.instants), len(firsts))
        ]
    )
    first = level_shift(means, np.round((load - np.median(load)) / _LOAD_STEP), _LEAST_DEPLOY)
    return None if first is None else Change(float(residuals.instants[firsts[first]]), "deploy")
