"""The forms for a GPU give the results of those for a CPU. Both run on the CPU here."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from cafmmm import Model
from cafmmm.model.batched import inverse, inverse_root, stored
from cafmmm.sampling.hamiltonian.adaptation import retune
from cafmmm.sampling.runtime.accelerator import BLOCK, fused
from cafmmm.sampling.runtime.compilation import Placement
from cafmmm.sampling.runtime.engine import Keyed
from cafmmm.sampling.runtime.tasks import Chain, Control
from tests import small

pytestmark = pytest.mark.jax

RNG = np.random.default_rng(0)
STACK = RNG.normal(size=(2, 4, 4))
POSITIVE = STACK @ STACK.mT + np.eye(4)


def rewritten_alike(function, *arguments):
    """The text of the rewritten program, which gives the results of the original."""
    found, expected = (
        Placement("cpu").run_once(f, *arguments) for f in (fused(function), function)
    )
    for one, other in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert one.dtype == other.dtype
        np.testing.assert_allclose(one, other, rtol=1e-11, atol=1e-13)
    with jax.enable_x64(True):
        return str(jax.make_jaxpr(fused(function))(*arguments))


def test_products_of_every_layout_become_sums():
    def products(a, b):
        subscripts = "bij,jkb->bik", "bij,jkb->ik", "bij,klc->bijklc", "bij,ijb->"
        return [stored(jnp.einsum(s, a, b)) for s in subscripts], (a > 0).astype(int)[0] @ b[0]

    text = rewritten_alike(products, STACK, RNG.normal(size=(4, 4, 2)))
    assert "dot_general" not in text and "optimization_barrier" not in text
    assert "dot_general" not in rewritten_alike(jnp.matmul, STACK[0, :1], RNG.normal(size=(4, 9)))
    assert "dot_general" in rewritten_alike(lambda a: a @ a, np.ones((70, 70)))


def test_short_reductions_are_written_out_and_long_ones_stay():
    def short(a):
        return a.sum(0), a[:, :2].sum((0, 1)), a.max(-1), (a > 1).any(1), (a > 0).sum(2)

    assert "reduce_" not in rewritten_alike(short, STACK)
    assert rewritten_alike(lambda a: (a.sum(), a[:0].sum(0)), STACK).count("reduce_sum") == 2


def test_small_matrices_are_factored_and_solved_without_a_library():
    def solves(matrices, sides):
        ways = [{"lower": a, "transpose_a": b} for a in (False, True) for b in (False, True)]
        solved = [lax.linalg.triangular_solve(matrices, sides, left_side=True, **w) for w in ways]
        return solved, lax.linalg.cholesky(jnp.tril(matrices), symmetrize_input=False)

    text = rewritten_alike(solves, POSITIVE, STACK[..., :3])
    assert "cholesky" not in text and "triangular_solve" not in text


@pytest.mark.parametrize("size", [1, 4, 7])
def test_a_small_matrix_for_each_curve_is_inverted_entry_by_entry(size):
    roots = RNG.normal(size=(5, size, size))
    matrices = np.moveaxis(roots @ roots.mT + np.eye(size), 0, -1)
    text = rewritten_alike(lambda a: (inverse(a), inverse_root(a)), matrices)
    assert "rev[" not in text and ("scan" in text) == (size > 4)


def test_a_derivative_of_such_an_inverse_is_not_taken_for_the_inverse():
    def total(a):
        return inverse(a).sum() + inverse_root(a)[1].sum()

    rewritten_alike(jax.grad(total), np.moveaxis(POSITIVE, 0, -1))


def test_a_matrix_that_is_not_positive_still_gives_nan():
    assert np.isnan(Placement("cpu").run_once(fused(jnp.linalg.cholesky), -POSITIVE)).any()


def test_a_counted_loop_runs_in_blocks_and_each_lane_keeps_its_count():
    def loop(first, last):
        return lax.fori_loop(first, last, lambda i, x: 0.9 * x + i, 1.0)

    last = np.arange(-1, 3 * BLOCK)
    assert rewritten_alike(jax.vmap(fused(loop)), last % 3, last).count("while[") == 2
    expected = [sum(i * 0.9 ** (n - 1 - i) for i in range(n)) + 0.9 ** max(n, 0) for n in last]
    found = Placement("cpu").run_once(jax.vmap(fused(loop)), 0 * last, last)
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("turn", [lambda c: (c[0] + 2, c[1]), lambda c: (c[0] + 1, c[1] - 1)])
def test_a_loop_that_only_looks_counted_stays_as_it_is(turn):
    def loop(n):
        return lax.while_loop(lambda c: c[0] < c[1], turn, (0 * n, n))

    assert rewritten_alike(loop, np.int64(21)).count("while[") == 1


def test_independent_turns_run_at_once_and_a_short_scan_is_written_out():
    text = rewritten_alike(lambda a, b: lax.map(lambda row: row @ b, a), STACK, STACK[0])
    assert "scan" not in text

    def backwards(a):
        return lax.scan(lambda total, row: (total @ row, total), a[0], a, reverse=True)

    text = rewritten_alike(backwards, STACK)
    assert "unroll=2" in text and "dot_general" not in text


@pytest.mark.slow
def test_the_rewritten_sampler_takes_the_same_steps():
    """The first draw is compared, since rounding grows along a chain."""
    options = {"n_eigen": 2, "family": "t", "shared_covariance": True, "basis": small.BASIS}
    call = small.first_call(Model("x1", **options), small.study().curves)
    place, kernel = Placement("cpu"), Keyed(call.kernel)
    state, tuning = place.run(kernel, *call[1:]).chain
    tuning = retune(tuning, state, call.target, []) | {"n_steps": np.int64(BLOCK + 3)}
    tuning["step_size"] = np.float64(0.02)
    control = Control(np.int64(2))
    arguments = call.key, Chain(state, tuning), call.target, control
    found, expected = place.run_once(fused(kernel), *arguments), place.run(kernel, *arguments)
    assert expected.stats["accept_trajectory"][0] > 0.5
    for group in ("sites", "stats"):
        for name, draws in getattr(expected, group).items():
            own = getattr(found, group)[name]
            np.testing.assert_allclose(own[0], draws[0], rtol=1e-6, atol=1e-9, err_msg=name)
