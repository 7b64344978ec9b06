"""The updates that the variants add or change are exact, and a fault in each would show."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

from cafmmm.model.state import from_sites, to_sites
from cafmmm.sampling.hamiltonian.transition import update_hamiltonian
from cafmmm.sampling.moves import reweighting
from cafmmm.sampling.moves.scores import update_shift
from cafmmm.sampling.moves.slide import update_slide
from cafmmm.sampling.updates import noise
from cafmmm.sampling.updates import shared_covariance as shared
from cafmmm.sampling.updates.coefficients import update_coefficients
from cafmmm.sampling.updates.concentration import update_concentration
from cafmmm.sampling.updates.memberships import update_memberships
from cafmmm.sampling.updates.noise import update_noise_variance
from tests.model.compiled import program_terms, replicate, run
from tests.model.paper import VARIANTS
from tests.sampling.exact import (
    BLANKS,
    FAIL,
    PASS,
    UpdateStep,
    add_to_gamma_shapes,
    fixed_tuning,
    invariance,
    target_of,
)

SHARED, BOTH = "shared t", "both weights"
ROWS = ("nu", "eta", "phi", "xi")
slow = pytest.mark.slow


def within(update, *views, redraw=True):
    """`update` on the target as a round shows it, and then a draw of u if that was left out."""

    def step(random, state, target, *extra):
        seen = target._replace(tilt=state.prevalence.T @ target.data.x_z)
        for view in views:
            seen = getattr(seen, view)(state)[0]
        state, stats = update(random, state, seen, *extra)
        if redraw and state.shared_root is not None:
            state, _ = shared.update_deviations(random, state, target.weighted(state)[0])
        return state, stats

    return step


given_u = partial(within, redraw=False)
SWEPT = ("integrated", "weighted")

# name: the step, the sites that it moves besides u, and how often it is taken
UPDATES = {
    "deviations": (given_u(shared.update_deviations, "weighted"), (), 1),
    "shared covariance": (given_u(shared.update_shared_covariance), ("shared_root",), 2),
    "shared scale": (given_u(shared.update_shared_scale), ("shared_scale",), 2),
    "noise variance": (given_u(update_noise_variance, "weighted"), ("sigma2",), 2),
    "weights": (within(noise.update_weights, "integrated"), ("weight", "df", "chi"), 30),
    "noise weights": (within(noise.update_noise_weights), ("noise_weight", "noise_df"), 30),
    "reweighting": (
        within(reweighting.update_reweighting),
        (
            *("weight", "noise_weight", "sigma2", "phi", "xi", "delta"),
            *("shared_root", "shared_scale"),
        ),
        20,
    ),
    "memberships": (within(update_memberships, *SWEPT), ("z", "chi"), 6),
    "coefficients": (within(update_coefficients, *SWEPT), ROWS, 3),
    "shift": (within(update_shift, *SWEPT), ("nu", "eta", "chi"), 2),
    "concentration": (given_u(update_concentration), ("pi", "alpha3"), 20),
    "slide": (
        within(update_slide, *SWEPT),
        (*ROWS, "z", "pi", "alpha3", "tau", "gamma", "delta"),
        30,
    ),
    "trajectory": (within(update_hamiltonian, "weighted"), (*ROWS, "z", "chi", "shared_root"), 3),
}


def new_step(name):
    """Compiles afresh, so it sees what has been patched."""
    return UpdateStep(UPDATES[name][0], fixed_tuning if name == "trajectory" else None)


STEPS = {name: new_step(name) for name in UPDATES}


def outcome_of(name, case, step=None):
    return invariance(VARIANTS[case], step or STEPS[name], repeats=UPDATES[name][2])


@pytest.mark.parametrize(
    ("name", "case"),
    [
        ("deviations", SHARED),
        ("shared covariance", SHARED),
        ("weights", SHARED),
        ("noise weights", BOTH),
        *(
            pytest.param(name, case, marks=slow)
            for name, cases in {
                "shared scale": [SHARED],
                "noise variance": [SHARED, BOTH],
                "weights": [BOTH],
                "reweighting": [SHARED, BOTH],
                "memberships": [SHARED, BOTH],
                "coefficients": [SHARED, BOTH],
                "shift": [BOTH],
                "concentration": [BOTH],
                "slide": [SHARED],
                "trajectory": [SHARED],
            }.items()
            for case in cases
        ),
    ],
)
def test_update_is_exact_and_moves_its_own_sites(name, case):
    outcome = outcome_of(name, case)
    assert outcome.worst < PASS, outcome
    assert outcome.moved.keys() - {"deviation"} == outcome.before.keys() & set(UPDATES[name][1])
    assert min(outcome.moved.values()) > 0.4, outcome.moved


@pytest.mark.parametrize(
    "name", ["deviations", "shared covariance", pytest.param("trajectory", marks=slow)]
)
def test_a_wrong_variance_fails(name):
    assert outcome_of(name, SHARED, partial(STEPS[name], normal_scale=1.2)).worst > FAIL


@slow
@pytest.mark.parametrize(
    ("name", "case"),
    [
        ("shared covariance", SHARED),
        ("shared scale", SHARED),
        ("weights", BOTH),
        ("noise weights", BOTH),
    ],
)
def test_a_wrong_shape_fails(name, case, monkeypatch):
    add_to_gamma_shapes(monkeypatch, 0.5)
    assert outcome_of(name, case, new_step(name)).worst > FAIL


@slow
@pytest.mark.parametrize("name", ["weights", "noise weights"])
def test_leaving_out_the_jacobian_of_carrying_the_weights_fails(name, monkeypatch):
    monkeypatch.setattr(noise, "log_stretch", lambda before, after: 0.0)
    assert outcome_of(name, BOTH, new_step(name)).worst > FAIL


@slow
def test_leaving_out_the_jacobian_of_the_log_weights_fails(monkeypatch):
    prior = reweighting.log_weight_prior
    monkeypatch.setattr(reweighting, "log_weight_prior", lambda w, df: prior(w, df) - jnp.log(w))
    assert outcome_of("reweighting", BOTH, new_step("reweighting")).worst > FAIL


@slow
@pytest.mark.parametrize(
    ("move", "case"), [(reweighting.rescaled, SHARED), (reweighting.noise_rescaled, BOTH)]
)
def test_a_ratio_is_the_programs_times_the_jacobian_of_its_proposal(move, case):
    case = VARIANTS[case]
    parameters, inputs = replicate(case, case.draw(np.random.default_rng(0), 1), 0)
    lower = np.tril_indices(case.problem.basis.n_basis)

    def flattened(state):
        root = state.shared_root
        return ravel_pytree(state._replace(shared_root=None if root is None else root[lower]))

    def compare(parameters, inputs):
        state = from_sites(parameters)
        start, unravel = flattened(state)

        def state_at(flat):
            free = unravel(flat)
            if free.shared_root is None:
                return free
            return free._replace(shared_root=state.shared_root.at[lower].set(free.shared_root))

        def step(flat, size=0.4):
            moved, ratio = move(state_at(flat), target_of(case), size)
            return flattened(moved)[0], ratio

        def density(flat):
            return sum(program_terms(to_sites(state_at(flat)), inputs).values())

        (end, ratio), jacobian = step(start), jax.jacfwd(lambda flat: step(flat)[0])(start)
        exact = density(end) - density(start) + jnp.linalg.slogdet(jacobian)[1]
        return ratio, exact, step(end, -0.4)[0] - start

    ratio, exact, way_back = run(compare, parameters, inputs)
    assert np.isfinite(ratio) and ratio == pytest.approx(exact, abs=1e-8)
    np.testing.assert_allclose(way_back, 0, atol=1e-9)


@slow
@pytest.mark.parametrize(
    ("name", "case"),
    [("memberships", BOTH), ("concentration", BOTH), ("slide", SHARED), ("trajectory", SHARED)],
)
def test_ignoring_the_membership_formula_fails(name, case):
    def untilted(case, sites, rng, beta):
        effects = {"prevalence": sites["prevalence"]}
        return (
            STEPS[name](case, sites | {"prevalence": 0 * sites["prevalence"]}, rng, beta) | effects
        )

    assert outcome_of(name, case, untilted).worst > FAIL


@slow
def test_short_trajectories_conserve_energy():
    short = partial(STEPS["trajectory"], step_size=0.02, n_steps=5)
    assert invariance(VARIANTS[SHARED], short, repeats=1).moved["chi"] > 0.997


def test_one_feature_has_a_trajectory_without_logits():
    """Only traced, which is quick; Geweke's test runs it."""
    case = VARIANTS["shared, one feature"]
    rows, root, chi = 3 * 4, 4 * 4, case.n_curves + BLANKS
    assert UpdateStep(update_hamiltonian, fixed_tuning).counts(case)[0] == rows + root + chi
