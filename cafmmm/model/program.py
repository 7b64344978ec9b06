"""The model of the paper's section 2.3 and supplement section 4, as one NumPyro program."""

from collections.abc import Callable
from functools import reduce

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from cafmmm.errors import InputError
from cafmmm.model import subjects
from cafmmm.model.batched import factor_of_inverse
from cafmmm.model.inputs import Array, Data, Hyper, MaybeArray, Points, Pooling, Scalar
from cafmmm.model.likelihood import given_memberships, whole_coefficients
from cafmmm.model.memberships import curve_alpha
from cafmmm.model.shared import SCALE_SHAPE, scale_rate
from cafmmm.model.state import State, Variant, from_sites

Sites = dict[str, Array]
MembershipPrior = Callable[[], Array]

_PAPER = Variant()


class _SmoothRows(dist.Distribution):
    """Gaussian rows (..., P) whose precision has the eigenvectors `axes` and values `spectrum`.

    Unlike `MultivariateNormal` it factorises nothing, and stays accurate for a nearly flat level.
    """

    pytree_data_fields = ("axes", "spectrum")

    def __init__(self, axes: Array, spectrum: Array) -> None:
        self.axes, self.spectrum = axes, spectrum
        super().__init__(event_shape=spectrum.shape)

    @dist.constraints.dependent_property(is_discrete=False)
    def support(self) -> dist.constraints.Constraint:
        return dist.constraints.independent(dist.constraints.real, self.event_dim)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return self._along_axes().sample(key, sample_shape) @ self.axes.T

    def log_prob(self, value: Array, intermediates: MaybeArray = None) -> Array:
        return self._along_axes().log_prob(value @ self.axes)

    def _along_axes(self) -> dist.Distribution:
        return dist.Normal(0.0, self.spectrum**-0.5).to_event()


def _sample(name: str, distribution: dist.Distribution) -> Sites:
    return {name: numpyro.sample(name, distribution.to_event())}


def delta_shapes(a1: Array, a2: Array, n_eigen: int) -> Array:
    """Prior shapes of delta, (K, M, C): a1 for the first eigenfunction and a2 for the rest."""
    return jnp.where(np.arange(n_eigen)[:, None] == 0, a1[:, None], a2[:, None])


def _mean_rows(hyper: Hyper, n_features: int, n_mean: int) -> Sites:
    h = hyper.numbers
    smoothing = dist.Gamma(h["tau_shape"], h["tau_rate"]).expand((n_features, n_mean))
    s = _sample("tau", smoothing)
    spectrum = s["tau"][..., None] * hyper.roughness + hyper.level
    s |= _sample("nu", _SmoothRows(hyper.axes, spectrum[:, 0]))
    return s | _sample("eta", _SmoothRows(hyper.axes, spectrum[:, 1:])) if n_mean > 1 else s


def _loading_rows(hyper: Hyper, n_features: int, n_eigen: int, n_cov: int) -> Sites:
    """The multiplicative gamma process."""
    h, half = hyper.numbers, hyper.numbers["nu_gamma"] / 2
    s = _sample("a1", dist.Gamma(h["a1_shape"], h["a1_rate"]).expand((n_features, n_cov)))
    s |= _sample("a2", dist.Gamma(h["a2_shape"], h["a2_rate"]).expand((n_features, n_cov)))
    s |= _sample("delta", dist.Gamma(delta_shapes(s["a1"], s["a2"], n_eigen), 1.0))
    s |= _sample("gamma", dist.Gamma(half, half).expand((*s["delta"].shape, len(hyper.axes))))
    scale = (s["gamma"] * jnp.cumprod(s["delta"], axis=1)[..., None]) ** -0.5
    s |= _sample("phi", dist.Normal(0.0, scale[:, :, 0]))
    return s | _sample("xi", dist.Normal(0.0, scale[:, :, 1:])) if n_cov > 1 else s


def _shared(hyper: Hyper) -> Sites:
    n_basis = len(hyper.axes)
    s = _sample("shared_scale", dist.Gamma(SCALE_SHAPE, scale_rate(hyper)).expand((n_basis,)))
    spread = jnp.diag(s["shared_scale"] ** -0.5)
    return s | _sample("shared_root", dist.WishartCholesky(n_basis + 1.0, scale_tril=spread))


def _pooled(name: str, pooling: Pooling) -> Sites:
    spread = factor_of_inverse(jnp.asarray(pooling.scale))
    return _sample(name, dist.WishartCholesky(pooling.df, scale_tril=spread))


def _weights(hyper: Hyper, prefix: str, n_curves: int) -> Sites:
    h = hyper.numbers
    s = _sample(f"{prefix}df", dist.LogNormal(jnp.log(h["df_median"]), h["df_log_sd"]))
    half = s[f"{prefix}df"] / 2
    return s | _sample(f"{prefix}weight", dist.Gamma(half, half).expand((n_curves,)))


def membership_tilt(
    data: Data, hyper: Hyper, n_features: int, membership_prior: MembershipPrior | None
) -> tuple[MaybeArray, MaybeArray]:
    """Sample what makes the prior of z differ by curve: any `tilt` (K, N), and any prevalence."""
    prevalence = None
    parts = [] if membership_prior is None else [membership_prior().T]
    if data.x_z is not None:
        effects = dist.ZeroSumNormal(hyper.numbers["prevalence_sd"], (n_features,))
        prevalence = numpyro.sample("prevalence", effects.expand((len(data.x_z),)).to_event())
        parts.append(prevalence.T @ data.x_z)
    return reduce(jnp.add, parts) if parts else None, prevalence


