"""Arrays with named dimensions: xarray's, and those made of objects of MNE and scikit-fda.

Such objects are known by their attributes.
"""

import math
import re
from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from cafmmm.data.limits import check_limit
from cafmmm.data.names import find_name, fold, listing
from cafmmm.data.reading.formats.frames import clean_cell, table_from_frame, table_of_columns
from cafmmm.data.reading.objects.anatomy import Columns
from cafmmm.data.reading.options import Hints, option
from cafmmm.data.reading.points.spellings import name_families
from cafmmm.data.reading.points.times import is_time
from cafmmm.data.reading.roles import AXES, MAYBE_AXES, UNITS, bare
from cafmmm.data.reading.table import Matrix, Table, looks_numeric
from cafmmm.errors import InputError


def table_from_xarray(data: Any, name: str, options: Hints) -> Table:
    """A DataArray or Dataset. What lies along the dimensions of curves alone is a covariate."""
    holder = data
    if hasattr(data, "data_vars"):
        names = [key for key, variable in data.data_vars.items() if variable.ndim > 1]
        if not names and len(data.sizes) == 1:  # The columns of a table.
            frame = data.to_dataframe()
            return table_from_frame(frame.reset_index(drop=not data.indexes), name)
        if not options.y and len(names) != 1:
            raise InputError(
                f"{name} has {len(names)} variables that could be curves: {listing(names)}. Name "
                f"one with {option('y', 'NAME')}."
            )
        data = data[find_name((options.y or names)[0], names, "variable")]
    if options.points is not None:
        raise InputError(f"{name} carries its own points, so t can only name them.")
    check_limit("points", data.size)
    axes = [find_name(axis, data.dims, "dimension") for axis in options.t]
    wanted = {fold(column): len(values) for column, values in options.where.items()}
    fixed = [dim for dim in data.dims if wanted.get(fold(dim)) == 1 and dim not in axes]
    others = [dim for dim in data.dims if dim not in axes]
    along = _curve_dimensions(data, others, fixed, name, options)
    axes += [dim for dim in data.dims if dim not in along and dim not in axes]
    if not axes:
        raise InputError(f"{name} needs a dimension of curves and one of points.")

    sizes = {dim: data.sizes[dim] for dim in along}
    check_limit("curves", count := math.prod(sizes.values()))
    variables = getattr(holder, "variables", {k: c.variable for k, c in holder.coords.items()})
    columns = {
        str(key): variable.set_dims(sizes).values.ravel()
        for key, variable in variables.items()
        if variable.dims and set(variable.dims) <= set(along)
    }
    key = [str(dim) for dim in along if dim not in fixed] or [str(along[0])]
    for dim, index in zip(along, np.indices(tuple(sizes.values())), strict=True):
        if len(along) > 1 or dim in fixed:
            columns.setdefault(str(dim), index.ravel() + 1)
    if key[0] not in columns:
        key = ["id"] if "id" in columns else []
    elif len(key) == 1 and "id" not in columns and fold(key[0]) not in wanted:
        columns["id"], key = columns.pop(key[0]), ["id"]
    values = data.transpose(*along, *axes).values.reshape(count, *(data.sizes[a] for a in axes))
    grids = [data[axis].values for axis in axes]
    layout = f"Layout: labelled array; curves along {listing(along)}; points along {listing(axes)}."
    about = {"t_names": list(map(str, axes)), "y_name": str(data.name or "y")}
    matrix = Matrix(values, grids if len(axes) > 1 else grids[0], key, about)
    notes = [layout, *data.attrs.get("cafmmm_notes", ())]
    return table_of_columns(name, columns, columns.values(), count, notes=notes, matrix=matrix)


def _curve_dimensions(
    data: Any, dims: list[Any], fixed: list[Any], name: str, options: Hints
) -> list[Any]:
    """Those that run over subjects, and those that cannot be points, such as named channels."""
    firsts = {dim: clean_cell(data[dim].values[0]) for dim in dims if data.sizes[dim]}
    words = [dim for dim, one in firsts.items() if not (looks_numeric(one) or is_time(one))]
    chosen = [dim for dim in dims if dim in words or fold(dim) in map(fold, options.where)]
    free = [dim for dim in dims if dim not in fixed]
    named = options.id or data.attrs.get("cafmmm_ids", ())
    found = [find_name(one, dims, "dimension") for one in named]
    if not found:
        usual = [dim for dim in free if re.fullmatch(f"id|({UNITS})s?(id)?", bare(str(dim)))]
        others = [dim for dim in free if not re.fullmatch(AXES, bare(str(dim)))]
        unlike = [dim for dim in others if not re.fullmatch(MAYBE_AXES, bare(str(dim)))]
        guesses = (usual, others, unlike, [dim for dim in others if dim in words], others or fixed)
        found = next((guess for guess in guesses if len(guess) == 1), [])
    if not found:
        raise InputError(
            f"Cannot tell which dimension of {name} runs over the curves: {listing(dims)}. Name it "
            f"with {option('id', 'NAME')}."
        )
    return list(dict.fromkeys([*found, *chosen]))


