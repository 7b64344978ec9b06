"""Each update leaves the program's density invariant, and a fault in it would show."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy import stats

from cafmmm.model import gradient
from cafmmm.model.state import from_sites, to_sites
from cafmmm.sampling.hamiltonian import transition
from cafmmm.sampling.kernels.sweep import default_updates
from cafmmm.sampling.moves import precisions, scores, slide
from cafmmm.sampling.padding import cropped_state, padded_chain, padded_target
from cafmmm.sampling.runtime import variates
from cafmmm.sampling.runtime.tasks import Chain
from cafmmm.sampling.runtime.variates import Variates
from cafmmm.sampling.updates import (
    coefficients,
    concentration,
    memberships,
    noise,
)
from cafmmm.sampling.updates import precisions as priors
from tests.model.compiled import program_terms, replicate, run
from tests.model.paper import CASES
from tests.sampling.exact import (
    BLANKS,
    FAIL,
    PASS,
    REPLICATES,
    UpdateStep,
    add_to_gamma_shapes,
    fixed_tuning,
    invariance,
    target_of,
)

ROWS = ("nu", "eta", "phi", "xi")
BETA = 0.7

# name: the update, the sites that it moves, and the cases that take each of its paths
UPDATES = {
    "memberships": (
        memberships.update_memberships,
        ("z", "chi"),
        ("shared", "sharp", "gaps", "one feature"),
    ),
    "coefficients": (coefficients.update_coefficients, ROWS, ("shared", "gaps", "ragged")),
    "noise variance": (noise.update_noise_variance, ("sigma2",), ("shared", "gaps")),
    "trajectory": (
        transition.update_hamiltonian,
        (*ROWS, "z", "chi"),
        ("shared", "gaps"),
    ),
    "smoothing": (
        priors.update_smoothing,
        ("tau",),
        ("shared", "surface", "fourier", "identity"),
    ),
    "local shrinkage": (priors.update_local_shrinkage, ("gamma",), ("ragged",)),
    "global shrinkage": (priors.update_global_shrinkage, ("delta",), ("ragged",)),
    "decay": (priors.update_shape, ("a2",), ("ragged",)),
    "concentration": (concentration.update_concentration, ("pi", "alpha3"), ("shared", "gaps")),
    "shift": (scores.update_shift, ("nu", "eta", "chi"), ("shared", "gaps", "ragged")),
    "shear": (scores.update_shear, ("phi", "xi", "chi"), ("shared", "ragged")),
    "rotation": (
        scores.update_rotation,
        ("phi", "xi", "chi", "gamma", "delta"),
        ("sharp", "ragged"),
    ),
    # More loadings than scores, and fewer.
    "scale": (scores.update_scale, ("phi", "xi", "chi"), ("ragged", "one feature")),
    "slide": (
        slide.update_slide,
        (*ROWS, "z", "pi", "alpha3", "tau", "gamma", "delta"),
        ("shared", "sharp", "gaps"),
    ),
}
WITH_LIKELIHOOD = ("memberships", "coefficients", "noise variance", "trajectory", "slide")
MOVES = ("shift", "shear", "rotation", "scale")
# Short Metropolis steps must be taken often for an error to build up.
REPEATS = {
    "slide": 30,
    "scale": 12,
    "rotation": 20,
    "decay": 20,
    "concentration": 20,
    "memberships": 6,
    "trajectory": 3,
}


def new_step(name):
    """Compiles afresh, so it sees what has been patched."""
    return UpdateStep(UPDATES[name][0], fixed_tuning if name == "trajectory" else None)


STEPS = {name: new_step(name) for name in UPDATES}


def pairs(names):
    """Each update with each of its cases. The costliest to compile is left to the slow tests."""
    marks = {("trajectory", "gaps"): pytest.mark.slow}
    return [
        pytest.param(name, case, marks=marks.get((name, case), ()))
        for name in names
        for case in UPDATES[name][2]
    ]


def outcome_of(name, case, step=None, beta=1.0):
    return invariance(CASES[case], step or STEPS[name], beta=beta, repeats=REPEATS.get(name, 4))


def test_no_update_of_the_sweep_is_left_untested():
    case = CASES["five"]
    sites = {name: value[0] for name, value in case.draw(np.random.default_rng(0), 1).items()}
    swept = default_updates(run(from_sites, sites), target_of(case))
    assert {*swept, transition.update_hamiltonian} == {update for update, *_ in UPDATES.values()}


def test_the_cases_take_every_path():
    shared, gaps, ragged = (target_of(CASES[name]) for name in ("shared", "gaps", "ragged"))
    assert shared.spectrum is not None and gaps.spectrum is ragged.spectrum is None
    # All of (1, x); 1 and g of (1, x, g); 1 of (1, x).
    assert [len(target.shifts.values) for target in (shared, gaps, ragged)] == [2, 2, 1]


@pytest.mark.parametrize(("name", "case"), pairs(UPDATES))
def test_update_is_exact_and_moves_its_own_sites(name, case):
    outcome = outcome_of(name, case)
    assert outcome.worst < PASS, outcome
    assert outcome.moved.keys() == outcome.before.keys() & set(UPDATES[name][1])
    assert min(outcome.moved.values()) > 0.4, outcome.moved
    if name in MOVES:
        before, after = CASES[case].fitted(outcome.before), CASES[case].fitted(outcome.after)
        np.testing.assert_allclose(after, before, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("name", WITH_LIKELIHOOD)
def test_update_is_exact_when_tempered(name):
    outcome = outcome_of(name, UPDATES[name][2][0], beta=BETA)
    assert outcome.worst < PASS, outcome


@pytest.mark.parametrize("name", WITH_LIKELIHOOD)
def test_ignoring_the_temperature_fails(name):
    def untempered(case, sites, rng, beta):
        return STEPS[name](case, sites, rng, 1.0)

    assert outcome_of(name, UPDATES[name][2][0], untempered, BETA).worst > FAIL


@pytest.mark.parametrize(
    ("name", "case"),
    [
        *pairs(["coefficients", "shift", "shear"]),
        ("memberships", "shared"),
        ("trajectory", "shared"),
    ],
)
def test_a_wrong_variance_fails(name, case):
    wrong = partial(STEPS[name], normal_scale=1.2)
    assert invariance(CASES[case], wrong, repeats=2).worst > FAIL


@pytest.mark.parametrize("name", ["smoothing", "local shrinkage", "global shrinkage"])
def test_a_wrong_shape_fails(name, monkeypatch):
    add_to_gamma_shapes(monkeypatch, 0.5)  # as P / 2 in place of (P - 1) / 2 would
    assert outcome_of(name, UPDATES[name][2][0], new_step(name)).worst > FAIL


def slopes_at_the_central_draw(step, case):
    """The slope of the joint density of log(1 / sigma²), where the update goes without noise.

    There a gamma draw is (shape - 1/3) / rate, so the slope, shape - rate / sigma², is 1/3. That
    sees an error in the shape that is too small a part of it for a test of distributions.
    """
    sites = case.draw(np.random.default_rng(0), REPLICATES, BETA)
    normals, uniforms = (np.zeros((REPLICATES, count)) for count in step.counts(case))
    sigma2 = step.given(case, sites, normals, uniforms + 0.5, BETA)["sigma2"]

    def density(shift):
        terms = case.log_densities(sites | {"sigma2": sigma2 * np.exp(-shift)}, BETA)
        return terms["sigma2"] + terms["y"].sum(1) - shift

    return (density(1e-4) - density(-1e-4)) / 2e-4


@pytest.mark.parametrize("error", [0.0, 0.5])
def test_the_shape_of_the_noise_variance_is_right_and_an_error_in_it_shows(error, monkeypatch):
    add_to_gamma_shapes(monkeypatch, error)
    slopes = slopes_at_the_central_draw(new_step("noise variance"), CASES["gaps"])
    np.testing.assert_allclose(slopes, 1 / 3 - error, atol=1e-6)


@pytest.mark.parametrize(("name", "module"), [("scale", scores), ("slide", slide)])
def test_a_jacobian_power_that_is_off_by_two_fails(name, module, monkeypatch):
    power = module.log_jacobian_power
    monkeypatch.setattr(module, "log_jacobian_power", lambda *given: power(*given) + 2)
    assert outcome_of(name, UPDATES[name][2][0], new_step(name)).worst > FAIL


@pytest.mark.parametrize("name", ["concentration", "scale"])
def test_counting_the_blanks_fails(name):
    def update(random, state, target):
        return UPDATES[name][0](random, state, target._replace(n_masked=0.0))

    assert outcome_of(name, UPDATES[name][2][0], UpdateStep(update)).worst > FAIL


EDGE = np.eye(3, dtype=bool)[[2, 0]]


def reversed_by_sign(move):
    return lambda state, target, step: (*move(state, target, step[0]), -step)


# name: a map of the state and its standard normal numbers that is its own inverse, and such numbers
PROPOSALS = {
    "rotation": (reversed_by_sign(lambda s, t, step: scores.rotated(s, t.hyper, 0, step)), [1.0]),
    "slide": (lambda s, target, step: slide.slid(s, target, *EDGE, 2.0, step), [0.7, -0.4]),
}


@pytest.mark.parametrize("name", PROPOSALS)
def test_a_ratio_is_the_programs_times_the_jacobian_of_its_proposal(name):
    """An error in what carries the precisions is too small a part for a test of distributions."""
    case = CASES["gaps"]
    parameters, inputs = replicate(case, case.draw(np.random.default_rng(0), 1), 0)

    def compare(parameters, inputs):
        state = from_sites(parameters)
        (propose, normals), target = PROPOSALS[name], target_of(case)._replace(data=inputs[0])
        start, unravel = ravel_pytree((state._replace(z=state.z[:-1]), jnp.array(normals)))

        def point_at(flat):
            free, normals = unravel(flat)
            return free._replace(z=jnp.vstack([free.z, 1 - free.z.sum(0)])), normals

        def move(flat):
            state, normals = point_at(flat)
            size = case.n_curves + BLANKS
            state = padded_chain(Chain(state, {}), size).state
            moved, ratio, back = propose(state, padded_target(target, size), normals)
            moved = cropped_state(moved, case.n_curves)
            return ravel_pytree((moved._replace(z=moved.z[:-1]), back))[0], ratio

        def density(flat):
            state, normals = point_at(flat)
            sites = to_sites(state)
            to_alpha = -(case.n_features - 1) * jnp.log(sites["alpha3"])
            return sum(program_terms(sites, inputs).values()) + to_alpha - (normals**2).sum() / 2

        (end, ratio), jacobian = move(start), jax.jacfwd(lambda flat: move(flat)[0])(start)
        exact = density(end) - density(start) + jnp.linalg.slogdet(jacobian)[1]
        return ratio, exact, move(end)[0] - start

    ratio, exact, way_back = run(compare, parameters, inputs)
    assert np.isfinite(ratio) and ratio == pytest.approx(exact, abs=1e-8)
    np.testing.assert_allclose(way_back, 0, atol=1e-10)


def test_a_slide_never_takes_a_membership_to_zero():
    case, rng = CASES["shared"], np.random.default_rng(0)
    sites = case.draw(rng, REPLICATES)
    sites["z"][:, 0] = np.append(3e-308, np.ones(case.n_features - 1) / (case.n_features - 1))
    sites["alpha3"] = np.full(REPLICATES, 0.05)
    for _ in range(10):
        sites = STEPS["slide"](case, sites, rng, 1.0)
    assert sites["z"].min() > 0


def test_a_wrong_jacobian_of_log_alpha_fails(monkeypatch):
    density = concentration.log_hierarchy

    def wrong(alpha, *rest):
        return density(alpha, *rest) - jnp.log(alpha).sum(-1)

    monkeypatch.setattr(concentration, "log_hierarchy", wrong)
    assert outcome_of("concentration", "shared", new_step("concentration")).worst > FAIL


def test_a_wrong_jacobian_of_a_trajectorys_logits_fails(monkeypatch):
    prior = transition.log_logit_prior
    monkeypatch.setattr(transition, "log_logit_prior", lambda alpha, z: prior(alpha + 1, z))
    assert outcome_of("trajectory", "shared", new_step("trajectory")).worst > FAIL


def test_leaving_out_the_jacobian_of_log_delta_fails(monkeypatch):
    shapes = precisions.delta_shapes
    monkeypatch.setattr(precisions, "delta_shapes", lambda *given: shapes(*given) - 1)
    assert outcome_of("slide", "sharp", new_step("slide")).worst > FAIL


def test_taking_the_proposal_of_a2_for_symmetric_fails(monkeypatch):
    def worst():  # The bias is slight, so it takes more replicates to see.
        return invariance(CASES["ragged"], new_step("decay"), repeats=20, n=4 * REPLICATES).worst

    assert worst() < PASS
    propose = Variates.truncated_normal
    monkeypatch.setattr(Variates, "truncated_normal", lambda *given: (propose(*given)[0], 0.0))
    assert worst() > FAIL


def test_a_wrong_jacobian_of_a_hop_fails(monkeypatch):
    ratio = memberships.log_hop_ratio

    def wrong(z, moved, alpha, here, there, pair):
        error = jnp.where(pair.any(0), 0.3 * jnp.log(moved / z).sum(0), 0.0)
        return ratio(z, moved, alpha, here, there, pair) + error

    monkeypatch.setattr(memberships, "log_hop_ratio", wrong)
    assert outcome_of("memberships", "sharp", new_step("memberships")).worst > FAIL


def test_counting_the_jacobian_of_the_logits_twice_fails():
    name = "memberships"

    def twice(case, sites, rng, beta):
        """That Jacobian is the product of z, so once more is 1 more in each alpha."""
        alpha = sites["alpha3"][:, None] * sites["pi"] + 1
        wrong = {"alpha3": alpha.sum(1), "pi": alpha / alpha.sum(1, keepdims=True)}
        return STEPS[name](case, sites | wrong, rng, beta) | {site: sites[site] for site in wrong}

    assert outcome_of(name, "shared", twice).worst > FAIL


@pytest.mark.parametrize("case", UPDATES["coefficients"][2])
def test_coefficients_keep_the_programs_gaussian_conditional_to_rounding_error(case):
    """The update is W' = mean + B (W - mean) + L noise, so it is exact if B S B' + L L' = S."""
    case, step = CASES[case], STEPS["coefficients"]
    sites = case.draw(np.random.default_rng(0), 1)
    parameters, inputs = replicate(case, sites, 0)
    names = sorted(sites.keys() & set(ROWS))

    def derivatives(parameters, inputs):
        rows, unravel = ravel_pytree({name: parameters[name] for name in names})

        def density(rows):
            return sum(program_terms(parameters | unravel(rows), inputs, BETA).values())

        return jax.grad(density)(0 * rows), jax.hessian(density)(rows)

    gradient, hessian = run(derivatives, parameters, inputs)
    covariance, D = np.linalg.inv(-hessian), len(gradient)
    mean, (n_normals, n_uniforms) = covariance @ gradient, step.counts(case)

    # Replicate j is one unit from the mean along row j, or has noise j - D set; the rest neither.
    units = np.eye(REPLICATES, D + n_normals)
    probes = {name: value.repeat(REPLICATES, 0) for name, value in sites.items()}
    parts = np.split(mean + units[:, :D], np.cumsum([sites[n].size for n in names])[:-1], axis=1)
    probes |= {n: part.reshape(probes[n].shape) for n, part in zip(names, parts, strict=True)}
    moved = step.given(case, probes, units[:, D:], np.zeros((REPLICATES, n_uniforms)), BETA)
    response = np.hstack([moved[name].reshape(REPLICATES, -1) for name in names]) - mean
    B, L = response[:D].T, response[D : D + n_normals].T
    np.testing.assert_allclose(response[-1], 0, atol=1e-9)
    np.testing.assert_allclose(B @ covariance @ B.T + L @ L.T, covariance, atol=1e-9)
    assert np.abs(np.linalg.eigvals(B)).max() < 1


