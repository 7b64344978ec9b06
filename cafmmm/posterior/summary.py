"""What was fitted and how it went, in brief: the model's arguments, and a fit's repr."""

import html
from collections.abc import Iterable, Sequence
from typing import Any

from cafmmm.errors import InputError
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.diagnostics.diagnosis import diagnose
from cafmmm.sampling.settings import Chosen


def model_arguments(posterior: Posterior) -> dict[str, Any]:
    """Those of the `Model` that was fitted, with what the fit chose filled in."""
    problem, info = posterior.problem, posterior.record.info
    covariance, of_z = problem.covariance_design, problem.membership_design
    return {
        "formula": problem.design.formula,
        "n_features": posterior.n_features,
        "n_eigen": posterior.n_eigen,
        "basis": problem.basis,
        "covariance_formula": covariance.formula if covariance.variables else None,
        "priors": posterior.priors,
        "family": "t" if info.family == "t" else "gaussian",
        "noise": "curve" if info.noise == "curve" else "common",
        "membership_formula": None if of_z is None else of_z.formula,
        "shared_covariance": posterior.shared_covariance or "auto",
        "known": problem.known and problem.known.columns,
        "subject": problem.subject,
        "shrinkage": Chosen(info.shrinkage or 0.0),
    }


def named(posterior: Posterior, names: Sequence[str]) -> Posterior:
    """See `Fit.name_features`."""
    given = [] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    usable = {name for name in given if isinstance(name, str) and name.strip()}
    if not len(given) == len(usable) == posterior.n_features:
        raise InputError(
            f"names must list {posterior.n_features} different texts, one for each feature, "
            f"not {names!r}."
        )
    other = posterior.with_info(names=list(map(str, given)))
    other.cached("stability", lambda: list(posterior.cached("stability", list)))
    return other.made_by(posterior.provenance.then(f"name_features({other.record.info.names!r})"))


def as_text(posterior: Posterior) -> str:
    """The facts, one to a line."""
    return "\n".join(["<Fit>", *(f"{name:<12}{text}" for name, text in facts(posterior).items())])


def as_html(title: str, texts: dict[str, str]) -> str:
    """Named texts as a table, for notebooks."""
    rows = "".join(
        f'<tr><th style="text-align:left">{name}</th>'
        f'<td style="text-align:left">{html.escape(text)}</td></tr>'
        for name, text in texts.items()
    )
    return f"<table><caption>{title}</caption>{rows}</table>"


def facts(posterior: Posterior) -> dict[str, str]:
    """The data, the model, the draws and the answer."""
    problem, info = posterior.problem, posterior.record.info
    facts = {"Data": f"{len(problem.curves)} curves from {problem.curves.source}"}
    facts |= {"Features": ", ".join(posterior.names)} if posterior.given_names else {}
    if posterior.n_subjects:
        facts["Subjects"] = f"{posterior.n_subjects}, by {problem.subject}"
    facts["Formula"] = problem.design.formula
    if problem.covariance_design.variables:
        facts["Covariance"] = problem.covariance_design.formula
    if problem.membership_design is not None:
        facts["Memberships"] = problem.membership_design.formula
    if posterior.weighted:
        facts["Likelihood"] = f"family {info.family}, noise {info.noise}"
    form = " and a shared covariance" * posterior.shared_covariance
    form = form if info.shrinkage is None else f" (pooled), shrinkage {info.shrinkage:g}"
    facts["Size"] = (
        f"n_features {posterior.n_features}, n_eigen {posterior.n_eigen}{form}, "
        f"n_basis {problem.basis.n_basis}"
    )
    chains, draws = posterior.shape
    facts["Draws"] = f"{chains} × {draws}, sampler {info.sampler}, seed {info.seed}"
    if taken := info.mode:
        facts["Draws"] += f"; one mode, with {chains} of {taken['of_chains']} chains"
    if info.withheld is not None:
        return facts | {"Data": "left out", "Verdict": f"{info.withheld}, said the full fit"}
    diagnosis = diagnose(posterior)
    facts["Verdict"] = (
        f"{diagnosis.verdict} (R-hat {diagnosis.max_rhat:.3f}, ESS {diagnosis.min_ess:.0f})"
    )
    if diagnosis.warnings:
        facts["Verdict"] += "; see the warnings of diagnose()"
    return facts
