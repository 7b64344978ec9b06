"""Random studies in the layouts that labs and instruments save, each with its true curves."""

import io
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd

from cafmmm import InputError, read_curves
from tests.data.reading.samples import advice

IDS = ("sub{:02}", "A{}", "EEG {:03}", "10{:02}", "P{}", "ctl-{}b", "HC{:02}", "{}", "oat {}")
AXES = ("t", "time", "Time [s]", "freq", "Wavelength", "nm", "day", "depth", "shift", "dose")
SPELLINGS = ("{:g}", "{:g}", "X{:g}", "f{:g}", "{:g}Hz", "cca_{:g}", "od{:g}", "s{:g}")
MEASURES = (("OD600", "OD700"), ("V6", "V11", "V16"), ("ch1", "ch2", "ch3", "ch4"), ("fa", "md"))


def random_study(seed):
    rng = np.random.default_rng(seed)
    count, size = rng.choice([3, 4, 5, 6, 8, 12, 20, 40], 2, replace=False)
    steps = np.ones(size) if rng.random() < 0.7 else rng.integers(1, 4, size)
    t = rng.choice([0, 1, 6, 400]) + rng.choice([0.25, 0.5, 1, 10]) * (steps.cumsum() - steps[0])
    x = np.linspace(0, 3, size)
    own = rng.normal(size=(count, 3)) @ np.cos(np.outer(np.arange(3), x))
    growth = rng.uniform(1, 2, (count, 1)) / (1 + np.exp(rng.normal(3, 0.5, (count, 1)) - 2 * x))
    y = (own, own, 1 + np.sin(x) + 0.05 * own, growth)[rng.integers(4)]
    y = y + rng.choice([0.01, 0.05, 0.3]) * y.std() * rng.normal(size=y.shape)
    y = (y * rng.choice([1, 100]) + rng.choice([0, 50])).round(4)
    y[1:, 1:][rng.random((count - 1, size - 1)) < rng.choice([0, 0, 0.1])] = np.nan
    ids = np.array([*map(str(rng.choice(IDS)).format, range(1, count + 1))])
    names = {"axis": AXES, "spelling": SPELLINGS, "key": ("id", "subject", "Sample", "code")}
    chosen = {name: str(rng.choice(choices)) for name, choices in names.items()}
    age, measures = rng.integers(5, 80, count), MEASURES[rng.integers(len(MEASURES))]
    return SimpleNamespace(rng=rng, ids=ids, t=t, y=y, age=age, measures=measures, **chosen)


def layouts(s):
    """Each as (its name, the table, the true points). Of two grids, either is right."""
    count, size = s.y.shape
    numbered, other = np.arange(1, size + 1), (1e7 / (s.t + 500)).round(1)
    values = pd.DataFrame(s.y, columns=map(s.spelling.format, s.t))
    people = pd.DataFrame({s.key: s.ids, "age": s.age})
    wide = people.join(values)
    yield "rows", wide, s.t
    yield "rows, covariates last", values.join(people), s.t
    yield "rows without ids", wide.drop(columns=s.key), s.t
    yield "rows, unnamed ids", wide.rename(columns={s.key: ""}), s.t
    yield "rows with a day each", people.assign(day=np.arange(count) * 7).join(values), s.t
    means = pd.DataFrame([values.mean(), values.std()]).assign(**{s.key: ["Mean", "SD"]})
    yield "rows and summaries", pd.concat([wide, means.round(3)]), s.t
    visits = {s.key: np.arange(count) // 2 + 101, "week": np.arange(count) % 2 * 4}
    yield "rows of visits", pd.DataFrame(visits).join(values), s.t
    counted = pd.DataFrame(np.vstack([s.t, s.y]), columns=numbered).add_prefix("Var")
    first = pd.DataFrame({s.key: [s.axis, *s.ids], "age": [None, *s.age]})
    yield "grid in the first row", first.join(counted), s.t
    second = pd.DataFrame(np.vstack([other, s.y]), columns=values.columns)
    yield "two grids", pd.DataFrame({s.key: ["cm-1", *s.ids]}).join(second), s.t, other

    curves = pd.DataFrame(s.y.T, columns=s.ids)
    columns = pd.DataFrame({s.axis: s.t}).join(curves)
    yield "columns", columns, s.t
    yield "columns, unnamed points", columns.rename(columns={s.axis: ""}), s.t
    yield "columns without points", curves, numbered
    yield "columns and summaries", columns.assign(Mean=curves.mean(axis=1).round(4)), s.t
    log = pd.DataFrame({"Cycle": numbered, "Time": s.t, "Temp": 37.0})
    yield "columns and a log", log.join(curves), s.t
    grids = pd.DataFrame({s.axis: s.t, "wavenumber": other})
    yield "columns, two grids", grids.join(curves), s.t, other

    long = columns.melt(s.axis, var_name=s.key).merge(people)[[s.key, "age", s.axis, "value"]]
    yield "long", long.sort_values(s.axis, kind="stable"), s.t
    yield "long, own name for y", long.dropna().rename(columns={"value": "height"}), s.t
    measured = {name: (long.value * (1 - k / 7)).round(4) for k, name in enumerate(s.measures)}
    several = long.drop(columns="value").assign(**measured)
    yield "long, several measures", several, s.t
    wells = several.rename(columns={s.key: "well", s.axis: "time"})
    yield "long, wells", wells.sort_values("time", kind="stable"), s.t


def cases(seed):
    """Each layout of a study as (its name, the text of its file, the t and y that are right)."""
    s = random_study(seed)
    rows, points = np.nonzero(~np.isnan(s.y))
    for name, table, *grids in layouts(s):
        index = bool(s.rng.random() < 0.3) and "" not in table and "without points" not in name
        text = table.reset_index(drop=True).to_csv(index=index)
        values = [sorted(zip(rows, t[points], s.y[rows, points], strict=True)) for t in grids]
        yield name, text, [[one[1:] for one in triples] for triples in values]


def attempt(text, truths, **options):
    """The outcome, "right", "wrong" or "refused", and what the error or the warnings said."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            curves = read_curves(io.StringIO(text), **options)
        except InputError as error:
            return "refused", str(error)
    right = list(zip(curves.t, curves.y, strict=True)) in truths
    return "right" if right else "wrong", " ".join(str(one.message) for one in said)


def advice_leads_home(text, truths, questions=2, **options):
    """Whether the options that are offered, in at most so many steps, give the true curves."""
    outcome, said = attempt(text, truths, **options)
    offered = advice(said) if questions else []
    return outcome == "right" or any(
        advice_leads_home(text, truths, questions - 1, **options | one) for one in offered
    )
