"""Simulation-based calibration (Talts et al. 2018) of the search, the tuning and the kernel.

Each data set is drawn from the model and fitted from scratch, so the truth's rank among the draws
is uniform if they are from the posterior. `pytest -m slow -s` prints the figures.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from cafmmm.model.memberships import curve_alpha
from cafmmm.model.state import Variant
from cafmmm.sampling.runtime.driver import Run
from cafmmm.sampling.runtime.engine import Engine
from cafmmm.sampling.runtime.tasks import together
from cafmmm.sampling.settings import Settings
from tests.model.paper import Case
from tests.sampling.exact import target_of, with_data

pytestmark = pytest.mark.slow

CASE = Case(n_eigen=2, n_curves=10, n_points=8)
# Options are paired, since each entry costs minutes.
OPTIONS = {
    "paper": {},
    "t and shared": {"family": "t", "shared_covariance": True},
    "curve noise and formula": {"noise": "curve", "membership_formula": "g"},
}
DATA_SETS, QUICK_DATA_SETS = 200, 50
KEPT = 119  # 120 possible ranks, of which the middle 114 are 95%
# Ranks need nearly independent draws, and ten curves give a shared variance one in twelve rounds.
THIN, THIN_IF_SHARED = 2, 8
LEVEL = 1e-4


def quantities(case, sites, y):
    """What does not depend on labels, rotations or the simplex; each (draw,)."""
    middle = case.problem.basis.evaluate(np.array([0.5]))[0]
    means, alpha = case.coefficients(sites)[0], sites["alpha"]
    # Either feature gives the same distances, but memberships of the larger can all round to 1.
    z = np.take_along_axis(sites["z"], sites["z"].sum(1).argmin(1)[:, None, None], 2)[..., 0]
    # The variance of a new curve with x = 0 comes from its chi and from its z.
    nu, phi, total = sites["nu"] @ middle, sites["phi"] @ middle, alpha.sum(1)[:, None, None]
    moments = alpha[:, :, None] * (alpha[:, None] + np.eye(2)) / (total * (total + 1))
    second = (moments * (phi @ phi.mT + nu[:, :, None] * nu[:, None])).sum((1, 2))
    fitted = (means[:, case.points.curve] * case.points.basis).sum(-1)
    return added_by_options(case, sites, middle) | {
        "noise variance": sites["sigma2"],
        "mean of a curve": means[:, 0] @ middle,
        "population variance": second - ((alpha / total[:, 0]) * nu).sum(1) ** 2,
        "membership distance": np.abs(z[:, 0] - z[:, 1]) / np.ptp(z, axis=1),
        # Draws from the prior would calibrate the others, but not one that involves the data.
        "misfit of the means": ((y - fitted) ** 2).sum(1),
    }


def added_by_options(case, sites, middle):
    """The same for the parameters that the paper lacks."""
    found = {name: sites[name] for name in ("df", "noise_df") if name in sites}
    found |= {name: sites[name][:, 0] for name in ("weight", "noise_weight") if name in sites}
    if "shared_root" in sites:
        whitened = np.linalg.solve(sites["shared_root"], middle[:, None])
        found["shared variance"] = (whitened**2).sum((1, 2))
    if "prevalence" in sites:
        tilt = sites["prevalence"].mT @ case.problem.statistics().x_z[:2].T  # a curve of each group
        alpha = curve_alpha(sites["alpha"], tilt)
        shares = alpha / alpha.sum(1, keepdims=True)
        # In terms of curves, so that it has a sign whatever the order of the features.
        found["effect of the group"] = (np.diff(shares)[..., 0] * (sites["nu"] @ middle)).sum(1)
    return found


def as_sites(record, thin):
    """The kept draws of a record's one chain, under the program's names."""
    sites = {name: value[0, thin - 1 :: thin] for name, value in record.sites.items()}
    return sites | {
        "nu": sites["W"][:, :, 0],
        "eta": sites["W"][:, :, 1:2],
        "phi": sites["W"][:, :, 2:],
    }


@pytest.fixture(
    scope="module",
    params=[
        *(pytest.param((options, DATA_SETS), id=name) for name, options in OPTIONS.items()),
        pytest.param(({}, QUICK_DATA_SETS), id="few data sets", marks=pytest.mark.quick),
    ],
)
def calibration(request):
    """For each quantity, its truths (data set,) and its draws (data set, draw)."""
    options, data_sets = dict(request.param[0]), request.param[1]
    formula = options.pop("membership_formula", None)
    thin = THIN_IF_SHARED if options.get("shared_covariance") else THIN
    settings = Settings(2, CASE.n_eigen, 0, 1, KEPT * thin, None, "gibbs", None, **options)
    variant = Variant(settings.shared_covariance, settings.family == "t", settings.noise == "curve")
    case = replace(CASE, variant=variant, membership_formula=formula)
    truth = case.draw(np.random.default_rng(0), data_sets)
    tasks = [
        # A fixed number of draws needs no check.
        Run(with_data(target_of(case), reduced), replace(settings, seed=seed), check=None).task()
        for seed, reduced in enumerate(zip(*case.reduce(truth["y"]), strict=True))
    ]
    records = Engine("cpu", vectorize=False, lanes=1).run(together(tasks))
    drawn = [
        quantities(case, as_sites(r, thin), y) for r, y in zip(records, truth["y"], strict=True)
    ]
    true = quantities(case, truth | {"alpha": truth["alpha3"][:, None] * truth["pi"]}, truth["y"])
    return {name: (value, np.array([own[name] for own in drawn])) for name, value in true.items()}


def judge(truth, draws):
    """The p-value of uniform ranks, the coverage of 95% intervals, and its p-value."""
    # Two curves can be the extremes, whose distance is 1 in many draws: ties are split at random.
    below, tied = (draws < truth[:, None]).sum(1), (draws == truth[:, None]).sum(1)
    ranks = below + np.random.default_rng(0).integers(tied + 1)
    uniform = stats.chisquare(np.bincount(ranks * 10 // (KEPT + 1), minlength=10)).pvalue
    covered = int(np.sum((ranks >= 3) & (ranks <= KEPT - 3)))
    return uniform, covered / len(ranks), stats.binomtest(covered, len(ranks), 0.95).pvalue


def test_ranks_are_uniform_and_intervals_cover(calibration):
    verdicts = {name: judge(*pair) for name, pair in calibration.items()}
    for name, (uniform, coverage, _) in verdicts.items():
        print(f"{name}: uniform ranks p = {uniform:.3f}, coverage {coverage:.1%}")
    assert all(min(uniform, covers) > LEVEL for uniform, _, covers in verdicts.values()), verdicts


def test_intervals_that_are_too_narrow_fail(calibration):
    for name, (truth, draws) in calibration.items():
        # A quarter of the data sets has the power to notice a third of the width, not a half.
        width = 1 / 2 if len(truth) == DATA_SETS else 1 / 3
        narrow = width * draws + (1 - width) * np.median(draws, axis=1, keepdims=True)
        assert judge(truth, narrow)[2] < LEVEL, name
