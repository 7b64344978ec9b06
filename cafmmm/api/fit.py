"""A fitted model. The work is done in `cafmmm.posterior`; this is its public face."""

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

import cafmmm
from cafmmm import api, plots
from cafmmm.data.curves import Curves
from cafmmm.posterior import summary
from cafmmm.posterior.comparison import criteria
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.diagnostics.checks import check_table
from cafmmm.posterior.diagnostics.diagnosis import Diagnosis, diagnose, take_mode
from cafmmm.posterior.diagnostics.recurrence import RESAMPLES
from cafmmm.posterior.diagnostics.residuals import residuals
from cafmmm.posterior.diagnostics.stacking import stacked
from cafmmm.posterior.inference.contrast import two_groups
from cafmmm.posterior.inference.membership_effects import membership_effects
from cafmmm.posterior.inference.variance import variance_explained
from cafmmm.posterior.provenance import written_call
from cafmmm.posterior.quantities import eigen, functions, peaks, trajectories
from cafmmm.posterior.quantities.coordinates import At, Which
from cafmmm.posterior.quantities.prediction import Prediction
from cafmmm.posterior.quantities.predictive import posterior_predictive
from cafmmm.posterior.quantities.trajectories import PERCENTILES, Whose
from cafmmm.posterior.storage import export, netcdf

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WITHOUT_DATA = (  # what a fit can do that was saved without its data
    *("model", "feature_names", "name_features", "save", "predict", "noise_variance"),
    *("means", "effects", "covariances", "eigenfunctions", "eigenvalues", "peaks", "trajectories"),
    *("plot_means", "plot_effects", "plot_covariances", "plot_eigenfunctions"),
)


