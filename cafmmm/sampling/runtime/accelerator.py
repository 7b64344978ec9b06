"""Programs rewritten for a GPU, where a tiny operation costs a kernel launch whatever its size.

The updates are written in the form that a CPU runs fastest. Here the same operations get forms
that XLA can fuse into fewer kernels, and that ask the host less often. Only rounding changes.
A rule returns None to leave its operation as it is.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal

from cafmmm.model.batched import inverse, inverse_root
from cafmmm.model.inputs import Array

BLOCK = 8  # turns of a counted loop between two returns to the host
_MOST_REPEATED = 800  # operations in a loop that runs in blocks; each turn of one is compiled
_MOST_MAPPED = 64  # independent turns that run at once; more may be in a loop to save memory
_MOST_UNROLLED = 1000  # operations, in all turns of a loop of known length
_MOST_PRODUCTS = 2**18  # in one lane's matrix product; a larger one is worth a call of cuBLAS
_MOST_TERMS = 4  # of a sum that is written out; longer ones save no more kernels
_MOST_SOLVED = 4  # rows of a matrix that is factored and solved entry by entry

Combine = Callable[[Any, Any], Any]


def fused(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function of arrays with the same results, in the forms that suit a GPU."""

    def rewritten(*arguments: Any) -> Any:
        program, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        results = _evaluate(program, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return rewritten


def _evaluate(program: ClosedJaxpr, *arguments: Array) -> list[Array]:
    jaxpr, given = program.jaxpr, (*program.consts, *arguments)
    values = dict(zip((*jaxpr.constvars, *jaxpr.invars), given, strict=True))

    def read(variables: Sequence[Any]) -> list[Array]:
        return [v.val if isinstance(v, Literal) else values[v] for v in variables]

    for step in jaxpr.eqns:
        operands, rule = read(step.invars), _RULES.get(step.primitive.name)
        results = rule(step, *operands) if rule else None
        if results is None:
            results = _bind(step, operands)
        results = results if step.primitive.multiple_results else [results]
        values.update(zip(step.outvars, results, strict=True))
    return read(jaxpr.outvars)


def _bind(step: JaxprEqn, operands: Sequence[Array], **changed: Any) -> Any:
    """The operation itself, with any programs inside it rewritten."""

    def inside(value: Any) -> Any:
        if isinstance(value, ClosedJaxpr):
            return jax.make_jaxpr(partial(_evaluate, value))(*value.in_avals)
        return tuple(map(inside, value)) if type(value) is tuple else value

    parameters = {name: inside(value) for name, value in step.params.items()}
    return step.primitive.bind(*operands, **parameters | changed)


def _outputs(step: JaxprEqn) -> list[Any]:
    """The shape and type of each."""
    return [variable.aval for variable in step.outvars]


def _operations(program: ClosedJaxpr) -> Iterator[str]:
    """The name of every operation, those of inner programs included."""
    for step in program.jaxpr.eqns:
        yield step.primitive.name
        for value in step.params.values():
            for inner in value if type(value) is tuple else (value,):
                if isinstance(inner, ClosedJaxpr):
                    yield from _operations(inner)


def _inline(step: JaxprEqn, *operands: Array) -> list[Array]:
    """A call, or a function with a derivative of its own, which is no longer needed."""
    for function, by_entry in ((inverse, _inverse), (inverse_root, _inverse_root)):
        if _calls(step, function, *operands) and len(operands[0]) <= _MOST_SOLVED:
            return by_entry(*operands)
    return _evaluate(step.params.get("jaxpr") or step.params["call_jaxpr"], *operands)


def _calls(step: JaxprEqn, function: Any, *operands: Array) -> bool:
    """Whether this is that function of (M, M, N) matrices. Its derivatives have its name too."""
    if step.params.get("name") != function.__name__ or [jnp.ndim(a) for a in operands] != [3]:
        return False
    own = function.trace(*operands).jaxpr
    return list(_operations(step.params["jaxpr"])) == list(_operations(own))


def _inverse(matrices: Array) -> list[Array]:
    """`inverse` entry by entry, with the sweep operator. XLA fuses what is all of one shape."""
    size = len(matrices)
    work = {(i, j): matrices[i, j] for i in range(size) for j in range(i + 1)}

    def entry(i: int, j: int) -> Array:
        return work[max(i, j), min(i, j)]

    for k in range(size):
        pivot = 1 / entry(k, k)
        slopes = [entry(i, k) * pivot for i in range(size)]
        work = {(i, j): old - slopes[i] * entry(j, k) for (i, j), old in work.items()}
        work |= {(max(i, k), min(i, k)): slope for i, slope in enumerate(slopes)}
        work[k, k] = -pivot
    entries = [-entry(i, j) for i in range(size) for j in range(size)]
    return [jnp.stack(entries).reshape(matrices.shape)]


def _inverse_root(matrices: Array) -> list[Array]:
    """`inverse_root` entry by entry: the row operations that clear S turn I into T."""
    size, zero = len(matrices), jnp.zeros_like(matrices[0, 0])
    work = {(i, j): matrices[j, i] for i in range(size) for j in range(i + 1)}
    unit = [[zero + (i == j) for j in range(size)] for i in range(size)]
    for k in range(size):
        for i in range(k + 1, size):
            slope = work[i, k] / work[k, k]
            work |= {(i, j): work[i, j] - slope * work[j, k] for j in range(k + 1, i + 1)}
            unit[i][: k + 1] = [unit[i][j] - slope * unit[k][j] for j in range(k + 1)]
    scales = [lax.rsqrt(work[i, i]) for i in range(size)]
    entries = [entry * scale for row, scale in zip(unit, scales, strict=True) for entry in row]
    return [jnp.stack(entries).reshape(matrices.shape), reduce(jnp.add, map(jnp.log, scales))]


def _scan(step: JaxprEqn, *operands: Array) -> Any:
    """All turns at once if they carry nothing, and else written out if they are short."""
    body, length = step.params["jaxpr"], step.params["length"]
    # What is stacked has one more axis than the body sees; what is carried has not.
    stacked = [a.ndim > own.ndim for a, own in zip(_outputs(step), body.out_avals, strict=True)]
    if all(stacked) and length <= _MOST_MAPPED:
        pairs = zip(operands, body.in_avals, strict=True)
        axes = [0 if jnp.ndim(operand) > own.ndim else None for operand, own in pairs]
        return jax.vmap(partial(_evaluate, body), axes, axis_size=length)(*operands)
    short = 0 < length * len(list(_operations(body))) <= _MOST_UNROLLED
    return _bind(step, operands, unroll=length) if short else None


def _loop(step: JaxprEqn, *operands: Array) -> Any:
    """An innermost counted loop in blocks, then its last turns. Each test asks the host."""
    test, body = step.params["cond_jaxpr"], step.params["body_jaxpr"]
    inner = list(_operations(body))
    if "while" in inner or len(inner) > _MOST_REPEATED or not _counts_up(test, body):
        return None
    first, n_carried = step.params["cond_nconsts"], len(step.outvars)

    def turn(carry: list[Array]) -> list[Array]:
        return _evaluate(body, *operands[first:-n_carried], *carry)

    def block(carry: list[Array]) -> list[Array]:
        return lax.fori_loop(0, BLOCK, lambda _, carry: turn(carry), carry, unroll=True)

    carry = lax.while_loop(lambda c: c[0] + BLOCK <= c[1], block, list(operands[-n_carried:]))
    return lax.while_loop(lambda c: c[0] < c[1], turn, carry)


def _counts_up(test: ClosedJaxpr, body: ClosedJaxpr) -> bool:
    """Whether the first carried value counts up by 1 to the second, as in `fori_loop`."""
    after = body.jaxpr.outvars
    if test.out_avals[0].shape:  # Each of several lanes has a count of its own.
        return False
    tested, before = (program.jaxpr.invars[-len(after) :] for program in (test, body))
    if [(s.primitive.name, list(s.invars)) for s in test.jaxpr.eqns] != [("lt", list(tested[:2]))]:
        return False
    for step in body.jaxpr.eqns:
        if step.primitive.name == "add" and step.outvars[0] is after[0]:
            old, stride = step.invars
            by_one = old is before[0] and isinstance(stride, Literal) and stride.val == 1
            return by_one and after[1] is before[1]
    return False


def _product(step: JaxprEqn, left: Array, right: Array) -> Array | None:
    """A small matrix product as a sum of products, which fuses with its operands."""
    (left_sum, right_sum), (left_batch, right_batch) = step.params["dimension_numbers"]
    summed, shared, kind = len(left_sum), len(left_batch), _outputs(step)[0].dtype
    plain = left.ndim == right.ndim == 2 and (left_sum, right_sum, shared) == ((1,), (0,), 0)
    if plain and 2 * len(left) < len(right) < right.shape[1] <= _MOST_PRODUCTS / left.size:
        # A few blends of many long rows, which stay as they lie.
        return _sum(left.T.astype(kind)[:, :, None] * right.astype(kind)[:, None], (0,))
    places = (*range(shared), *range(-summed, 0))  # Else XLA transposes least with the sums last.
    left = jnp.moveaxis(left, (*left_batch, *left_sum), places)
    right = jnp.moveaxis(right, (*right_batch, *right_sum), places)
    own, columns = left.ndim - summed, right.shape[shared : right.ndim - summed]
    if left.size * math.prod(columns) > _MOST_PRODUCTS:
        return None
    left = jnp.expand_dims(left, tuple(range(own, own + len(columns))))
    right = jnp.expand_dims(right, tuple(range(shared, own)))
    return _sum(left.astype(kind) * right.astype(kind), range(-summed, 0))


def _reduction(combine: Combine, step: JaxprEqn, array: Array) -> Array | None:
    return _by_terms(combine, array, step.params["axes"])


def _by_terms(combine: Combine, array: Array, axes: Sequence[int]) -> Array | None:
    """A short reduction term by term. As a reduction it would end a fusion, or force a layout."""
    if not 0 < math.prod(array.shape[axis] for axis in axes) <= _MOST_TERMS:
        return None
    for axis in sorted((axis % array.ndim for axis in axes), reverse=True):
        terms = (lax.index_in_dim(array, i, axis, False) for i in range(array.shape[axis]))
        array = reduce(combine, terms)
    return array


def _sum(array: Array, axes: Sequence[int]) -> Array:
    short = _by_terms(jnp.add, array, axes)
    return array.sum(tuple(axes), array.dtype) if short is None else short


def _cholesky(step: JaxprEqn, matrix: Array) -> Array | None:
    """Column by column, from the lower triangle."""
    size = matrix.shape[-1]
    if not 0 < size <= _MOST_SOLVED:
        return None
    columns: list[Array] = []
    for j in range(size):
        column = matrix[..., j] - sum(c * c[..., j, None] for c in columns)
        columns.append(jnp.where(np.arange(size) >= j, column * lax.rsqrt(column[..., j, None]), 0))
    return jnp.stack(columns, -1)


def _solve(step: JaxprEqn, matrix: Array, sides: Array) -> Array | None:
    """By substitution."""
    size, given = matrix.shape[-1], step.params
    if not 0 < size <= _MOST_SOLVED or not given["left_side"] or given["unit_diagonal"]:
        return None
    matrix = matrix.mT if given["transpose_a"] else matrix
    rows: dict[int, Array] = {}
    for i in range(size) if given["lower"] != given["transpose_a"] else reversed(range(size)):
        known = sum(matrix[..., i, j, None] * row for j, row in rows.items())
        rows[i] = (sides[..., i, :] - known) / matrix[..., i, i, None]
    return jnp.stack([rows[i] for i in range(size)], -2)


_RULES: dict[str, Callable[..., Any]] = {
    "optimization_barrier": lambda step, *values: values,  # `stored` would end a fusion
    **dict.fromkeys(("jit", "closed_call", "custom_jvp_call", "custom_vjp_call"), _inline),
    "scan": _scan,
    "while": _loop,
    "dot_general": _product,
    "reduce_sum": partial(_reduction, jnp.add),
    "reduce_max": partial(_reduction, jnp.maximum),
    "reduce_or": partial(_reduction, jnp.logical_or),
    "cholesky": _cholesky,
    "triangular_solve": _solve,
}
