"""What stands among the curves but is none: summaries, other grids and an instrument's log."""

import re
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from cafmmm.data.names import fold, label, listing
from cafmmm.data.reading.evidence import is_monotone
from cafmmm.data.reading.points.spellings import is_regular, split_label
from cafmmm.data.reading.points.times import is_time
from cafmmm.data.reading.roles import AXES, axis_weight, bare
from cafmmm.data.reading.table import MISSING, Table, rough_numbers

_MEAN = r"(grand|overall|group)?(totals?|means?|average|avg|mittelwert|moyenne)(sd|sem?)?"
# These names are summaries whatever they hold. All others may be ids, as SD and 'Sem (left)' are.
_SUMMARY = re.compile(
    rf"{_MEAN}(\(.*)?|(grand|overall|group)?(sum|median)(iqr)?|sem|variance|m(in|ax)imum"
    r"|st(andar)?d?(dev(iation)?|err(or)?)"
)
_COMPUTED: dict[str, Any] = {
    f"{_MEAN}|all": pd.DataFrame.mean,
    "(grand|overall|group)?median(iqr)?": pd.DataFrame.median,
    "(grand|overall|group)?(sum|totals?)|all": pd.DataFrame.sum,
    "min(imum)?": pd.DataFrame.min,
    "max(imum)?": pd.DataFrame.max,
    "sd|std|st(andar)?d?dev(iation)?": pd.DataFrame.std,
    "sd|std|stdevp?": partial(pd.DataFrame.std, ddof=0),
    "var(iance)?": pd.DataFrame.var,
    "sem?|(st(andar)?d?)?err(or)?": pd.DataFrame.sem,
    "n|count": pd.DataFrame.count,
}
_STATISTIC = re.compile(
    "|".join([*_COMPUTED, r"cv|ci\d*|\d+ci|iqr|q[13]|range|upper|lower|[\d.]+%"])
)
_LOG = re.compile(
    rf"(cycle|frame|read|kineticread|scan|row|step|timepoint)(nr|no|number|index)?|index|{AXES}"
    r"|date|datetime|timestamp|clock|(elapsed|time)\w+|temp(erature)?c?\d*|o2|co2|humidity"
)
_HEAT = ("T°", "T (°")
_OTHER_SCALE = 20  # Real curves of one study seldom leave a gap of this factor between them.


def may_be_about_data(name: str) -> bool:
    """Whether a name is one that a summary or an instrument's log could have."""
    return bool(_STATISTIC.fullmatch(bare(name)) or _LOG.fullmatch(bare(name)) or "T°" in name)


def not_curves(
    names: np.ndarray, values: Callable[[], np.ndarray], named: bool, notes: list[str]
) -> np.ndarray:
    """A mask of the `names` that are summaries or a log, which a note lists.

    Args:
        values: gives the (names, points) numbers; called only if some name is in doubt.
        named: the user named the ids, so only numbers can show that one is a summary.
    """
    texts = [label(name) for name in names]
    words = [[bare(text), *re.findall(r"\d+\.\d+%|[^\W_]+%?", fold(text))] for text in texts]
    doubtful = np.array([any(map(_STATISTIC.fullmatch, parts)) for parts in words])
    dropped = np.zeros(len(texts), dtype=bool)
    if doubtful.any() and not doubtful.all():
        dropped = _computed(values(), doubtful, words)
        plain = (re.sub(r"[^\w(]|_", "", fold(text)) for text in texts)
        dropped |= [not named and bool(_SUMMARY.fullmatch(text)) for text in plain]
        # SD and n go with the summary next to them, even if they are not of these curves.
        alone = [_STATISTIC.fullmatch(a) or all(map(_STATISTIC.fullmatch, b)) for a, *b in words]
        run = (~doubtful).cumsum()
        dropped |= np.array(alone, dtype=bool) & np.isin(run, run[dropped])
    if dropped.any():
        notes.append(f"Left out {listing(names[dropped])}: summaries of the curves, not curves.")
    if (kept := doubtful & ~dropped).any():
        notes.append(f"{listing(names[kept])} are no summaries of the others, so they are curves.")
    logged = np.array([bool(_LOG.fullmatch(bare(one))) or one.startswith(_HEAT) for one in texts])
    rest = [text for text, out in zip(texts, logged | dropped, strict=True) if not out]
    # Beside wells or channels, 'Temp' is no curve; beside 'Rain' and 'Wind', it is.
    if logged.any() and not named and 2 * sum(map(bool, map(split_label, rest))) > len(rest) > 1:
        notes.append(f"Left out {listing(names[logged])}: records of the run, not curves.")
        dropped |= logged
    return dropped


