"""Fits as netCDF files. docs/storage.md describes the format, which is a promise."""

import io
import json
import os
import zlib
from dataclasses import asdict
from pathlib import Path
from typing import Any
from urllib.parse import quote

import h5netcdf
import numpy as np

from cafmmm import __version__
from cafmmm.data.atomic import atomic_path, check_writable
from cafmmm.data.basis import basis_from_dict
from cafmmm.data.curves import Curves
from cafmmm.data.formula import Design
from cafmmm.data.known import Known
from cafmmm.data.limits import check_limit
from cafmmm.data.problem import Problem
from cafmmm.errors import InputError
from cafmmm.model.priors import Priors
from cafmmm.model.state import INDIVIDUAL
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.diagnostics import recurrence
from cafmmm.posterior.diagnostics.diagnosis import diagnose
from cafmmm.posterior.diagnostics.stacking import stacked
from cafmmm.posterior.diagnostics.typicality import usual_scores
from cafmmm.posterior.provenance import Provenance, installed_versions
from cafmmm.posterior.storage.reference import outline, stand_ins
from cafmmm.sampling.runtime.record import FORMAT_VERSION, migrate

FORMAT = "cafmmm fit"

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_DESIGNS = "design", "covariance_design", "membership_design"
_LEADING_DIMS = {"sites": ("chain", "draw"), "stats": ("chain", "draw"), "state": ("chain",)}

Groups = dict[str, dict[str, np.ndarray]]


def save(
    posterior: Posterior, path: str | os.PathLike[str], overwrite: bool = False, data: bool = True
) -> None:
    """Write `posterior` to `path`, whole or not at all."""
    check_writable(path, overwrite)
    # Built in memory, because the HDF5 library does not recover well from a full disk.
    buffer = io.BytesIO()
    whole = data and posterior.record.info.withheld is None
    _write(buffer, *(_taken_apart if whole else _without_data)(posterior))
    with atomic_path(path) as temporary:
        temporary.write_bytes(buffer.getbuffer())


def load(path: str | os.PathLike[str]) -> Posterior:
    """Read what `save` wrote. Nothing in the file is run."""
    try:
        stream = Path(path).expanduser().open("rb")
    except OSError as error:
        raise InputError(f"Cannot read the fit {path}: {error.strerror}.") from error
    foreign = f"{path} is not a saved cafmmm fit. Give a file that Fit.save wrote, such as fit.nc."
    with stream:
        if stream.read(len(_HDF5_SIGNATURE)) != _HDF5_SIGNATURE:
            raise InputError(foreign)
        try:
            with h5netcdf.File(stream, "r") as file:
                if str(file.attrs.get("format")) != FORMAT:
                    raise InputError(foreign)
                if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                    raise InputError(
                        f"{path} has format {version}, and this cafmmm ({__version__}) reads up to "
                        f"format {FORMAT_VERSION}. Upgrade cafmmm to open it."
                    )
                return _put_together(*_read(file))
        except InputError:
            raise
        except Exception as error:  # HDF5 reports damage with errors of many types.
            raise InputError(
                f"{path} is truncated or damaged ({error}). Copy it again, or repeat the fit."
            ) from error


def _taken_apart(posterior: Posterior) -> tuple[dict[str, Any], Groups]:
    problem, record = posterior.problem, posterior.record
    curves = problem.curves
    header = {
        "curves": curves._header(),
        "basis": problem.basis.to_dict(),
        "priors": asdict(posterior.priors),
        "standardize": problem.standardize,
        "scale": problem.scale,
        "info": asdict(record.info),
        "versions": installed_versions(),
        "provenance": asdict(posterior.provenance),
    }
    if (refits := recurrence.latest(posterior)) is not None:
        header["stability"] = refits.drop(columns="agreement").to_numpy()
    header |= {"known": problem.known.columns} if problem.known else {}
    resolved = {"offset": problem.offset, "vertices": posterior.vertices}
    header |= {"subject": problem.subject} if problem.subject else {}
    resolved |= {} if problem.of_subjects is None else {"of_subjects": problem.of_subjects}
    for name in _DESIGNS:
        if (design := getattr(problem, name)) is not None:
            header[name] = {"formula": design.formula, "columns": design.columns}
            resolved[name] = design.transform
    data = {"t": curves.t, "y": curves.y, "offsets": curves.offsets}
    draws = {"sites": record.sites, "stats": record.stats, "state": record.state}
    return header, {"curves": data, "resolved": resolved, **draws}


