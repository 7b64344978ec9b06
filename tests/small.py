"""One small problem for every test that needs a real fit, so that it is compiled once."""

import warnings

import numpy as np

import cafmmm
from cafmmm.api.fitting import Fitting
from cafmmm.sampling.kernels.nuts import unadapted
from cafmmm.sampling.kernels.paper.kernel import default_tuning
from cafmmm.sampling.runtime.driver import kernel_for

BASIS = cafmmm.BSpline(n_basis=6)
MODEL = cafmmm.Model("x1", n_eigen=2, basis=BASIS)


def study(seed=0):
    return cafmmm.simulate.mixture(50, n_points=15, basis=BASIS, seed=seed)


def with_covariates(curves, **columns):
    return curves._replace(_covariates=curves.covariates.assign(**columns))


def labelled(each=3):
    """The study's curves, with the purest of each feature labelled in the covariate `kind`."""
    curves, z = study().curves, np.asarray(study().memberships)[:, 0]
    kind = np.full(len(z), None)
    kind[np.argsort(-z)[:each]], kind[np.argsort(z)[:each]] = "<one>", "$two$"
    return with_covariates(curves, kind=kind)


def fit(curves=None, model=MODEL, **options):
    options = {"chains": 2, "draws": 60, "progress": False} | options
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cafmmm.ConvergenceWarning)
        return model.fit(study().curves if curves is None else curves, **options)


def sites(fit):
    return fit._posterior.record.sites


def assert_same_draws(first, second):
    assert sites(first).keys() == sites(second).keys()
    for name, draws in sites(first).items():
        np.testing.assert_array_equal(draws, sites(second)[name], err_msg=name)


def first_call(model, curves, sampler="gibbs", tempering=None):
    """The first call that a fit would make, but of the kernel that draws its samples."""
    settings = model._settings(0, 2, 25, None, sampler, tempering)
    call = next(Fitting(model._problem(curves), model._priors, settings).run.task())[0]
    chain = unadapted(call.chain.state) if sampler == "nuts" else call.chain
    chain = chain._replace(tuning=default_tuning()) if sampler == "paper" else chain
    return call._replace(kernel=kernel_for(settings), chain=chain)
