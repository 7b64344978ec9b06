"""What family="t", noise="curve" and membership_formula gain, and what they cost.

    python benchmarks/options.py noisy|features|effect|sparse|cost [--sets N]
    CAFMMM_DATA=folder python benchmarks/options.py real [NAME ...] [--seeds 0 1 2]

`noisy` makes a tenth of the curves ten times as noisy, and also scores the options on the clean
data. `features` counts the choices of `choose_n_features` on heavy-tailed curves. `effect` covers a
true difference between groups, of whose curves half have one point, and `sparse` scores those
curves' memberships. `cost` times a sweep. `real` ranks the options on real data. Without --draws,
fits run until they converge. With --keep FOLDER, a row that is in the folder is not measured again.
"""

import argparse
import json
import time
from dataclasses import replace
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from common import quiet, show
from real_data import CASES
from scaling import fastest

import cafmmm
from cafmmm import Curves, Priors, simulate
from cafmmm.posterior.diagnostics.diagnosis import doubts_about_features
from cafmmm.sampling.kernels.gibbs import Gibbs
from cafmmm.sampling.runtime.engine import Engine
from cafmmm.sampling.runtime.tasks import Call, Control, new_key, unpack
from cafmmm.sampling.target import Target
from cafmmm.simulate.truth import CURVES

N_CURVES, BASIS = 100, cafmmm.BSpline(8)
MODEL = cafmmm.Model("x1", n_eigen=2, basis=BASIS)
GROUPED = replace(MODEL, membership_formula="group")
SPARSE = np.arange(N_CURVES) >= N_CURVES // 2
OPTIONS = {
    "gaussian": {},
    "t": {"family": "t"},
    "curve": {"noise": "curve"},
    "t and curve": {"family": "t", "noise": "curve"},
}
GROUP_MEANS, CONCENTRATION = np.array([0.3, 0.7]), 5.0  # of the membership in feature 1
DRAWS = ("chain", "draw")
STEPS = 36  # of a trajectory, which is the fewest that tuning gives 100 curves


def study_of(seed, n_features=2):
    return simulate.mixture(
        N_CURVES, n_features=n_features, noise_variance=0.09, basis=BASIS, seed=seed
    )


def with_values(curves, y):
    return Curves.from_arrays(y, curves.grid(), curves.covariates.reset_index(drop=True))


def values(curves):
    return curves.y.reshape(len(curves), -1)


def mean_memberships(fit):
    return fit.mode(0).memberships().mean(DRAWS).to_numpy()


def membership_error(fit, truth, scored, anchors=slice(None)):
    """The RMSE over `scored` curves, after the line that fits the `anchors` best.

    The line takes out the order and the ends of the features, which any one curve can move.
    """
    z = mean_memberships(fit)[:, 0]
    mapped = np.polyval(np.polyfit(z[anchors], truth[anchors], 1), z)
    return np.sqrt(np.mean((mapped - truth)[scored] ** 2))


def loo_gain(better, worse):
    """The difference between two lists of each curve's LOO, and its standard error."""
    gains = np.subtract(better, worse)
    return float(gains.sum()), float(gains.std(ddof=1) * np.sqrt(len(gains)))


def loo(fit):
    return fit.mode(0).pointwise()["elpd_loo"].tolist()


