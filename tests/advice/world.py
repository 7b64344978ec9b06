"""What the cases can name, besides the public names of the package."""

import multiprocessing
import os
import shutil
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from html import unescape
from pathlib import Path
from unittest.mock import Mock, patch

import jax
import numpy as np
import pandas as pd
from filelock import FileLock
from numpyro import handlers

import cafmmm
from cafmmm import Curves, Fit, Model
from cafmmm.cli import main
from cafmmm.data.formula import Design
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.diagnostics.recurrence import remember
from cafmmm.sampling.runtime.devices import find_devices
from tests import small
from tests.cli.helpers import arbitrary_fit
from tests.plots.looks import changed as changed_curves
from tests.posterior.diagnostics.test_checks import MISFITS, POINTS, N, with_curves
from tests.posterior.diagnostics.test_diagnosis import changed
from tests.small import MODEL, with_covariates
from tests.synthetic import synthetic_posterior, with_options

ROOT = Path(__file__).parents[2]
# Imported only for the cases.
_PASSED_ON = multiprocessing, shutil, Mock, FileLock, handlers, main, Design, arbitrary_fit
_PASSED_ON += changed_curves, with_options, jax, remember, MODEL

study = small.study()
curves = with_covariates(small.labelled(), person=np.arange(50) // 2)
_rng = np.random.default_rng(0)
scattered = Curves.from_arrays(curves.y.reshape(50, -1), list(_rng.uniform(size=(50, 15))))
_ages, _shares = _rng.uniform(4, 16, 50), _rng.uniform(size=50)
named = with_covariates(  # has the covariates that messages use as examples
    curves,
    **dict.fromkeys(["x", "age", "age in years"], _ages),
    sex=["f", "m"] * 25,
    column=["level", "other"] * 25,
    a=_shares,
    b=1 - _shares,
)


def names():
    """A namespace for one case."""
    public = {name: getattr(cafmmm, name) for name in cafmmm.__all__}
    return public | globals() | {"fit": _usual_fit()}


def synthetic_fit(**options):
    return Fit(synthetic_posterior(**{"draws": 10, "error": 0.002} | options))


_usual_fit = cache(synthetic_fit)
_sampled = cache(lambda: small.fit(curves))


def sampled():
    """A real fit, too short to converge, that remembers nothing of other cases."""
    return Fit(_sampled()._posterior.with_info())


def write(curves, path="data.csv"):
    curves.to_frame().to_csv(path, index=False)


def timed(**options):
    times = pd.date_range("2024-01-01 06:00", periods=6, freq="h")
    table = pd.DataFrame({"id": np.repeat(["a", "b"], 3), "t": times, "y": np.arange(1.0, 7)})
    return cafmmm.read_curves(table, **{"t_origin": "start"} | options)


def page(fit, **options):
    fit.report("page.html", overwrite=True, **options)
    return unescape(Path("page.html").read_text(encoding="utf-8"))


def with_table(fit, **columns):
    return with_curves(fit._posterior, _covariates=fit.curves.covariates.assign(**columns))


def misfit(check, level=0, **options):
    """A fit that fails the check, of curves that are raised by `level`."""
    posterior = synthetic_fit(n_curves=N, **options)._posterior
    problem, y = posterior.problem, posterior.problem.curves.y.reshape(N, POINTS)
    factors = posterior.z.mean((0, 1)) @ posterior.loadings[0, 0, :, 0, 0]
    factors = factors @ problem.basis.evaluate(posterior.grid).T * problem.scale
    y = y + level + MISFITS[check][0](np.random.default_rng(0), y, factors)
    raised = replace(problem, offset=problem.offset + level * problem.basis.constant())
    return with_curves(replace(posterior, problem=raised), y=y.ravel())


def with_two_modes(fit):
    """The last chain gives the curves each other's memberships, and scores less."""
    record = fit._posterior.record
    z, score = record.sites["z"].copy(), record.stats["score"].copy()
    z[-1], score[-1] = z[-1, :, ::-1], score[-1] - 500
    return Fit(changed(fit._posterior, z=z, stats={"score": score}))


def with_levels(fit):
    """The features lie far apart in level."""
    coefficients = fit._posterior.record.sites["W"].copy()
    coefficients[:, :, :, 0] += np.linalg.inv(fit._posterior.vertices) @ [[9], [-9]]
    return Fit(changed(fit._posterior, W=coefficients))


def around_peak(fit):
    """A range that holds the first peak of the mean curve."""
    t = np.linspace(6, 14, 81)
    rising = np.diff(fit.trajectories(0.5, t=t).mean(("chain", "draw"))[0]) > 0
    return t[1:-1][rising[:-1] & ~rising[1:]][0] + np.array([-0.4, 0.4])


def unsupported():
    """One feature with heavy tails describes any curves as well as several do."""
    gain = Mock(value=0.0, sd=1.0, heavy_tails=True)
    return patch("cafmmm.posterior.diagnostics.support.gain_over_one_feature", lambda _: gain)


def one_curve_each():
    """Any fit is taken for one of 40 subjects."""
    return patch.multiple(Posterior, n_subjects=40, subject_z=property(lambda own: own.z))


def fitting(stand_in):
    return patch.object(Model, "fit", stand_in)


@contextmanager
def forked():
    find_devices("cpu")
    with patch("os.getpid", return_value=os.getpid() + 1):
        yield
