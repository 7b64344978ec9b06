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
from cafmmm.sampling.search.resampling import resample
from cafmmm.sampling.target import Target

_ROUNDS = 2  # between the draws after a search, which stand for the refit
_MOST_MEMBERSHIPS, _FEWEST_DRAWS = 50_000, 10  # curves times draws, of one refit
_OWN_DRAWS = 100  # of each chain


def stability(posterior: Posterior, resamples: int, seed: int, progress: bool) -> pd.DataFrame:
    """See `Fit.stability`."""
    K, info = posterior.n_features, posterior.record.info
    if K == 1:
        raise InputError(recurrence.ONE_FEATURE)
    rngs = generator(seed).spawn(whole_number(resamples, "resamples", 1))
    # The search takes the curves as independent; it is the resamples that respect subjects.
    problem = posterior.problem.without_subjects()
    whole = Target.build(problem, posterior.priors)
    covariates, subjects = problem.curves.covariates, np.arange(N := posterior.n_curves)
    if (name := posterior.problem.subject or subject_covariate(covariates)) is not None:
        codes = pd.factorize(covariates[name])[0]
        subjects = np.where(codes < 0, N + subjects, codes)
    targets = [drawn[1] for rng in rngs if (drawn := resample(whole, subjects, rng))]
    if len(targets) < len(rngs):
        raise InputError(
            "Resamples of these curves keep missing a level of a factor, because too many levels "
            "have only a curve or two. Merge the rare levels, or leave the factor out."
        )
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


def _refit(
    posterior: Posterior, target: Target, rng: np.random.Generator
) -> Task[dict[str, np.ndarray]]:
    """A few draws, as the sites of one chain. The starts owe nothing to the fit."""
    K, variant = posterior.n_features, posterior.state((0, 0)).variant._replace(subjects=0)
    factors = FactorAnalysis.fit(target.data)
    if (shrinkage := posterior.record.info.shrinkage) is not None:
        result = yield from Path(target, factors, K, variant).follow(rng, shrinkage)
    else:
        found = yield from Search(target, factors, K, posterior.n_eigen, variant, rng).run()
        result = yield from advance(Gibbs(), rng, best([found]).chain, target, _ROUNDS)
    return {name: np.asarray(draws)[None] for name, draws in result.sites.items()}


def _memberships(
    posterior: Posterior, sites: dict[str, np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    """The mean memberships (N, K) that a refit gives all curves, as it would give new ones."""
    record = replace(posterior.record, sites=sites, stats={}, state={})
    refit = Posterior.identify(posterior.problem, posterior.priors, record)
    few = refit.thinned(max(_FEWEST_DRAWS, _MOST_MEMBERSHIPS // posterior.n_curves))
    return into_simplex(new_subjects(few, posterior.statistics, rng)[1]).mean(axis=(0, 1))
