"""Binary files, each through its own library and held to the limits before it is unpacked."""

import io
import re
import struct
import tempfile
import warnings
import zlib
from collections import Counter
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cafmmm.data.limits import check_limit
from cafmmm.data.names import listing
from cafmmm.data.reading.formats.frames import labelled_table
from cafmmm.data.reading.objects.anatomy import Columns, unlabelled
from cafmmm.data.reading.table import Table, check_cells, looks_numeric
from cafmmm.errors import InputError, warn


def _optional(module: str, extra: str, name: str) -> Any:
    """A library that only the extra `extra` installs."""
    try:
        return import_module(module)
    except ImportError as error:
        needed = module.split(".")[0]
        raise InputError(f'Reading {name} needs {needed}: pip install "cafmmm[{extra}]"') from error


def read_numpy(data: bytes, name: str) -> Any:
    """An array, or the arrays of an npz file by name."""
    try:
        content = np.load(io.BytesIO(data), allow_pickle=False)
        return content if isinstance(content, np.ndarray) else dict(content)
    except ValueError as error:
        if "pickle" not in str(error):
            raise
        raise InputError(
            f"{name} holds Python objects, which could run code when loaded. Save plain arrays of "
            "numbers, with NaN for gaps, and of text (dtype=str)."
        ) from error


def read_parquet(data: bytes, name: str) -> pd.DataFrame:
    """The table of a Parquet file."""
    file = _optional("pyarrow.parquet", "parquet", name).ParquetFile(io.BytesIO(data))
    check_cells(file.metadata.num_rows, len(file.schema))
    for group in map(file.metadata.row_group, range(file.num_row_groups)):
        check_limit("points", max(group.column(j).num_values for j in range(group.num_columns)))
    return file.read().to_pandas()


def read_netcdf(data: bytes, name: str) -> Any:
    """A Dataset or, of an HDF5 file without named dimensions, its arrays by name."""
    if not data.startswith(b"CDF"):  # Since version 4, netCDF is HDF5.
        with import_module("h5py").File(io.BytesIO(data)) as file:
            found = _datasets(file)
            if "pandas_type" in {key for group in file.values() for key in group.attrs}:
                raise InputError(f"{name} is an HDF5 store of pandas. Save it as Parquet or CSV.")
            if not any("CLASS" in part.attrs for part in found.values()):
                return {key.replace("/", "."): part[()] for key, part in found.items()}
    xarray, fills = import_module("xarray"), import_module("h5netcdf.legacyapi").default_fillvals
    raw = xarray.load_dataset(io.BytesIO(data), decode_cf=False)
    for part in raw.variables.values():  # What was never written holds the default of its type.
        fill = fills.get(part.dtype.str[1:]) if part.dtype.itemsize > 1 else None
        if fill is not None and "_FillValue" not in part.attrs and (part.values == fill).any():
            part.attrs["_FillValue"] = part.dtype.type(fill)
    try:
        return xarray.decode_cf(raw).load()
    except (ValueError, ImportError):  # Units such as "months since" stay numbers.
        return xarray.decode_cf(raw, decode_times=False, decode_timedelta=False)


def _datasets(file: Any) -> dict[str, Any]:
    """The arrays of an HDF5 file, which may be far larger than the file."""
    found: dict[str, Any] = {}
    file.visititems(lambda key, part: found.update({key: part} if hasattr(part, "shape") else {}))
    check_limit("points", max((part.size or 0 for part in found.values()), default=0))
    sizes = (max(part.nbytes, 8 * (part.size or 0)) for part in found.values())
    check_limit("memory_bytes", 4 * sum(sizes))
    return found


