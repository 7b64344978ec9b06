"""The posterior: raw draws, and the map from them to identified features."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, Protocol, TypeVar

import numpy as np
import pandas as pd

from cafmmm.data.problem import Problem, Statistics
from cafmmm.data.subjects import subjects_in
from cafmmm.errors import InputError
from cafmmm.model.inputs import Array
from cafmmm.model.priors import Priors
from cafmmm.model.state import BY_CURVE, INDIVIDUAL, PARAMETERS, State, Weights
from cafmmm.model.subjects import around
from cafmmm.posterior.arrays import chunks, pooled, spread
from cafmmm.posterior.identification.labels import MATCHED_CURVES, feature_order, match_labels
from cafmmm.posterior.identification.simplex import enclosing_vertices
from cafmmm.posterior.provenance import Provenance
from cafmmm.sampling.runtime.record import Record

T = TypeVar("T")

_ON_FACET = 1e-8
_OF_DRAWS_ALONE = ("convergence", "chain_groups", "grid")


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """Draws with their data and model. Every array is identified, in standardised units.

    Attributes:
        vertices: (chain, draw, K, K). Row k is identified feature k as a mixture of the raw ones,
            so raw z = identified z @ vertices and identified W = vertices @ raw W.
    """

    problem: Problem
    priors: Priors
    record: Record
    vertices: np.ndarray
    provenance: Provenance = field(default_factory=Provenance)
    _cache: dict[str, Any] = field(default_factory=dict, init=False)

    @classmethod
    def identify(cls, problem: Problem, priors: Priors, record: Record) -> "Posterior":
        """Map each draw to its smallest enclosing simplex, match labels and order the features."""
        raw = pooled(record.sites["z"])
        if problem.known is not None:  # They fix the features' order and position.
            free, labels = problem.known.unseen, np.tile(np.arange(raw.shape[2]), (len(raw), 1))
            if len(free) > 1:
                labels[:, free] = free[match_labels(raw[:, :MATCHED_CURVES, free])]
            shape = *record.sites["sigma2"].shape, -1
            return cls(problem, priors, record, np.eye(raw.shape[2])[labels.reshape(shape)])
        if record.info.shrinkage is None:
            vertices = enclosing_vertices(raw)
        else:  # The pooled form's prior holds the faces of the simplex against the curves.
            vertices = np.tile(np.eye(raw.shape[2]), (len(raw), 1, 1))
        labels = match_labels(
            raw[:, spread(raw.shape[1], MATCHED_CURVES)] @ np.linalg.inv(vertices)
        )
        vertices = np.take_along_axis(vertices, labels[:, :, None], axis=1)

        vertices = vertices.reshape(record.sites["sigma2"].shape + vertices.shape[1:])
        raw_means = record.sites["W"][:, :, :, : len(problem.design.columns)]
        means = np.einsum("hdkj,hdjqp->hdkqp", vertices, raw_means, optimize=True)
        return cls(problem, priors, record, vertices[:, :, feature_order(means, problem)])

    def __reduce__(self) -> tuple[Any, ...]:
        # What is cached is large and can be computed again.
        return Posterior, (self.problem, self.priors, self.record, self.vertices, self.provenance)

    def with_info(self, **changes: Any) -> "Posterior":
        """The same draws, and what was computed from them alone, under another `record.info`."""
        other = replace(self, record=self.record.with_info(**changes))
        other._cache.update({k: v for k, v in self._cache.items() if k in _OF_DRAWS_ALONE})
        return other

    def made_by(self, provenance: Provenance) -> "Posterior":
        """The same posterior and cache, with another account of how it was made."""
        return self._sharing_cache(provenance=provenance)

    def _sharing_cache(self, **changes: Any) -> "Posterior":
        other = replace(self, **changes)
        object.__setattr__(other, "_cache", self._cache)
        return other

    def require_data(self) -> None:
        """Refuse to go on with a fit that was saved without its data."""
        if self.record.info.withheld is not None:
            raise InputError(
                "This needs the fitted curves, but the fit was saved without its data. It can "
                "describe the features and predict new curves; for the rest, use the full fit."
            )

    def cached(self, name: str, compute: Callable[[], T]) -> T:
        """The result of `compute()`, kept under `name` for later calls."""
        if name not in self._cache:
            self._cache[name] = compute()
        return self._cache[name]

    def on(self, device: str | None) -> "Posterior":
        """The same posterior and cache, with later work on `device`; None keeps the fit's own."""
        if device is None:
            return self
        from cafmmm.sampling.runtime.devices import find_devices

        find_devices(device)
        return self._sharing_cache(record=self.record.with_info(device=device))

    def of_chains(self, chains: Sequence[int], **info: Any) -> "Posterior":
        """The posterior of some chains alone, identified afresh, with `info` in its record."""
        state = {name: array[list(chains)] for name, array in self.record.state.items()}
        record = replace(self.record.with_draws(list(chains)), state=state)
        record = record.with_info(names=None, **info)  # One mode may have another order.
        return Posterior.identify(self.problem, self.priors, record)

    def of_curves(self, rows: np.ndarray) -> "Posterior":
        """The draws for a few curves, taken as independent: any subject's scores become theirs."""
        sites = {
            name: draws[:, :, rows] if name in BY_CURVE else draws
            for name, draws in self.record.sites.items()
            if not name.startswith("subject")
        }
        problem = replace(self.problem.without_subjects(), curves=self.problem.curves.select(rows))
        stats = {"score": np.full(self.shape, np.nan)}
        return replace(self, problem=problem, record=replace(self.record, sites=sites, stats=stats))

    def state(self, draw: tuple[int, ...]) -> State:
        """One raw draw, with None for what is not stored."""
        own = {n: a[draw].T if n in INDIVIDUAL else a[draw] for n, a in self.record.sites.items()}
        return State._make(own[n].astype(float) if n in own else None for n in State._fields)

    def thinned(self, n_draws: int) -> "Posterior":
        """At most `n_draws` evenly spread draws of each chain, for checks that need only a few."""
        return self.with_draws(np.s_[:, spread(self.shape[1], n_draws)])

    def with_draws(self, index: Any) -> "Posterior":
        """The draws that `index` takes from (chain, draw), identified as they were."""
        return replace(self, record=self.record.with_draws(index), vertices=self.vertices[index])

    def with_sites(self, **sites: np.ndarray) -> "Posterior":
        """With these raw draws in place of its own."""
        return replace(self, record=replace(self.record, sites=self.record.sites | sites))

    @property
    def grid(self) -> np.ndarray:
        """The distinct points of the fitted curves."""
        return self.cached("grid", self.problem.curves.grid)

    @property
    def statistics(self) -> Statistics:
        """The sufficient statistics of the fitted curves."""
        self.require_data()
        return self.problem.statistics()

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of chains and of draws in each."""
        return self.vertices.shape[0], self.vertices.shape[1]

    @property
    def n_curves(self) -> int:
        """N."""
        return self.record.sites["z"].shape[2]

    @property
    def n_subjects(self) -> int:
        """S; 0 if the curves were taken as independent."""
        return self.record.sites["subject_scores"].shape[2] if self.problem.subject else 0

    @property
    def units(self) -> pd.Index:
        """What cross-validation leaves out, one at a time: the subjects, or else the curves."""
        curves, subject = self.problem.curves, self.problem.subject
        if subject is None:
            return pd.Index(curves.ids, name="id")
        return pd.Index(subjects_in(curves.covariates, subject)[1], name="subject")

    @property
    def n_features(self) -> int:
        """K."""
        return self.vertices.shape[2]

    @property
    def given_names(self) -> Sequence[str] | None:
        """The features' names, if the user or the known memberships give any."""
        known = self.problem.known
        return self.record.info.names or (known.names if known else None)

    @property
    def names(self) -> tuple[str, ...]:
        """What each feature is called at the head of a label."""
        return tuple(self.given_names or (f"Feature {k + 1}" for k in range(self.n_features)))

    def name(self, k: int) -> str:
        """What the feature at position k is called inside a sentence."""
        return self.names[k] if self.given_names else f"feature {k + 1}"

    @property
    def n_eigen(self) -> int:
        """M, the eigenfunctions that each feature has of its own."""
        return self.own_loadings.shape[3]

    @property
    def shared_covariance(self) -> bool:
        """Whether the features also share a free covariance."""
        return "shared_root" in self.record.sites

    @property
    def weighted(self) -> bool:
        """Whether curves have weights of either kind."""
        return any(name in self.record.sites for name in Weights._fields)

    @property
    def n_scores(self) -> int:
        """The scores of a curve, and the rows of `loadings`: M, P if shared, and its subject's."""
        shared = self.shared_covariance * self.problem.basis.n_basis
        return self.n_eigen + shared + self.n_subject_scores

    @property
    def n_subject_scores(self) -> int:
        """D."""
        return self.record.sites["subject_scores"].shape[3] if self.problem.subject else 0

    @property
    def sigma2(self) -> np.ndarray:
        """The noise variance, (chain, draw)."""
        return self.record.sites["sigma2"]

    @property
    def mean_coefficients(self) -> np.ndarray:
        """nu and eta, (chain, draw, K, Q, P)."""
        return self._rows[:, :, :, : len(self.problem.design.columns)]

    @property
    def own_loadings(self) -> np.ndarray:
        """phi and xi, (chain, draw, K, M, C, P). Only their products are identified."""
        return self._eigenfunctions[:, :, :, self.n_subject_scores :]

    @cached_property
    def subject_loadings(self) -> np.ndarray:
        """The same for the subjects' scores, (chain, draw, K, D, C, P); if pooled, K is 1."""
        if "subject_root" in self.record.sites:
            return np.linalg.inv(self.record.sites["subject_root"])[:, :, None, :, None]
        return self._eigenfunctions[:, :, :, : self.n_subject_scores]

    @property
    def _eigenfunctions(self) -> np.ndarray:
        rows = self._rows[:, :, :, len(self.problem.design.columns) :]
        n_columns = len(self.problem.covariance_design.columns)
        return rows.reshape(*rows.shape[:3], rows.shape[3] // n_columns, n_columns, rows.shape[4])

    @cached_property
    def shared_loadings(self) -> np.ndarray:
        """R⁻¹ (chain, draw, P, P): a shared covariance as rows that are alike in all features."""
        return np.linalg.inv(self.record.sites["shared_root"])

    @cached_property
    def loadings(self) -> np.ndarray:
        """`own_loadings`, any shared ones, and any subjects': (chain, draw, K, n_scores, C, P)."""
        return self.loadings_at(np.eye(self.problem.basis.n_basis))

    def loadings_at(self, values: np.ndarray) -> np.ndarray:
        """`loadings @ values`, for the basis (P, n) at a few points. It inverts no shared root."""
        own, subjects = (rows @ values for rows in (self.own_loadings, self.subject_loadings))
        shared = np.zeros((*own.shape[:3], self.n_scores - self.n_eigen, *own.shape[4:]))
        shared[:, :, :, shared.shape[3] - self.n_subject_scores :] = subjects
        if self.shared_covariance:
            solved = np.linalg.solve(self.record.sites["shared_root"], values)
            shared[:, :, :, : len(values), 0] = solved[:, :, None]
        return np.concatenate([own, shared], axis=3)

    def alpha_at(self, x_z: np.ndarray | None, draws: Any = ...) -> np.ndarray:
        """The Dirichlet parameters (..., 1 or n, K) of raw z, at rows of the membership design.

        `draws` indexes (chain, draw). `x_z` is None without a membership formula. With subjects,
        they are the parameters of zeta, at rows of `x_subject`.
        """
        alpha = self.record.sites["alpha"][draws]
        if x_z is None:
            return alpha[..., None, :]
        from cafmmm.model.memberships import curve_alpha  # which loads JAX

        return np.asarray(curve_alpha(alpha, (x_z @ self.record.sites["prevalence"][draws]).mT)).mT

    def curve_weights(self, curves: np.ndarray | slice = slice(None)) -> Weights:
        """Those (chain, draw, n) of the fitted curves at some positions; 1 without that kind."""
        sites = self.record.sites
        ones = np.broadcast_to(1.0, (*self.shape, self.n_curves))
        return Weights(*(sites.get(name, ones)[:, :, curves] for name in Weights._fields))

    def alpha_around(self, zeta: Array, x_z: np.ndarray | None, draws: Any = ...) -> np.ndarray:
        """Those (..., n, K) of curves whose subjects have the raw memberships `zeta`."""
        sites = self.record.sites
        tilt = None if x_z is None else (x_z @ sites["prevalence"][draws]).mT
        return np.asarray(around(zeta.mT, sites["kappa"][draws][..., None, None], tilt)).mT

    def subject_scores(self, data: Statistics, curves: np.ndarray | slice) -> np.ndarray:
        """The psi (chain, draw, n, D) of the subjects of the curves at some positions of `data`."""
        if data.subject is None:
            return np.empty((*self.shape, len(data.x[curves]), 0))
        return self.record.sites["subject_scores"][:, :, data.subject[curves]]

    @property
    def subject_z(self) -> np.ndarray:
        """The subjects' memberships, (chain, draw, S, K). One beyond all curves is clipped."""
        if self.n_features == 1:
            return np.ones((*self.shape, self.n_subjects, 1))
        return self._identified("subject_z")

    @cached_property
    def z(self) -> np.ndarray:
        """Memberships, (chain, draw, N, K)."""
        return self.z_of(slice(None))

    def z_of(self, curves: np.ndarray | slice) -> np.ndarray:
        """Memberships (chain, draw, n, K) of the curves at some positions, without the others'."""
        self.require_data()
        return self._identified("z", curves)

    @cached_property
    def _rows(self) -> np.ndarray:
        return self._identified("W")

    def _identified(self, name: str, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """A parameter's draws in the identified features; of memberships, only some `rows`."""
        raw = self.record.sites[name]
        if PARAMETERS[name].support != "simplex":
            return (self.vertices @ raw.reshape(*raw.shape[:3], -1)).reshape(raw.shape)
        raw, maps = pooled(raw[:, :, rows]), np.linalg.inv(pooled(self.vertices))
        z = np.empty(raw.shape)
        for part in chunks(len(raw), raw[0].size):
            mapped = raw[part] @ maps[part]
            mapped[mapped < _ON_FACET] = 0.0  # rounding leaves points on a facet just off it
            z[part] = mapped / (mapped @ np.ones((self.n_features, 1)))
        return z.reshape(self.shape + z.shape[1:])


def computed_once(function: Callable[[Posterior], T]) -> Callable[[Posterior], T]:
    """`function`, with its result `cached` in each posterior."""
    return wraps(function)(lambda own: own.cached(function.__name__, lambda: function(own)))


class HasPosterior(Protocol):
    """A `Fit`, as the layers below it see one."""

    _posterior: Posterior


def posterior_of(fit: object, name: str) -> Posterior:
    """The posterior of the argument `name`, which must be a fit."""
    if not isinstance(posterior := getattr(fit, "_posterior", None), Posterior):
        raise InputError(f"{name} must be a Fit from Model.fit or load, not {type(fit).__name__}.")
    return posterior
