import errno
import itertools
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

import cafmmm
from cafmmm import InputError, run_batch
from cafmmm.batch.jobs import plan
from cafmmm.config.batch import load_batch
from cafmmm.sampling.runtime import devices
from cafmmm.sampling.runtime.driver import estimated_bytes
from cafmmm.sampling.target import Target
from tests.cli.helpers import arbitrary_fit, interrupt

GRID = {"data": "spectra.csv", "formula": ["1", "age"], "seed": [0, 1], "progress": False}


def same(first, second):
    pd.testing.assert_frame_equal(first.drop(columns="seconds"), second.drop(columns="seconds"))


def test_each_job_leaves_a_fit_and_a_row(sampler):
    table = run_batch(GRID | {"features": [1, 2]})
    assert len(table.drop_duplicates(["formula", "features", "seed"])) == len(table) == 8
    assert pd.read_csv("runs/batch/results.csv")["fit"].tolist() == table["fit"].tolist()
    for row in table.itertuples():
        fit = cafmmm.load(Path("runs/batch", row.fit))
        assert (fit.model.formula, fit.model.n_features) == (row.formula, row.features)
        assert (fit.diagnose().verdict, fit.diagnose().max_rhat) == (row.verdict, row.max_rhat)


def test_a_rerun_fits_only_what_is_new_changed_or_damaged(sampler):
    def fits(config):
        sampler.calls.clear()
        return run_batch(config), len(sampler.calls)

    first, count = fits(GRID)
    assert count == 4
    again, count = fits(GRID)
    assert count == 0 and again.equals(first)
    assert fits(GRID | {"seed": [2, 1, 0]})[1] == 2
    for change in ({"draws": 9}, {"n_basis": 5}, {"prior": {"tau_rate": 2}}, {"between": [7, 9]}):
        assert fits(GRID | {"formula": "age", "seed": 0} | change)[1] == 1

    Path("runs/batch", first["fit"][0]).unlink()
    Path("runs/batch/jobs", Path(first["fit"][1]).stem + ".json").write_text('{"vers')
    (truncated := Path("runs/batch", first["fit"][2])).write_bytes(truncated.read_bytes()[:-100])
    repaired, count = fits(GRID)
    assert count == 3 and cafmmm.load(truncated).model.formula == first["formula"][2]
    same(repaired, first)

    for column in ("age", "y"):
        frame = pd.read_csv("spectra.csv")
        frame.loc[frame["id"] == "sim01", column] += 1
        frame.to_csv("spectra.csv", index=False)
        assert fits(GRID | {"formula": "age", "seed": 0})[1] == 1


def test_failures_are_recorded_and_tried_again(command, sampler):
    Path("b.toml").write_text('data = ["absent.csv", "spectra.csv"]\nformula = ["height", "age"]')
    done = command("batch", "b.toml")
    assert done.status == 1 and "3 failed" in done.out
    table = pd.read_csv("runs/b/results.csv")
    assert (table["verdict"] == "failed").tolist() == [True, True, True, False]
    assert "absent.csv" in table["error"][0] and "'height'" in table["error"][2]

    Path("absent.csv").write_bytes(Path("spectra.csv").read_bytes())
    assert run_batch("b.toml")["error"].isna().tolist() == [False, True, False, True]
    assert [call.model.formula for call in sampler.calls].count("age") == 1


def test_ctrl_c_keeps_finished_jobs_but_not_the_cut_one(command, sampler):
    Path("b.toml").write_text('data = "spectra.csv"\nseed = [0, 1, 2]')
    sampler.after = lambda fit: len(sampler.calls) == 2 and interrupt(fit)
    assert command("batch", "b.toml").status == 130
    assert (pd.read_csv("runs/b/results.csv")["verdict"] == "not run").tolist() == [0, 1, 1]
    assert command("batch", "b.toml").status == 0
    assert [call.seed for call in sampler.calls] == [0, 1, 1, 2]


def test_simulated_grids_share_defaults_and_run_shape_by_shape(sampler):
    config = {
        **{"simulate": "study1", "replicates": 2, "true_basis": True, "keep_fits": False},
        "grid": [
            {"scenario": 2, "n_curves": [20, 30], "formula": ["x1", "1"]},
            {"scenario": 3, "n_curves": 20, "features": [2, 3], "replicates": 1},
        ],
    }
    table = run_batch(config, max_sweeps=50)
    shapes = [(len(call.curves), call.model) for call in sampler.calls]
    assert sum(a != b for a, b in zip(shapes, shapes[1:], strict=False)) == len(set(shapes)) - 1
    study = cafmmm.simulate.study1(2, 30, seed=1)
    model = cafmmm.Model("x1", basis=study.basis, n_eigen=3, priors=cafmmm.Priors())
    assert (30, model) in shapes and {call.max_sweeps for call in sampler.calls} == {50}
    errors = study.errors(arbitrary_fit(model, study.curves, 0))
    row = table.query("n_curves == 30 and replicate == 1 and formula == 'x1'").squeeze()
    assert row[errors.index].tolist() == errors.tolist()
    assert table["mean_rmise"].isna().tolist() == [False] * 9 + [True]
    assert table["fit"].isna().all() and not Path("runs/batch/fits").exists()


