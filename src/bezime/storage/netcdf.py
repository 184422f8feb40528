"""The container: a netCDF file that holds only data.

Its root has the labelled results, for any netCDF reader. The group `state` has what `load` rebuilds them from: a JSON
document, in which each array is a reference to one of the group's variables. Those are plain HDF5 datasets, since
netCDF's named dimensions take longer to write than the data.
"""

import io
import json
import zlib
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import xarray as xr
from xarray.backends import H5NetCDFStore

from bezime._version import __version__
from bezime.data.recordings.mapped import take_rows
from bezime.data.recordings.ragged import padded
from bezime.errors import InputError
from bezime.storage.atomic import replacing
from bezime.storage.migrations import FORMAT_VERSION, migrate
from bezime.threads import in_threads

_CHUNK_BYTES = 2**20


def write(path: Path, results: xr.Dataset, state: dict[str, Any]) -> None:
    arrays: dict[str, np.ndarray] = {}
    document = json.dumps(_encode(state, "", arrays))
    arrays["document"] = np.frombuffer(document.encode(), np.uint8)
    root = results.assign_attrs(format_version=FORMAT_VERSION, bezime_version=__version__)
    # HDF5 does not survive a failed write, so it writes to memory and only Python meets the disk.
    buffer = io.BytesIO()
    # Through a store, because the `to_netcdf` of xarray 2025.1 writes only netCDF-3 to memory, whatever the engine.
    with h5netcdf.File(buffer, "w") as file:
        root.dump_to_store(H5NetCDFStore(file, mode="w"))
    with h5py.File(buffer, "r+") as file:
        state_group = file.create_group("state")
        for name, array in arrays.items():
            _store(state_group, name, array)
    with replacing(path) as scratch:
        scratch.write_bytes(buffer.getbuffer())


def _store(group: h5py.Group, name: str, array: np.ndarray) -> None:
    """Compressed on every core, a chunk of rows at a time. zlib's checksum then shows any damage."""
    rows = min(max(_CHUNK_BYTES // array[:1].nbytes, 1), len(array))
    stored = group.create_dataset(
        name, array.shape, array.dtype, chunks=(rows, *array.shape[1:]), compression="gzip", shuffle=True
    )
    # Text repeats in strings, and numbers only in runs of one byte, which are far quicker to find.
    strategy = zlib.Z_DEFAULT_STRATEGY if name == "document" else zlib.Z_RLE

    def packed(first: int) -> bytes:
        chunk = padded(take_rows(array, np.arange(first, min(first + rows, len(array)))), (rows,))
        shuffled = np.ascontiguousarray(chunk).view(np.uint8).reshape(-1, array.itemsize).T
        packer = zlib.compressobj(1, strategy=strategy)
        return packer.compress(shuffled.tobytes()) + packer.flush()

    firsts = range(0, len(array), rows)
    for first, chunk in zip(firsts, in_threads(packed, firsts), strict=True):
        stored.id.write_direct_chunk((first, *[0] * (array.ndim - 1)), chunk)


def read(path: Path) -> dict[str, Any]:
    """The state, in the current format."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Give the path of a saved fit, such as results/fit.nc.")
    try:
        with xr.open_dataset(path, engine="h5netcdf") as root:
            version, writer = int(root.attrs["format_version"]), root.attrs["bezime_version"]
        if version <= FORMAT_VERSION:
            saved = xr.load_dataset(path, engine="h5netcdf", group="state", phony_dims="sort")
            return migrate(_decode(json.loads(saved["document"].to_numpy().tobytes()), saved), version)
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise damaged(path) from error
    raise InputError(
        f"{path} has format {version}, from bezime {writer}, which is newer than this version can read "
        f"(format {FORMAT_VERSION}). Upgrade bezime."
    )


def damaged(path: Path) -> InputError:
    return InputError(f"{path} is cut short, damaged, or not a saved fit. Copy it again, or repeat the fit.")


def _encode(value: Any, name: str, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(value, np.ndarray):
        if value.dtype == object or value.ndim == 0 or value.size == 0:
            return {"$values": value.tolist(), "shape": value.shape, "dtype": value.dtype.name}
        name = name if name.isascii() and name.isidentifier() and name not in arrays else f"array_{len(arrays)}"
        arrays[name] = value
        return {"$array": name}
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        raise TypeError(f"{name} is a {type(value).__name__}, whose fields must be named in the schema.")
    if isinstance(value, dict):
        items = {key: _encode(item, f"{name}_{key}".lstrip("_"), arrays) for key, item in value.items()}
        plain = all(isinstance(key, str) and not key.startswith("$") for key in items)
        return items if plain else {"$items": list(items.items())}
    if isinstance(value, list | tuple):
        return [_encode(item, f"{name}_{index}", arrays) for index, item in enumerate(value)]
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any, saved: xr.Dataset) -> Any:
    match value:
        case {"$array": name}:
            return saved[name].to_numpy()
        case {"$values": values, "shape": shape, "dtype": dtype}:
            return np.array(values, dtype).reshape(shape)
        case {"$items": items}:
            return {key: _decode(item, saved) for key, item in items}
        case dict():
            return {key: _decode(item, saved) for key, item in value.items()}
        case list():
            return [_decode(item, saved) for item in value]
    return value
