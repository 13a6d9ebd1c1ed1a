"""The netCDF file around a saved fit, with its format version and checksum."""

import hashlib
import json
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from bayesrate.errors import InputError
from bayesrate.tables.atomic import atomic_path, check_output_as

FORMAT_VERSION = 2
MAX_BYTES = 8_000_000_000
_HDF5 = b"\x89HDF\r\n\x1a\n"

Groups: TypeAlias = dict[str, xr.Dataset]


def write_groups(path: str | Path, settings: dict[str, Any], groups: Groups) -> None:
    check_output_as(".nc", path)
    text = json.dumps(settings, default=lambda value: value.tolist())
    attributes = {
        "bayesrate_format": FORMAT_VERSION,
        "settings": text,
        "checksum": _checksum(text, groups),
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **groups})
    encoding = {
        f"/{name}": {key: {"zlib": True, "complevel": 1} for key in data if data[key].size > 20_000}
        for name, data in groups.items()
    }
    with atomic_path(path) as draft:
        # HDF5 recovers badly from a full disk, so Python does the writing.
        draft.write_bytes(bytes(tree.to_netcdf(None, engine="h5netcdf", encoding=encoding)))


def read_groups(path: str | Path) -> tuple[int, dict[str, Any], Groups]:
    """The format version, the settings and the arrays."""
    try:
        with Path(path).open("rb") as file:
            start = file.read(len(_HDF5))
    except OSError as error:
        raise InputError(f"Cannot open the saved fit {path}: {error.strerror}.") from error
    foreign = f"{path} is not a saved bayesrate fit. Make one with 'bayesrate fit … --out FIT.nc'."
    damaged = f"The saved fit {path} is cut short or damaged. Restore it from a copy, or fit again."
    if start != _HDF5:
        raise InputError(foreign)
    try:
        with xr.open_datatree(Path(path), engine="h5netcdf", phony_dims="sort") as tree:
            attributes = dict(tree.attrs)
            if "bayesrate_format" not in attributes:
                raise InputError(foreign)
            _check_version(path, int(attributes["bayesrate_format"]))
            if tree.nbytes > MAX_BYTES:
                raise InputError(f"The saved fit {path} is above the limit of {MAX_BYTES:,} bytes.")
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
        if attributes["checksum"] != _checksum(attributes["settings"], groups):
            raise InputError(damaged)
        return int(attributes["bayesrate_format"]), json.loads(attributes["settings"]), groups
    except InputError:
        raise
    except Exception as error:  # HDF5 reports damage through many kinds of exception.
        raise InputError(damaged) from error


def _check_version(path: str | Path, version: int) -> None:
    if not 1 <= version <= FORMAT_VERSION:
        raise InputError(
            f"The saved fit {path} has format version {version}, which is newer than this "
            f"bayesrate knows (version {FORMAT_VERSION}). Upgrade bayesrate to open it."
        )


def _checksum(settings: str, groups: Groups) -> str:
    """SHA-256 of the settings, then of every array as little-endian doubles, in order of name."""
    digest = hashlib.sha256(settings.encode())
    for _, group in sorted(groups.items()):
        for name in sorted(map(str, group)):
            digest.update(np.ascontiguousarray(group[name].to_numpy(), dtype="<f8").data)
    return digest.hexdigest()