def from_instance(source: Any) -> Any:
    """Such an object as a labelled array or as parts; anything else as it is."""
    if _is_spectrum(source):
        return _spectrum(source)
    several = source.values() if isinstance(source, Mapping) else source
    if isinstance(source, Mapping | list | tuple) and source and all(map(_is_spectrum, several)):
        return _spectra(source if isinstance(source, Mapping) else dict(enumerate(source, 1)))
    if isinstance(source, pd.DataFrame):
        return _nested(source) or source
    if _has(source, "data_matrix", "grid_points"):
        return _grid(source)
    if _has(source, "to_grid", "sample_names"):
        raise InputError(
            f"This {type(source).__name__} does not hold values on a grid. Give its .to_grid(), or "
            "better the observed values that it was made from."
        )
    if _has(source, "ch_names", "compute_psd"):
        raise InputError(
            f"This {type(source).__name__} is a recording. Give the result of its compute_psd() "
            "or, for curves over time, of its to_data_frame()."
        )
    return source


def _nested(frame: pd.DataFrame) -> Columns | None:
    """The columns of a DataFrame whose curves are arrays in its cells."""
    first = frame.iloc[0] if len(frame) and frame.columns.is_unique else {}
    lists = [key for key, cell in first.items() if isinstance(cell, np.ndarray | list)]
    lists = [key for key in lists if np.asarray(first[key]).dtype.kind in "fiuM"]
    if not lists or any(len(one) > 2 for one in name_families(list(map(str, frame.columns)))):
        return None
    counts = frame.index.name is None and frame.index.dtype.kind in "iu"
    frame = frame.reset_index(names=[one or "" for one in frame.index.names], drop=counts)
    columns = {str(key): column.array for key, column in frame.items()}
    return Columns(columns | {str(key): list(map(np.asarray, frame[key])) for key in lists})


def _has(source: Any, *names: str) -> bool:
    # Tables and labelled arrays offer their columns as attributes.
    is_table = isinstance(source, pd.DataFrame) or hasattr(type(source), "coords")
    return not is_table and all(hasattr(source, name) for name in names)


def _is_spectrum(source: Any) -> bool:
    return _has(source, "freqs", "ch_names", "get_data", "info")


def _spectrum(spectrum: Any) -> Any:
    """A curve for each good channel, and for each epoch if there are epochs."""
    bad = [name for name in spectrum.ch_names if name in spectrum.info["bads"]]
    good = [name for name in spectrum.ch_names if name not in bad]
    values = spectrum.get_data(picks=good)
    coords: dict[str, Any] = {"channel": good, "frequency (Hz)": spectrum.freqs}
    if getattr(spectrum, "selection", None) is not None:
        coords = {"epoch": spectrum.selection} | coords
    if values.ndim != len(coords) or np.iscomplexobj(values):
        raise InputError(
            f"This {type(spectrum).__name__} holds more than one power for each channel and "
            "frequency. Average its segments, tapers or times first."
        )
    dims = list(coords)
    if getattr(spectrum, "events", None) is not None:
        names = {code: name for name, code in (spectrum.event_id or {}).items()}
        coords["condition"] = "epoch", [names.get(code, code) for code in spectrum.events[:, 2]]
    if (metadata := getattr(spectrum, "metadata", None)) is not None:
        coords |= {k: ("epoch", v.to_numpy()) for k, v in metadata.items() if k not in dims}
    notes = [f"Left out the channels marked as bad: {listing(bad, None)}."] if bad else []
    attrs = {"cafmmm_ids": dims[:-1], "cafmmm_notes": notes}
    return import_module("xarray").DataArray(values, coords, dims, "power", attrs)


def _spectra(by_subject: Mapping[Any, Any]) -> Any:
    """The spectra of several subjects. What one of them lacks is a gap."""
    arrays = {subject: _spectrum(spectrum) for subject, spectrum in by_subject.items()}
    settings = {"coords": "different", "compat": "equals", "join": "outer"}
    joined = import_module("xarray").concat(arrays.values(), "subject", **settings)
    notes = [f"{k}: {note}" for k, array in arrays.items() for note in array.attrs["cafmmm_notes"]]
    joined.attrs = {"cafmmm_ids": joined.dims[:-1], "cafmmm_notes": notes}
    return joined.assign_coords(subject=list(by_subject))


def _grid(data: Any) -> Any:
    """An FDataGrid. Each coordinate of a vector-valued function is a curve."""
    several = len(data.grid_points) > 1
    axes = [name or (f"t{j}" if several else "t") for j, name in enumerate(data.argument_names, 1)]
    coords = dict(zip(axes, data.grid_points, strict=True))
    if None not in data.sample_names:
        coords["id"] = list(data.sample_names)
    names = [name or f"y{j}" for j, name in enumerate(data.coordinate_names, 1)]
    coords["coordinate"], attrs = names, {"cafmmm_ids": ["id"]}
    dims, title = ["id", *axes, "coordinate"], None if names[1:] else data.coordinate_names[0]
    array = import_module("xarray").DataArray(data.data_matrix, coords, dims, title, attrs)
    return array if names[1:] else array.squeeze("coordinate", drop=True)
