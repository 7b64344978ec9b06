"""Each sampler and each option of the model compiles for an A100.

A program takes most of a minute to compile, so each covers as many options as go together.
"""

from dataclasses import replace

import a100
import numpy as np
import pytest

from cafmmm import Model, Tempering
from cafmmm.model.state import from_sites
from cafmmm.sampling import thresholds
from cafmmm.sampling.kernels.gibbs import Gibbs
from cafmmm.sampling.padding import padded
from cafmmm.sampling.pooled import regression
from cafmmm.sampling.runtime.compilation import Signature, build
from cafmmm.sampling.runtime.engine import Keyed
from cafmmm.sampling.runtime.tasks import Chain, advance
from cafmmm.simulate import mixture
from tests import small
from tests.model.paper import SUBJECTS
from tests.sampling.exact import fixed_tuning, target_of

pytestmark = pytest.mark.cuda

LADDER = Tempering(levels=2, every=6)


def with_gaps(curves):
    """Without the first point of the first curve."""
    offsets = np.maximum(curves.offsets - 1, 0)
    return curves._replace(t=curves.t[1:], y=curves.y[1:], offsets=offsets)


def compile_sampling(model, curves, sampler="gibbs", tempering=None, lanes=2):
    """Compile the program that draws a fit's samples, and return a call of it."""
    call = small.first_call(model, curves, sampler, tempering)
    kernel = Keyed(call.kernel)
    signature = Signature.of(kernel, padded(call)[1:], a100.cards(), lanes)
    assert_on_card(build(signature).as_text())
    return call


def assert_on_card(text):
    assert " fusion(" in text
    assert not [word for word in ("callback", "lapack", "infeed", "outfeed") if word in text]


def test_every_program_of_a_whole_fit_compiles_for_two_cards(built):
    small.fit(vectorize=True, draws=25)
    assert built
    for text in built["kernel"]:
        assert "num_partitions=2" in text and "all-reduce" not in text and "all-gather" not in text
        assert_on_card(text)


def test_a_shared_covariance_with_heavy_tails_gaps_and_every_formula():
    formulas = dict.fromkeys(("formula", "covariance_formula", "membership_formula"), "x1")
    options = {"n_features": 3, "n_eigen": 1, "family": "t", "shared_covariance": True}
    model = Model(**formulas, **options, basis=small.BASIS)
    call = compile_sampling(model, with_gaps(small.study().curves))
    assert call.target.gaps is not None and call.chain.state.shared_root is not None


def test_the_pooled_form_with_known_memberships_heavy_tails_and_gaps():
    curves = with_gaps(small.labelled())
    model = Model("x1", n_eigen=0, family="t", known="kind", basis=small.BASIS)
    call = compile_sampling(model, curves)
    assert call.chain.state.pooled and call.target.data.known is not None


def test_the_pooled_form_for_many_curves_and_variables(monkeypatch):
    monkeypatch.setattr(thresholds, "CROWDED", 0)
    monkeypatch.setattr(regression, "_MOST_AT_ONCE", 0)
    compile_sampling(Model("x1", n_eigen=0, basis=small.BASIS), small.study().curves)


def test_a_noise_for_each_curve_on_grids_of_their_own():
    model = Model(n_eigen=4, noise="curve", basis=small.BASIS)
    curves = mixture(20, irregular=True, basis=small.BASIS).curves
    call = compile_sampling(model, curves)
    assert call.target.spectrum is None and call.chain.state.noise_weight is not None


@pytest.mark.parametrize("name", ["pooled, everything", "paper"])
def test_subjects(name):
    case = SUBJECTS[name]
    sites = case.draw(np.random.default_rng(0), 1)
    state = from_sites({site: value[0] for site, value in sites.items()})
    chain = Chain(state, fixed_tuning(case) if case.n_eigen else {})
    call = next(advance(Gibbs(), np.random.default_rng(0), chain, target_of(case), 1))[0]
    signature = Signature.of(Keyed(call.kernel), padded(call)[1:], a100.cards(), 2)
    assert_on_card(build(signature).as_text())


def test_the_default_sampler_with_tempering():
    compile_sampling(replace(small.MODEL, n_eigen=1), small.study().curves, tempering=LADDER)


def test_the_papers_sampler_with_tempering_and_one_chain_at_a_time():
    compile_sampling(small.MODEL, small.study().curves, "paper", LADDER, None)


def test_nuts_with_one_feature():
    model = replace(small.MODEL, n_features=1, n_eigen=1)
    compile_sampling(model, small.study().curves, "nuts")
