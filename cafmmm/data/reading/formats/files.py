"""Opening a source: a file by what it holds, or an object by its type."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace
from typing import IO, Any

import filetype
import numpy as np
import pandas as pd
import xlrd

from cafmmm.data.limits import check_limit
from cafmmm.data.reading.formats import binary
from cafmmm.data.reading.formats.frames import table_from_frame
from cafmmm.data.reading.formats.text import read_text
from cafmmm.data.reading.formats.workbook import read_workbook
from cafmmm.data.reading.objects.assembling import table_from_parts
from cafmmm.data.reading.objects.labelled import from_instance, table_from_xarray
from cafmmm.data.reading.options import Hints
from cafmmm.data.reading.table import Table
from cafmmm.errors import InputError

_PACKED: dict[Any, Any] = {"gz": gzip, "bz2": bz2, "xz": lzma}
# No sniffing library knows these, and a stream has no suffix. Each has a library of its own.
_READERS = {
    rb"\x93NUMPY|PK\x03\x04.{26}[^\0]+\.npy": binary.read_numpy,
    rb"PAR1.*\0": binary.read_parquet,
    rb"\x89HDF|CDF[\x01\x02]": binary.read_netcdf,
    rb"MATLAB \d.{118}(IM|MI)": binary.read_matlab,
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0": binary.read_stata,
    rb"\$FL[23]@": binary.read_spss,
    rb"(RD[XAB][23]\n)?([XB]\n.?\0\0\0|A\r?\n[23]\r?\n\d{6})": binary.read_r,
}
_NOT_READ = {
    "edf bdf fif vhdr": "Make the curves first, as with MNE's compute_psd, and give its result.",
    "nii dcm wav png jpg tif tiff": "Extract the curves from it, and save them as CSV or npz.",
    "ods xlsb numbers docx pdf json xml html sas7bdat xpt por feather arrow pkl pickle db sqlite "
    "mdb accdb": "Export the table as CSV.",
    "zip zst 7z rar tar": "Unpack it, and give the file inside.",
}


def open_table(source: Any, options: Hints, other_sheet: str | None = None) -> tuple[Table, str]:
    """Any source as a plain table, and the name of the source."""
    content, name = open_source(source, options, other_sheet)
    content = from_instance(content.to_frame() if isinstance(content, pd.Series) else content)
    if isinstance(content, pd.DataFrame):
        content = table_from_frame(content, name)
    if isinstance(content, Table):
        return content, name
    if hasattr(content, "coords"):
        return table_from_xarray(content, name, options), name
    if not isinstance(content, Mapping | SimpleNamespace | np.ndarray | list | tuple):
        raise InputError(f"Cannot read curves from {name}. Give a path, a DataFrame or an array.")
    return table_from_parts(content, name, options), name


def open_source(source: Any, options: Hints, other_sheet: str | None = None) -> tuple[Any, str]:
    """What `source` holds, and a name for messages."""
    is_stream = hasattr(type(source), "read") or hasattr(source, "readline")
    if not is_stream and not isinstance(source, str | os.PathLike):
        return source, type(source).__name__
    path = Path(str(getattr(source, "name", "input") if is_stream else source))
    name, suffix = path.name, path.suffix[1:].lower()
    try:
        if not is_stream:
            check_limit("file_bytes", path.expanduser().stat().st_size)
        with nullcontext(source) if is_stream else path.expanduser().open("rb") as stream:
            data = _bounded(stream)
        if packer := _PACKED.get(data and filetype.guess_extension(data)):
            data = _bounded(packer.open(io.BytesIO(data)))
        return _content(data, name, suffix, options, other_sheet), name
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each format's library has its own errors.
        reason = getattr(error, "strerror", None) or (
            f"it may be damaged or cut short ({error}). Copy it again or, if it opens in the "
            "program that wrote it, save the curves from there as CSV"
        )
        raise InputError(f"Cannot read {path}: {reason}.") from error


def _content(data: bytes, name: str, suffix: str, options: Hints, other_sheet: str | None) -> Any:
    if (kind := data and xlrd.inspect_format(content=data)) and kind != "xls":  # A zip file.
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
        check_limit("file_bytes", sum(member.file_size for member in members))
    if kind in ("xls", "xlsx"):
        return read_workbook(data, kind, name, options, other_sheet)
    for start, read in _READERS.items():
        if re.match(start, data[:4096], re.DOTALL):
            return read(data, name)
    if suffix == "mat" and b"\0" in data:  # Version 4 has no signature.
        return binary.read_matlab(data, name)
    for kind in (suffix, data and filetype.guess_extension(data)):
        if fix := next((fix for kinds, fix in _NOT_READ.items() if kind in kinds.split()), None):
            raise InputError(f"cafmmm does not read {kind} files, such as {name}. {fix}")
    return read_text(data, name, options)


def _bounded(stream: IO[Any]) -> bytes:
    """All of a stream whose size is not known beforehand, up to the limit."""
    buffer = io.BytesIO()
    while chunk := stream.read(2**20):
        buffer.write(chunk.encode() if isinstance(chunk, str) else chunk)
        check_limit("file_bytes", buffer.tell())
    return buffer.getvalue()
