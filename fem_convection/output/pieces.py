"""Arrays whose rows are spread over the ranks, passed to and from rank 0 a piece at a time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from fem_convection.mesh.partition import Partition
from fem_convection.parallel import Comm, on_root

# The most that a piece holds, unless one row is more.
PIECE_BYTES = 4 << 20


@dataclass(frozen=True)
class Pieces:
    """An array that no rank holds whole.

    Attributes:
        blocks: Gives its values in order on rank 0, and empty blocks elsewhere. It is collective.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    blocks: Callable[[], Iterator[np.ndarray]]


def spans(shape: tuple[int, ...], dtype: np.dtype) -> list[slice]:
    """The rows of each piece of such an array."""
    rows = max(1, PIECE_BYTES // max(1, math.prod(shape[1:]) * dtype.itemsize))
    return [slice(start, min(start + rows, shape[0])) for start in range(0, shape[0], rows)]


def summed(comm: Comm, count: int, rows: np.ndarray, values: np.ndarray) -> Iterator[np.ndarray]:
    """The blocks of an array of `count` rows, where each rank adds `values` at distinct `rows`."""
    order = np.argsort(rows, kind="stable")
    rows = rows[order]
    for span in spans((count, *values.shape[1:]), values.dtype):
        here = slice(*np.searchsorted(rows, (span.start, span.stop)))
        share = (rows[here] - span.start, values[order[here]]) if here.stop > here.start else None
        shares = comm.gather(share) if comm.size > 1 else [share]
        block = np.zeros((span.stop - span.start if shares else 0, *values.shape[1:]), values.dtype)
        for places, each in filter(None, shares or ()):
            block[places] += each
        yield block


def in_rows(comm: Comm, count: int, rows: np.ndarray, values: np.ndarray) -> Pieces:
    """The array of `count` rows, of which this rank has these."""
    shape = (count, *values.shape[1:])
    return Pieces(shape, values.dtype, partial(summed, comm, count, rows, values))


def by_cell(partition: Partition, values: np.ndarray) -> Pieces:
    """The values of each rank's cells, in the order of the whole grid."""
    return in_rows(partition.comm, len(partition.grid), partition.cells, values)


def dealt(
    partition: Partition,
    shape: tuple[int, ...],
    dtype: np.dtype,
    read: Callable[[slice], np.ndarray],
) -> np.ndarray:
    """This rank's cells of an array of the whole grid, whose rows rank 0 can `read`."""
    comm, shares = partition.comm, [np.zeros(0)]
    values = np.empty((len(partition.cells), *shape[1:]), dtype)

    def cut(span: slice) -> None:
        owners = partition.owners[span]
        ends = np.cumsum(np.bincount(owners, minlength=comm.size))[:-1]
        shares[:] = np.split(read(span)[np.argsort(owners, kind="stable")], ends)

    for span in spans(shape, dtype):
        on_root(comm, partial(cut, span))
        places = partition.local[span]
        values[places[places >= 0]] = comm.scatter(shares if comm.rank == 0 else None)
    return values
