import errno
import gc
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cafmmm
from cafmmm.data.tables import write_table
from tests.cli.helpers import interrupt

RESULTS = ["fit.nc", "means.csv", "memberships.csv", "report.html"]
FIT = ("fit", "spectra.csv", "--formula", "log(age) * group")


def files(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def raising(error):
    def stop(*_, **__):
        raise error

    return stop


def test_fit_says_what_it_read_and_tabulates_the_saved_fit(command, sampler):
    done = command(*FIT, "--at", "age=3,9")
    assert done.status == 0
    assert done.out.index("30, with ids") < done.out.index("Verdict:")
    assert files("run") == RESULTS
    fit = cafmmm.load("run/fit.nc")
    memberships = pd.read_csv("run/memberships.csv", index_col="id")
    assert list(memberships.index) == list(fit.curves.ids)
    np.testing.assert_allclose(memberships.iloc[:, :2], fit.memberships().mean(("chain", "draw")))
    means = pd.read_csv("run/means.csv")
    assert list(means) == ["age", "group", "feature", "t", "median", "lower", "upper"]
    assert len(means) == 2 * 2 * 2 * 33
    expected = cafmmm.band(fit.means({"age": 9, "group": "TD"})).sel(at=0, feature=2)
    rows = means.query("age == 9 and group == 'TD' and feature == 2")
    np.testing.assert_allclose(rows["upper"], expected["upper"])


def test_tables_of_surfaces_keep_awkward_names_and_text(command, sampler):
    study = cafmmm.simulate.mixture(12, basis=cafmmm.TensorProduct(), n_points=5)
    frame = study.curves.to_frame().rename(columns={"x1": "median"})
    write_table(frame.assign(id="=" + frame["id"]), "surfaces.csv")
    assert command("fit", "surfaces.csv", "--formula", "median").status == 0
    assert list(pd.read_csv("run/means.csv"))[:4] == ["median_covariate", "feature", "t1", "t2"]
    assert pd.read_csv("run/memberships.csv")["id"][0] == "'=sim01"


def test_only_curves_that_lack_a_covariate_in_use_are_dropped_and_only_on_request(command, sampler):
    frame = pd.read_csv("spectra.csv")
    frame.loc[frame["id"] == "sim02", "age"] = frame.loc[frame["id"] == "sim05", "group"] = None
    frame.to_csv("gaps.csv", index=False)
    assert "--drop-missing" in command("fit", "gaps.csv", "--formula", "age").err
    done = command("fit", "gaps.csv", "--formula", "age", "--drop-missing")
    assert "Dropped 1 with a missing age: 'sim02'" in done.out
    assert len(sampler.calls[0].curves) == 29


def test_results_are_replaced_only_on_request(command, sampler):
    command(*FIT)
    before = Path("run/memberships.csv").read_bytes()
    refused = command(*FIT, "--seed", 1)
    assert (refused.status, len(sampler.calls)) == (2, 1) and "--overwrite" in refused.err
    assert Path("run/memberships.csv").read_bytes() == before
    assert command(*FIT, "--seed", 1, "--overwrite").status == 0
    assert Path("run/memberships.csv").read_bytes() != before


def test_overwrite_leaves_no_earlier_result_and_takes_no_file_of_the_users(command, sampler):
    extras = "--group", "group", "--arviz", "--reference", "--family", "t"
    Path("run").mkdir()
    Path("run/stability.csv").write_text("id,gait\n")
    with pytest.MonkeyPatch.context() as patch:
        tree = xr.DataTree.from_dict({"posterior": xr.Dataset({"x": 1})})
        patch.setattr(cafmmm.Fit, "to_arviz", lambda *_, **__: tree)
        assert command(*FIT, *extras).status == 0
    assert {"arviz.nc", "reference.nc", "group_peaks.csv", "weights.csv"} < set(files("run"))
    Path("prediction").mkdir()
    Path("prediction/weights.csv").write_bytes(Path("run/weights.csv").read_bytes())
    assert command(*FIT, "--overwrite").status == 0
    assert files("run") == [*RESULTS, "stability.csv"]
    assert command("predict", "run", "spectra.csv", "--overwrite").status == 0
    assert "weights.csv" not in files("prediction")


@pytest.mark.parametrize("line", [FIT, ("compare", "spectra.csv", "--features", "1,2")])
def test_a_second_command_is_kept_from_the_files_of_one_that_runs(command, sampler, line):
    second = []

    def meanwhile(fit):
        sampler.after = lambda fit: None
        second.append(command(*line, "--seed", 1))

    sampler.after = meanwhile
    assert command(*line).status == 0
    assert second[0].status == 2 and "Another command is writing" in second[0].err
    assert {call.seed for call in sampler.calls} == {0}
    assert command(*line, "--seed", 1, "--out", "other").status == 0


@pytest.mark.parametrize(
    ("stop", "left"),
    [
        (interrupt, ["fit.checkpoint", "partial.nc"]),
        (raising(KeyboardInterrupt), ["fit.checkpoint"]),
    ],
)
def test_ctrl_c_keeps_the_checkpoint_and_the_same_command_resumes(command, sampler, stop, left):
    proceed, sampler.after = sampler.after, stop
    done = command(*FIT)
    assert (done.status, files("run")) == (130, left)
    assert "same command" in done.err
    sampler.after = proceed
    assert "Resuming" in command(*FIT).out
    assert files("run") == RESULTS


def test_a_run_that_fails_while_writing_can_be_run_again(command, sampler, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(cafmmm.Fit, "report", raising(OSError(errno.ENOSPC, "No space left")))
        done = command(*FIT)
    assert done.status == 1 and "No space left" in done.err
    assert command(*FIT, "--no-checkpoint").status == 2
    assert command(*FIT).status == 0
    assert files("run") == RESULTS


def test_a_checkpoint_is_no_licence_to_replace_another_runs_results(command, sampler):
    command(*FIT)
    Path("run/fit.checkpoint").touch()
    assert command(*FIT).status == 2


def test_a_sampling_failure_is_one_message(command, sampler):
    sampler.after = raising(cafmmm.SamplingError("Chain 2 is not finite."))
    done = command(*FIT)
    assert (done.status, done.err) == (1, "Error: Chain 2 is not finite.\n")


def test_predict_and_report_use_a_saved_fit(command, sampler):
    command(*FIT)
    new = cafmmm.simulate.eeg_study().new_curves(3).curves
    write_table(new.to_frame(), "new.csv")
    assert command("predict", "run", "new.csv", "--between", 6, 10, "--seed", 3).status == 0
    expected = cafmmm.load("run/fit.nc").predict(new.between(6, 10), seed=3)
    tables = {name[:-4]: pd.read_csv(f"prediction/{name}") for name in files("prediction")}
    np.testing.assert_allclose(
        tables["log_density"]["log_density"], expected.log_density(average=True)
    )
    np.testing.assert_allclose(
        tables["memberships"]["membership_1"],
        expected.memberships()[..., 0].mean(("chain", "draw")),
    )
    assert list(tables["fitted"])[:2] == ["id", "t"] and len(tables["fitted"]) == 3 * 33
    assert command("predict", "run", "new.csv").status == 2

    assert command("report", "run").status == 2
    assert command("report", "run", "--out", "run/fit.nc", "--overwrite").status == 2
    assert "Verdict:" in command("report", "run/fit.nc", "--out", "other.html").out
    assert Path("other.html").is_file()


def test_compare_fits_several_k_or_reads_saved_fits(command, sampler):
    done = command("compare", "spectra.csv", "--features", "1,2", "--formula", "age")
    assert "Recommended" in done.out
    assert files("comparison") == ["comparison.csv", "fit-1.nc", "fit-2.nc"]
    saved = command("compare", "comparison/fit-1.nc", "comparison/fit-2.nc", "--out", "again")
    assert saved.status == 0 and "have not converged" in saved.out
    by_k, by_name = (pd.read_csv(f"{name}/comparison.csv") for name in ("comparison", "again"))
    np.testing.assert_allclose(by_name.sort_values("fit")["elpd_loo"], by_k["elpd_loo"])

    command("fit", "spectra.csv", "--between", 7, 13)
    refused = command("compare", "run", "comparison/fit-1.nc")
    assert refused.status == 2 and "different data" in refused.err


def test_ctrl_c_stops_a_comparison(command, sampler):
    sampler.after = interrupt
    assert command("compare", "spectra.csv", "--features", "1,2").status == 130
    assert files("comparison") == ["fit-1.checkpoint"]


def test_a_command_inside_another_program_leaves_its_settings_alone(command, monkeypatch):
    monkeypatch.delenv("OPENBLAS_THREAD_TIMEOUT", raising=False)
    before = dict(os.environ), gc.get_threshold(), gc.get_freeze_count()
    assert command("--version").status == 0
    assert (dict(os.environ), gc.get_threshold(), gc.get_freeze_count()) == before


def test_the_demo_replaces_only_a_demo(command, sampler, monkeypatch):
    monkeypatch.setattr("cafmmm.cli.demo._figure", lambda fit, path: path.touch())
    assert [command("demo").status for _ in range(2)] == [0, 0]
    assert command("fit", "cafmmm-demo/simulated_eeg.csv").status == 0
    assert command("demo", "--out", "run").status == 2