def _without_data(posterior: Posterior) -> tuple[dict[str, Any], Groups]:
    """Of several modes, the draws that `predict` would take."""
    problem, info, names = posterior.problem, posterior.record.info, posterior.given_names
    header, groups = _taken_apart(weighed := stacked(posterior))
    # A headline can name curves, so only its answer is kept.
    answer = info.withheld or diagnose(posterior).headline.partition(":")[0]
    header["info"] |= {"withheld": answer, "names": names, "usual_scores": usual_scores(weighed)}
    header["provenance"]["shell"] = None
    header["curves"], groups["curves"] = outline(problem)
    for name in _DESIGNS & header.keys():
        header[name]["learned"] = getattr(problem, name).learned()
    # Of the individuals' parameters, only the shapes remain.
    sites = {n: a[:, :, :0] if n in INDIVIDUAL else a for n, a in groups["sites"].items()}
    header = {key: value for key, value in header.items() if key not in ("known", "stability")}
    return header, groups | {"sites": sites, "state": {}}


def _put_together(header: dict[str, Any], groups: Groups) -> Posterior:
    if header["info"].get("withheld") is None:
        curves = Curves(**(header["curves"] | groups["curves"]))
    else:
        curves, sites = stand_ins(header["curves"], groups["curves"]), groups["sites"]
        sites["z"] = np.full((*sites["sigma2"].shape, 1, sites["W"].shape[2]), np.nan)
    resolved, standardize = groups["resolved"], header["standardize"]

    def design(name: str) -> Design:
        built = Design(header[name]["formula"], curves.covariates, standardize)
        if list(built.columns) != header[name]["columns"]:
            raise ValueError(f"the formula {built.formula!r} does not give the stored columns")
        built.transform = resolved[name]
        if "learned" in header[name]:
            built.__setstate__(header[name]["learned"])
        return built

    problem = Problem(
        curves=curves,
        basis=basis_from_dict(header["basis"]),
        design=design("design"),
        covariance_design=design("covariance_design"),
        offset=resolved["offset"],
        scale=header["scale"],
        standardize=standardize,
        membership_design=design("membership_design") if "membership_design" in header else None,
        known=Known.read(curves, header["known"]) if "known" in header else None,
        subject=header.get("subject"),
        of_subjects=resolved.get("of_subjects"),
    )
    record = migrate(groups, header["info"])
    made = Provenance(**header.get("provenance", {"versions": header["versions"]}))
    posterior = Posterior(problem, Priors(**header["priors"]), record, resolved["vertices"], made)
    if "stability" in header:
        recurrence.remember(posterior, np.array(header["stability"]))
    return posterior


def _write(buffer: io.BytesIO, header: dict[str, Any], groups: Groups) -> None:
    contents = {group: list(arrays) for group, arrays in groups.items()}
    # As JSON, any text survives: netCDF strings cannot hold every character.
    text = json.dumps(header | {"contents": contents}, default=lambda number: number.tolist())
    with h5netcdf.File(buffer, "w") as file:
        file.attrs.update({"format": FORMAT, "format_version": FORMAT_VERSION})
        _write_array(file, "header", np.frombuffer(text.encode("ascii"), dtype=np.uint8), ())
        for name, arrays in groups.items():
            group = file.create_group(name)
            for key, array in arrays.items():
                _write_array(group, key, np.asarray(array), _LEADING_DIMS.get(name, ()))


def _write_array(group: Any, key: str, array: np.ndarray, leading: tuple[str, ...]) -> None:
    name = quote(key, safe="")
    dims = [leading[j] if j < len(leading) else f"{name}_dim_{j}" for j in range(array.ndim)]
    for dim, size in zip(dims, array.shape, strict=True):
        if dim not in group.dimensions:
            group.dimensions[dim] = size
    stored = array.astype(np.int8) if array.dtype == bool else array  # netCDF has no booleans
    variable = group.create_variable(name, dims, stored.dtype)
    if array.size:
        variable[...] = stored
    variable.attrs.update({"numpy_dtype": array.dtype.name, "crc32": _checksum(array)})


def _read(file: Any) -> tuple[dict[str, Any], Groups]:
    header = json.loads(_read_array(file, "header").tobytes())
    groups = {
        name: {key: _read_array(file.groups[name], key) for key in keys}
        for name, keys in header["contents"].items()
    }
    return header, groups


def _read_array(group: Any, key: str) -> np.ndarray:
    variable = group.variables[quote(key, safe="")]
    check_limit("memory_bytes", 8 * np.prod(variable.shape, dtype=float))
    array = np.asarray(variable[...]).astype(variable.attrs["numpy_dtype"], copy=False)
    if array.dtype.kind not in "biuf" or _checksum(array) != variable.attrs["crc32"]:
        raise ValueError(f"the checksum of {key} is wrong")
    return array


def _checksum(array: np.ndarray) -> int:
    return zlib.crc32(np.ascontiguousarray(array, dtype=array.dtype.newbyteorder("<")).ravel().data)