def _memberships(
    data: Data, hyper: Hyper, n_features: int, n_subjects: int, own_prior: MembershipPrior | None
) -> Sites:
    """Known rows of z are observed. Someone chose them, so they speak only of their subject."""
    h, (tilt, prevalence) = hyper.numbers, membership_tilt(data, hyper, n_features, own_prior)
    if hyper.pooling is None:
        s = _sample("pi", dist.Dirichlet(jnp.full(n_features, h["pi_concentration"])))
        s |= _sample("alpha3", dist.Exponential(h["alpha3_rate"]))
    else:
        s = _sample("alpha", dist.LogUniform(*hyper.pooling.alpha_range).expand((n_features,)))
    alpha = s["alpha"] if "alpha" in s else s["alpha3"] * s["pi"]
    if n_subjects:
        above = curve_alpha(alpha, subjects.subject_tilt(data, prevalence, n_subjects))
        s |= _sample("subject_z", dist.Dirichlet(above.T).expand((n_subjects,)))
        s |= _sample("kappa", dist.LogNormal(np.log(subjects.KAPPA_MEDIAN), subjects.KAPPA_LOG_SD))
        own = subjects.around(jnp.asarray(s["subject_z"]).T[:, data.subject], s["kappa"], tilt)
    law = dist.Dirichlet((own if n_subjects else curve_alpha(alpha, tilt)).T)
    law = law.expand(data.pattern.shape)
    if data.known is None:
        return s | _sample("z", law)
    drawn = _sample("z", law.mask(~data.is_known))["z"]
    z = jnp.where(data.is_known, data.known, drawn.T)
    if n_subjects:
        numpyro.factor("known", law.mask(data.is_known).log_prob(subjects.telling(data, z).T).sum())
    return s | {"z": z.T}


def prior(
    data: Data,
    hyper: Hyper,
    n_features: int,
    n_eigen: int,
    variant: Variant,
    membership_prior: MembershipPrior | None = None,
    scores: bool = True,
) -> State:
    """Sample all that the likelihood depends on; chi and u only with `scores`."""
    (n_mean, n_curves), n_cov = data.x.shape, len(data.x_cov)
    s = _mean_rows(hyper, n_features, n_mean)
    levels = 2 if variant.subjects else 1
    s |= _loading_rows(hyper, n_features, levels * n_eigen, n_cov) if n_eigen else {}
    if n_features > 1:
        s |= _memberships(data, hyper, n_features, variant.subjects, membership_prior)
    h = hyper.numbers
    s |= _sample("sigma2", dist.InverseGamma(h["noise_shape"], h["noise_rate"]))
    if variant.shared_covariance:
        s |= _shared(hyper) if n_eigen else _pooled("shared_root", hyper.pooling)
    s |= _weights(hyper, "", n_curves) if variant.heavy_tails else {}
    s |= _weights(hyper, "noise_", n_curves) if variant.curve_noise else {}
    if variant.subjects:
        s |= {} if n_eigen else _pooled("subject_root", hyper.subject_pooling)
        shape = variant.subjects, n_eigen or len(hyper.axes)
        s |= _sample("subject_scores", dist.Normal().expand(shape))
    if not scores:
        return from_sites(s | {"chi": jnp.zeros((n_curves, n_eigen))})
    s |= _sample("chi", dist.Normal().expand((n_curves, n_eigen))) if n_eigen else {}
    if variant.shared_covariance:
        root = s["shared_root"]
        deviations = dist.MultivariateNormal(jnp.zeros(len(root)), precision_matrix=root @ root.T)
        s |= _sample("deviation", deviations.expand((n_curves,)))
    return from_sites(s)


def program(
    data: Data,
    hyper: Hyper,
    points: Points,
    n_features: int,
    n_eigen: int,
    variant: Variant = _PAPER,
    *,
    likelihood: str = "conditional",
    observed: bool = True,
    beta: Scalar = 1.0,
    membership_prior: MembershipPrior | None = None,
) -> None:
    """The joint density, in standardised units.

    Args:
        points: the observations, which only the conditional likelihood needs.
        likelihood: "conditional" samples chi (N, M) and observes `y` (n,). "marginal" integrates
            chi and u out and adds the factor `log_likelihood`.
        observed: False leaves `y` unobserved, for `Predictive`.
        beta: power of the conditional likelihood, for tempering.
        membership_prior: samples parameters of its own, and returns shifts (N, K) of each curve's
            log mean membership; see `curve_alpha`.
    """
    if likelihood not in ("conditional", "marginal"):
        raise InputError(f"likelihood must be 'conditional' or 'marginal', not {likelihood!r}.")
    marginal = likelihood == "marginal"
    if marginal and not observed:
        raise InputError("Only likelihood='conditional' can draw y; use it with observed=False.")
    state = prior(data, hyper, n_features, n_eigen, variant, membership_prior, not marginal)
    if marginal:
        numpyro.factor("log_likelihood", given_memberships(data, state).sum())
        return
    fitted = (points.basis * whole_coefficients(data, state).T[points.curve]).sum(-1)
    variance = jnp.asarray(state.sigma2 / state.weights.noise_precision)
    spread = jnp.sqrt(variance if variance.ndim == 0 else variance[points.curve])
    with numpyro.handlers.scale(scale=beta):
        values = points.y if observed else None
        numpyro.sample("y", dist.Normal(fitted, spread).to_event(), obs=values)