def noisy(seed, sampling):
    study, rng, others = study_of(seed), np.random.default_rng(seed), slice(N_CURVES // 10, None)
    y, row = values(study.curves).copy(), {}
    y[: others.start] += rng.normal(0, np.sqrt(99 * study.noise_variance), y[: others.start].shape)
    error = partial(membership_error, truth=study.memberships[:, 0], scored=others, anchors=others)
    clean = MODEL.fit(study.curves, **sampling)
    row["RMSE, clean data"] = error(clean)
    for name in ("gaussian", "t", "curve"):
        model = replace(MODEL, **OPTIONS[name])
        row[f"RMSE, {name}"] = error(model.fit(with_values(study.curves, y), **sampling))
        if name != "gaussian":
            gain, se = loo_gain(loo(model.fit(study.curves, **sampling)), loo(clean))
            row |= {f"clean LOO gain, {name}": gain, f"in SEs, {name}": gain / se}
    return row


def heavy_tailed(study, rng, df=4):
    """The study's curves, with each one's scores and noise on a Student's t scale."""
    means = np.einsum("nk,nkt->nt", study.memberships, study.means(study.curves.covariates))
    scale = rng.gamma(df / 2, 2 / df, (N_CURVES, 1)) ** -0.5
    return with_values(study.curves, means + scale * (values(study.curves) - means))


def features(seed, sampling):
    model, row = replace(MODEL, family="t"), {}
    for true in (1, 2):
        curves = heavy_tailed(study_of(seed, true), np.random.default_rng(seed))
        choice = cafmmm.choose_n_features(model, curves, range(1, true + 2), **sampling)
        row[f"pick of {true}"] = choice.recommended
    return row


def two_groups(n, rng):
    group = np.arange(n) % 2
    z = rng.beta(CONCENTRATION * GROUP_MEANS[group], CONCENTRATION * (1 - GROUP_MEANS[group]))
    return pd.DataFrame({"x1": rng.normal(size=n), "group": group}), np.column_stack([z, 1 - z])


def half_sparse(seed):
    """Curves of two groups, of which the SPARSE keep one point, and their true memberships."""
    curves, z = replace(study_of(seed)._truth, population=two_groups).draw(N_CURVES, seed, CURVES)
    y = values(curves).copy()
    y[SPARSE] = np.where(np.arange(y.shape[1]) == y.shape[1] // 2, y[SPARSE], np.nan)
    return with_values(curves, y), z[:, 0]


def effect(seed, sampling):
    curves, truth = half_sparse(seed)
    fit = GROUPED.fit(curves, **sampling)
    means = fit.mode(0).expected_memberships({"group": [0, 1]}).sel(feature=1)
    sign = np.sign(np.corrcoef(mean_memberships(fit)[:, 0], truth)[0, 1])
    # Identified features are the most extreme curves, which stretches a difference.
    below = float((sign * means.diff("at") < np.diff(GROUP_MEANS)[0] / np.ptp(truth)).mean())
    covers = {f"{p:.0%} covers": abs(below - 0.5) < p / 2 for p in (0.5, 0.8, 0.95)}
    return {"share below the truth": below} | covers


def sparse(seed, sampling):
    curves, truth = half_sparse(seed)
    return {
        f"RMSE {name}": membership_error(model.fit(curves, **sampling), truth, SPARSE, ~SPARSE)
        for name, model in {"with": GROUPED, "without": MODEL}.items()
    }


def cost(seed, sampling):
    """Processor time for a sweep from a tuned chain, with trajectories of one length."""
    engine, cases, key = Engine("cpu", False, 1), {}, new_key(np.random.default_rng(seed))
    for name, option in (OPTIONS | {"membership formula": {"membership_formula": "x1"}}).items():
        posterior = replace(MODEL, **option).fit(study_of(seed).curves, **sampling)._posterior
        chain, target = unpack(posterior.record, 0), Target.build(posterior.problem, Priors())
        chain = chain._replace(tuning=chain.tuning | {"n_steps": np.int64(STEPS)})
        cases[name] = engine, [Call(Gibbs(), key, chain, target, Control(np.int64(16)))]
    times = fastest(cases, time.process_time)
    return {name: own / times["gaussian"] for name, own in times.items()}


def kept(folder, name, measure):
    """What `measure` returns, from the folder if an earlier run left it there."""
    path = folder and folder / f"{name}.json"
    if path and path.exists():
        return json.loads(path.read_text())
    row = measure()
    if path:
        path.write_text(json.dumps(row))
    return row


def simulated(measure, given, sampling):
    """A row for each data set, and their mean."""
    name = measure.__name__
    table = pd.DataFrame(
        kept(given.keep, f"{name}_{seed}", partial(measure, seed, sampling))
        for seed in range(given.sets)
    )
    show(pd.concat([table, table.mean().to_frame("mean").T]).reset_index(names="seed"))


def real_fit(model, curves, seed, resamples, sampling, path):
    """What the table needs of one fit, which is kept at `path` if there is one."""
    if path and path.exists():
        whole = cafmmm.load(path)
    else:
        whole = model.fit(curves, seed=seed, **sampling)
        if path:
            whole.save(path)
    fit = whole.mode(0)
    row = {
        "M": f"{fit.model.n_eigen}{' + shared' * (fit.model.shared_covariance is True)}",
        "verdict": whole.diagnose().verdict,
        "R-hat": fit.diagnose().max_rhat,
        "features doubted": bool(doubts_about_features(fit._posterior)),
        "z": mean_memberships(fit)[:, 0].tolist(),
    }
    if resamples is not None:
        row |= {"loo": loo(fit), "Pareto warnings": int(fit.pointwise()["pareto_warning"].sum())}
    if resamples:
        row["stability"] = fit.stability(resamples, progress=False)["agreement"].median()
    return row


def agreement(rows):
    """The lowest correlation between two fits' memberships, in either order of two features."""
    pairs = combinations([row["z"] for row in rows], 2)
    return min((abs(np.corrcoef(*pair)[0, 1]) for pair in pairs), default=np.nan)


def real(name, given, sampling):
    """Each option against the first. The first seed gives LOO and stability."""
    (read, base), rows, reference = CASES[name], [], None
    curves, (first, *others), K = read(), given.seeds, base.n_features

    def fitted(option, n_features, seed, resamples=None):
        model = replace(base, n_features=n_features, **OPTIONS[option])
        # The default model's fits have the names that real_data.py gives them.
        label = f"{name}_{seed}" if model == base else f"{name}_{option}_{n_features}_{seed}"
        path = given.keep and given.keep / f"{label}.nc"
        measure = partial(real_fit, model, curves, seed, resamples, sampling, path)
        return kept(given.keep, label, measure)

    for option in given.options:
        fit = fitted(option, K, first, given.resamples)
        seeds, reference = [fit, *(fitted(option, K, seed) for seed in others)], reference or fit
        gain, se = loo_gain(fit["loo"], reference["loo"])
        row = {"data": name, "option": option, "LOO": sum(fit["loo"]), "gain": gain, "SE": se}
        row |= {key: value for key, value in fit.items() if key not in ("z", "loo")}
        row |= {"verdict": ", ".join(one["verdict"] for one in seeds)}
        row |= {"seeds agree": agreement(seeds), "with the first": agreement([fit, reference])}
        if given.one_feature:
            gain, se = loo_gain(fit["loo"], fitted(option, 1, first, 0)["loo"])
            row |= {"gain over one feature": gain, "its SE": se}
        rows.append(row)
    show(rows)


if __name__ == "__main__":
    measures = {measure.__name__: measure for measure in (noisy, features, effect, sparse, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=[*measures, "real"])
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(CASES)}")
    parser.add_argument("--sets", type=int, default=10)
    parser.add_argument("--draws", type=int)
    parser.add_argument("--chains", type=int, default=4)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--options", nargs="+", choices=OPTIONS, default=list(OPTIONS))
    parser.add_argument("--resamples", type=int, default=10, help="of each real fit's stability")
    parser.add_argument("--one-feature", action="store_true", help="also fit real data with K = 1")
    parser.add_argument("--keep", type=Path, help="a folder for the rows of one set of flags")
    given = parser.parse_args()
    if given.keep:
        given.keep.mkdir(parents=True, exist_ok=True)
    quiet()
    sampling = {"draws": given.draws, "chains": given.chains, "progress": False}
    if given.what == "real":
        for name in given.names or CASES:
            real(name, given, sampling)
    else:
        simulated(measures[given.what], given, sampling)
