"""List and read the arrays of a .npy, .npz or MATLAB file: within a size limit, and no pickles."""

import math
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from lgsbf_env.errors import InputError
from lgsbf_env.files.reading import check_file, check_unpacked, damage_named

MAX_BYTES = 512 * 2**20  # of a file, and of an array once expanded
_DEEPEST = 16  # levels of structs
_MOST_ITEMS = 64  # of a struct array or a cell array
_OLD_TORCH_START = b"\x8a\x0a\x6c\xfc\x9c\x46\xf9\x20\x6a\xa8\x50\x19"
_OLD_TORCH_ADVICE = ", on torch 2.13 as 2.16 no longer opens this old format safely,"
_MATLAB_NUMBERS = {"double", "single"} | {
    f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)
}


class Stored(NamedTuple):
    """An array that has not been read yet."""

    shape: tuple[int, ...]
    read: Callable[[], NDArray[Any]]


@contextmanager
def open_arrays(path: Path) -> Iterator[dict[str, Stored]]:
    """The file's arrays by name. Its content, not its extension, tells the format."""
    check_file(path, MAX_BYTES)
    with path.open("rb") as file, damage_named("the file"):
        start = file.read(520)
        if start.startswith(npy.MAGIC_PREFIX):
            yield {"array": _npy(lambda: path.open("rb"))}
        elif start.startswith(b"PK"):
            with zipfile.ZipFile(file) as archive:
                if any(name.endswith("/data.pkl") for name in archive.namelist()):
                    raise _torch_refusal(path)
                names = [name for name in archive.namelist() if name.endswith(".npy")]
                yield {name[:-4]: _npy(partial(archive.open, name)) for name in names}
        elif b"\x89HDF" in (start[:4], start[512:516]):
            import h5py

            with h5py.File(path, "r") as root:
                yield dict(_hdf5_arrays(root, "", set(), matlab=start.startswith(b"MATLAB")))
        elif start.startswith(b"MATLAB"):
            yield _matlab_5(path)
        elif _OLD_TORCH_START in start[:32]:
            raise _torch_refusal(path, _OLD_TORCH_ADVICE)
        elif start.startswith(b"\x80"):
            raise InputError("this is a pickle, which is never loaded; save it with numpy.save")
        else:
            raise InputError("not a .npy, .npz or MATLAB .mat (v5 or v7.3) file")


def _torch_refusal(path: Path, version: str = "") -> InputError:
    return InputError(
        "this is a PyTorch file, which is a pickle, and so is never loaded; convert it in Python"
        f"{version} with: import numpy, torch;"
        f" t = torch.load({str(path)!r}, 'cpu', weights_only=True);"
        f" numpy.savez({f'{path}.npz'!r}, **{{k: v.numpy(force=True) for k, v in"
        " (t if isinstance(t, dict) else {'h': t}).items() if torch.is_tensor(v)})"
    )


def _within_limit(shape: tuple[int, ...], itemsize: int, read: Callable[[], Any]) -> Stored:
    def checked() -> NDArray[Any]:
        # Channels are held as complex doubles, whatever they were stored as.
        if (size := math.prod(shape) * max(itemsize, 16)) > MAX_BYTES:
            raise InputError(
                f"an array of shape {shape} would expand to {size / 2**20:.0f} MiB; the limit is"
                f" {MAX_BYTES >> 20} MiB, so save fewer positions or one subcarrier"
            )
        return np.asarray(read())

    return Stored(tuple(shape), checked)


def _npy(opened: Callable[[], IO[bytes]]) -> Stored:
    with opened() as file:
        first = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)

    def read() -> NDArray[Any]:
        if dtype.hasobject:
            raise InputError(
                "the array holds pickled objects, which are never loaded; save numbers"
            )
        with opened() as file:
            return npy.read_array(file, allow_pickle=False)

    return _within_limit(shape, dtype.itemsize, read)


def _matlab_5(path: Path) -> dict[str, Stored]:
    import scipy.io

    _check_inflated_size(path)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about objects that scipy cannot read, and we need not
        variables = scipy.io.loadmat(path, appendmat=False)
    named = ((name, value) for name, value in variables.items() if not name.startswith("__"))
    return dict(pair for name, value in named for pair in _matlab_arrays(name, value, 0))


def _matlab_arrays(name: str, value: Any, depth: int) -> Iterator[tuple[str, Stored]]:
    """The numeric arrays in a variable, named as MATLAB would index them."""
    if type(value) is not np.ndarray or depth > _DEEPEST:  # objects come as subclasses
        return
    if value.dtype.kind in "iufc":
        yield name, _within_limit(value.shape, 16, lambda: value)
        return
    for index, item in enumerate(value.ravel("F")[:_MOST_ITEMS], 1):
        if value.dtype.hasobject and not value.dtype.names:
            yield from _matlab_arrays(f"{name}{{{index}}}", item, depth + 1)
        owner = name if value.size == 1 else f"{name}({index})"
        for field in value.dtype.names or ():
            yield from _matlab_arrays(f"{owner}.{field}", item[field], depth + 1)


def _check_inflated_size(path: Path) -> None:
    """A compressed element may hold far more than its header says, so count before scipy reads."""
    compressed = 15
    inflated = 0
    with path.open("rb") as file:
        order = "little" if file.read(128)[126:] == b"IM" else "big"
        while len(tag := file.read(8)) == 8:
            kind, size = (int.from_bytes(part, order) for part in (tag[:4], tag[4:]))  # type: ignore[arg-type]
            end = file.tell() + size
            inflater = zlib.decompressobj()
            while kind == compressed and (chunk := file.read(min(2**14, end - file.tell()))):
                inflated += len(inflater.decompress(chunk))
                check_unpacked(inflated, MAX_BYTES)
            file.seek(end)


def _hdf5_arrays(
    group: Any, prefix: str, visited: set[Any], matlab: bool
) -> Iterator[tuple[str, Stored]]:
    import h5py

    visited.add(group)
    for name in group:
        # Links and external storage could reach other files. '#' marks MATLAB's own records.
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        item = group[name]
        if isinstance(item, h5py.Group) and item not in visited and prefix.count(".") < _DEEPEST:
            yield from _hdf5_arrays(item, f"{prefix}{name}.", visited, matlab)
        elif isinstance(item, h5py.Dataset) and _holds_numbers(item):
            check_unpacked(math.prod(item.chunks or ()) * item.dtype.itemsize, MAX_BYTES)
            shape = item.shape[::-1] if matlab else item.shape
            read = partial(_hdf5_array, item, matlab)
            yield prefix + name, _within_limit(shape, item.dtype.itemsize, read)


def _hdf5_array(dataset: Any, matlab: bool) -> NDArray[Any]:
    array = dataset[()]
    if array.dtype.names == ("real", "imag"):
        array = array["real"] + 1j * array["imag"]
    return array.T if matlab else array  # MATLAB stores its axes in reverse


def _holds_numbers(dataset: Any) -> bool:
    if dataset.shape is None or dataset.external or dataset.is_virtual:
        return False
    kind = dataset.attrs.get("MATLAB_class", "double")
    if (kind.decode() if isinstance(kind, bytes) else str(kind)) not in _MATLAB_NUMBERS:
        return False
    return dataset.dtype.kind in "iufc" or dataset.dtype.names == ("real", "imag")
