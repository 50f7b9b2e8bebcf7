"""Factors that are made once and solved with many thousands of times.

Static condensation is repeated on ever larger patches of cells, which is nested dissection. Each
patch keeps its inverse as one dense matrix, so a solve reads memory in order and takes a tenth of
the time of a general sparse solver's. What lies between ranks is one more dense matrix.
"""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fem_convection.discrete.layout import Layout
from fem_convection.discrete.sweeps import Sweep

# A patch with fewer unknowns to eliminate leaves them to the next larger one. Timed on cavities.
_FEWEST_ELIMINATED = 12
# A multiplier waits for a larger patch if its pivot is below this share of the expected one.
_LEAST_PIVOT = 1e-6


@dataclass
class _Front:
    """A patch's unknowns, of which the first `count` are eliminated, and what it is summed from.

    Each part is a cell's number, or the complement of an earlier front's, with its unknowns.
    """

    dofs: np.ndarray
    count: int
    parts: list[tuple[int, np.ndarray]]
    places: list[np.ndarray] | None = None  # of each part's unknowns among `dofs`


class Dissection:
    """The order of elimination for the matrix that couples some of each cell's unknowns.

    Args:
        layout: All the unknowns.
        dofs: Each cell's unknowns of this matrix, with -1 for those that are fixed.
        functions: The compiled `sweeps`.
    """

    _space: np.ndarray

    def __init__(self, layout: Layout, dofs: np.ndarray, functions: ctypes.CDLL) -> None:
        self._comm, self._functions, self._dofs = layout.comm, functions, dofs
        free = dofs[dofs >= 0]
        self._sharing = layout.with_ghosts(layout.summed(free, np.ones(len(free))))
        self._numbers = layout.with_ghosts(np.arange(*layout.index_map.local_range))
        self._centres = layout.domain.part.centres.round(9)
        self._fronts: list[_Front] = []
        self._join(np.flatnonzero((dofs >= 0).any(axis=1)), True)
        last = self._fronts[-1]
        between = np.concatenate(self._comm.allgather(self._numbers[last.dofs[last.count :]]))
        self.between_ranks = len(np.unique(between))
        self.widest = max(len(front.dofs) for front in self._fronts)
        self.entries = sum(front.count * len(front.dofs) for front in self._fronts)

    def _halves(self, cells: np.ndarray) -> list[np.ndarray]:
        """Cut across the axis with the most layers of cells, or else across the longest."""
        layers = [np.unique(along) for along in self._centres[cells].T]
        layered = max(map(len, layers)) <= len(cells) / 2 or min(map(len, layers)) == 1
        axis = int(np.argmax([len(each) if layered else np.ptp(each) for each in layers]))
        if len(layers[axis]) == 1:
            return np.array_split(cells, 2)
        below = self._centres[cells, axis] < layers[axis][len(layers[axis]) // 2]
        return [cells[below], cells[~below]]

    def _join(
        self, cells: np.ndarray, last: bool = False
    ) -> tuple[list[tuple[int, np.ndarray]], np.ndarray, np.ndarray]:
        """Plan a patch. Returns its parts, its unknowns left, and how many cells hold each."""
        if len(cells) > 1:
            halves = [self._join(each) for each in self._halves(cells)]
            parts = halves[0][0] + halves[1][0]
            held, counts = (np.concatenate([each[n] for each in halves]) for n in (1, 2))
        else:
            parts = [(int(cell), self._dofs[cell]) for cell in cells]
            held = self._dofs[cells][self._dofs[cells] >= 0]
            counts = np.ones(len(held))
        dofs, inverse = np.unique(held, return_inverse=True)
        counts = np.bincount(inverse, counts)
        inside = counts == self._sharing[dofs]
        if inside.sum() < _FEWEST_ELIMINATED and not last:
            return parts, dofs, counts
        ordered = np.concatenate([dofs[inside], dofs[~inside]])
        self._fronts.append(_Front(ordered, int(inside.sum()), parts))
        return [(~(len(self._fronts) - 1), dofs[~inside])], dofs[~inside], counts[~inside]

    def _summed(self, front: _Front, matrix_of: Callable[[int], np.ndarray]) -> np.ndarray:
        assert front.places is not None
        # Fresh memory for each front would cost as much as the sums do.
        if len(self._space) < (size := len(front.dofs) ** 2):
            self._space = np.empty(max(size, self.widest**2))
        matrix = self._space[:size].reshape(len(front.dofs), len(front.dofs))
        matrix[:] = 0
        for (source, _), places in zip(front.parts, front.places, strict=True):
            part = matrix_of(source)
            self._functions.extend(
                len(part), places.ctypes.data, part.ctypes.data, len(matrix), matrix.ctypes.data
            )
        return matrix

    def _first_summed(
        self, front: _Front, matrix_of: Callable[[int], np.ndarray], pivots: np.ndarray
    ) -> np.ndarray:
        """As `_summed`, while taking up the multipliers that waited, and seeing which must wait."""
        left = [each if n >= 0 else self._left(~n) for n, each in front.parts]
        waiting = [self._waiting.pop(~n) for n, _ in front.parts if n < 0]
        inside = np.concatenate([front.dofs[: front.count], *waiting])
        inside = inside[np.argsort(pivots[inside] > 0, kind="stable")]
        plain, outside = int(np.sum(pivots[inside] == 0)), front.dofs[front.count :]

        def arrange(inside: np.ndarray, count: int) -> None:
            front.dofs, front.count = np.concatenate([inside, outside]).astype(np.intc), count
            self._place[front.dofs] = np.arange(len(front.dofs))
            front.places = [self._place[each] for each in left]

        arrange(inside, len(inside))
        matrix = self._summed(front, matrix_of)
        if plain < len(inside) and (len(outside) or self._comm.size > 1):
            first, rest = slice(plain), slice(plain, len(inside))
            response = np.linalg.solve(matrix[first, first], matrix[first, rest])
            complement = matrix[rest, first] @ response - matrix[rest, rest]
            scale = pivots[inside[rest]] ** -0.5
            sound = _independent(complement * scale * scale[:, None])
            if not sound.all():
                order = np.arange(len(matrix))
                order[rest] = plain + np.argsort(~sound, kind="stable")
                arrange(inside[order[: len(inside)]], plain + int(sound.sum()))
                matrix = matrix[order][:, order]
        return matrix

    def _left(self, number: int) -> np.ndarray:
        return self._fronts[number].dofs[self._fronts[number].count :]

    def factorised(
        self,
        cell_matrix: Callable[[int], np.ndarray],
        pivots: np.ndarray,
        symmetric: bool,
        single: bool,
    ) -> Callable[[np.ndarray], None]:
        """The solve, which works in place on a vector with ghosts that may hold parts of the load.

        Args:
            cell_matrix: Gives the matrix of a cell here.
            pivots: For each Lagrange multiplier, the size to be expected of its pivot; else zero.
            symmetric: Whether the matrix is, which halves the factors.
            single: Whether to keep the factors in single precision. They are made in double.
        """
        forward, backward = Sweep(self._functions), Sweep(self._functions)
        complements: dict[int, np.ndarray] = {}
        self._place = np.full(len(self._sharing) + 1, -1, dtype=np.intc)
        self._waiting: dict[int, np.ndarray] = {}
        self._space = np.empty(0)

        def matrix_of(source: int) -> np.ndarray:
            return cell_matrix(source) if source >= 0 else complements.pop(~source)

        for number, front in enumerate(self._fronts):
            if front.places is None:
                shared = len(front.dofs) - front.count
                matrix = self._first_summed(front, matrix_of, pivots)
                self._waiting[number] = front.dofs[front.count : len(front.dofs) - shared]
            else:
                matrix = self._summed(front, matrix_of)
            n, dofs = front.count, front.dofs
            inverse = _inverse(matrix[:n, :n])
            extension = inverse @ matrix[:n, n:]
            extension *= -1
            complements[number] = matrix[n:, :n] @ extension
            complements[number] += matrix[n:, n:]
            upper = (forward if symmetric else backward).packed(extension, single)
            lower = upper if symmetric else forward.packed(-inverse.T @ matrix[n:, :n].T, single)
            inside, outside = dofs[:n], dofs[n:]
            forward.spread(lower, inside, outside)
            forward.set(forward.packed(inverse, single), inside, inside)
            backward.add(upper, inside, outside)
        backward.reverse()
        del self._space
        across = self._across_ranks(complements.popitem()[1])

        def solve(y: np.ndarray) -> None:
            forward(y)
            across(y)
            backward(y)

        return solve

    def _across_ranks(self, complement: np.ndarray) -> Callable[[np.ndarray], None]:
        comm, dofs = self._comm, self._left(-1)
        if comm.size == 1:
            return lambda y: None
        shared = np.unique(np.concatenate(comm.allgather(self._numbers[dofs])))
        places = np.searchsorted(shared, self._numbers[dofs])
        part, whole = np.zeros((2, len(shared), len(shared)))
        part[np.ix_(places, places)] = complement
        comm.Allreduce(part, whole)
        rows, (here, load) = _inverse(whole)[places], np.zeros((2, len(shared)))

        def solve(y: np.ndarray) -> None:
            here[places] = y[dofs]
            comm.Allreduce(here, load)
            y[dofs] = rows @ load

        return solve


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """NaN if the matrix is singular, so that all ranks learn of it from the solve."""
    try:
        return np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        return np.full(matrix.shape, np.nan)


def _independent(matrix: np.ndarray) -> np.ndarray:
    """The rows that Cholesky's method takes from a semidefinite matrix, largest pivot first."""
    matrix = (matrix + matrix.T) / 2
    taken = np.zeros(len(matrix), dtype=bool)
    if np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix)[0] > _LEAST_PIVOT:
        return ~taken
    while matrix[row := int(matrix.diagonal().argmax()), row] > _LEAST_PIVOT:
        taken[row] = True
        matrix -= np.outer(matrix[row], matrix[row] / matrix[row, row])
    return taken
