"""Writing an HDF5 file on rank 0, from arrays that arrive in pieces.

HDF5 does not recover from a full disk, so it only lays the file out, in memory. The values then
go to their places by plain writes, which fail cleanly.
"""

import hashlib
import io
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fem_convection.output.folder import atomically
from fem_convection.output.pieces import Pieces, spans
from fem_convection.parallel import Comm, on_root

CHECKSUM = "sha256"

type Arrays = Mapping[str, np.ndarray | Pieces]


class _Outline(io.RawIOBase):
    """A file in memory that keeps only what is written to it, and not the gaps between."""

    def __init__(self) -> None:
        self.parts: list[tuple[int, bytes]] = []
        self.size = self._place = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._place = offset + (0, self._place, self.size)[whence]
        return self._place

    def write(self, content: Any) -> int:
        self.parts.append((self._place, part := bytes(content)))
        self._place += len(part)
        self.size = max(self.size, self._place)
        return len(part)

    def readinto(self, buffer: Any) -> int:
        found, start = bytearray(len(buffer)), self._place
        for place, part in self.parts:
            low, high = max(place, start), min(place + len(part), start + len(found))
            if low < high:
                found[low - start : high - start] = part[low - place : high - place]
        memoryview(buffer).cast("B")[:] = found
        self._place += len(found)
        return len(found)

    def truncate(self, size: int | None = None) -> int:
        self.size = self._place if size is None else size
        return self.size


def _laid_out(arrays: Arrays) -> tuple[_Outline, dict[str, int]]:
    """A file with room for these arrays, and where each one's values begin."""
    outline, starts = _Outline(), {}
    with h5py.File(outline, "w") as file:
        for name, each in arrays.items():
            early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            room = file.create_dataset(name, each.shape, each.dtype, dcpl=early, fill_time="never")
            starts[name] = room.id.get_offset() or 0  # an empty array has no place
    return outline, starts


def _blocks(array: Any) -> Iterator[np.ndarray]:
    """The values of `Pieces`, an array or a dataset, in order."""
    if isinstance(array, Pieces):
        return array.blocks()
    if not array.shape:
        return iter([np.asarray(array[()])])
    return (array[span] for span in spans(array.shape, array.dtype))


def _label(name: str, array: Any) -> bytes:
    return f"{name}{tuple(map(int, array.shape))}{array.dtype.str}".encode()


def is_intact(file: h5py.File) -> bool:
    """Whether a file that was written with a checksum still matches it."""
    digest = hashlib.sha256()
    for name in sorted(set(file) - {CHECKSUM}):
        digest.update(_label(name, file[name]))
        for block in _blocks(file[name]):
            digest.update(block.tobytes())
    return bool(digest.digest() == file[CHECKSUM][()].tobytes())


def _writer(path: Path, arrays: Arrays, checksum: bool) -> Generator[None, Any]:
    """Is sent each array's blocks in the order of their names, with None after each array."""
    digest = hashlib.sha256()
    signature = {CHECKSUM: np.zeros(digest.digest_size, np.uint8)} if checksum else {}
    outline, starts = _laid_out({**arrays, **signature})
    with atomically(path) as scratch, scratch.open("wb") as file:
        for place, part in outline.parts:
            file.seek(place)
            file.write(part)
        file.truncate(outline.size)
        for name in sorted(arrays):
            file.seek(starts[name])
            digest.update(_label(name, arrays[name]))
            while (block := (yield)) is not None:
                file.write(content := block.astype(arrays[name].dtype, copy=False).tobytes())
                if checksum:
                    digest.update(content)
        if checksum:
            file.seek(starts[CHECKSUM])
            file.write(digest.digest())


def write_arrays(comm: Comm, path: Path, arrays: Arrays, checksum: bool = False) -> None:
    """Replace the file once it is whole. Collective: plain arrays are taken from rank 0."""
    failures: list[Exception] = []

    def send(block: np.ndarray | None) -> None:
        # After a failure the pieces are still received, since the other ranks go on sending.
        if comm.rank == 0 and not failures:
            try:
                with suppress(StopIteration):
                    writer.send(block)
            except Exception as error:
                failures.append(error)

    def report() -> None:
        if failures:
            raise failures[0]

    with closing(_writer(path, arrays, checksum)) as writer:
        send(None)
        for name in sorted(arrays):
            for block in _blocks(arrays[name]):
                send(block)
            send(None)
    on_root(comm, report)
