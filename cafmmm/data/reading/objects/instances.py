"""Nested DataFrames, and objects of MNE and scikit-fda, which are known by their attributes."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from cafmmm.data.names import listing
from cafmmm.data.reading.objects.parts import Columns
from cafmmm.data.reading.points.grid import name_families
from cafmmm.errors import InputError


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
