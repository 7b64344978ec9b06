"""The model of the paper's section 2.3 and supplement section 4, as one NumPyro program."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from cafmmm.errors import InputError
from cafmmm.model.inputs import Array, Data, Hyper, Points
from cafmmm.model.likelihood import curve_coefficients, marginal_log_likelihood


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

    def log_prob(self, value: Array, intermediates: Array = None) -> Array:
        return self._along_axes().log_prob(value @ self.axes)

    def _along_axes(self) -> dist.Distribution:
        return dist.Normal(0.0, self.spectrum**-0.5).to_event()


def global_shrinkage(hyper: Hyper, n_features: int, n_eigen: int, n_cov: int) -> Array:
    """Sample a1, a2 (K, C) and delta (K, M, C) of the multiplicative gamma process."""
    h, shape = hyper.numbers, (n_features, n_cov)
    a1 = numpyro.sample("a1", dist.Gamma(h["a1_shape"], h["a1_rate"]).expand(shape).to_event())
    a2 = numpyro.sample("a2", dist.Gamma(h["a2_shape"], h["a2_rate"]).expand(shape).to_event())
    return numpyro.sample("delta", dist.Gamma(delta_shapes(a1, a2, n_eigen), 1.0).to_event())


def delta_shapes(a1: Array, a2: Array, n_eigen: int) -> Array:
    """Prior shapes of delta, (K, M, C): a1 for the first eigenfunction and a2 for the rest."""
    return jnp.where(np.arange(n_eigen)[:, None] == 0, a1[:, None], a2[:, None])


def _mean_rows(hyper: Hyper, n_features: int, n_mean: int) -> Array:
    h = hyper.numbers
    smoothing = dist.Gamma(h["tau_shape"], h["tau_rate"]).expand((n_features, n_mean))
    tau = numpyro.sample("tau", smoothing.to_event())
    spectrum = tau[..., None] * hyper.roughness + hyper.level
    nu = numpyro.sample("nu", _SmoothRows(hyper.axes, spectrum[:, 0]))[:, None]
    if n_mean == 1:
        return nu
    eta = numpyro.sample("eta", _SmoothRows(hyper.axes, spectrum[:, 1:]))
    return jnp.concatenate([nu, eta], axis=1)


def _loading_rows(hyper: Hyper, n_features: int, n_eigen: int, n_cov: int) -> Array:
    n_basis, half = hyper.axes.shape[0], hyper.numbers["nu_gamma"] / 2
    delta = global_shrinkage(hyper, n_features, n_eigen, n_cov)
    local = dist.Gamma(half, half).expand((*delta.shape, n_basis))
    gamma = numpyro.sample("gamma", local.to_event())
    scale = (gamma * jnp.cumprod(delta, axis=1)[..., None]) ** -0.5
    rows = numpyro.sample("phi", dist.Normal(0.0, scale[:, :, 0]).to_event())[:, :, None]
    if n_cov > 1:
        xi = numpyro.sample("xi", dist.Normal(0.0, scale[:, :, 1:]).to_event())
        rows = jnp.concatenate([rows, xi], axis=2)
    return rows.reshape(n_features, n_eigen * n_cov, n_basis)


def _memberships(hyper: Hyper, n_features: int, n_curves: int) -> Array:
    if n_features == 1:
        return jnp.ones((n_curves, 1))
    h = hyper.numbers
    pi = numpyro.sample("pi", dist.Dirichlet(jnp.full(n_features, h["pi_concentration"])))
    alpha3 = numpyro.sample("alpha3", dist.Exponential(h["alpha3_rate"]))
    return numpyro.sample("z", dist.Dirichlet(alpha3 * pi).expand((n_curves,)).to_event())


def program(
    data: Data,
    hyper: Hyper,
    points: Points,
    n_features: int,
    n_eigen: int,
    *,
    likelihood: str = "conditional",
    observed: bool = True,
    beta: Array = 1.0,
) -> None:
    """The joint density, in standardised units.

    Args:
        points: the observations, which only the conditional likelihood needs.
        likelihood: "conditional" samples chi (N, M) and observes `y` (n,). "marginal" integrates
            chi out and adds the factor `log_likelihood`.
        observed: False leaves `y` unobserved, for `Predictive`.
        beta: power of the conditional likelihood, for tempering.
    """
    if likelihood not in ("conditional", "marginal"):
        raise InputError(f"likelihood must be 'conditional' or 'marginal', not {likelihood!r}.")
    if likelihood == "marginal" and not observed:
        raise InputError("Only likelihood='conditional' can draw y; use it with observed=False.")
    (n_mean, n_curves), n_cov, h = data.x.shape, data.x_cov.shape[0], hyper.numbers
    means = _mean_rows(hyper, n_features, n_mean)
    W = jnp.concatenate([means, _loading_rows(hyper, n_features, n_eigen, n_cov)], axis=1)
    z = _memberships(hyper, n_features, n_curves)
    sigma2 = numpyro.sample("sigma2", dist.InverseGamma(h["noise_shape"], h["noise_rate"]))
    if likelihood == "marginal":
        numpyro.factor("log_likelihood", marginal_log_likelihood(data, W, z.T, sigma2).sum())
        return
    chi = numpyro.sample("chi", dist.Normal().expand((n_curves, n_eigen)).to_event())
    coefficients = curve_coefficients(data, W, z.T, chi.T).T
    fitted = (points.basis * coefficients[points.curve]).sum(-1)
    with numpyro.handlers.scale(scale=beta):
        values = points.y if observed else None
        numpyro.sample("y", dist.Normal(fitted, jnp.sqrt(sigma2)).to_event(), obs=values)
