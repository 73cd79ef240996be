"""Read the fields of a MATPOWER struct: from a PYPOWER dict, a `.mat` file or a `.m` file."""

import io
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mpiopf.arrays import Array
from mpiopf.errors import InputError
from mpiopf.inputs import limits
from mpiopf.inputs.files import read_bytes
from mpiopf.network import tables as t

_READ = {*t.MATRICES, "baseMVA", "version", "bus_name", "branch_g"}
_DESCRIPTIVE = {"areas", "gentype", "genfuel", "gen_name", "branch_name", "name", "internal"}
_RESULTS = {"order", "et", "success", "iterations", "f", "x", "om", "mu", "var", "raw"}
_OWN_COLUMNS = {
    "shunt_control": (3, "three columns: bus, MVAr from, MVAr to"),
    "current_limit": (2, "two columns: a branch's row, its rating at the to bus"),
}
_EXPLAINED = {"dcline": "DC lines", "dclinecost": "DC line costs", "storage": "storage units"}


def _matrix(source: str, name: str, value: Any) -> Array:
    try:
        matrix = np.atleast_2d(np.asarray(value))
        if matrix.ndim == 2 and not np.any(np.imag(matrix)):
            return np.real(matrix).astype(float) if matrix.size else np.zeros((0, 0))
    except (TypeError, ValueError):
        pass
    raise InputError(f"{source}: {name} is not a matrix of real numbers; correct it")


def _is_empty(value: Any) -> bool:
    return value is None or (hasattr(value, "__len__") and getattr(value, "size", value) in (0, []))


def tables_from_fields(source: str, fields: Mapping[str, Any]) -> t.CaseTables:
    for name in ("baseMVA", "bus", "gen", "branch"):
        if name not in fields:
            raise InputError(f"{source}: {name} is missing; a MATPOWER case needs it")
    version = "".join(map(str, np.ravel(fields.get("version", 2)))).removesuffix(".0")
    if version not in ("1", "2"):
        raise InputError(f"{source}: the format version is not 1 or 2; save it again with savecase")
    matrices = {name: _matrix(source, name, fields[name]) for name in t.MATRICES if name in fields}
    if version == "1":  # any further columns are results
        matrices |= {"gen": matrices["gen"][:, :10], "branch": matrices["branch"][:, :11]}
    base = _matrix(source, "baseMVA", fields["baseMVA"])
    if base.size != 1:
        raise InputError(f"{source}: baseMVA is not one number; correct it")
    tables = t.CaseTables(source, base.item(), **matrices)  # type: ignore[arg-type]
    for name, (count, columns) in _OWN_COLUMNS.items():
        if (matrix := getattr(tables, name)).size and matrix.shape[1] != count:
            raise InputError(f"{source}: {name} needs {columns}")
    names = np.ravel(np.asarray(fields.get("bus_name", []), dtype=object))
    if len(names) == len(tables.bus) > 0 and np.isfinite(tables.bus[:, t.BUS_I]).all():
        numbers = map(int, tables.bus[:, t.BUS_I])
        tables.bus_names = {
            n: " ".join(str(name).split()) for n, name in zip(numbers, names, strict=True)
        }
    elif len(names):
        tables.warnings.append("bus_name has another length than bus; the names are not used")
    if "branch_g" in fields:  # pandapower's converter adds it
        tables.branch_g = _matrix(source, "branch_g", fields["branch_g"]).ravel().tolist()
        if len(tables.branch_g) != len(tables.branch):
            raise InputError(f"{source}: branch_g has another length than branch; correct it")
    for name, value in fields.items():
        if name not in _READ | _DESCRIPTIVE | _RESULTS and not _is_empty(value):
            what = f" ({_EXPLAINED[name]})" if name in _EXPLAINED else ""
            tables.warnings.append(f"the field {name}{what} cannot be modelled and is left out")
    return tables


def read_mat(path: Path) -> t.CaseTables:
    import pymatreader
    from scipy.io import loadmat

    data = read_bytes(path, limits.CASE_BYTES)
    try:
        with warnings.catch_warnings(action="ignore"):
            if data.startswith(b"MATLAB 7.3"):
                variables = pymatreader.read_mat(path)
            else:
                variables = loadmat(io.BytesIO(data), simplify_cells=True)
    except Exception:  # both raise many kinds for a damaged file
        raise InputError(f"{path}: cannot be read as a MAT-file; save it again in MATLAB") from None
    variables = {name: value for name, value in variables.items() if not name.startswith("__")}
    cases = [value for value in variables.values() if isinstance(value, dict) and "bus" in value]
    if len(cases) > 1:
        raise InputError(f"{path}: it holds {len(cases)} cases; save one alone")
    return tables_from_fields(str(path), cases[0] if cases else variables)
