"""Options that describe a model, and how it is sampled."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

import cafmmm
from cafmmm import data
from cafmmm.config.base import Commas, Count, Named, Number, Options, Whole, flag, option
from cafmmm.errors import InputError
from cafmmm.sampling.settings import USUAL_FEATURES

if TYPE_CHECKING:
    from cafmmm.data.basis import Basis

# The options that each kind of basis takes, besides its size.
_BASIS_SETTINGS = {"bspline": ("degree", "knots", "domain"), "fourier": ("period",), "identity": ()}


def _checked_formula(text: str) -> str:
    data.syntax.parse(text)
    return text


def _eigen(value: Any) -> Any:
    if value != "auto" and not str(value).isdecimal():
        raise ValueError("it should be 'auto' or a whole number")
    return value


Formula = Annotated[str, AfterValidator(_checked_formula)]
Eigen = Annotated[Whole | Literal["auto"], BeforeValidator(_eigen)]
# Text from a flag is tried as a number first, so that 1 is never read as true.
PriorValue = Annotated[Number | bool, Field(union_mode="left_to_right")]


class Choice(Options):
    """The options that a batch takes lists of."""

    formula: Formula = option("1", "Covariates of the means, such as 'log(age) * sex'.", "TEXT")
    features: Count = option(USUAL_FEATURES, "Number of features, K, unless --known sets it.", "K")
    seed: Whole = option(0, "Seed of the random numbers.", "N")


class ModelOptions(Options):
    """Everything about a model but its formula and number of features."""

    eigen: Eigen | None = option(
        None, "Number of eigenfunctions, M; 0 for the pooled form; or auto (the default).", "M"
    )
    shrinkage: Number | Literal["auto"] = option(
        "auto", "Pull of the pooled covariance toward white noise, from 0 to below 1.", "NUMBER"
    )
    covariance_formula: Formula | None = option(None, "Covariates of the covariances.", "TEXT")
    membership_formula: Formula | None = option(None, "Covariates of the memberships.", "TEXT")
    known: Commas[str] | None = option(
        None,
        "A covariate that labels examples of the features, or one of shares for each.",
        "COLUMN,...",
    )
    subject: str | None = option(None, "What a subject's several curves have in common.", "COLUMN")
    family: Literal["gaussian", "t"] = option(
        "gaussian", "gaussian, or t for a heavy-tailed scale in each curve.", "NAME"
    )
    noise: Literal["common", "curve"] = option(
        "common", "common, or curve for a noise variance in each curve.", "NAME"
    )
    shared_covariance: bool | None = option(
        None, "Let the features share a free covariance; by default, if --eigen auto chooses so."
    )
    basis: Commas[Literal["bspline", "fourier", "identity"]] | None = option(
        None, "bspline (the default), fourier or identity; or one for each dimension.", "KIND,..."
    )
    n_basis: Commas[Count] | None = option(
        None, "Number of basis functions; or one for each dimension.", "P,..."
    )
    degree: Whole | None = option(None, "Degree of the B-splines; 3 by default.", "N")
    knots: Commas[Number] | None = option(None, "Interior knots of the B-splines.", "T,...")
    domain: tuple[Number, Number] | None = option(
        None, "Ends of the B-splines; by default those of the data.", "LO HI"
    )
    period: Number | None = option(None, "Period of the Fourier basis.", "T")
    priors: Literal["default", "bayesfmmm"] = option(
        "default", "Preset of priors: default or bayesfmmm.", "NAME"
    )
    prior: Named[PriorValue] = option(
        {}, "Change one setting of Priors; repeatable.", "NAME=VALUE", repeat=True
    )

    def formulas(self, of_means: str) -> list[str | None]:
        """Every formula of the model."""
        return [of_means, self.covariance_formula, self.membership_formula]

    def build_model(self, curves: "cafmmm.Curves", formula: str, n_features: int) -> "cafmmm.Model":
        """The model for `curves`, whose number of dimensions shapes the basis."""
        return cafmmm.Model(
            formula,
            n_features=n_features,
            n_eigen="auto" if self.eigen is None else self.eigen,
            basis=self.build_basis(len(curves.t_names)),
            covariance_formula=self.covariance_formula,
            priors=self.build_priors(),
            family=self.family,
            noise=self.noise,
            membership_formula=self.membership_formula,
            shared_covariance="auto" if self.shared_covariance is None else self.shared_covariance,
            shrinkage=self.shrinkage,
            known=self.known and (self.known[0] if len(self.known) == 1 else self.known),
            subject=self.subject,
        )._for(curves)

    def build_basis(self, n_dimensions: int) -> "Basis | None":
        """The basis asked for, or None if no option mentions it."""
        names = [name for settings in _BASIS_SETTINGS.values() for name in settings]
        given = {name: value for name in names if (value := getattr(self, name)) is not None}
        if not (given or self.basis or self.n_basis):
            return None
        kinds = _for_each("basis", self.basis or ["bspline"], n_dimensions)
        sizes = _for_each("n_basis", self.n_basis or [None], n_dimensions)
        for name in given:
            if not any(name in _BASIS_SETTINGS[kind] for kind in kinds):
                raise InputError(f"{flag(name)} does not apply to the basis {','.join(kinds)}.")
        if self.n_basis and set(kinds) == {"identity"}:
            raise InputError("--n-basis does not apply to the basis identity.")
        factors: list[Any] = []
        for kind, size in zip(kinds, sizes, strict=True):
            settings = {name: given[name] for name in _BASIS_SETTINGS[kind] if name in given}
            smooth = cafmmm.BSpline if kind == "bspline" else cafmmm.Fourier
            factors.append(cafmmm.Identity() if kind == "identity" else smooth(size, **settings))
        return factors[0] if n_dimensions == 1 else cafmmm.TensorProduct(*factors)

    def build_priors(self) -> "cafmmm.Priors":
        """The preset, with the settings of `prior` changed."""
        preset = cafmmm.Priors.bayesfmmm() if self.priors == "bayesfmmm" else cafmmm.Priors()
        return _changed(preset, self.prior, "prior")


def _changed(usual: Any, settings: dict[str, Any], kind: str) -> Any:
    """The dataclass `usual`, with `settings` named as a user typed them."""
    names = [data.names.find_name(name, vars(usual), f"{kind} setting") for name in settings]
    return replace(usual, **dict(zip(names, settings.values(), strict=True)))


def _for_each(name: str, values: list[Any], n_dimensions: int) -> list[Any]:
    if len(values) not in (1, n_dimensions):
        raise InputError(
            f"{flag(name)} has {len(values)} values, but the data have {n_dimensions} "
            "dimension(s). Give one value, or one for each dimension."
        )
    return values * (n_dimensions // len(values))


class SamplerOptions(Options):
    """The arguments of `Model.fit` that shape the draws, but for the seed."""

    chains: Count = option(4, "Number of independent chains.", "N")
    draws: Count | None = option(None, "Draws per chain; by default, until converged.", "N")
    max_sweeps: Count | None = option(None, "Most sweeps per chain to spend on converging.", "N")
    sampler: Literal["gibbs", "paper", "nuts"] = option("gibbs", "gibbs, paper or nuts.", "NAME")
    tempering: Named[int | float] | None = option(
        None, "Temper, with this setting, such as levels=50; repeatable.", "NAME=VALUE", repeat=True
    )
    device: str | None = option(None, "Where to sample: cpu, gpu, or one such as gpu:1.", "NAME")
    vectorize: bool | None = option(None, "Run the chains as one vectorised program.")

    def sampling(self) -> dict[str, Any]:
        """Keyword arguments for `Model.fit`."""
        arguments = {name: getattr(self, name) for name in SamplerOptions.model_fields}
        if self.tempering is not None:
            arguments["tempering"] = _changed(cafmmm.Tempering(), self.tempering, "tempering")
        return arguments
