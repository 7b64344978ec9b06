"""Refit on resamples of the curves by the search alone, to see whether the features recur."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pandas as pd

from cafmmm.api.progress import Progress
from cafmmm.data.subjects import subject_covariate
from cafmmm.errors import ConvergenceWarning, InputError, warn, whole_number
from cafmmm.posterior.arrays import into_simplex
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.diagnostics import recurrence
from cafmmm.posterior.diagnostics.modes import mode_posterior
from cafmmm.posterior.identification.labels import match_features
from cafmmm.posterior.likelihood import new_subjects
from cafmmm.posterior.quantities.coordinates import generator
from cafmmm.sampling.kernels.gibbs import Gibbs
from cafmmm.sampling.pooled.path import Path
from cafmmm.sampling.runtime.devices import if_present
from cafmmm.sampling.runtime.engine import Engine
from cafmmm.sampling.runtime.tasks import Task, advance, together
from cafmmm.sampling.search.annealing import Search, best
from cafmmm.sampling.search.factor_analysis import FactorAnalysis
from cafmmm.sampling.search.resize import subset
from cafmmm.sampling.target import Target
from cafmmm.sampling.thresholds import SEARCHED_CURVES

_CALLS = 2  # of the kernel after a search, whose draws stand for the refit
_MOST_MEMBERSHIPS, _FEWEST_DRAWS = 50_000, 10  # curves times draws, of one refit
_OWN_DRAWS = 100  # of each chain
_REDRAWS = 50


def stability(posterior: Posterior, resamples: int, seed: int, progress: bool) -> pd.DataFrame:
    """See `Fit.stability`."""
    K, info = posterior.n_features, posterior.record.info
    if K == 1:
        raise InputError(recurrence.ONE_FEATURE)
    rngs = generator(seed).spawn(whole_number(resamples, "resamples", 1))
    # The search takes the curves as independent; it is the resamples that respect subjects.
    problem = posterior.problem.without_subjects()
    whole = Target.build(problem, posterior.priors)
    targets = _targets(whole, [_resample(posterior, rng) for rng in rngs])
    tasks = [_refit(posterior, target, rng) for target, rng in zip(targets, rngs, strict=True)]
    with closing(Progress(progress)) as bar:
        engine = Engine(if_present(info.device), None, info.chains)
        refits = engine.run(together(tasks), bar.searched)

    own = mode_posterior(posterior).thinned(_OWN_DRAWS).z.mean(axis=(0, 1))
    correlations = [
        match_features(own, _memberships(replace(posterior, problem=problem), sites, rng))[1]
        for sites, rng in zip(refits, rngs, strict=True)
    ]
    table = recurrence.remember(posterior, np.array(correlations))
    if not recurrence.recur(table):
        warn(table.attrs["summary"], ConvergenceWarning)
    return table


def _resample(posterior: Posterior, rng: np.random.Generator) -> np.ndarray:
    """Positions of curves, as many as the fit's own search had, so that its program serves again.

    That is the bootstrap, or for many curves a subsample. A subject's curves stay together.
    """
    covariates, data = posterior.problem.curves.covariates, posterior.statistics
    subjects = np.arange(N := posterior.n_curves)
    if (name := posterior.problem.subject or subject_covariate(covariates)) is not None:
        codes = pd.factorize(covariates[name])[0]
        subjects = np.where(codes < 0, N + subjects, codes)
    members = list(pd.Series(subjects).groupby(subjects).indices.values())
    many = N > 2 * SEARCHED_CURVES
    # A resample that lacks a rare level of a factor could say nothing of the curves that have it.
    for _ in range(_REDRAWS):
        drawn = rng.permutation(len(members)) if many else rng.integers(len(members), size=N)
        rows = np.concatenate([members[j] for j in drawn])[: SEARCHED_CURVES if many else N]
        if all(np.linalg.matrix_rank(x[rows]) == x.shape[1] for x in (data.x, data.x_cov)):
            return np.sort(rows)
    raise InputError(
        "Resamples of these curves keep missing a level of a factor, because too many levels have "
        "only a curve or two. Merge the rare levels, or leave the factor out of the formula."
    )


def _targets(whole: Target, resamples: list[np.ndarray]) -> list[Target]:
    """The posterior given each resample, all of one shape."""
    targets = [subset(whole, rows) for rows in resamples]
    size, N = max(len(one.gaps.curve) if one.gaps else 0 for one in targets), len(resamples[0])
    return [one._replace(gaps=one.gaps and one.gaps.padded(size, N)) for one in targets]


def _refit(
    posterior: Posterior, target: Target, rng: np.random.Generator
) -> Task[dict[str, np.ndarray]]:
    """A few draws, as the sites of one chain. The starts owe nothing to the fit."""
    K, variant = posterior.n_features, posterior.state((0, 0)).variant._replace(subjects=0)
    factors = FactorAnalysis.fit(target.data)
    if (shrinkage := posterior.record.info.shrinkage) is not None:
        parts = [(yield from Path(target, factors, K, variant).follow(rng, shrinkage)).sites]
    else:
        search, parts = Search(target, factors, K, posterior.n_eigen, variant, rng), []
        chain = best([(yield from search.run())]).chain
        for _ in range(_CALLS):
            result = yield from advance(Gibbs(), rng, chain, target, 1)
            chain = result.chain
            parts.append(result.sites)
    return {name: np.concatenate([part[name] for part in parts])[None] for name in parts[0]}


def _memberships(
    posterior: Posterior, sites: dict[str, np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    """The mean memberships (N, K) that a refit gives all curves, as it would give new ones."""
    record = replace(posterior.record, sites=sites, stats={}, state={})
    refit = Posterior.identify(posterior.problem, posterior.priors, record)
    few = refit.thinned(max(_FEWEST_DRAWS, _MOST_MEMBERSHIPS // posterior.n_curves))
    return into_simplex(new_subjects(few, posterior.statistics, rng)[1]).mean(axis=(0, 1))