def _computed(values: np.ndarray, doubtful: np.ndarray, words: list[list[str]]) -> np.ndarray:
    """Which doubtful rows are what their `words` say, of all others or of the run before them."""
    found, real = np.zeros(len(values), dtype=bool), np.flatnonzero(~doubtful)
    everyone, run = pd.DataFrame(values[real]), doubtful.cumsum()[real]
    for k in np.flatnonzero(doubtful)[-200:]:
        row, before = values[k][seen := ~np.isnan(values[k])], run[real < k][-1:]
        # Summaries are often rounded. Half a curve's usual distance would be no rounding.
        last = next((10.0**-d for d in range(7) if np.allclose(row, row.round(d), 1e-12, 0)), 1e-7)
        groups = everyone, everyone[np.isin(run, before)]
        for (names, statistic), rows in product(_COMPUTED.items(), groups):
            if len(row) and len(rows) > 1 and any(re.fullmatch(names, word) for word in words[k]):
                expected = statistic(rows).to_numpy()[seen]
                found[k] |= np.allclose(row, expected, 1e-6, min(0.02 * abs(expected).max(), last))
    return found


def _names_axis(name: object) -> bool:
    return any(axis_weight(word, True) for word in re.split(r"[\W\d_]+", label(name)))


def _is_ruled(values: np.ndarray) -> bool:
    return len(values) > 3 and is_monotone(values) and is_regular(values, 0.005)


def grid_signs(table: Table, row: int, columns: list[int]) -> int:
    """How many things mark a row that is in order as a grid, among the rows below it.

    They are its name, its steps, its scale and, with any of those, its lack of covariates.
    """
    if not is_monotone(own := rough_numbers(table.cells[row, columns])):
        return 2 * all(map(is_time, table.cells[row, columns]))
    below, name = table.cells[row + 1 :][-20:], label(table.cells[row, 0])
    others = rough_numbers(below[:, columns])
    signs = 0 if _names_axis(below[-1, 0]) else _names_axis(name) + (axis_weight(name) >= 3)
    signs += _is_ruled(own) and 2 * sum(map(_is_ruled, others)) < len(others)
    signs += np.median(np.abs(own)) > _OTHER_SCALE * np.nanmax(np.abs(others), initial=0) > 0
    covariates = set(map(fold, np.delete(table.cells[row], [0, *columns])))
    return int(signs + bool(signs and covariates and covariates <= MISSING))


def odd_curves(ids: np.ndarray, owner: np.ndarray, t: np.ndarray, y: np.ndarray) -> dict[str, str]:
    """The curves that look unlike data, each with the reason. What most curves share is not odd.

    `owner` is sorted, and gives the position in `ids` of each value's curve.
    """
    present, starts, counts = np.unique(owner, return_index=True, return_counts=True)

    def extremes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)

    steps = np.diff(y, prepend=0)
    steps[starts] = np.nan
    with np.errstate(all="ignore"):  # Repeated points have no slope.
        (low, high), slopes = extremes(steps), extremes(steps / np.diff(t[:, 0], prepend=0))
        ordered = (low * high > 0) & (counts > 2)
        even = np.isclose(low, high, 0.002, 0) | np.isclose(*slopes, 0.002, 0)
    # The widest gap in size that parts the curves, of which the fewer are the odd ones.
    most, usual = extremes(np.abs(y))[1], pd.Series(np.abs(y)).groupby(owner).median().to_numpy()
    constant = (low == 0) & (high == 0) & (counts > 3)
    order = np.argsort(most)[((most > 0) & ~constant)[np.argsort(most)]]
    gaps = np.minimum.accumulate(usual[order][::-1])[-2::-1] / most[order][:-1]
    cut = gaps.argmax() + 1 if (gaps > _OTHER_SCALE).any() and np.median(counts) > 2 else 0
    apart = np.isin(range(len(most)), order[:cut] if 2 * cut < len(order) else order[cut:])
    names = ids[present]
    named = [name for name in names[ordered] if axis_weight(name, True)]
    masks = {
        "is on another scale than the rest": apart,
        "is named like a grid, and in order": pd.Index(names).isin(named),
        "runs in a straight line, as a grid does": ordered & even & (counts > 3),
        "is constant": constant,
    }
    return {k: why for why, mask in masks.items() if np.mean(mask) <= 0.5 for k in names[mask]}
