"""The arrays that the model sees: each curve reduced once, with the curve axis last."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, Union

import numpy as np

from cafmmm.data.problem import Problem, Statistics
from cafmmm.model.priors import Priors

if TYPE_CHECKING:
    import jax

# NumPy outside a compiled program, JAX inside it. Quoted, so that reading a fit loads no JAX.
Array: TypeAlias = Union[np.ndarray, "jax.Array"]
Scalar: TypeAlias = Array | float
# None in a model without it. Any, as in typeshed, spares a check in code for models that have it.
MaybeArray: TypeAlias = Array | Any


def namespace(*arrays: Scalar) -> Any:
    """`jax.numpy` if any of the arrays is JAX's, else `numpy`, so that one formula serves both."""
    spaces = [a.__array_namespace__() for a in arrays if hasattr(a, "__array_namespace__")]
    return next((space for space in spaces if space is not np), np)


def padded_size(count: int) -> int:
    """The size that is compiled for `count` items: whole vector registers of 8 doubles.

    Beyond 64 it adds an eighth at most, and never over 63, as a long fit would lose more time than
    compiling takes.
    """
    step = min(max(2 ** count.bit_length() // 16, 8), 64)
    return -(-count // step) * step


def padded_grids(count: int) -> int:
    """The same for distinct grids. A few stay as they are: their number seldom changes with N."""
    return count if count <= 8 else padded_size(count)


class Data(NamedTuple):
    """Sufficient statistics of N curves, in standardised units.

    Curves come last because XLA vectorises along the last axis, and all other axes are short.
    """

    gram: Array  # G = B'B, (P, P) on a shared grid, else (U, P, P) for the U distinct grids
    pattern: Array  # (N,) each curve's grid
    projection: Array  # b = B'y, (P, N)
    sum_squares: Array  # y'y, (N,)
    n_points: Array  # (N,)
    x: Array  # mean design, (Q, N)
    x_cov: Array  # covariance design, (C, N)
    x_z: MaybeArray = None  # design of the memberships' prior without its intercept, (Z, N)
    known: MaybeArray = None  # observed memberships, (K, N), with zeros for the other curves
    subject: MaybeArray = None  # (N,) the number of each curve's subject
    x_subject: MaybeArray = None  # (Z, N) the part of that design that describes subjects

    @classmethod
    def build(cls, statistics: Statistics) -> "Data":
        """Lay out `statistics` for compiled code."""
        gram = statistics.gram
        data = cls._make(statistics)._replace(gram=gram[0] if len(gram) == 1 else gram)
        data = data.by_curve(lambda array: np.ascontiguousarray(array.T))
        return data._replace(pattern=data.pattern.astype(np.int32), n_points=1.0 * data.n_points)

    def by_curve(self, change: Callable[[Array], Array]) -> "Data":
        """With `change` applied to every array whose last axis is the curves."""
        own = {k: change(v) for k, v in self._asdict().items() if k != "gram" and v is not None}
        return self._replace(**own)

    @property
    def shared_grid(self) -> bool:
        """Whether all curves have one Gram matrix."""
        return self.gram.ndim == 2

    @property
    def is_known(self) -> Any:
        """Marks (N,) the curves whose memberships are observed."""
        return np.zeros(len(self.pattern), bool) if self.known is None else self.known.any(0)

    @property
    def curve_grams(self) -> Array:
        """Gram matrices that broadcast against (N, P, P)."""
        return self.gram if self.shared_grid else self.gram[self.pattern]


class Points(NamedTuple):
    """All n observed points, curve after curve."""

    basis: Array  # (n, P) basis functions at each point
    curve: Array  # (n,) the curve it belongs to
    y: Array  # (n,) standardised value

    @classmethod
    def build(cls, problem: Problem) -> "Points":
        """The points of the problem's own curves."""
        curves = problem.curves
        basis = problem.basis.evaluate(curves.t)
        return cls(basis, curves._owners, (curves.y - basis @ problem.offset) / problem.scale)


class Pooling(NamedTuple):
    """The priors of the pooled form, above all its inverse Wishart; see `model.pooled`."""

    df: Scalar
    scale: Array  # (P, P)
    alpha_range: Array  # (2,) of the log-uniform prior of each Dirichlet parameter


class Hyper(NamedTuple):
    """The priors as arrays, so that changing them compiles nothing.

    A row of nu or eta has precision `axes @ diag(tau * roughness + level) @ axes.T`.
    """

    numbers: Mapping[str, Scalar]  # `Priors.numbers()`
    axes: Array  # (P, P) eigenvectors of the smoothing penalty
    roughness: Array  # (P,) its eigenvalues
    level: Array  # (P,) 1 / level_sd² where the penalty is 0, which makes the prior proper
    pooling: Pooling | Any = None  # None outside the pooled form
    subject_pooling: Pooling | Any = None  # likewise, of the subjects' covariance

    @classmethod
    def build(cls, priors: Priors, penalty: np.ndarray) -> "Hyper":
        """Combine `priors` with a basis's (P, P) penalty."""
        roughness, axes = np.linalg.eigh(penalty)
        free = roughness <= 1e-10 * max(roughness[-1], 1.0)
        numbers = {name: np.float64(value) for name, value in priors.numbers().items()}
        return cls(numbers, axes, np.where(free, 0.0, roughness), free / priors.level_sd**2)
