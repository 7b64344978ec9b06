"""A model's specification. Importing it does not import JAX; fitting does."""

import os
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal

import xarray as xr

from cafmmm import api
from cafmmm.api.fit import Fit
from cafmmm.data.basis import Basis
from cafmmm.data.curves import Curves
from cafmmm.data.known import Known, checked_columns
from cafmmm.data.names import listing
from cafmmm.data.problem import Problem
from cafmmm.data.syntax import parse
from cafmmm.errors import InputError, whole_number
from cafmmm.model.priors import Priors
from cafmmm.posterior.provenance import Provenance, installed_versions, written, written_call
from cafmmm.posterior.summary import as_html
from cafmmm.sampling.settings import USUAL_FEATURES, Chosen, Settings, Tempering, Usual

if TYPE_CHECKING:
    from numpyro.infer.mcmc import MCMCKernel

_CHOICES = {
    "family": ("gaussian", "t"),
    "noise": ("common", "curve"),
    "shared_covariance": ("auto", True, False),
}


@dataclass(frozen=True)
class Model:
    """A covariate-adjusted functional mixed membership model. Immutable.

    Attributes:
        formula: how each feature's mean depends on covariates, such as "log(age) * sex".
        n_features: K; with 1, the model is function-on-scalar regression.
        n_eigen: M, the number of eigenfunctions of the covariance; "auto" chooses it from the data.
            A positive number gives the paper's model exactly. 0 gives the pooled form, which has
            one covariance for all curves; "auto" takes it unless the data determine the paper's.
        basis: `BSpline`, `Fourier`, `TensorProduct` or `Identity`; by default cubic B-splines
            placed where the curves need them.
        covariance_formula: how the covariances depend on covariates; by default they do not.
        priors: `Priors`, or "bayesfmmm" for that package's; by default weak and free of units.
        family: "t" gives each curve a heavy-tailed scale for its scores and noise together.
        noise: "curve" gives each curve a noise variance of its own, partly pooled.
        membership_formula: covariates that the prior of the memberships depends on.
        shared_covariance: whether features share a free covariance, besides `n_eigen`
            eigenfunctions of their own. "auto" lets `n_eigen="auto"` choose.
        shrinkage: how far the pooled covariance is pulled toward white noise, from 0 to below 1.
            A number asks for the pooled form; "auto" chooses by cross-validation.
        known: memberships that are observed: a covariate whose levels name the features, or a list
            of covariates with their shares. Empty cells are unknown. It sets K and their order.
        subject: the covariate that a subject's several curves have in common. Each subject then has
            memberships and a deviation of its own, and its curves vary around those.

    Example:
        >>> cafmmm.Model("log(age)", family="t", membership_formula="group").n_features
        2
    """

    formula: str = "1"
    _: KW_ONLY
    n_features: int = USUAL_FEATURES
    n_eigen: int | Literal["auto"] = "auto"
    basis: Basis | None = None
    covariance_formula: str | None = None
    priors: Priors | Literal["bayesfmmm"] | None = None
    family: Literal["gaussian", "t"] = "gaussian"
    noise: Literal["common", "curve"] = "common"
    membership_formula: str | None = None
    shared_covariance: bool | Literal["auto"] = "auto"
    shrinkage: float | Literal["auto"] = "auto"
    known: str | Sequence[str] | None = None
    subject: str | None = None

    def __post_init__(self) -> None:
        parse(self.formula)
        for formula in (self.covariance_formula, self.membership_formula):
            parse("1" if formula is None else formula)
        for name, allowed in _CHOICES.items():
            if getattr(self, name) not in allowed:
                listed = " or ".join(map(repr, allowed))
                raise InputError(f"{name} must be {listed}, not {getattr(self, name)!r}.")
        if not isinstance(self.subject, str | None):
            raise InputError(f"subject must name one covariate, not {self.subject!r}.")
        if self.shared_covariance is True and self.subject is not None and not self._pooled:
            raise InputError(
                "With subject, only the pooled form has a shared covariance. Leave out "
                "shared_covariance=True."
            )
        if self.shared_covariance is True and self.noise == "curve" and not self._pooled:
            raise InputError(
                "A shared covariance needs one noise variance. Leave out shared_covariance=True, "
                "or use family='t' in place of noise='curve'."
            )
        if self.known is not None:
            object.__setattr__(self, "known", checked_columns(self.known))
        if isinstance(self.known, tuple):
            object.__setattr__(self, "n_features", self._agreed(self.known))
        if not isinstance(self.n_features, Usual):
            object.__setattr__(self, "n_features", whole_number(self.n_features, "n_features", 1))
        if self.n_eigen != "auto":
            count = whole_number(self.n_eigen, "n_eigen, unless 'auto',", 0)
            object.__setattr__(self, "n_eigen", count)
        self._check_shrinkage()
        if self.basis is not None and not isinstance(self.basis, Basis):
            raise InputError(f"basis must be one such as BSpline(n_basis=10), not {self.basis!r}.")
        if not (self.priors in (None, "bayesfmmm") or isinstance(self.priors, Priors)):
            raise InputError(f"priors must be Priors(...) or 'bayesfmmm', not {self.priors!r}.")

    def _agreed(self, names: Sequence[str]) -> int:
        if not isinstance(self.n_features, Usual) and self.n_features != len(names):
            raise InputError(
                f"n_features is {self.n_features}, but known gives {len(names)} features: "
                f"{listing(names)}. Leave out n_features (--features)."
            )
        return len(names)

    def _for(self, curves: Curves) -> "Model":
        """The model with as many features as these curves' known memberships have."""
        if self.known is None or not isinstance(curves, Curves):
            return self
        return replace(self, n_features=self._agreed(Known.read(curves, self.known).names))

    def _check_shrinkage(self) -> None:
        if (value := self.shrinkage) != "auto":
            if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < 1:
                raise InputError(f"shrinkage must be 'auto', or from 0 to below 1, not {value!r}.")
            if not isinstance(value, Chosen):
                object.__setattr__(self, "shrinkage", float(value))
            elif self.n_eigen != 0 and (value or self.n_eigen == "auto"):
                object.__setattr__(self, "shrinkage", "auto")
        conflicts = {
            f"n_eigen={self.n_eigen}": self.n_eigen not in (0, "auto"),
            "shared_covariance=False": self.shared_covariance is False,
            "covariance_formula": self.covariance_formula not in (None, "1"),
        }
        if self._pooled and (found := [name for name, holds in conflicts.items() if holds]):
            asked = "n_eigen=0" if self.n_eigen == 0 else f"shrinkage={value}"
            raise InputError(
                f"{asked} asks for the pooled form, which has one covariance for all curves, and "
                f"so cannot have {found[0]}. Leave out one of the two."
            )

    @property
    def _pooled(self) -> bool:
        if self.shrinkage == 0:  # which is also true of the paper's form
            return self.n_eigen in (0, "auto")
        return self.n_eigen == 0 or self.shrinkage != "auto"

    def fit(
        self,
        curves: Curves,
        *,
        seed: int = 0,
        chains: int = 4,
        draws: int | None = None,
        sampler: str = "gibbs",
        progress: bool = True,
        checkpoint: str | os.PathLike[str] | None = None,
        max_sweeps: int | None = None,
        tempering: Tempering | None = None,
        device: str | None = None,
        vectorize: bool | None = None,
    ) -> Fit:
        """Draw from the posterior. A fit that should not be trusted gives a `ConvergenceWarning`.

        Args:
            seed: the same seed gives the same draws on one machine and set of library versions.
            chains: how many; each makes its own search for the dominant mode.
            draws: per chain. None samples until R-hat <= 1.01 and ESS >= 400, or `max_sweeps`.
            sampler: "gibbs", or as cross-checks "paper" (the authors' algorithm) and "nuts".
            checkpoint: a file that keeps the run's progress. The same call resumes from it, and
                ends with the same draws. Ctrl-C returns the draws so far, with or without one.
            max_sweeps: the budget per chain when `draws` is None. By default 200,000, fewer for
                large problems, and given up after a fifth if it would clearly not be enough.
            tempering: adds tempered transitions to "gibbs" or "paper".
            device: "cpu", "gpu" (all of them) or one such as "gpu:1"; by default JAX's own choice.
            vectorize: run the chains as one program, which is the default except on a CPU.

        Example:
            >>> fit = cafmmm.Model("log(age)").fit(curves, draws=100)
            >>> len(fit.curves)
            97
        """
        # A run goes on with the basis that it began with, even if the default has changed since.
        model = replace(self, basis=self.basis or api.fitting.default_basis_of(checkpoint, curves))
        options = seed, chains, draws, max_sweeps, sampler, tempering
        posed = model._posed(curves, *options, checkpoint=checkpoint)
        fitting = api.fitting.Fitting(*posed, checkpoint)
        return model._fits([fitting], progress, device, vectorize)[0]

    def fit_many(
        self,
        data_sets: Sequence[Curves],
        *,
        seeds: Sequence[int] | None = None,
        chains: int = 4,
        draws: int | None = None,
        sampler: str = "gibbs",
        progress: bool = True,
        max_sweeps: int | None = None,
        tempering: Tempering | None = None,
        device: str | None = None,
        vectorize: bool | None = None,
    ) -> list[Fit]:
        """One fit for each of `data_sets`, sampled side by side.

        With `vectorize`, all chains of all data sets of one shape run in one compiled program.
        `seeds` has one seed for each data set, by default 0. `chains`, `draws`, `sampler`,
        `progress`, `max_sweeps`, `tempering` and `device` are as in `fit`.

        Example:
            >>> fits = fit.model.fit_many([curves, curves], seeds=[1, 2], chains=1, draws=25)
            >>> len(fits)
            2
        """
        if not isinstance(data_sets, Sequence) or not data_sets:
            raise InputError("data_sets must be a list of at least one Curves; for one, use fit.")
        seeds = [0] * len(data_sets) if seeds is None else seeds
        if not hasattr(seeds, "__len__") or len(seeds) != len(data_sets):
            raise InputError(f"seeds must list one seed for each of {len(data_sets)} data sets.")
        options = chains, draws, max_sweeps, sampler, tempering
        pairs = zip(data_sets, seeds, strict=True)
        fittings = [api.fitting.Fitting(*self._posed(*pair, *options)) for pair in pairs]
        return self._fits(fittings, progress, device, vectorize)

    def program(self, curves: Curves) -> Callable[..., None]:
        """The NumPyro program, for `Predictive`, `NUTS` or `SVI`, in standardised units.

        Call it with no arguments, or with `likelihood="marginal"` to integrate chi out, or with
        `observed=False` to draw `y`, which holds all points in the order of `curves.to_frame()`.
        It also takes `membership_prior`, as `kernel` does.

        Example:
            >>> from numpyro import handlers
            >>> sites = handlers.trace(handlers.seed(fit.model.program(curves), 0)).get_trace()
            >>> sites["z"]["value"].shape
            (97, 2)
        """
        return api.fitting.program_of(*self._posed(curves))

    def kernel(
        self, curves: Curves, *, membership_prior: Callable[[], Any] | None = None, seed: int = 0
    ) -> "MCMCKernel":
        """The default sampler as an `HMCGibbs` kernel, whose draws are the sites of `program`.

        This runs one search and tunes the sampler, so every chain of `MCMC` starts in that mode.
        The draws are raw, and in standardised units. Without `numpyro.enable_x64()` they are
        rounded to 32 bits after each round.

        Args:
            membership_prior: a NumPyro function that samples parameters of its own and returns
                (curve, feature) shifts of each curve's log mean membership. NUTS moves them.
            seed: of the search.

        Example:
            >>> import jax
            >>> from numpyro.infer import MCMC
            >>> mcmc = MCMC(fit.model.kernel(curves), num_warmup=10, num_samples=20)
            >>> mcmc.run(jax.random.key(0))
            >>> mcmc.get_samples()["z"].shape
            (20, 97, 2)
        """
        return api.fitting.kernel(*self._posed(curves, seed), membership_prior)

    def prior_predictive(
        self, curves: Curves, t: Any = None, *, draws: int = 100, seed: int = 0
    ) -> xr.DataArray:
        """Curves that the prior expects, without noise: (chain, draw, curve, t), in y's units.

        `curves` lends its covariates and units; `t` is as in `Fit.means`. One chain of `draws`
        is made from `seed`.

        Example:
            >>> cafmmm.Model("log(age)").prior_predictive(curves, draws=20).shape
            (1, 20, 97, 33)
        """
        from cafmmm.posterior.prior_sites import prior_curves

        posed = self._posed(curves)
        return prior_curves(api.fitting.program_of(*posed), posed[0], t, draws, seed)

    @property
    def _priors(self) -> Priors:
        return Priors.bayesfmmm() if self.priors == "bayesfmmm" else self.priors or Priors()

    def _posed(
        self, curves: Curves, *options: Any, checkpoint: Any = None, **named: Any
    ) -> tuple[Problem, Priors, Settings]:
        settings = self._for(curves)._settings(*options, **named)
        posed = self._problem(curves), self._priors, settings
        if basis := api.fitting.condensed_basis(*posed, checkpoint):
            return replace(self, basis=basis, n_eigen=0)._posed(curves, *options, **named)
        return posed

    def _fits(self, fittings: list[Any], progress: bool, device: Any, vectorize: Any) -> list[Fit]:
        """Fits that remember the call that repeats each."""
        fits, where = [], {"device": device, "vectorize": vectorize}
        posteriors = api.fitting.run(fittings, progress, device, vectorize)
        for one, posterior in zip(fittings, posteriors, strict=True):
            call = written_call(Model.fit, **vars(one.run.settings), **where)
            call = f"{written(self)}.{call.replace('fit(', 'fit(curves, ', 1)}"
            fits.append(Fit(posterior.made_by(Provenance(installed_versions(), call))))
        return fits

    def _settings(self, *options: Any, **named: Any) -> Settings:
        n_eigen = None if self.n_eigen == "auto" else self.n_eigen
        shared = bool(self.shared_covariance) if self.shared_covariance != "auto" else None
        if shared is None and (n_eigen or not self._priors.standardize):
            shared = False
        settings = Settings(int(self.n_features), n_eigen, *options, **named)
        if self._pooled:
            shared, given = True, None if self.shrinkage == "auto" else float(self.shrinkage)
            settings = replace(settings, n_eigen=0, shrinkage=given)
        if self.membership_formula is not None and settings.sampler == "paper":
            raise InputError(
                "sampler='paper' has no update for membership_formula. Use the default sampler."
            )
        for name in ("known", "subject"):
            if getattr(self, name) is not None and not settings.allows_variants:
                raise InputError(f"{name} needs sampler='gibbs' or 'nuts', without tempering.")
        return replace(settings, family=self.family, noise=self.noise, shared_covariance=shared)

    def _problem(self, curves: Curves) -> Problem:
        problem = Problem.build(
            curves,
            self.formula,
            self.covariance_formula,
            self.basis,
            self._priors.standardize,
            self.membership_formula if self.n_features > 1 else None,
            self.known,
            self.subject,
        )
        K, N, P = self._for(curves).n_features, len(curves), problem.basis.n_basis
        # The first is the paper's Lemma 2.1; the second leaves something over after the means.
        needed = max(K * (K + 1) // 2, K * len(problem.design.columns) + 1)
        if needed > N:
            raise InputError(
                f"n_features={K} with the formula {self.formula!r} needs at least {needed} curves, "
                f"but there are {N}. Use fewer features or covariates."
            )
        if isinstance(self.n_eigen, int) and self.n_eigen > K * P:
            raise InputError(
                f"n_eigen={self.n_eigen} is more than the {K * P} that {K} feature(s) on {P} basis "
                "functions can have. Use fewer, or 'auto'."
            )
        return problem

    def _repr_html_(self) -> str:
        shown = {name: "default" if one is None else str(one) for name, one in vars(self).items()}
        return as_html("Model", shown)
