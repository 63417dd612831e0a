"""The named arrays in an .npz archive or at the root of an HDF5 file. Nothing outside the file is ever read."""

import io
import math
import zipfile

import h5py
import numpy as np

from ssof_core import Source

ZIP_MAGIC = b"PK\x03\x04"
HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"


Claim = tuple[str, tuple[int, ...], int]
"""An array's name, shape and bytes per item."""


def holds(source: Source, key: str) -> bool:
    """Whether the file has this key. A name precedes its data, so most truncated files are recognised too."""
    if source.content.startswith(HDF5_MAGIC):
        try:
            with h5py.File(io.BytesIO(source.content)) as file:
                return key in list(file) or key in file.attrs
        except (OSError, KeyError, RuntimeError):
            return key.encode() in source.content
    return source.content.startswith(ZIP_MAGIC) and f"{key}.npy".encode() in source.content


def load_arrays(source: Source) -> dict[str, np.ndarray]:
    if source.content.startswith(ZIP_MAGIC):
        return _load_npz(source)
    if not source.content.startswith(HDF5_MAGIC):
        raise source.error("neither a NumPy .npz archive nor an HDF5 file")
    with source.reporting("the HDF5 file is truncated or corrupt"), h5py.File(io.BytesIO(source.content)) as file:
        return _load_hdf5(source, file)


def _claim(source: Source, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Claim:
    """Read what a member's header says of its array, without unpacking the data."""
    source.check_shape(f"{member.filename}, unpacked,", (member.file_size // 8,))
    with archive.open(member) as stream:
        old = np.lib.format.read_magic(stream) == (1, 0)
        shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(stream)
    return member.filename.removesuffix(".npy"), shape, dtype.itemsize


def _check_sizes(source: Source, claims: list[Claim]) -> None:
    """Refuse arrays that are too large before they are loaded, since a small file can declare any shape."""
    for claim in claims:
        source.check_shape(*claim)
    total = sum(math.prod(shape) * max(1, itemsize // 8) for _, shape, itemsize in claims)
    source.check_shape("the sum of its arrays", (total,))


def _load_npz(source: Source) -> dict[str, np.ndarray]:
    arrays, content = {}, io.BytesIO(source.content)
    with source.reporting("the archive is truncated or corrupt"), np.load(content, allow_pickle=False) as archive:
        _check_sizes(source, [_claim(source, archive.zip, member) for member in archive.zip.infolist()])
        for key in archive.files:
            with source.reporting(f"{key} is damaged, or holds Python objects such as None or rows of unequal length"):
                arrays[key] = np.asarray(archive[key])
    return arrays


def _load_hdf5(source: Source, file: h5py.File) -> dict[str, np.ndarray]:
    datasets = {}
    for key in file:
        if not isinstance(file.get(key, getlink=True), h5py.HardLink):
            raise source.error(f"{key} is a link, which is not followed")
        datasets[key] = dataset = file[key]
        if not isinstance(dataset, h5py.Dataset):
            raise source.error(f"{key} is not a dataset; all keys lie at the root of the file")
        if dataset.external or dataset.is_virtual:
            raise source.error(f"{key} is virtual or stored in another file, which is not followed")
        if key in file.attrs:
            raise source.error(f"{key} is both a dataset and an attribute")
    _check_sizes(source, [(key, each.shape or (), each.dtype.itemsize) for key, each in datasets.items()])
    values = dict(file.attrs) | {key: dataset[()] for key, dataset in datasets.items()}
    return {key: np.asarray(value) for key, value in values.items()}