def read_matlab(data: bytes, name: str) -> dict[str, Any]:
    """The variables of a MAT file, with structs as mappings and cell arrays as lists."""
    matlab = import_module("scipy.io.matlab")
    with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as folder:
        if (version := matlab.matfile_version(io.BytesIO(data))[0]) == 2:  # Version 7.3 is HDF5.
            with import_module("h5py").File(io.BytesIO(data)) as file:
                _datasets(file)
                objects = [k for k in file if file[k].attrs.get("MATLAB_object_decode") == 3]
                plain = [key for key in file if key not in objects and not key.startswith("#")]
            (path := Path(folder) / "data").write_bytes(data)
            content = _optional("pymatreader", "matlab", name).read_mat(str(path), plain)
        else:
            _check_unpacked(data if version else b"")
            content = matlab.loadmat(io.BytesIO(data), simplify_cells=True)
            opaque = {k: v for k, v in content.items() if isinstance(v, matlab.MatlabOpaque)}
            objects = [v["s0"].item().decode() if k == "None" else k for k, v in opaque.items()]
    if objects:
        raise InputError(
            f"{name} holds MATLAB objects, such as a table, string or datetime, that only MATLAB "
            f"reads ({listing(objects)}). Export a table with writetable, and save the others "
            "with cellstr or as numbers."
        )
    return {key: part for key, part in content.items() if not key.startswith("__")}


def _check_unpacked(data: bytes) -> None:
    """Hold the variables of a MAT file before version 7.3 to the limits; each is packed alone."""
    order, start, size = "<" if data[126:128] == b"IM" else ">", 128, 0
    while start + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, start)
        if (start := start + 8 + length) > len(data) + 7:
            raise EOFError("a variable ends early")
        if kind == 15:  # Compressed; its own tag gives its length when unpacked.
            head = zlib.decompressobj().decompress(data[start - length : start][:1024], 8)
            length = struct.unpack(f"{order}II", head)[1]
        check_limit("file_bytes", size := size + length)
        check_limit("memory_bytes", 4 * size)


def read_stata(data: bytes, name: str) -> Table:
    """The table of a dta file."""
    with pd.read_stata(io.BytesIO(data), iterator=True) as file:
        titles = file.variable_labels()
    chunks, labels, size = list[pd.DataFrame](), {}, 2**20 // len(titles) + 1
    with pd.read_stata(io.BytesIO(data), chunksize=size, convert_categoricals=False) as file:
        for chunk in file:
            check_cells(len(chunks) * size + len(chunk), len(titles))
            chunks.append(chunk)
        has_labels = file.value_labels()
    frame = pd.concat(chunks, ignore_index=True) if chunks else pd.DataFrame()
    shown = pd.read_stata(io.BytesIO(data)).select_dtypes("category") if has_labels else {}
    for key, texts in shown.items():
        pairs = dict(zip(frame[key], texts, strict=True)).items()
        labels[key] = {code: text for code, text in pairs if isinstance(text, str)}
    # Importing a column called 6.5, Stata names it v3 or C and keeps 6.5 as its label.
    made_up = filter(re.compile(r"v\d+|[A-Z]{1,3}").fullmatch, titles)
    points = {key: titles[key] for key in made_up if looks_numeric(titles[key])}
    return labelled_table(frame.rename(columns=points), labels, name)


def read_spss(data: bytes, name: str) -> Table:
    """The table of a sav or zsav file."""
    read = _optional("pyreadstat", "spss", name).read_sav
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "data").write_bytes(data)
        about = read(str(path), metadataonly=True)[1]
        check_cells(about.number_rows or 0, about.number_columns)
        return labelled_table(read(str(path))[0], about.variable_value_labels, name)


def read_r(data: bytes, name: str) -> Any:
    """The object in the file, with dates as dates and every kind of NA as missing."""
    rdata = _optional("rdata", "r", name)
    classes = dict(rdata.conversion.DEFAULT_CLASS_MAP)
    classes |= {"data.frame": _r_frame, "factor": _r_factor, "ordered": _r_factor}
    classes |= {"POSIXct": _r_timestamps, "integer64": _r_long_integers}
    classes["Date"] = lambda days, _: pd.to_datetime(_r_floats(days), unit="D")
    classes["hms"] = lambda seconds, _: pd.to_timedelta(_r_floats(seconds), unit="s")
    compact = {key: _r_counted(one, key) for key, one in rdata.parser.DEFAULT_ALTREP_MAP.items()}
    with warnings.catch_warnings(action="ignore"):  # About classes that do not matter here.
        parsed = rdata.parser.parse_data(data, altrep_constructor_dict=compact)
        twice = _r_prepare(parsed.object)
        content = rdata.conversion.convert(parsed, classes)
    if twice:
        warn(f"{name} has a name more than once, so the later ones became {listing(twice)}.")
    if data.startswith(b"RD") and len(content) == 1:  # A workspace with a single object.
        (content,) = content.values()
    if getattr(content, "ndim", 0) == 2 and hasattr(content, "coords"):  # A matrix with dimnames.
        return content.to_pandas().rename_axis(index=None, columns=None)
    return content


