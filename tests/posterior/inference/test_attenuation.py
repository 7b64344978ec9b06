"""Effects on weakly determined memberships, with posteriors that are known exactly."""

from dataclasses import replace

import numpy as np
import pytest

from cafmmm import Fit
from cafmmm.posterior.inference.attenuation import Outcomes
from cafmmm.posterior.inference.findings import findings, method
from cafmmm.posterior.inference.groups import Groups
from tests.synthetic import synthetic_posterior

pytestmark = pytest.mark.filterwarnings("error")
N, DRAWS, SD = 300, 400, 0.1
CONTROL = np.arange(N) % 3 != 1


def measured(rng, effect, reliability, prior_has_group=False):
    """Draws (DRAWS, N) of normal shares that were each seen once with noise, and what was seen."""
    z = 0.5 + effect * CONTROL + SD * rng.normal(size=N)
    variance = SD**2 + (0 if prior_has_group else np.var(effect * CONTROL))
    seen = z + np.sqrt(variance * (1 / reliability - 1)) * rng.normal(size=N)
    prior = np.empty((DRAWS, N))
    for rows in (CONTROL, ~CONTROL) if prior_has_group else (np.ones(N, bool),):
        error = np.sqrt(variance / reliability / rows.sum())
        prior[:, rows] = rng.normal(seen[rows].mean(), error, (DRAWS, 1))
    own = np.sqrt(variance * (1 - reliability)) * rng.normal(size=(DRAWS, N))
    return prior + reliability * (seen - prior) + own, seen


@pytest.fixture(scope="module")
def with_shares():
    """Makes a fit whose first feature has these draws (DRAWS, N)."""
    posterior = synthetic_posterior(n_curves=N, chains=1, draws=DRAWS)

    def make(shares):
        vars(copy := replace(posterior))["z"] = np.stack([shares, 1 - shares], axis=-1)[None]
        return Fit(copy)

    return make


def effect_of(fit):
    return fit.membership_effects("group").to_numpy()[0, :, 1, 0]


def difference(values):
    """Controls less cases, and the standard error."""
    a, b = values[CONTROL], values[~CONTROL]
    return a.mean() - b.mean(), np.sqrt(a.var() / len(a) + b.var() / len(b))


@pytest.mark.parametrize("reliability", [0.3, 0.6, 0.95])
def test_effects_are_those_of_the_unshrunk_measurements(with_shares, reliability):
    shares, seen = measured(np.random.default_rng(0), 0.2, reliability)
    effect, (expected, error) = effect_of(with_shares(shares)), difference(seen)
    assert effect.mean() == pytest.approx(expected, rel=0.12)
    assert effect.std() / effect.mean() == pytest.approx(error / expected, rel=0.12)


def test_what_the_prior_knows_is_not_stretched():
    shares, seen = measured(np.random.default_rng(0), 0.2, 0.4, prior_has_group=True)
    outcomes = Outcomes(np.stack([shares, 1 - shares], axis=-1), CONTROL[:, None])
    expected, error = difference(seen)
    assert difference(outcomes.values[:, 0]) == pytest.approx((expected, error), rel=0.1)
    sums = np.where(CONTROL, 1 / CONTROL.sum(), -1 / (~CONTROL).sum())[None]
    assert outcomes.shared_error(sums)[:, 0, 0].std() < 0.4 * error


def test_uncertainty_that_curves_share_is_kept(with_shares):
    rng = np.random.default_rng(0)
    z, scale = 0.3 * CONTROL + SD * rng.normal(size=N), rng.normal(1, 0.15, (DRAWS, 1))
    effect, (size, error) = effect_of(with_shares(scale * z)), difference(z)
    assert effect.std() == pytest.approx(np.hypot(0.15 * size, error), rel=0.1)


def test_each_direction_is_stretched_by_its_own_reliability():
    rng = np.random.default_rng(0)
    (first, a), (second, b) = measured(rng, 0.2, 0.4), measured(rng, -0.1, 0.95)
    values = Outcomes(np.stack([first, second, 1 - first - second], axis=-1)).values
    for k, seen in enumerate([a, b, 1 - a - b]):
        assert difference(values[:, k])[0] == pytest.approx(difference(seen)[0], abs=0.025)
    np.testing.assert_allclose(values.sum(axis=1), 1)


def test_the_report_agrees_and_says_what_was_corrected(with_shares):
    fit = with_shares(measured(np.random.default_rng(0), 0.2, 0.5)[0])
    groups, effect = Groups.of(fit._posterior, "group"), effect_of(fit)
    ends = groups.memberships.isel(group=2, feature=0)
    expected = np.quantile(effect, [0.025, 0.975])
    np.testing.assert_allclose([ends["lower"], ends["upper"]], expected, atol=0.005)
    assert "reliability of 0." in method(groups)


def test_memberships_that_the_data_hardly_determine_stay_shrunk_with_a_warning(with_shares):
    shares, seen = measured(np.random.default_rng(0), 0.5, 0.05)
    with pytest.warns(UserWarning, match="still shrunk towards 0"):
        assert effect_of(with_shares(shares)).mean() < 0.5 * difference(seen)[0]
    assert "still shrunk" in " ".join(findings(Groups.of(with_shares(shares)._posterior, "group")))


def test_effects_within_subjects_get_a_correction_of_their_own():
    """Subjects are measured well, and the difference between a subject's two curves poorly."""
    rng, S, r, side = np.random.default_rng(0), 1000, 0.4, np.array([-0.5, 0.5])
    level = 0.5 + SD * rng.normal(size=S) + 0.01 * rng.normal(size=(DRAWS, S))
    seen = rng.normal(0.02, SD / np.sqrt(r), S)
    gap = r * seen + SD * np.sqrt(1 - r) * rng.normal(size=(DRAWS, S))
    shares = (level[..., None] + gap[..., None] * side).reshape(DRAWS, -1)
    z, contrast = np.stack([shares, 1 - shares], -1), np.tile(2 * side, S) / S
    outcomes = Outcomes(z, None, np.arange(S).repeat(2))
    assert contrast @ outcomes.values[:, 0] == pytest.approx(seen.mean(), rel=0.1)
    assert contrast @ Outcomes(z).values[:, 0] < 0.6 * seen.mean()
    assert outcomes.shared_error(contrast[None]).std() < 0.5 * seen.std() / np.sqrt(S)
