"""Every sampler through `Model.fit`, and their agreement on a problem where all of them mix."""

from itertools import combinations

import numpy as np
import pytest

import cafmmm
from cafmmm import BSpline, Curves, Model, Priors, Tempering
from cafmmm.posterior.diagnostics.convergence import checked
from cafmmm.posterior.diagnostics.rhat import rhat_and_ess
from cafmmm.sampling.kernels.paper import kernel

pytestmark = pytest.mark.filterwarnings("ignore::cafmmm.errors.ConvergenceWarning")

LADDER = Tempering(levels=2, lowest=0.95, every=5)
# These priors keep memberships off the faces, where the paper's proposals can stick for long.
PRIORS = Priors(level_sd=2.0, alpha3_rate=0.05, pi_concentration=10.0)
MODEL = Model("x", n_eigen=1, basis=BSpline(4), priors=PRIORS)
NOISE_SD = 0.5


def noisy_curves(n=24):
    """Two features and one eigenfunction under much noise, so that small steps get far."""
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 8)
    x, z, chi = rng.normal(size=(n, 1)), rng.beta(2, 2, (n, 1)), rng.normal(size=(n, 1))
    y = (2 * z - 1) * 2 * np.cos(np.pi * t) + 0.4 * x * t + 0.6 * chi
    y += rng.normal(0, NOISE_SD, y.shape)
    return Curves.from_arrays(y, t, {"x": x[:, 0]})


@pytest.mark.parametrize(
    ("options", "stat"),
    [
        ({"sampler": "paper"}, "accept_z"),
        pytest.param({"sampler": "nuts"}, "diverging", marks=pytest.mark.slow),
        *(
            pytest.param(
                {"sampler": name, "tempering": LADDER}, "accept_tempering", marks=pytest.mark.slow
            )
            for name in ("gibbs", "paper")
        ),
    ],
)
def test_a_fit_finds_the_noise_and_goes_on_after_saving(options, stat, tmp_path):
    options = options | {"chains": 2, "progress": False}
    whole = MODEL.fit(noisy_curves(), draws=100, **options)._posterior
    assert np.sqrt(whole.sigma2.mean()) * whole.problem.scale == pytest.approx(NOISE_SD, rel=0.2)
    assert whole.record.stats[stat].shape == (2, 100)
    least, most = (0.0, 0.05) if stat == "diverging" else (0.05, 0.95)
    assert least <= whole.record.stats[stat].mean() <= most
    assert not np.allclose(*whole.sigma2)

    MODEL.fit(noisy_curves(), draws=50, **options).save(tmp_path / "half.nc")
    extended = cafmmm.load(tmp_path / "half.nc").extend(draws=50, progress=False)._posterior
    for name, values in whole.record.sites.items():
        np.testing.assert_array_equal(extended.record.sites[name], values)


def test_the_papers_chains_leave_a_start_that_lies_deep_in_a_face(monkeypatch):
    warm_up = kernel.warm_up

    def on_faces(*arguments):
        chains, facts = yield from warm_up(*arguments)
        for chain in chains:
            chain.state.z[:, 0] = 1e-17, 1.0
        return chains, facts

    monkeypatch.setattr(kernel, "warm_up", on_faces)
    fit = MODEL.fit(noisy_curves(), sampler="paper", chains=2, draws=100, progress=False)
    assert (fit._posterior.record.sites["z"][:, :, 0, 0].max(1) > 1e-4).all()


@pytest.mark.slow
@pytest.mark.parametrize(("sampler", "n_features"), [("paper", 1), ("nuts", 3)])
def test_ragged_grids_and_xi_under_vmap(sampler, n_features):
    shape = {"n_features": n_features, "n_eigen": 1, "basis": BSpline(4)}
    study = cafmmm.simulate.mixture(
        24, n_covariance_covariates=1, n_points=12, noise_variance=0.25, irregular=True, **shape
    )
    fit = Model("x1", covariance_formula="x1", **shape).fit(
        study.curves, sampler=sampler, chains=2, draws=50, vectorize=True, progress=False
    )
    noise = fit._posterior.sigma2.mean(1) * fit._posterior.problem.scale**2
    assert noise == pytest.approx([study.noise_variance] * 2, rel=0.3)


def identified(posterior):
    """(chain, draw, quantity): memberships, mean and covariance functions, and the noise."""
    return np.concatenate([*checked(posterior).values(), posterior.sigma2[..., None]], 2)


def largest_gap(first, second):
    """The largest z-score between two samplers' shares of draws below the pooled quartiles."""
    pooled = np.concatenate([first, second], axis=1)
    quartiles = np.quantile(pooled, [0.25, 0.5, 0.75], axis=(0, 1))
    shares, variances = [], []
    for draws in (first, second):
        below = (draws[:, :, None] <= quartiles).reshape(*draws.shape[:2], -1)
        batches = below.reshape(40, -1, below.shape[-1]).mean(1)
        shares.append(batches.mean(0))
        variances.append(batches.var(0, ddof=1) / len(batches))
    return np.max(np.abs(shares[0] - shares[1]) / np.sqrt(sum(variances) + 1e-12))


@pytest.mark.slow
@pytest.mark.parametrize(
    "lengths",
    [
        pytest.param({"gibbs": 3000, "paper": 20_000, "nuts": 6000}, id="all three"),
        pytest.param({"gibbs": 3000, "paper": 20_000}, id="both Gibbs", marks=pytest.mark.quick),
    ],
)
def test_the_samplers_agree(lengths):
    draws = {}
    for sampler, length in lengths.items():
        fit = MODEL.fit(noisy_curves(), sampler=sampler, draws=length, progress=False)
        draws[sampler] = identified(fit._posterior)
        rhat, ess = rhat_and_ess(draws[sampler])
        print(f"{sampler}: R-hat {rhat.max():.3f}, ESS {ess.min():.0f}, {len(ess)} quantities")
        assert rhat.max() < 1.02
        assert ess.min() > 400
    for first, second in combinations(draws, 2):
        gap = largest_gap(draws[first], draws[second])
        print(f"{first} and {second}: largest z-score {gap:.2f}")
        assert gap < 4.5
    # A tenth more noise variance is noticed.
    default, *_, last = draws.values()
    assert largest_gap(default[..., -1:], 1.1 * last[..., -1:]) > 7
