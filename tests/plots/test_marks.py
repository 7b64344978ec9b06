"""Figures travel without the report, so those of a fit that is not usable say so."""

import matplotlib.pyplot as plt
import pytest
from matplotlib.text import Annotation

from cafmmm import Fit
from tests.synthetic import synthetic_posterior

ARGUMENTS = {"plot_contrast": ({"group": "case"}, {"group": "control"})}


def marks():
    found = [one.get_text() for one in plt.gcf().findobj(Annotation)]
    plt.close("all")
    return found.count("This fit is not usable")


@pytest.fixture(scope="module")
def short():
    return Fit(synthetic_posterior(draws=10))


@pytest.mark.parametrize("name", [name for name in vars(Fit) if name.startswith("plot_")])
def test_every_figure_of_an_unusable_fit_is_marked_once(short, name):
    getattr(short, name)(*ARGUMENTS.get(name, ()))
    assert marks() == 1


def test_a_usable_fit_is_not_marked():
    fit = Fit(synthetic_posterior(n_features=1, draws=1000))
    fit.plot_means()
    assert fit.diagnose().usable and marks() == 0
