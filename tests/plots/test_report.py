"""The report, as a file and in a browser."""

import re
import shutil
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest

from cafmmm import Identity, InputError
from cafmmm.api.fit import Fit
from cafmmm.plots import report
from cafmmm.plots.drawing.canvas import describe, panels
from cafmmm.plots.report.figures import _image
from cafmmm.posterior.inference.groups import Groups
from tests.plots.looks import faults, refit, words
from tests.synthetic import synthetic_posterior

LEVEL = "<b>x</b>"
SOURCE = "<script>alert(1)</script>" + "long_name_" * 12 + ".csv"
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    fit = Fit(synthetic_posterior(formula="group", draws=20))
    table = fit.curves.covariates.replace({"case": LEVEL})
    fit = refit(fit, covariates=table, source=SOURCE, y_name='"$ per $_"')
    path = tmp_path_factory.mktemp("report") / "report.html"
    fit.report(path, group="group")
    assert not plt.get_fignums()
    return fit, path


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("Chromium is not on PATH")
    with api.sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=program, args=QUIET)
        yield chromium
        chromium.close()


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(report, "figures", lambda *_: [])


@pytest.mark.parametrize("width", [1280, 360])
def test_in_a_browser(written, browser, width):
    fit, path = written
    # Without its content policy, the page would show any request that the policy only blocks.
    page = browser.new_page(viewport={"width": width, "height": 740}, bypass_csp=True, offline=True)
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    page.evaluate("document.querySelector('details').open = true")

    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator("b, script").count() == 0
    assert LEVEL in page.inner_text("#data") and LEVEL in page.inner_text("#tables")
    assert f"group = control less group = {LEVEL}" in page.inner_text("#groups")
    assert SOURCE in page.inner_text("h1")
    order = page.evaluate("[...document.querySelectorAll('section')].map(one => one.id)")
    assert order == [
        "verdict",
        "features",
        "diagnosis",
        "fit",
        "groups",
        "data",
        "figures",
        "tables",
        "methods",
    ]
    assert page.inner_text("#verdict h2") == "Not usable"
    assert "fit.extend()" in page.inner_text("#verdict")
    assert "Memberships explain" in page.inner_text("#verdict")
    assert page.locator("#verdict h2").bounding_box()["y"] < 740
    images = page.evaluate("[...document.images].map(one => [one.naturalWidth, one.alt])")
    assert len(images) == 13 and all(pixels > 500 and alt for pixels, alt in images)
    page.close()


def test_tables_and_methods_hold_the_fits_own_figures(written):
    fit, path = written
    text = re.sub("<[^>]*>", " ", path.read_text(encoding="utf-8"))
    z = fit.memberships().sel(curve="s007", feature=1).quantile([0.5, 0.025, 0.975]).values
    assert "s007  {:.2f} ({:.2f} to {:.2f})".format(*z) in text
    assert f"Noise variance  {fit.noise_variance().median().item():.3g} " in text
    assert f"Scores  {fit.variance_explained().sel(part='scores').median().item():.1%} " in text
    settings = ["2 eigenfunctions", "8 B-splines", "“group”", "4 chains of 20 draws", "seed 0"]
    assert [one for one in [*settings, "tau_rate = 0.1"] if one not in text] == []


def test_the_heading_says_whether_the_fit_is_usable(tmp_path, no_figures):
    for draws, passes in ((20, False), (1000, True)):
        fit = Fit(synthetic_posterior(n_features=1, draws=draws))
        fit.report(tmp_path / "report.html", overwrite=True)
        text = (tmp_path / "report.html").read_text(encoding="utf-8")
        assert ("<h2>Usable</h2>" in text) == passes == fit.diagnose().usable


def test_groups_of_named_variables_are_compared_at_their_points(tmp_path, no_figures):
    posterior = synthetic_posterior(formula="group", draws=20)
    named = posterior.problem.curves._replace(t_labels=tuple(f"acid {j}" for j in range(25)))
    posterior = replace(posterior, problem=replace(posterior.problem, curves=named))
    np.testing.assert_array_equal(Groups.of(posterior, "group").t, named.grid())
    Fit(posterior).report(tmp_path / "report.html", group="group")


def test_an_earlier_report_is_never_lost(regression, tmp_path, no_figures, monkeypatch):
    path = tmp_path / "report.html"
    path.write_text("earlier")
    with pytest.raises(InputError, match="already exists"):
        regression.report(path)
    with pytest.raises(InputError, match="file name"):
        regression.report(None)

    def full_disk(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises((OSError, InputError), match="No space"):
        regression.report(path, overwrite=True)
    assert path.read_text() == "earlier" and list(tmp_path.iterdir()) == [path]


def test_methods_say_when_chains_were_left_out(regression):
    record = regression._posterior.record
    info = replace(record.info, mode={"chains": [0, 1, 2, 3], "of_chains": 6}, stopped="budget")
    text = report.methods(replace(regression._posterior, record=replace(record, info=info)))
    assert "one mode among 6" in text and "budget of sweeps" in text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "n_images"),
    [
        ({"n_features": 1, "formula": "1", "n_eigen": 1, "chains": 1, "draws": 1}, 8),
        ({"n_features": 4, "basis": Identity(), "gaps": True}, 12),
        ({"surface": True, "covariance_formula": "age"}, 11),
    ],
)
def test_other_kinds_of_fit(tmp_path, options, n_images):
    Fit(synthetic_posterior(**options)).report(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<img") == n_images


@pytest.mark.parametrize("place", ["center", "left"])
@pytest.mark.parametrize("unit", [1, 1e-8])
def test_a_title_stays_and_keeps_clear_of_the_multiplier(fit, place, unit):
    drawn = []

    def draw(ax):
        drawn.extend(panels(ax, 1, 1))
        drawn[0].plot([0, unit])
        describe(drawn[0], "W" * 22)
        return drawn

    with plt.rc_context({"axes.titlelocation": place}):
        _image(fit._posterior, "", "", draw)
        assert "W" * 22 in words(drawn)
        assert [fault for fault in faults(drawn) if "1e" in fault] == []
