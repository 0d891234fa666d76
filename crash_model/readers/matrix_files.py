"""Matrices as MATLAB, Octave and NumPy save them. Nothing is ever unpickled."""

import io
import math
import re
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np

from crash_model import limits
from crash_model.errors import InputError
from crash_model.exact.polynomials import Array

_NAMES = "ABCDE"


def read_arrays(raw: bytes) -> dict[str, Array]:
    """Dense arrays by name. The content decides the format, not the file's name."""
    try:
        if raw.startswith(b"PK"):
            return _numpy(raw)
        if raw.startswith(b"MATLAB 7.3") or b"\x89HDF" in raw[:520]:
            raise InputError(
                "this is a version 7.3 (HDF5) file; save it again with save('model.mat', 'A', 'B', 'C', '-v7')"
            )
        if raw.startswith((b"\x93NUMPY", b"Octave-1", b"\x1f\x8b")):
            raise InputError("this format is not read; use numpy.savez with A, B and C, or save with -v7")
        return _octave(raw.decode("utf-8", "replace")) if raw.startswith((b"#", b"%")) else _matlab(raw)
    except InputError:
        raise
    except Exception as error:  # each library has its own ways to fail on a damaged file
        raise InputError(f"it is damaged, or no .mat or .npz file ({str(error)[:100]}); save it again") from None


def write_arrays(matrices: Mapping[str, Array]) -> bytes:
    """As an .npz file whose bytes depend on the matrices alone."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, matrix in matrices.items():
            content = io.BytesIO()
            np.save(content, matrix)
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), content.getvalue(), zipfile.ZIP_DEFLATED, 1)
    return buffer.getvalue()


def _require_size(name: str, shape: tuple[int, ...]) -> None:
    if max(shape, default=0) > limits.LINEAR_STATES or math.prod(shape) > limits.LINEAR_STATES**2:
        raise InputError(f"{name} has more than {limits.LINEAR_STATES} rows or columns, the limit; reduce the model")


def _numpy(raw: bytes) -> dict[str, Array]:
    found = {}
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        for name in (name for name in _NAMES if f"{name}.npy" in archive.namelist()):
            with archive.open(f"{name}.npy") as file:
                first = np.lib.format.read_magic(file) == (1, 0)
                shape, _, kind = (
                    np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
                )(file)
            if kind.kind not in "fiubc":
                raise InputError(
                    f"{name} holds objects or text, which are never read; save a sparse one as {name}.toarray()"
                )
            _require_size(name, shape)
            with archive.open(f"{name}.npy") as file:
                found[name] = np.lib.format.read_array(file, allow_pickle=False)
    return found


def _matlab(raw: bytes) -> dict[str, Array]:
    from scipy import io as matlab
    from scipy import sparse

    names = []
    for name, shape, _ in matlab.whosmat(io.BytesIO(raw)):
        if name in set(_NAMES):
            _require_size(name, shape)
            names.append(name)
    content: dict[str, Any] = matlab.loadmat(io.BytesIO(raw), variable_names=names)
    for name in (name for name in names if sparse.issparse(content[name])):
        stored = sparse.csc_array(content[name])
        stored.check_format()  # indices out of range would be followed blindly
        content[name] = stored.toarray()
    return {name: np.asarray(content[name]) for name in names}


def _octave(text: str) -> dict[str, Array]:
    """Octave's default, a text format."""
    found = {}
    for block in re.split(r"^[#%] name: ", text.replace("\r", ""), flags=re.MULTILINE)[1:]:
        name, *lines = block.split("\n")
        if name not in set(_NAMES):
            continue
        keys = dict(re.findall(r"^[#%] (\w+): (.*)", block, flags=re.MULTILINE))
        shape = (int(keys.get("rows", 1)), int(keys.get("columns", 1)))
        _require_size(name, shape)
        if keys["type"] not in ("matrix", "scalar", "sparse matrix", "diagonal matrix", "null_matrix"):
            raise InputError(f"{name} is a {keys['type']}, which is not read as text; save it with -v7")
        numbers = np.array([float(word) for line in lines if line[:1] not in "#%" for word in line.split()])
        found[name] = matrix = np.zeros(shape)
        if keys["type"] == "sparse matrix":
            rows, columns, values = numbers.reshape(int(keys["nnz"]), 3).T
            matrix[rows.astype(int) - 1, columns.astype(int) - 1] = values
        elif keys["type"] == "diagonal matrix":
            np.fill_diagonal(matrix, numbers.reshape(min(shape)))
        else:
            matrix[:] = numbers.reshape(shape)
    return found