def _r_counted(expand: Callable[..., Any], kind: bytes) -> Callable[..., Any]:
    """R saves 1:1e9 in a few bytes, so its length is checked before it is written out."""

    def checked(state: Any) -> Any:
        check_limit("points", state.value[0])
        return expand(state)

    return checked if kind.startswith(b"compact_") else expand


def _r_prepare(node: Any) -> list[str]:
    """Keep what converting would lose, and list the names that had to change for that.

    Matrices of whole numbers would lose their NA, and lists the entries whose names recur.
    """
    stack, changed = [node], []
    while stack:
        value: Any = getattr(node := stack.pop(), "value", None)
        if isinstance(value, list | tuple):
            stack += value
            seen = Counter[bytes]()
            for one in _r_names(node.attributes):
                seen[one.value] += 1
                if (count := seen[one.value]) > 1:
                    one.value += b" (%d)" % count
                    changed.append(one.value.decode(errors="replace"))
        elif np.ma.isMaskedArray(value) and value.dtype.kind == "i" and node.attributes:
            node.value = _r_floats(value)
    return list(dict.fromkeys(changed))


def _r_names(attributes: Any) -> list[Any]:
    """The nodes of the attribute `names`, in R's chain of attributes."""
    while getattr(attributes, "tag", None):
        own, rest = attributes.value
        if (attributes.tag.referenced_object or attributes.tag).value.value == b"names":
            return [one for one in own.value if one.info.type.name == "CHAR" and one.value]
        attributes = rest
    return []


def _r_floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(getattr(values, "values", values), dtype=float), np.nan)


def _r_factor(codes: Any, attributes: Mapping[str, Any]) -> pd.Categorical:
    levels = np.array([None, *attributes["levels"]], dtype=object)
    order = pd.Index(levels).dropna().unique()
    return pd.Categorical(levels[np.nan_to_num(_r_floats(codes)).astype(int)], order)


def _r_timestamps(seconds: Any, attributes: Mapping[str, Any]) -> pd.Index:
    moments = pd.to_datetime(np.round(_r_floats(seconds) * 1e6), unit="us")
    zone = str(attributes.get("tzone", [""])[0])
    if zone in ("UTC", "GMT"):  # Also what R uses for times that have no zone.
        return moments
    try:
        return moments.tz_localize("UTC").tz_convert(zone or "UTC")
    except KeyError:
        return moments.tz_localize("UTC")


def _r_long_integers(bits: Any, _: Mapping[str, Any]) -> np.ndarray:
    """bit64 keeps its integers in the bits of doubles."""
    return np.ma.masked_equal(np.asarray(bits, dtype=float).view(np.int64), np.iinfo(np.int64).min)


def _r_frame(columns: Any, attributes: Mapping[str, Any]) -> Any:
    """A DataFrame or, if some columns are more than vectors, the `Columns`."""
    names = attributes["row.names"]
    counted = np.ma.is_masked(names)  # R saves 1:n as NA and -n.
    index = pd.RangeIndex(1, abs(names[1]) + 1) if counted else pd.Index(names)
    plain = {}
    for key, column in dict(columns).items():
        if getattr(column, "shape", None) == (len(index), 1):  # As scale() returns it.
            column = np.ravel(column)
        if np.ma.isMaskedArray(column) and column.ndim == 1:
            column = np.array(column.tolist(), dtype=object)
        plain[str(key)] = unlabelled(column) if getattr(column, "ndim", 0) == 1 else column
    if all(getattr(column, "ndim", 0) == 1 for column in plain.values()):
        return pd.DataFrame(plain, index=index)
    return Columns(plain if index.dtype.kind in "iu" else {"": np.asarray(index)} | plain)
