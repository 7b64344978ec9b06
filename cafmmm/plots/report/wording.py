"""The methods paragraph: the model and the settings that were used, in sentences."""

from cafmmm.data.basis import Basis, BSpline, Fourier, TensorProduct
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.diagnostics import recurrence
from cafmmm.posterior.diagnostics.adequacy import doubts_about_features
from cafmmm.posterior.diagnostics.diagnosis import diagnose
from cafmmm.posterior.summary import facts

_STOPS = {
    "converged": "when the convergence targets were met",
    "best mode": "when the best mode met the convergence targets",
    "draws": "at the number of draws asked for",
    "budget": "when the budget of sweeps was spent",
    "stuck": "early, because the chains mixed too slowly to converge within the budget",
    "interrupted": "when it was interrupted",
}
_SOFTWARE = {"cafmmm": "cafmmm", "numpyro": "NumPyro", "jax": "JAX", "python": "Python"}


def methods(posterior: Posterior) -> str:
    """A paragraph that could start the methods section of a paper."""
    return " ".join([*_model(posterior), *_sampling(posterior), *_evidence(posterior)])


def _model(posterior: Posterior) -> list[str]:
    problem, priors = posterior.problem, posterior.priors
    form = _counted(M, "eigenfunction") if (M := posterior.n_eigen) else "one pooled covariance"
    sentences = [
        f"We fitted a covariate-adjusted functional mixed membership model (Marco et al. 2024, "
        f"arXiv:2410.00370) with {_counted(posterior.n_features, 'feature')} and "
        f"{form} to {len(problem.curves):,} curves "
        f"({len(problem.curves.y):,} points).",
        f"Functions were expanded in {_basis(problem.basis)}.",
    ]
    if transforms := problem.curves.transforms:
        sentences.insert(1, f"The curves were first transformed ({', then '.join(transforms)}).")
    if (shrinkage := posterior.record.info.shrinkage) is not None:
        sentences.append(f"The covariance was shrunk toward white noise, by {shrinkage:g}.")
    elif posterior.shared_covariance:
        sentences.append("Besides those eigenfunctions, the features shared a free covariance.")
    if posterior.record.info.n_eigen is None:
        sentences.append("The form of the covariance was chosen from the data.")
    for part, design in (("means", problem.design), ("covariances", problem.covariance_design)):
        how = f"followed the formula “{design.formula}”"
        sentences.append(f"The {part} {how if design.variables else 'had no covariates'}.")
    if problem.membership_design is not None:
        formula = problem.membership_design.formula
        sentences.append(f"The prior of the memberships followed the formula “{formula}”.")
    if posterior.n_subjects:
        sentences.append(
            f"The curves came from {posterior.n_subjects:,} subjects (“{problem.subject}”), "
            "each with memberships and a deviation of its own, around which its curves varied."
        )
    if posterior.weighted:
        sentences.append(
            "Each curve had a gamma-distributed weight of its own, so that outlying curves had "
            f"less say ({facts(posterior)['Likelihood']})."
        )
    units = "standardised curves and covariates" if priors.standardize else "the data's own units"
    used = {
        "shared": posterior.shared_covariance and posterior.n_eigen > 0,
        **dict.fromkeys(("nu", "a1", "a2"), posterior.n_eigen > 0),
        "df": posterior.weighted,
        "prevalence": problem.membership_design is not None,
        **dict.fromkeys(("alpha3", "pi"), posterior.n_features > 1 and posterior.n_eigen > 0),
    }
    settings = ", ".join(
        f"{name} = {value:g}"
        for name, value in priors.numbers().items()
        if used.get(name.split("_")[0], True)
    )
    return [*sentences, f"The priors applied to {units}, with {settings}."]


def _sampling(posterior: Posterior) -> list[str]:
    info, (chains, draws) = posterior.record.info, posterior.shape
    sentences = [
        f"The sampler “{info.sampler}” (seed {info.seed}) gave {_counted(chains, 'chain')} "
        f"of {_counted(draws, 'draw')}, from {_counted(info.sweeps, 'sweep')} each after "
        f"warm-up (thinning {info.thin}), and stopped {_STOPS[info.stopped]}."
    ]
    if tempering := info.tempering:
        settings = ", ".join(f"{name} = {value}" for name, value in tempering.items())
        sentences.append(f"Tempered transitions were used, with {settings}.")
    if info.copied:
        sentences.append("Some chains went on from where others stood.")
    if taken := info.mode:
        sentences.append(f"These chains are one mode among {taken['of_chains']} that disagreed.")
    if posterior.n_features > 1 and posterior.n_eigen == 0:
        sentences.append("The labels of the features were matched across draws.")
    elif posterior.n_features > 1:
        sentences.append(
            "Features were identified in each draw by the smallest simplex that encloses the "
            "memberships, and their labels were matched across draws."
        )
    return sentences


def _evidence(posterior: Posterior) -> list[str]:
    diagnosis, refits = diagnose(posterior), recurrence.latest(posterior)
    sentences = [
        f"Over the identified quantities, the largest split R-hat was {diagnosis.max_rhat:.3f} and "
        f"the smallest bulk effective sample size {diagnosis.min_ess:.0f} "
        f"(verdict: {diagnosis.verdict})."
    ]
    if len(diagnosis.modes) > 1:
        sentences.append(f"The chains settled on {len(diagnosis.modes)} different modes.")
    checks = diagnosis.checks
    failed = ", ".join(checks.index[~checks["passed"]])
    sentences.append(
        f"Of {len(checks)} checks against replicated data, "
        f"{f'these failed: {failed}' if failed else 'none failed'}."
    )
    if doubts_about_features(posterior):
        sentences.append(f"The data did not clearly support {posterior.n_features} features.")
    if refits is not None:
        sentences.append(
            f"In {_counted(len(refits), 'refit')} on resampled curves, memberships correlated with "
            f"the fit's at a median of {refits['agreement'].median():.2f}."
        )
    versions = posterior.provenance.versions
    software = [
        f"{shown} {versions[name]}" for name, shown in _SOFTWARE.items() if name in versions
    ]
    return sentences + [f"The software was {', '.join(software)}."] * bool(software)


def _counted(n: int, noun: str) -> str:
    """A number with its noun, in the plural if need be."""
    return f"{n:,} {noun}{'s' * (n != 1)}"


def _basis(basis: Basis) -> str:
    if isinstance(basis, TensorProduct):
        return "the tensor product of " + " and ".join(map(_basis, basis.bases))
    if isinstance(basis, BSpline):
        text = f"{basis.n_basis} B-splines of degree {basis.degree} over {basis.extent()}"
        if basis.knots:
            text += " with knots at " + ", ".join(f"{knot:.4g}" for knot in basis.knots)
        return text
    if isinstance(basis, Fourier):
        return f"{basis.n_basis} Fourier functions of period {basis.period:g}"
    if basis._directions:
        return f"the mean and {basis.n_basis - 1} principal components of the variables"
    return f"an identity basis of {basis.n_basis} coordinates, without smoothing"