def test_criteria_are_those_of_compare(sampler):
    table = run_batch(GRID | {"seed": 0, "criteria": True}).set_index("formula")
    fits = {name: cafmmm.load(Path("runs/batch", path)) for name, path in table["fit"].items()}
    columns = ["bic", "elpd_loo", "elpd_diff", "se_diff"]
    expected = cafmmm.compare(fits).loc[table.index, columns]
    pd.testing.assert_frame_equal(table[columns], expected, check_names=False)


def test_jobs_of_one_shape_are_fitted_together_and_fall_back_to_one_by_one(sampler, monkeypatch):
    groups = []

    def fit_many(model, curves, *, seeds, **options):
        groups.append(seeds)
        if model.formula == "age":
            raise MemoryError
        return [arbitrary_fit(model, *pair) for pair in zip(curves, seeds, strict=True)]

    monkeypatch.setattr(cafmmm.Model, "fit_many", fit_many)
    config = GRID | {"seed": [0, 1, 2]}
    same(run_batch(config, together=2, out="a"), run_batch(config, out="b"))
    assert groups == [[0, 1], [0, 1]]


@pytest.fixture
def card(monkeypatch):
    """A device with `.free` bytes, on which more than `.holds` fits run out of memory."""
    state = SimpleNamespace(free=10**12, holds=99, groups=[])

    def fit_many(model, curves, *, seeds, **options):
        state.groups.append(len(seeds))
        if len(seeds) > state.holds:
            raise RuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return [arbitrary_fit(model, *pair) for pair in zip(curves, seeds, strict=True)]

    monkeypatch.setattr(cafmmm.Model, "fit_many", fit_many)
    monkeypatch.setattr(devices, "free_bytes", lambda device: state.free)
    return state


def test_groups_are_sized_by_the_devices_memory_and_halved_when_it_runs_out(sampler, card):
    config = GRID | {"formula": "1", "seed": list(range(8)), "keep_fits": False}
    job = plan(load_batch(config, {})[2])[0][1]
    options = map(job.sampling.get, ("chains", "draws", "max_sweeps", "sampler", "tempering"))
    problem, priors, settings = job.model._posed(job.curves, job.seed, *options)
    one = estimated_bytes(Target.build(problem, priors), settings)

    def groups(**options):
        card.groups.clear()
        assert run_batch(config, out=str(next(folders)), **options)["error"].isna().all()
        return card.groups

    folders = itertools.count()
    assert groups() == [8]
    assert groups(together=5) == [4, 4]
    card.free = 3.5 * one
    assert groups() == groups(together=8) == [3, 3, 2]
    card.free, card.holds = 10**12, 2
    assert groups() == [8, 4, 2, 2, 4, 2, 2]
    card.free = None  # a CPU
    assert groups() == []


def test_a_locked_table_stops_nothing_and_is_mended_by_the_next_run(sampler, monkeypatch):
    run_batch(GRID | {"seed": 0})
    replace = Path.replace

    def as_on_windows(source, target):
        if Path(target).name == "results.csv":
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    with monkeypatch.context() as locked:
        locked.setattr(Path, "replace", as_on_windows)
        locked.setattr("cafmmm.batch.run._SECONDS_BETWEEN_TABLES", -1)
        with pytest.warns(UserWarning, match="The whole table is in results-2.csv"):
            table = run_batch(GRID)
    assert pd.read_csv(table.attrs["path"])["fit"].notna().tolist() == [True] * 4
    assert len(pd.read_csv("runs/batch/results.csv")) == 2
    assert run_batch(GRID).equals(table) and len(sampler.calls) == 4
    assert len(pd.read_csv("runs/batch/results.csv")) == 4


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"formulas": ["age"]}, "Did you mean 'formula'"),
        ({"grid": [{}, {"seeds": 1}]}, "grid 2 of the config. Did you mean 'seed'"),
        ({"grid": {"seed": 1}}, r"\[\[grid\]\]"),
        ({"grid": [{"workers": 2}]}, "Move workers"),
        ({"version": 2}, "Upgrade"),
        ({"simulate": "eeg"}, "either data"),
        ({"data": None, "simulate": "study1"}, "needs scenario and n_curves"),
        ({"data": None, "simulate": "eeg", "between": [7, 9]}, "between does not apply"),
        ({"replicates": 3}, "replicates does not apply"),
        ({"features": []}, "at least 1 item"),
        ({"formula": ["age", "exec(age)"]}, "exec"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "not both"),
        ({"out": "spectra.csv"}, "Cannot write"),
    ],
)
def test_a_bad_config_is_refused_before_any_job(sampler, change, words):
    with pytest.raises(InputError, match=words):
        run_batch(GRID | change)
    assert not sampler.calls


def test_a_foreign_results_table_is_not_replaced(sampler):
    Path("results.csv").write_text("mine")
    with pytest.raises(InputError, match="results.csv"):
        run_batch(GRID, out=".")
    assert Path("results.csv").read_text() == "mine"
