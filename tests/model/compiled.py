"""The NumPyro program's own densities, at the draws of a `Case`."""

import jax
from numpyro.infer.util import compute_log_probs

from cafmmm.model.program import program
from cafmmm.model.state import Variant
from cafmmm.sampling.runtime.compilation import cpu_options
from tests.sampling.exact import target_of


def run(function, *arguments):
    """Call `function` as one compiled program in float64, which is far cheaper than op by op."""
    with jax.enable_x64(True):
        return jax.device_get(jax.jit(function, compiler_options=cpu_options())(*arguments))


def replicate(case, sites, index):
    """One replicate's parameters, and the program's (data, hyper, points) given its y."""
    projection, sum_squares = case.reduce(sites["y"][[index]])
    data, hyper = target_of(case)[:2]
    inputs = (
        data._replace(projection=projection[0], sum_squares=sum_squares[0]),
        hyper,
        case.points._replace(y=sites["y"][index]),
    )
    return {name: value[index] for name, value in sites.items() if name != "y"}, inputs


def program_terms(parameters, inputs, beta=1.0, likelihood="conditional"):
    """The log density of each of the program's sites. Traceable."""
    K, M = len(parameters["nu"]), parameters["phi"].shape[1] if "phi" in parameters else 0
    variant = Variant(*(name in parameters for name in ("shared_root", "weight", "noise_weight")))
    if "subject_scores" in parameters:
        M, variant = M // 2, variant._replace(subjects=len(parameters["subject_scores"]))
    options = {"beta": beta, "likelihood": likelihood}
    return compute_log_probs(program, (*inputs, K, M, variant), options, parameters)[0]
