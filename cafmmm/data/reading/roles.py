"""Which columns hold the ids, the points and the values."""

import re
from dataclasses import replace
from functools import lru_cache

import numpy as np

from cafmmm.data.names import fold, label, listing
from cafmmm.data.reading.options import Hints, option
from cafmmm.data.reading.table import Table, distinct_words
from cafmmm.errors import InputError

UNITS = "subject|subj|sub|participant|patient|person|curve|sample|station|child|obs"
AXES = "t|time|times|freq|frequency|hz|wavelength|wavenumber|argvals|arg"
SPECTRAL = r"freqs|frequencies|freq\w*hz|wavelengths|wl|nm|mz|ramanshift"
# These are as often covariates, so they count only together with what the column holds.
MAYBE_AXES = (
    rf"{SPECTRAL}|date|datetime|timestamp|clock|elapsed\w*|time\w+|\w+time|lambda|ppm|depth"
    r"|distance|pos(ition)?|node(id)?|lag|latency|ms|secs?|mins?|frame"
    r"|(day|week|month|year|hour|minute|second)s?"
)
# These count only as a first column that rises or falls, before names that are not points.
_FIRST_AXES = (
    "shift|cm|ev|age|dose|conc(entration)?|temp(erature)?c?|cycle(nr|no)?|f|angle|zeit|temps|tiempo"
)
# What stands before the number in the name of a point, and in that of a curve.
POINT_PREFIXES = f"{AXES}|{MAYBE_AXES}|[xvyfhdw]|hr|wk|tp|age|visit|bin|band|point|col|var|value"
CURVE_PREFIXES = (
    f"{UNITS}|id|s|p|eeg|meg|emg|ecg|ch|chan|channel|electrode|sensor|roi|region|voxel|well|cell"
    "|neuron|unit|trial|epoch|sweep|trace|run|rep|replicate|mouse|rat|animal|plant|boy|girl|spectrum"
    "|fp|af|fc|cp|po|ft|mean|intden"  # Electrodes, and the regions of ImageJ.
)
# Each role's usual names, in order of preference.
_NAMES = {
    "id": ("id", f"({UNITS}|record|case)(id|no|nr|number)|ids|pid|sid", f"{UNITS}|name"),
    "t": ("t", AXES, "(day|week|month|year|hour|minute|second)s?|position|index|x"),
    "y": ("y", "values?|power|response|signal|amplitude|intensity|measurement"),
}

# What R and pandas call the row numbers of a table that was saved and read again.
_ROW_NUMBERS = re.compile(r"|X(\.\d+)?|index|level_0|row\.?names?|__index_level_0__")
_GROUPS = "group|sex|gender|condition|treatment|site|class|type|diagnosis|genotype|region"


@lru_cache(4096)
def bare(name: str) -> str:
    """A column name without case, separators and a unit: 'Time (s)' and 'time_s' are 'time'."""
    return re.sub(r"\s*[(\[].*|_(hz|ms|s|nm)$|[\W_]", "", fold(name))


@lru_cache(4096)
def axis_weight(name: str, first: bool = False) -> float:
    """How strongly the name of a column, perhaps the `first`, says that it holds points."""
    weights = {AXES: 3, SPECTRAL: 2.5, f"{MAYBE_AXES}|x|index": 1.5, _FIRST_AXES: first}
    return next((one for names, one in weights.items() if re.fullmatch(names, bare(name))), 0)


@lru_cache(2**16)
def is_usual(name: object, role: str = "id") -> int:
    """Whether a name is a usual one for `role`: 0 if not, and more for a preferred one."""
    patterns, own = _NAMES[role], bare(label(name))
    return next((len(patterns) - k for k, one in enumerate(patterns) if re.fullmatch(one, own)), 0)


def candidates(table: Table, role: str) -> list[int]:
    """The columns with the most preferred of the names that `role` usually has."""
    most = max([1, *(ranks := [is_usual(name, role) for name in table.header])])
    return [j for j, rank in enumerate(ranks) if rank == most]


def role_choices(table: Table, role: str, options: Hints) -> list[list[int]]:
    """The columns that the user named for `role`, or each one with a usual name."""
    if named := getattr(options, role):
        return [[table.find(name) for name in named]]
    names, surface = [fold(name) for name in table.header], list[int]()
    while role == "t" and "t" not in names and f"t{len(surface) + 1}" in names[:100]:
        surface.append(names.index(f"t{len(surface) + 1}"))
    return [surface] if 1 < len(surface) <= 10 else [[j] for j in candidates(table, role)]


def id_columns(table: Table, options: Hints) -> list[int]:
    """The columns of the ids: named, usual, or a first one without a name or of distinct words."""
    if len(found := role_choices(table, "id", options)) > 1:
        raise either("id", [table.header[j] for (j,) in found], table.name)
    first = table.header[:1] == [""] or (table.header and distinct_words(table.cells[:, 0]))
    return found[0] if found else [0] * bool(first)


def either(role: str, names: list[str], source: str) -> InputError:
    """The refusal for several columns or parts that could have `role`."""
    return InputError(
        f"In {source}, {role} could be any of {listing(names)}. Choose, as in "
        f"{option(role, names[0])}."
    )


def without_row_numbers(table: Table, options: Hints, needed: bool) -> Table:
    """Without R's row names or a saved index; if ids are `needed`, only where others remain."""
    named, count = set(map(fold, (*options.id, *options.t, *options.y, *options.where))), 0
    table = replace(table, notes=list(table.notes))  # The reading that asks may not be chosen.
    while _ROW_NUMBERS.fullmatch(name := table.header[count]) and table.header[count + 1 :]:
        if fold(name) in named or not table.row_numbers(count):
            break
        count += 1
    if not count:
        return table
    rest, cells = table.with_columns(range(count, len(table.header))), table.cells[:, 0].tolist()
    counts = int(cells[0]) < 2 and (np.diff(np.array(cells, dtype=int)) == 1).all()
    # Numbers such as 101, 102 may be ids, and a few groups or dates may differ by chance.
    chance = re.fullmatch(_GROUPS, bare(rest.header[0])) or label(rest.cells[0, 0])[:4].isdigit()
    words = distinct_words(rest.cells[:, 0]) and (counts or not chance)
    if needed and not (words or options.id or candidates(rest, "id")):
        return table.with_columns(range(count - 1, len(table.header))) if counts else table
    if table.from_file or cells != list(range(1, len(cells) + 1)):
        table.notes.append(f"Left out the row numbers in the first column of {table.name}.")
    return replace(rest, from_file=0)  # Only a header has such a name for row numbers.


def other_columns(table: Table, *taken: list[int]) -> list[int]:
    """The named columns that have no role yet. An unnamed one holds only row numbers."""
    used = {j for columns in taken for j in columns}
    return [j for j, name in enumerate(table.header) if name and j not in used]
