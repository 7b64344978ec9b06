"""One random study, in every layout and format, gives the same curves or a refusal."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from cafmmm import InputError, read_curves
from tests.data.reading.layouts import advice_leads_home, attempt, cases, random_study
from tests.data.reading.samples import advice
from tests.data.reading.writers import ARRAYS, TABLES


def tables(s):
    """Each layout as (the option that names it, the table, whether it has the ids)."""
    values = pd.DataFrame(s.y, columns=map(s.spelling.format, s.t))
    people = pd.DataFrame({s.key: s.ids, "age": s.age})
    wide = pd.concat([people, values], axis=1)
    columns = pd.DataFrame({s.axis: s.t, **dict(zip(s.ids, s.y, strict=True))})
    long = columns.melt(s.axis, var_name=s.key).merge(people)
    summaries = {"Mean": np.nanmean(s.y, axis=0), "SD": np.nanstd(s.y, axis=0)}
    yield "wide", wide
    yield "wide", wide[[*values, *people]]
    yield "columns", columns
    yield "columns", columns.assign(**summaries)
    yield "long", long.sort_values(s.axis, kind="stable", ignore_index=True)
    yield "long", long.dropna()[[s.key, "age", s.axis, "value"]].reset_index(drop=True)


def sources(s, folder):
    for layout, table in tables(s):
        filtered = table.set_axis(np.sort(s.rng.choice(3 * len(table), len(table), replace=False)))
        yield layout, table
        yield layout, filtered
        for suffix, write in TABLES.items():
            # Stata and SPSS cannot name a column by such an id.
            if layout != "columns" or suffix not in ("dta", "sav") or s.ids[0].isidentifier():
                frame, index = [(table, False), (table, True), (filtered, True)][s.rng.integers(3)]
                write(path := folder / f"study.{suffix}", frame, index)
                yield layout, path
    for layout, y in (("wide", s.y), ("columns", s.y.T)):
        name = s.rng.choice(["y", "data", "spectra"])
        for suffix, write in ARRAYS.items():
            write(
                path := folder / f"study.{suffix}",
                {name: y, s.axis: s.t, "id": s.ids, "age": s.age},
            )
            yield layout, path
    array = xr.DataArray(s.y, {s.key: s.ids, s.axis: s.t, "age": (s.key, s.age)}, (s.key, s.axis))
    array.T.rename("power").to_netcdf(path := folder / "study.nc", engine="h5netcdf")
    yield from (("wide", array), ("wide", path))


def check_study(seed, folder):
    """The numbers of sources and of refusals. A refusal must offer the true layout."""
    s, count, refused = random_study(seed), 0, 0
    s.key = s.key.replace("code", "participant_id")  # Numbers are ids only under a usual name.
    for layout, source in sources(s, folder):
        count += 1
        try:
            curves = read_curves(source)
        except InputError as error:
            refused += 1
            assert {"layout": layout} in advice(error), (source, error)
            curves = read_curves(source, layout=layout)
        rows, points = np.nonzero(~np.isnan(s.y))
        told = f"seed {seed}, {layout}\n{curves.summary()}"
        assert curves.ids.tolist() == s.ids.tolist(), told
        assert curves.t.tolist() == s.t[points].tolist(), told
        assert curves.y.tolist() == s.y[rows, points].tolist(), told
        assert curves.covariates.to_dict("list") in ({"age": s.age.tolist()}, {}), told
        assert "age" in curves.covariates or layout == "columns", told
    return count, refused


@pytest.mark.parametrize("seed", range(2))
def test_a_study_reads_the_same_from_every_source(tmp_path, seed):
    count, refused = check_study(seed, tmp_path)
    assert refused < count / 4


@pytest.mark.slow
def test_many_studies(tmp_path):
    count, refused = np.sum([check_study(seed, tmp_path) for seed in range(2, 102)], axis=0)
    print(f"{count} sources, of which {refused} were first refused")
    assert refused < count / 10


@pytest.mark.parametrize("seeds", [range(14), pytest.param(range(14, 214), marks=pytest.mark.slow)])
def test_no_layout_is_misread_in_silence_and_all_advice_leads_to_the_curves(seeds):
    outcomes, lost = Counter(), {"silent": [], "refused": [], "wrong": []}
    for seed in seeds:
        for name, text, truths in cases(seed):
            outcome, said = attempt(text, truths)
            outcomes[outcome] += 1
            if outcome != "right" and not advice_leads_home(text, truths):
                lost[outcome if said else "silent"].append((seed, name, said))
    print(outcomes, lost)
    assert (lost["silent"], lost["refused"]) == ([], [])
    # A warning may name only the odd curve that shows a misreading, and not the right layout.
    assert len(lost["wrong"]) <= outcomes.total() / 1000
    assert outcomes["refused"] <= outcomes.total() / 4
    assert outcomes["wrong"] <= outcomes.total() / 20  # Each with a warning.


RESAVED = {
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "capitals": str.upper,
    "empty rows": lambda text: text.replace("\n", "\n\n"),
    "a title": lambda text: "Study 4\n\n" + text,
}


@pytest.mark.parametrize("name", RESAVED)
def test_a_resaved_copy_gives_the_same_curves_or_advice_that_leads_to_them(name):
    for layout, text, truths in (*cases(1), *cases(3)):
        outcome, said = attempt(copy := RESAVED[name](text), truths)
        assert outcome in (attempt(text, truths)[0], "refused"), (layout, said)
        assert advice_leads_home(copy, truths, 3), (layout, said)