def short_trajectories_refused(case, step):
    short = partial(step, step_size=0.02, n_steps=5)
    return 1 - invariance(CASES[case], short, repeats=1).moved["chi"]


@pytest.mark.parametrize(("name", "case"), pairs(["trajectory"]))
def test_short_trajectories_conserve_energy(name, case):
    """A wrong gradient would stay exact, but be refused in proportion to the distance."""
    assert short_trajectories_refused(case, STEPS[name]) < 0.003


@pytest.mark.slow
def test_a_gradient_without_the_spread_of_chi_fails(monkeypatch):
    whole = gradient._on_one_grid

    def without_spread(*given):
        information, spread = whole(*given)
        return information, lambda covariance: spread(0 * covariance)

    monkeypatch.setattr(gradient, "_on_one_grid", without_spread)
    assert short_trajectories_refused("shared", new_step("trajectory")) > 0.003


def test_a_trajectory_of_no_steps_does_nothing():
    step = partial(STEPS["trajectory"], n_steps=0)
    assert invariance(CASES["shared"], step, repeats=1).moved == {}


def test_noise_has_the_distributions_that_updates_assume():
    n, shapes = 20_000, np.array([0.4, 1.0, 3.5, 1e6])

    def draw(key):
        random = Variates(*variates._drawn(jax.random.wrap_key_data(key), 5 * n, 5 * n))
        return random.normal(n), random.uniform(n), random.gamma_trial(np.tile(shapes[:, None], n))

    normal, uniform, (values, drawn) = run(draw, np.array([0, 1], np.uint32))
    assert stats.kstest(normal, "norm").pvalue > 1e-5
    assert stats.kstest(uniform, "uniform").pvalue > 1e-5
    assert abs(np.corrcoef(normal, uniform)[0, 1]) < PASS / np.sqrt(n)
    for shape, value, kept in zip(shapes, values, drawn, strict=True):
        assert stats.kstest(value[kept], stats.gamma(shape).cdf).pvalue > 1e-5
        assert shape < 1 or kept.mean() > 0.94