class Fit:
    """The posterior of a model, from `Model.fit` or `load`. Immutable.

    Quantities are DataArrays of draws in the data's units, with features identified and labelled
    1 to K. `band` summarises them. Two arguments recur:

    - `at`: raw covariate values, as a dict of lists or a DataFrame, with every covariate of the
      formula. A single value is used in every row. None means each covariate's mean or commonest
      level. The values are kept as coordinates along the dimension `at`, which counts the rows;
      select by value with `.swap_dims(at="age").sel(age=6)`. A covariate that no formula uses, or
      a value beyond the fitted range, gives a warning.
    - `t`: points, (n,) or (n, d) for surfaces. None means the data's own points if the curves
      share them and there are at most 400, and otherwise an even grid. For surfaces the dimension
      `t` counts the points, and has one coordinate for each axis.

    Methods that speak of the population weight the subjects afresh in every draw, from `seed`.
    `subject` names the covariate that groups a person's repeated curves, which then count as one;
    by default it is the model's.

    `device`, where offered, is as in `Model.fit`; by default the fit's own, or the CPU if this
    machine lacks that. `progress` shows a bar. A file at `path` is replaced only with `overwrite`.

    In figures, lines are posterior medians, and `prob` and `simultaneous` set their bands as in
    `band`. Surfaces are drawn as heat maps of the median, one for each line. `ax` is one axes for
    each panel, or a figure or subfigure to fill; by default a new figure is made. Matplotlib loads
    with the first figure. Figures of a fit that is not usable say so.

    Example:
        The examples of every name go on from these lines.

        >>> import cafmmm
        >>> study = cafmmm.simulate.eeg_study()
        >>> curves = study.curves
        >>> fit = cafmmm.Model("log(age)").fit(curves, draws=100)
    """

    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior

    if not TYPE_CHECKING:  # to which this would make every name valid

        def __getattribute__(self, name: str) -> Any:
            if name in vars(Fit) and not name.startswith("_") and name not in _WITHOUT_DATA:
                self._posterior.require_data()
            return super().__getattribute__(name)

    @property
    def curves(self) -> Curves:
        """The data that were fitted."""
        return self._posterior.problem.curves

    @property
    def model(self) -> "cafmmm.Model":
        """The model that was fitted, with its basis and `n_eigen` filled in."""
        return cafmmm.Model(**summary.model_arguments(self._posterior))

    @property
    def feature_names(self) -> tuple[str, ...]:
        """As figures and tables show them: from `known` or `name_features`, or "Feature 1" on."""
        return self._posterior.names

    def name_features(self, names: Sequence[str]) -> "Fit":
        """The same fit with a name for each feature. The coordinate `feature` stays 1 to K.

        Example:
            >>> fit.name_features(["trend", "peak"]).feature_names
            ('trend', 'peak')
        """
        return Fit(summary.named(self._posterior, names))

    def memberships(self, *, level: str = "curve", raw: bool = False) -> xr.DataArray:
        """Each curve's share in each feature: (chain, draw, curve, feature).

        The covariates are coordinates along `curve`. To compare groups, see `membership_effects`.
        With `Model(subject=...)`, `level="subject"` gives (chain, draw, subject, feature).
        `raw` gives the sampler's own draws, whose labels and scale are not identified.

        Example:
            >>> fit.memberships().sel(feature=1).mean(("chain", "draw")).shape
            (97,)
        """
        return functions.memberships_at(self._posterior, level, raw)

    def reliability(self) -> xr.DataArray:
        """The share of the variance of memberships between subjects: (chain, draw, feature).

        The rest lies between the curves of a subject. It needs `Model(subject=...)`.

        Example:
            >>> table = curves.to_frame().assign(pair=lambda rows: rows["id"].factorize()[0] // 2)
            >>> paired = cafmmm.Model(subject="pair").fit(cafmmm.read_curves(table), draws=25)
            >>> paired.reliability().shape[2:]
            (2,)
        """
        return functions.reliability(self._posterior)

    def means(self, at: At = None, t: Any = None) -> xr.DataArray:
        """The features' mean functions: (chain, draw, at, feature, t).

        Example:
            >>> fit.means(at={"age": [4, 10]}, t=[8, 9, 10]).shape[2:]
            (2, 2, 3)
        """
        return functions.means(self._posterior, at, t)

    def covariances(self, at: At = None, t: Any = None) -> xr.DataArray:
        """Covariance and cross-covariance surfaces: (chain, draw, feature, feature_2, t, t_2).

        With a covariance formula, `at` follows `draw`. By default `t` has at most 50 points.

        Example:
            >>> fit.covariances(t=[8, 9, 10]).shape[2:]
            (2, 2, 3, 3)
        """
        return functions.covariances(self._posterior, at, t)

    def noise_variance(self) -> xr.DataArray:
        """The variance of the measurement noise, for a curve of weight 1: (chain, draw).

        Example:
            >>> noise_sd = cafmmm.band(fit.noise_variance() ** 0.5)
        """
        return functions.noise_variance(self._posterior)

    def curve_weights(self) -> xr.DataArray:
        """How much say each curve has: (chain, draw, curve). Its noise variance is divided by this.

        Weights average 1, and all are 1 without `family="t"` or `noise="curve"`.

        Example:
            >>> lowest = fit.curve_weights().median(("chain", "draw")).to_pandas().nsmallest(5)
        """
        return functions.curve_weights(self._posterior)

    def expected_memberships(self, at: At = None) -> xr.DataArray:
        """The mean membership of subjects with the covariates `at`: (chain, draw, at, feature).

        It needs a `membership_formula`. A mean beyond the features is clipped, as in `predict`.

        Example:
            >>> model = cafmmm.Model("log(age)", membership_formula="group")
            >>> informed = model.fit(curves, draws=100)
            >>> difference = informed.expected_memberships({"group": ["ASD", "TD"]}).diff("at")
        """
        return functions.expected_memberships(self._posterior, at)

    def effects(self, t: Any = None) -> xr.DataArray:
        """The coefficient functions of the formula: (chain, draw, term, feature, t).

        Each is the change in a feature's mean per unit of its term, as the formula writes it.
        "Intercept" is the mean where all other terms are 0.

        Example:
            >>> fit.effects()["term"].values.tolist()
            ['Intercept', 'log(age)']
        """
        return functions.effects(self._posterior, t)

    def eigenfunctions(self, at: At = None, t: Any = None) -> xr.DataArray:
        """Eigenfunctions of the features' joint covariance: (chain, draw, component, feature, t).

        They are orthonormal in L2, summed over features, and their signs agree across draws.
        With a covariance formula, `at` follows `draw`.

        Example:
            >>> fit.eigenfunctions().sel(component=1).dims
            ('chain', 'draw', 'feature', 't')
        """
        return eigen.eigenfunctions(self._posterior, at, t)

    def eigenvalues(self, at: At = None) -> xr.DataArray:
        """The eigenvalues of `eigenfunctions`, largest first: (chain, draw, component).

        Example:
            >>> values = fit.eigenvalues()
            >>> shares = cafmmm.band(values / values.sum("component"))
        """
        return eigen.eigenvalues(self._posterior, at)

    def scores(self, at: At = None, *, curves: Which = None, seed: int = 0) -> xr.DataArray:
        """Each curve's scores on `eigenfunctions`: (chain, draw, curve, component).

        A curve is the mixture, by its memberships, of `means` plus scores times eigenfunctions.
        With a covariance formula, `at` follows `draw`. `curves` and `seed` are as in `fitted`.

        Example:
            >>> fit.scores().sel(component=1).mean(("chain", "draw")).shape
            (97,)
        """
        return eigen.scores(self._posterior, at, curves, seed)

    def variance_explained(self) -> xr.DataArray:
        """Shares of the variance between curves, which sum to 1: (chain, draw, part).

        The parts are "covariates" (of the formula, also through memberships), "memberships",
        with `Model(subject=...)` "subjects", then "scores" and "noise".

        Example:
            >>> fit.variance_explained()["part"].values.tolist()
            ['covariates', 'memberships', 'scores', 'noise']
        """
        return variance_explained(self._posterior)

    def fitted(
        self, at: At = None, t: Any = None, *, curves: Which = None, seed: int = 0
    ) -> xr.DataArray:
        """Each subject's own curve without noise: (chain, draw, curve, t).

        Args:
            at: covariates to change, such as `{"age": [6, 12]}`, which adds `at` before `t`.
                Each curve keeps its memberships, its scores and its other covariates.
            curves: ids (text), positions or a mask; by default all.
            seed: for the scores chi, which are drawn afresh.

        Example:
            >>> fit.fitted(at={"age": [4, 10]}, curves=[0, 1]).dims
            ('chain', 'draw', 'curve', 'at', 't')
        """
        return functions.fitted(self._posterior, at, t, curves, seed)

    def trajectories(
        self,
        membership: Any,
        at: At = None,
        t: Any = None,
        *,
        group: Any = None,
        feature: int = 1,
        population: bool = False,
        subject: str | None = None,
        seed: int = 0,
    ) -> xr.DataArray:
        """The mean curve of a subject with a given membership: (chain, draw, at, t).

        Args:
            membership: K shares that sum to 1; with two features, one number, the share in
                `feature`; or "mean", "median" or a percentile such as "90%" of the curves in
                `group`, taken in every draw. A percentile is of the share in `feature`, and the
                other features split the rest as they do on average in the group.
            group: covariate values such as `{"sex": "male"}`, or ids; by default all curves.
            population: allow for who was sampled. Without it, a group's mean or percentile is that
                of the fitted subjects, and is far too certain to compare groups; see `contrast`.

        Example:
            >>> fit.trajectories("90%", {"age": [4, 10]}, group={"group": "TD"}).dims
            ('chain', 'draw', 'at', 't')
        """
        whose = Whose(membership, group, feature, population, subject, seed)
        return trajectories.trajectories(self._posterior, whose, at, t)

    def peaks(
        self,
        at: At = None,
        *,
        between: tuple[Any, Any] | None = None,
        membership: Any = None,
        group: Any = None,
        feature: int = 1,
        curves: Which = None,
        population: bool = False,
        subject: str | None = None,
        seed: int = 0,
    ) -> xr.Dataset:
        """Each mean's maximum: `location`, `height` and `is_peak`, (chain, draw, at, feature).

        The search covers about 2,000 even points of the domain, or those `between` two bounds.
        `is_peak` is False where the maximum is at a bound; if most draws are, there is a warning.
        With `membership`, `group` or `population`, it is the maximum of `trajectories`, without
        `feature`. With `curves` ("all", ids, positions or a mask), it is that of each subject's
        `fitted` curve: (chain, draw, curve). For surfaces, `location` ends in `axis`.

        Example:
            >>> alpha = fit.peaks({"age": [4, 10]}, between=(7.5, 12), membership="90%", feature=2)
            >>> cafmmm.band(alpha["location"])["median"].shape
            (2,)
        """
        whose = Whose(membership, group, feature, population, subject, seed)
        return peaks.peaks(self._posterior, at, between, whose, curves)

    def membership_effects(
        self,
        formula: str,
        *,
        covariates: Any = None,
        subject: str | None = None,
        drop_missing: bool = False,
        seed: int = 0,
    ) -> xr.DataArray:
        """The regression of memberships on covariates, in the population.

        Gives (chain, draw, term, feature): the change in a share per unit of each term. Weakly
        determined memberships shrink such effects towards 0, so they are divided by the
        memberships' reliability (`attrs["reliability"]`), or with a warning by 0.2 if it is less.

        Args:
            formula: of any covariates, whether or not the model has them.
            covariates: a further table or file, joined by id. Its columns replace any of the same
                name.
            drop_missing: leave out curves that lack a covariate of `formula`, which is otherwise
                an error.

        Example:
            >>> table = cafmmm.band(fit.membership_effects("group + age")).to_dataframe()
        """
        return membership_effects(self._posterior, formula, covariates, subject, drop_missing, seed)

    def contrast(
        self,
        a: Any,
        b: Any,
        at: At = None,
        t: Any = None,
        *,
        subject: str | None = None,
        seed: int = 0,
    ) -> xr.DataArray:
        """Group a's mean curve less group b's, in the population: (chain, draw, at, t).

        A group's mean is that of its subjects' `fitted` curves, so it holds differences in scores
        as well as in memberships. `nonzero_ranges` says where they differ.

        Args:
            a, b: groups, as `group` in `trajectories`.
            at: covariates to make equal in both groups. Any other stays each subject's own.

        Example:
            >>> fit.contrast({"group": "ASD"}, {"group": "TD"}, at={"age": 6}).dims
            ('chain', 'draw', 'at', 't')
        """
        return two_groups(self._posterior, a, b, at, subject, seed).difference(self._posterior, t)

    def predict(
        self, new_curves: Curves, *, seed: int = 0, device: str | None = None, progress: bool = True
    ) -> Prediction:
        """Memberships, fitted curves and predictive density of new curves, without refitting.

        The fit's `curves.transforms` are applied to `new_curves`, unless they have them already.
        With several modes, draws are taken from each in proportion to its `weight`. A warning names
        curves that are unlike the fitted ones, or whose covariates are far outside theirs.

        Example:
            >>> fit.predict(study.new_curves(5).curves).memberships().shape[2:]
            (5, 2)
        """
        with api.progress.share_bar("Predicting", progress) as bar:
            return Prediction(stacked(self._posterior.on(device)), new_curves, seed, bar.update)

    def posterior_predictive(
        self, t: Any = None, *, curves: Which = None, new_subjects: bool = True, seed: int = 0
    ) -> xr.DataArray:
        """Replicated curves with noise, at the subjects' covariates: (chain, draw, curve, t).

        With `new_subjects`, memberships and scores are drawn from the population; without, each
        subject keeps its own and only the noise is new. `curves` is as in `fitted`. Several modes
        are weighed as in `predict`.

        Example:
            >>> fit.posterior_predictive(t=[8, 10]).std("curve").dims
            ('chain', 'draw', 't')
        """
        return posterior_predictive(stacked(self._posterior), t, curves, new_subjects, seed)

    def criteria(self, *, device: str | None = None) -> pd.Series:
        """`log_likelihood`, `aic`, `bic`, `dic`, `log_pml`, `elpd_waic` and `elpd_loo`.

        Smaller is better for `aic` and `dic`. Larger is better for the rest, the paper's `bic` too.
        A `ConvergenceWarning` names the curves whose leave-one-out estimates are unreliable.

        Example:
            >>> elpd = fit.criteria()["elpd_loo"]
        """
        posterior = self._posterior.on(device)
        criteria.warn_of_doubts(posterior)
        return criteria.criteria(posterior)

    def pointwise(self, *, device: str | None = None) -> pd.DataFrame:
        """Each curve's part in the criteria, by id: `log_cpo`, `elpd_loo`, `pareto_k` and more.

        Example:
            >>> least_expected = fit.pointwise().nsmallest(3, "elpd_loo")
        """
        return criteria.pointwise(self._posterior.on(device)).copy()

    def diagnose(self) -> Diagnosis:
        """Whether the fit can be trusted, and if not, what to do.

        Example:
            >>> isinstance(fit.diagnose(), cafmmm.Diagnosis)
            True
        """
        return diagnose(self._posterior)

    def check(self) -> pd.DataFrame:
        """Whether the model describes the curves, with a row for each check.

        The columns are the statistic's `value`, what is `expected` if the model holds, whether the
        check `passed`, and `advice`. A check fails only if the misfit is large as well as beyond
        chance. With several modes, the best is checked.

        Example:
            >>> remedies = fit.check().query("not passed")["advice"]
        """
        return check_table(self._posterior)

    def residuals(self, *, curves: Which = None) -> xr.DataArray:
        """The data less the posterior mean of each fitted curve: (curve, t), without draws.

        `t` holds every point that some curve has; the others have NaN there. Values that a curve
        repeats at one point are averaged. `curves` is as in `fitted`.

        Example:
            >>> fit.residuals().mean("curve").shape  # the error of the mean curve
            (33,)
        """
        return residuals(self._posterior, curves)

    def sensitivity(self) -> pd.DataFrame:
        """How far the results move when each prior is power-scaled, with a row for each prior.

        Each family of results has a column, with the largest sensitivity among some of its members;
        above 0.05 and twice `chance`, it rests on that prior. `pareto_k` judges the weights, and
        `advice` says what to do. Rows that are not `reliable` are named in a `ConvergenceWarning`.

        Example:
            >>> resting_on_priors = fit.sensitivity().query("advice != ''")
        """
        from cafmmm.posterior.inference.sensitivity import sensitivity  # It needs JAX.

        return sensitivity(self._posterior)

    def mode(self, index: int = 0) -> "Fit":
        """The chains of `diagnose().modes[index]` as a fit of their own; 0 is the best.

        Example:
            >>> best = fit.mode(0).memberships()
        """
        posterior = self._posterior
        if (taken := take_mode(posterior, index)) is not posterior:
            taken = taken.made_by(posterior.provenance.then(f"mode({index})"))
        return Fit(taken)

    def stability(
        self, resamples: int = RESAMPLES, seed: int = 0, *, progress: bool = True
    ) -> pd.DataFrame:
        """Whether other curves from the same population would give the same features.

        The model is refitted to each of `resamples` bootstrap samples of the curves, by a fresh
        search alone. Each refit then gives memberships to all curves, and has a row: `feature_1`
        and so on are their correlations with this fit's (its best mode's), and `agreement` is the
        lowest. A median under 0.8 gives a `ConvergenceWarning`. `attrs["summary"]` says the result
        in words, and from then on it is part of `diagnose`, `report` and `save`.

        Example:
            >>> fit.stability(resamples=2, progress=False)["agreement"].shape
            (2,)
        """
        return api.stability.stability(self._posterior, resamples, seed, progress)

    def extend(
        self,
        draws: int | None = None,
        *,
        max_sweeps: int | None = None,
        progress: bool = True,
        device: str | None = None,
    ) -> "Fit":
        """A longer fit: `draws` more a chain, or until converged or `max_sweeps` are spent.

        Example:
            >>> longer = fit.extend(25, progress=False)
            >>> longer.memberships().sizes["draw"] - fit.memberships().sizes["draw"]
            25
        """
        longer = api.fitting.extend(self._posterior.on(device), draws, max_sweeps, progress)
        call = written_call(self.extend, draws=draws, max_sweeps=max_sweeps, device=device)
        return Fit(longer.made_by(self._posterior.provenance.then(call, sampled=True)))

    def to_arviz(
        self,
        *,
        log_likelihood: bool = True,
        predictive: bool = False,
        prior: bool = False,
        seed: int = 0,
        device: str | None = None,
    ) -> Any:
        """The fit as the installed ArviZ takes it: `InferenceData` (0.23) or `DataTree` (1.x).

        The posterior holds `noise_variance`, `membership`, `eigenvalue`, and at nine points
        `feature_mean` (at typical covariates) and `effect`, and any `weight`, `df` and `noise_df`.
        Beside it are sampler statistics, the observed data, and the covariates as `constant_data`.

        Args:
            log_likelihood: add each curve's, with its scores and memberships integrated out.
            predictive: add `posterior_predictive`, of new subjects at the observed points.
            prior: add `prior`, with the posterior's variables, and `log_prior`.

        Example:
            >>> fit.to_arviz()["log_likelihood"]["y"].dims
            ('chain', 'draw', 'curve')
        """
        return export.to_arviz(self._posterior.on(device), log_likelihood, predictive, prior, seed)

    def save(
        self, path: str | os.PathLike[str], overwrite: bool = False, *, data: bool = True
    ) -> None:
        """Write one self-contained netCDF file, which `load` reads.

        Without `data` it holds no curve, id, row of covariates or parameter of an individual. Such
        a fit can still describe the features and `predict`.

        Example:
            >>> fit.save("fit.nc", overwrite=True)
        """
        netcdf.save(self._posterior, path, overwrite, data)

    def plot_overview(self, by: str | None = None, *, group: str | None = None) -> "Figure":
        """A new figure of the feature means across `by`, above the memberships by `group`.

        `group` is by default the first covariate with a few levels. The title names the data's
        source. With one feature there are only the means.

        Example:
            >>> fit.plot_overview(by="age", group="group").savefig("overview.pdf")
        """
        return self._drawn(plots.overview.plot_overview, by, group)

    def plot_means(
        self,
        by: str | None = None,
        *,
        values: Any = None,
        group: str | None = None,
        at: At = None,
        prob: float = 0.95,
        simultaneous: bool = False,
        ax: Any = None,
    ) -> np.ndarray:
        """Each feature's mean function across a covariate. Returns the axes, (groups × features,).

        Args:
            by: the covariate that varies between lines; by default the formula's first numeric
                one, or else its first factor.
            values: up to 12; by default its levels, or four round numbers that span the data.
            group: a factor of the formula, whose levels each get a row of panels.
            at: one value for each of the other covariates; by default a typical one.
            prob, simultaneous: the band, as in `band`.
            ax: one axes for each panel, or a figure to fill; by default a new figure.

        Example:
            >>> fit.plot_means(by="age", values=[3, 6, 9]).shape
            (2,)
        """
        return self._drawn(
            plots.means.plot_means, (by, values, group, at), (prob, simultaneous), ax
        )

    def plot_effects(
        self,
        terms: Sequence[str] | str | None = None,
        *,
        prob: float = 0.95,
        simultaneous: bool = False,
        ax: Any = None,
    ) -> np.ndarray:
        """The change in each feature's mean per unit of each term. Returns the axes, (terms,).

        `terms` are names from `effects`; by default the first six after the intercept.

        Example:
            >>> axes = fit.plot_effects("log(age)", simultaneous=True)
        """
        return self._drawn(plots.means.plot_effects, terms, (prob, simultaneous), ax)

    def plot_memberships(self, by: str | None = None, *, ax: Any = None) -> "Axes":
        """Each curve's posterior mean memberships, by any covariate. Returns one axes.

        Two features make a strip, three a triangle, and any other number bars. Each group has its
        mean, its median and its 10th to 90th percentile. A numeric `by` colours the curves, and is
        the vertical axis of the strip. In the triangle, the dashed outline holds the points whose
        shares are all between those percentiles, and the medians are scaled to sum to 1.

        Example:
            >>> ax = fit.plot_memberships(by="group")
        """
        return self._drawn(plots.memberships.plot_memberships, by, ax)

    def plot_trajectories(
        self,
        by: str | None = None,
        *,
        values: Any = None,
        group: str | None = None,
        at: At = None,
        memberships: Sequence[Any] | str = PERCENTILES,
        feature: int = 1,
        population: bool = False,
        subject: str | None = None,
        prob: float = 0.95,
        simultaneous: bool = False,
        ax: Any = None,
    ) -> np.ndarray:
        """Mean curves across `by` at some memberships. Returns the axes, (groups × memberships,).

        Args:
            group: any factor. Each level gets a row, with the percentiles of its own curves.
            memberships: a list, with a column for each; see `membership` in `trajectories`.
            feature, population, subject: as in `trajectories`.
            by, values, at, prob, simultaneous, ax: as in `plot_means`.

        Example:
            >>> fit.plot_trajectories(by="age", group="group", memberships=["10%", "90%"]).shape
            (4,)
        """
        whose = Whose(memberships, None, feature, population, subject)
        plot, bands = plots.trajectories.plot_trajectories, (prob, simultaneous)
        return self._drawn(plot, (by, values, group, at), whose, bands, ax)

    def plot_contrast(
        self,
        a: Any,
        b: Any,
        at: At = None,
        *,
        subject: str | None = None,
        prob: float = 0.95,
        simultaneous: bool = True,
        ax: Any = None,
    ) -> np.ndarray:
        """Groups `a` and `b` above their `contrast`. Returns the axes, (2 × rows of at,).

        The ranges in which the band excludes 0 are shaded. A surface takes two heat maps: the
        difference, and the same only where its band excludes 0.

        Example:
            >>> axes = fit.plot_contrast({"group": "ASD"}, {"group": "TD"})
        """
        bands = prob, simultaneous
        return self._drawn(plots.contrast.plot_contrast, a, b, at, subject, bands, ax)

    def plot_covariances(self, at: At = None, *, ax: Any = None) -> np.ndarray:
        """Posterior mean covariance surfaces, in squared units. Returns the axes, (K (K + 1) / 2,).

        Each feature's comes first, then each pair's, with the first of the pair along x. `at` sets
        the covariates of a covariance formula. For surfaces, it is the covariance at each point.

        Example:
            >>> fit.plot_covariances().shape
            (3,)
        """
        return self._drawn(plots.covariances.plot_covariances, at, ax)

    def plot_eigenfunctions(
        self,
        n_components: int = 3,
        *,
        at: At = None,
        prob: float = 0.95,
        simultaneous: bool = False,
        ax: Any = None,
    ) -> np.ndarray:
        """Up to `n_components` of `eigenfunctions`. Returns the axes, (components,).

        Example:
            >>> axes = fit.plot_eigenfunctions(n_components=2)
        """
        bands = prob, simultaneous
        return self._drawn(plots.covariances.plot_eigenfunctions, n_components, at, bands, ax)

    def plot_fitted(
        self,
        curves: Which = None,
        *,
        prob: float = 0.95,
        simultaneous: bool = False,
        ax: Any = None,
    ) -> np.ndarray:
        """Single subjects' data and fitted curves. Returns the axes, (curves,).

        `curves` holds ids (text), positions or a mask; by default six that span the membership in
        feature 1. A surface takes two panels, observed and fitted, and three are shown.

        Example:
            >>> fit.plot_fitted(curves=[0, 1]).shape
            (2,)
        """
        return self._drawn(plots.subjects.plot_fitted, curves, (prob, simultaneous), ax)

    def plot_predictive_check(self, *, seed: int = 0, ax: Any = None) -> np.ndarray:
        """The data against replicated studies. Returns the axes, (2 × dimensions of t,).

        A replicate has new subjects with the same covariates and points. Percentiles and standard
        deviations are compared in bins of t, for at most 200 curves.

        Example:
            >>> axes = fit.plot_predictive_check()
        """
        return self._drawn(plots.predictive.plot_predictive_check, seed, ax)

    def plot_residuals(self, *, ax: Any = None) -> np.ndarray:
        """The data against the fit, and the residuals. Returns the axes, (2 × dimensions + 2,).

        For each axis of t: the mean of the data with that of the fitted curves, then the residuals
        with their mean. Last come each curve's residual size, with the worst named, and the
        residuals' quantiles against those of data that follow the model.

        Example:
            >>> fit.plot_residuals()[0].figure.savefig("residuals.png")
        """
        return self._drawn(plots.residuals.plot_residuals, ax)

    def plot_traces(self, *, ax: Any = None) -> np.ndarray:
        """Each chain's draws of identified quantities. Returns the axes, at most (K + 3,).

        They are each feature's mean at typical covariates and one membership, each the worst by
        R-hat among several, then the largest eigenvalue and the noise variance.

        Example:
            >>> axes = fit.plot_traces()
        """
        return self._drawn(plots.traces.plot_traces, ax)

    def report(
        self,
        path: str | os.PathLike[str],
        overwrite: bool = False,
        *,
        group: str | None = None,
        subject: str | None = None,
    ) -> None:
        """Write one self-contained HTML page: verdict, checks, figures, tables and methods.

        `group` names a covariate with a few levels, and adds a section that compares each level
        with the first, in the population: in curves, memberships and peaks.

        Example:
            >>> fit.report("report.html", overwrite=True, group="group")
        """
        plots.report.write_report(self._posterior, path, overwrite, group, subject)

    def _drawn(self, plot: Callable[..., Any], *arguments: Any) -> Any:
        return plots.overview.marked(self._posterior, plot(self._posterior, *arguments))

    def __repr__(self) -> str:
        return summary.as_text(self._posterior)

    def _repr_html_(self) -> str:
        return summary.as_html("Fit", summary.facts(self._posterior))


def load(path: str | os.PathLike[str]) -> Fit:
    """Read the fit that `Fit.save` wrote to `path`. Nothing in the file is run.

    Example:
        >>> fit.save("fit.nc")
        >>> cafmmm.load("fit.nc").memberships().equals(fit.memberships())
        True
    """
    return Fit(netcdf.load(path))
