"""The NumPyro program is the paper's model, and NumPyro's own tools can use it."""

from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pytest
from numpyro.distributions import biject_to, constraints
from numpyro.infer import Predictive
from numpyro.infer.util import potential_energy
from scipy import stats

from cafmmm import InputError, Model, Priors
from cafmmm.sampling.runtime.compilation import cpu_options
from tests.model.compiled import program_terms, replicate, run
from tests.model.paper import CASES, POOLED, SUBJECTS, VARIANTS

TERMS = jax.jit(program_terms, compiler_options=cpu_options())


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def both_densities(case, beta=1.0, n=4):
    """Each site's log density at n draws, by the program and by the paper."""
    sites = case.draw(np.random.default_rng(0), n, beta)
    own = [jax.device_get(TERMS(*replicate(case, sites, i), beta)) for i in range(n)]
    paper = case.log_densities(sites, beta)
    return (
        {name: np.array([terms[name] for terms in own]) for name in own[0]},
        {name: terms.reshape(n, -1).sum(1) for name, terms in paper.items()},
    )


@pytest.mark.parametrize(
    "case",
    [
        *CASES.values(),
        *(VARIANTS[name] for name in ("shared t", "both weights")),
        *(POOLED[name] for name in ("pooled", "pooled, known")),
        *(SUBJECTS[name] for name in ("pooled, everything", "paper, everything")),
    ],
)
def test_each_site_has_the_density_that_the_paper_gives_it(case):
    own, paper = both_densities(case)
    assert own.keys() == paper.keys()
    for site, expected in paper.items():
        np.testing.assert_allclose(own[site], expected, rtol=1e-9, err_msg=site)


@pytest.mark.parametrize("name", ["shared", "gaps"])
def test_tempered_draws_have_the_tempered_density_up_to_a_constant(name):
    own, paper = both_densities(CASES[name], beta=0.7)
    assert np.ptp(sum(own.values()) - sum(paper.values())) < 1e-8


def test_a_nearly_flat_level_leaves_the_papers_random_walk():
    """With the level of the BayesFMMM preset, only the P - 1 steps of nu and eta count."""
    sites = CASES["shared"].draw(np.random.default_rng(0), 3)
    case = replace(CASES["shared"], priors=Priors.bayesfmmm())
    for i in range(3):
        parameters, inputs = replicate(case, sites, i)
        terms = jax.device_get(TERMS(parameters, inputs, 1.0))
        rows = np.concatenate([parameters["nu"][:, None], parameters["eta"]], axis=1)
        steps = stats.norm(0, parameters["tau"][..., None] ** -0.5).logpdf(np.diff(rows))
        # The map from a row to its steps and its level along a unit vector has determinant √P.
        level = stats.norm(0, case.priors.level_sd).logpdf(0) + np.log(rows.shape[-1]) / 2
        expected = (steps.sum(-1) + level).sum()
        assert terms["nu"] + terms["eta"] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    "name",
    [
        "ragged",
        "pooled",
        *(
            pytest.param(n, marks=pytest.mark.slow)
            for n in ("shared t, few gaps", "both weights", "pooled, both weights")
        ),
    ],
)
def test_the_marginal_program_integrates_the_scores_out(name):
    case = (CASES | VARIANTS | POOLED)[name]
    sites = case.draw(np.random.default_rng(0), 1)
    parameters, inputs = replicate(case, sites, 0)
    terms = run(partial(program_terms, likelihood="marginal"), parameters, inputs)
    paper = case.log_densities(sites)
    expected = {name: paper[name].sum() for name in paper if name not in ("chi", "deviation", "y")}
    (mean, eigenfunctions), points = case.coefficients(sites), case.points
    mean = (points.basis * mean[0, points.curve]).sum(-1)
    phi = np.empty((len(mean), 0))
    if case.n_eigen:
        phi = (points.basis[:, None] * eigenfunctions[0, points.curve]).sum(-1)
    if "shared_root" in sites:
        phi = np.hstack([phi, points.basis @ np.linalg.inv(sites["shared_root"][0]).T])
    if "weight" in sites:
        phi /= np.sqrt(sites["weight"][0, points.curve, None])
    covariance = phi @ phi.T * (points.curve[:, None] == points.curve)
    law = stats.multivariate_normal(mean, covariance + np.diag(case.noise_sd(sites)[0] ** 2))
    expected["log_likelihood"] = law.logpdf(sites["y"][0])
    assert {name: float(value) for name, value in terms.items()} == pytest.approx(expected)


def users_program(priors=None):
    case = CASES["shared"]
    model = Model(case.formula, n_eigen=case.n_eigen, basis=case.basis, priors=priors)
    return model.program(case.problem.curves)


@pytest.mark.slow  # JAX's gamma sampler takes 20 seconds to compile
def test_predictive_draws_finite_values_under_the_default_priors():
    predictive = Predictive(users_program(), num_samples=1000)
    draws = run(lambda key: predictive(key, observed=False), jax.random.key(0))
    assert draws["y"].shape == (1000, len(CASES["shared"].points.y))
    assert [name for name, value in draws.items() if not np.isfinite(value).all()] == []
    assert draws["y"].std(0).min() > 0
    assert stats.kstest(draws["tau"].ravel(), stats.gamma(1, scale=10).cdf).pvalue > 1e-4


@pytest.mark.parametrize("likelihood", ["conditional", "marginal"])
def test_the_potential_of_nuts_and_svi_has_the_right_gradient(likelihood):
    rng, program = np.random.default_rng(0), users_program()
    sites = CASES["shared"].draw(rng, 1)
    shapes = {name: value.shape[1:] for name, value in sites.items() if name != "y"}
    shapes |= {n: biject_to(constraints.simplex).inverse_shape(shapes[n]) for n in ("z", "pi")}
    if likelihood == "marginal":
        del shapes["chi"]
    point, direction = ({n: rng.uniform(-1, 1, s) for n, s in shapes.items()} for _ in range(2))
    potential = partial(potential_energy, program, (), {"likelihood": likelihood})
    evaluate = jax.jit(jax.value_and_grad(potential), compiler_options=cpu_options())
    (low, _), (_, gradient), (high, _) = (
        jax.device_get(evaluate({n: point[n] + step * direction[n] for n in point}))
        for step in (-1e-6, 0.0, 1e-6)
    )
    slope = sum((gradient[name] * direction[name]).sum() for name in point)
    assert slope == pytest.approx((high - low) / 2e-6, rel=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"likelihood": "joint"}, "'conditional' or 'marginal'"),
        ({"likelihood": "marginal", "observed": False}, "can draw y"),
    ],
)
def test_options_that_make_no_sense_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        users_program()(**options)
