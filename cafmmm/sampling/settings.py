"""How to sample: settings that users give, checked before anything is compiled."""

from dataclasses import dataclass
from numbers import Real

from cafmmm.errors import InputError, whole_number

SAMPLERS = ("gibbs", "paper", "nuts")


class Usual(int):
    """A default that `known` may overrule, as it may not a number that was asked for."""


USUAL_FEATURES = Usual(2)


class Chosen(float):
    """The shrinkage of a fit. It lapses if `replace` gives the fit's model another `n_eigen`."""


@dataclass(frozen=True, kw_only=True)
class Tempering:
    """Tempered transitions (Neal 1996) on a geometric ladder of powers of the likelihood.

    Attributes:
        levels: rungs below the power 1. A transition costs twice as many sweeps.
        lowest: the power at the last rung, between 0 and 1.
        every: ordinary sweeps between two transitions.

    Example:
        >>> ladder = cafmmm.Tempering(levels=20, lowest=0.9)  # for Model.fit(tempering=ladder)
    """

    levels: int = 50
    lowest: float = 0.8
    every: int = 100

    def __post_init__(self) -> None:
        for name in ("levels", "every"):
            object.__setattr__(self, name, whole_number(getattr(self, name), name, 1))
        if not isinstance(self.lowest, Real) or not 0 < self.lowest < 1:
            raise InputError(f"lowest must lie between 0 and 1, not {self.lowest!r}.")
        object.__setattr__(self, "lowest", float(self.lowest))


@dataclass(frozen=True)
class Settings:
    """Everything besides the data and the priors that decides the draws; see `Model.fit`."""

    n_features: int
    n_eigen: int | None  # None chooses it from the data
    seed: int = 0
    chains: int = 1
    draws: int | None = None
    max_sweeps: int | None = None
    sampler: str = "gibbs"
    tempering: Tempering | None = None
    family: str = "gaussian"
    noise: str = "common"
    shared_covariance: bool | None = False  # None chooses it with `n_eigen`
    shrinkage: float | None = None  # of the pooled form; None chooses it

    def __post_init__(self) -> None:
        for name, least in (("seed", 0), ("chains", 1), ("draws", 1), ("max_sweeps", 1)):
            value = getattr(self, name)
            if value is not None or name in ("seed", "chains"):
                object.__setattr__(self, name, whole_number(value, name, least))
        if self.draws is not None and self.max_sweeps is not None:
            raise InputError("Give draws or max_sweeps, not both: draws fixes the length of a run.")
        if self.sampler not in SAMPLERS:
            raise InputError(f"sampler must be one of {SAMPLERS}, not {self.sampler!r}.")
        if self.tempering is not None and not isinstance(self.tempering, Tempering):
            raise InputError(f"tempering must be None or Tempering(...), not {self.tempering!r}.")
        if self.tempering is not None and self.sampler == "nuts":
            raise InputError("Tempering needs a Gibbs sampler: use sampler='gibbs' or 'paper'.")
        departures = {
            "family='t'": self.family == "t",
            "noise='curve'": self.noise == "curve",
            "the pooled form" if self.n_eigen == 0 else "shared_covariance=True": (
                self.shared_covariance
            ),
        }
        used = " or ".join(name for name, applies in departures.items() if applies)
        if used and not self.allows_variants:
            what = "sampler='paper'" if self.sampler == "paper" else "Tempering"
            raise InputError(
                f"{what} is for the paper's likelihood, and cannot fit {used}. Use the default "
                "sampler without tempering, or sampler='nuts' as a cross-check."
            )

    @property
    def options(self) -> tuple[bool, bool, bool]:
        """The flags of the largest `Variant` that they can give, before subjects are counted."""
        return self.shared_covariance is not False, self.family == "t", self.noise == "curve"

    @property
    def allows_variants(self) -> bool:
        """Whether the sampler can fit more than the paper's likelihood."""
        return self.sampler != "paper" and self.tempering is None
