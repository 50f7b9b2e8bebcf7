"""Checkpoints: one HDF5 file that holds a pass whole, by cell, for any number of ranks."""

import hashlib
import json
import re
import tomllib
from array import array
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from fem_convection.case.consistency import real_density
from fem_convection.case.curves import readable
from fem_convection.case.fluids.fluids import Basis
from fem_convection.case.problem import Problem, Scales
from fem_convection.case.schema import Case
from fem_convection.case.varied import parameters_of
from fem_convection.errors import InputError
from fem_convection.mesh.grid import Grid
from fem_convection.mesh.partition import Partition
from fem_convection.mesh.refinement.grading import Corners, GradedGrid, graded
from fem_convection.output import hdf5, pieces
from fem_convection.parallel import Comm, on_root
from fem_convection.studies.transient.time_state import IntegrationState

FORMAT = 1
NAME = "checkpoint.h5"
_PLAIN = ("order", "tolerance", "interval", "number", "regrids", "earlier", "frames", "numbers")
# The arrays by cell of a run in time, in the checkpoints whose header does not list them.
_BY_CELL = re.compile(r"state|rate|linearised(_rate)?|past_\d+|anchor|roughness|missed|block_sums")
# A resumed run may differ from the first in these alone.
_FREE: tuple[str, ...] = (
    "time.end",
    "time.max_end",
    "time.until",
    "time.average_from",
    "time.checkpoint_seconds",
    "geometry.file",
)
_FREE += ("solver.tolerance", "solver.max_unknowns", "solver.linear", "solver.stability")
_FREE += ("solver.settle", "solver.third_dimension", "solver.goal", "solver.budget")


@dataclass(frozen=True)
class Scaling:
    """The case of a checkpoint in real units, and its scaling if that was stored."""

    case: Case
    basis: Basis | None
    scales: Scales | None


class Stored(NamedTuple):
    """What a checkpoint holds. `by_cell` has only this rank's cells of the partition."""

    partition: Partition
    header: dict[str, Any]
    arrays: dict[str, np.ndarray]
    by_cell: dict[str, np.ndarray]


def _mesh_digest(case: Case) -> str | None:
    if case.geometry.file is None:
        return None
    from fem_convection.mesh.readers.files import fingerprint

    return fingerprint(Path(case.geometry.file))


def write_checkpoint(
    comm: Comm, folder: Path, case: Case, problem: Problem, state: IntegrationState
) -> None:
    header = {key: getattr(state, key) for key in _PLAIN} | {"columns": list(state.history)}
    if problem.fluid is not None:
        header |= {"basis": asdict(problem.fluid.basis), "scales": asdict(problem.scales)}
    history = np.array(list(state.history.values()))
    named: dict[str, np.ndarray | pieces.Pieces] = dict(state.arrays)
    if state.partition is not None:
        named |= {n: pieces.by_cell(state.partition, each) for n, each in state.by_cell.items()}
    write(comm, folder / NAME, case, state.grid, header, named, history=history)


def write(
    comm: Comm,
    path: Path,
    case: Case,
    whole: Grid,
    header: dict[str, Any],
    named: hdf5.Arrays,
    **others: np.ndarray,
) -> None:
    """A file with a case, a grid, plain values and arrays. Those in pieces are by cell."""
    grid = whole.base
    header = header | {
        "format": FORMAT,
        "case": case.to_toml(),
        "mesh": on_root(comm, lambda: _mesh_digest(case)),
        "by_cell": [name for name, each in named.items() if isinstance(each, pieces.Pieces)],
        "grid": {key: getattr(grid, key) for key in ("cell", "degree", "polar", "axisymmetric")},
        "periods": grid.periods,
        "axes": len(grid.edges),
        "walls": list(grid.walls),
        "regions": {key: getattr(grid, key) for key in ("regions", "cuts", "solids")},
        "interfaces": list(grid.interfaces),
    }
    arrays: dict[str, np.ndarray | pieces.Pieces] = {
        "header": np.frombuffer(json.dumps(header).encode(), dtype=np.uint8),
        "nodes": grid.nodes,
        "vertices": grid.vertices,
        **others,
        **{f"edges-{axis}": edges for axis, edges in enumerate(grid.edges)},
        **{f"wall-{number}": facets for number, facets in enumerate(grid.walls.values())},
        **{f"interface-{number}": pairs for number, pairs in enumerate(grid.interfaces.values())},
        **({} if grid.tags is None else {"tags": grid.tags}),
        **{f"array-{name}": values for name, values in named.items()},
    }
    if isinstance(whole, GradedGrid):
        arrays |= {f"corner-{key}": each for key, each in whole.corners._asdict().items()}
    hdf5.write_arrays(comm, path, arrays, checksum=True)


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except Exception as error:
        raise InputError(
            f"the checkpoint {path} is damaged ({error}). Remove it to start afresh"
        ) from None


def _header(path: Path) -> dict[str, Any]:
    """A checkpoint's header, once all of the file has been checked."""
    with _opened(path) as file:
        if not hdf5.is_intact(file):
            raise ValueError("its checksum does not match")
        header: dict[str, Any] = json.loads(file["header"][()].tobytes())
    if header["format"] > FORMAT:
        raise InputError(f"{path} has format {header['format']}, from a later version")
    return header


def read_scaling(folder: Path) -> Scaling:
    """How the checkpoint in `folder` was scaled."""
    header = _header(folder / NAME)
    case = Case(**tomllib.loads(header["case"]))
    if "basis" not in header:
        return Scaling(case, None, None)
    return Scaling(case, Basis(**header["basis"]), Scales(**header["scales"]))


def stored_case(folder: Path) -> Case | None:
    """The case of the checkpoint in `folder`, or else of the results there, if there are any."""
    if (folder / NAME).exists():
        return read_scaling(folder).case
    return Case.from_file(folder / "case.toml") if (folder / "case.toml").exists() else None


def read_checkpoint(comm: Comm, folder: Path, case: Case) -> IntegrationState | None:
    """The pass to go on with, if the folder has one that was made for this case."""
    if (stored := read(comm, folder / NAME, case)) is None:
        return None
    partition, header, arrays, by_cell = stored
    columns = zip(header["columns"], arrays.pop("history"), strict=True)
    return IntegrationState(
        grid=partition.grid,
        history={name: array("d", column) for name, column in columns},
        arrays=arrays,
        partition=partition,
        by_cell=by_cell,
        **{key: header[key] for key in _PLAIN},
    )


def read(comm: Comm, path: Path, case: Case) -> Stored | None:
    """What `write` was given, if the file exists. One of another case is refused. Collective."""
    if not on_root(comm, path.exists):
        return None
    header = on_root(comm, lambda: _header_for(path, case))
    arrays, kinds = on_root(comm, lambda: _contents(path, header))
    partition = Partition.even(_grid(header, arrays), comm)
    by_cell = {
        name: pieces.dealt(partition, shape, dtype, partial(_rows, path, name))
        for name, (shape, dtype) in kinds.items()
    }
    own = (name for name in arrays if name.startswith("array-") or name == "history")
    return Stored(partition, header, {n.removeprefix("array-"): arrays[n] for n in own}, by_cell)


def _contents(path: Path, header: dict[str, Any]) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """The arrays that every rank needs whole, and the shape and type of those by cell."""
    with _opened(path) as file:
        names = [name.removeprefix("array-") for name in file if name.startswith("array-")]
        if "by_cell" in header:
            names = header["by_cell"]
        elif "history" in file:
            names = list(filter(_BY_CELL.fullmatch, names))
        by_cell = {name: file[f"array-{name}"] for name in names}
        skipped = {f"array-{name}" for name in names}
        arrays = {name: each[()] for name, each in file.items() if name not in skipped}
        return arrays, {name: (each.shape, each.dtype) for name, each in by_cell.items()}


def _rows(path: Path, name: str, span: slice) -> np.ndarray:
    with _opened(path) as file:
        return np.asarray(file[f"array-{name}"][span])


def _header_for(path: Path, case: Case) -> dict[str, Any]:
    header = _header(path)
    refuse_other_physics(path, Case(**tomllib.loads(header["case"])), case)
    # Earlier versions hashed the mesh file alone, without the files that it reads.
    file = Path(case.geometry.file or "")
    alone = hashlib.sha256(file.read_bytes()).hexdigest() if file.is_file() else _mesh_digest(case)
    if header["mesh"] not in (_mesh_digest(case), alone):
        raise InputError(f"cannot resume from {path}: {case.geometry.file} has changed")
    return header


def _grid(header: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> Grid:
    grid = Grid(
        nodes=arrays["nodes"],
        vertices=arrays["vertices"],
        walls={name: arrays[f"wall-{number}"] for number, name in enumerate(header["walls"])},
        edges=tuple(arrays[f"edges-{axis}"] for axis in range(header["axes"])),
        tags=arrays.get("tags"),
        periods=tuple(map(tuple, header.get("periods", ()))),
        interfaces={
            name: arrays[f"interface-{number}"]
            for number, name in enumerate(header.get("interfaces", ()))
        },
        **header["grid"],
        **{key: tuple(names) for key, names in header.get("regions", {}).items()},  # type: ignore[arg-type]
    )
    if "corner-layers" in arrays:
        grid = graded(grid, Corners(*(arrays[f"corner-{key}"] for key in Corners._fields)))
    return grid


def _flat(data: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in data.items():
        inside = isinstance(value, dict)
        flat |= _flat(value, f"{prefix}{key}.") if inside else {f"{prefix}{key}": value}
    return flat


def _by_key(case: Case) -> dict[str, Any]:
    """The case's values, with each table of [data] by its name alone."""
    values = _flat(case.model_dump(exclude_none=True, exclude={"data", "parameters"}))
    for place, link in case._links.items():
        if link.uses & case.data.keys():
            values[".".join(place)] = readable(str(values[".".join(place)]))
    if "initial.state" in values:
        values["initial.state"] = str(Path(values["initial.state"]).resolve())
    # Elsewhere, a parameter acts only through these values.
    drawn = (case.geometry.file or "").lower().endswith(".geo")
    read = parameters_of(case) if drawn or case.added_physics or case.results else []
    return values | {each.key: each.value for each in read}


def refuse_other_physics(source: Path, stored: Case, case: Case) -> None:
    """Raise, naming each key, if `case` is not the one that `source` was made for."""
    old, new = (_by_key(each) for each in (stored, case))
    if stored.solver.settle and case.solver.settle and None in (stored.time, case.time):
        # The flow itself decides whether such a run gains a [time] table.
        old, new = (
            {key: value for key, value in each.items() if not key.startswith(("time.", "tracers."))}
            for each in (old, new)
        )
    if real_density(stored) == real_density(case):
        new["format"] = old["format"]
    differences = [
        f"{key} was {old.get(key, 'not set')} and is now {new.get(key, 'not set')}"
        for key in old | new
        if old.get(key) != new.get(key) and key not in _FREE and not key.startswith("solver.petsc")
        if key != "time.output_interval" or key in new
    ]
    differences += [
        f"the table {name} of [data] has other values now"
        for name, table in stored._curves.items()
        if name in case._curves and not table.same_points(case._curves[name])
    ]
    # A run that finds its own end keeps other things in its checkpoints.
    if stored.time and case.time and stored.time.settled != case.time.settled:
        differences.append(f"time.end was {old['time.end']} and is now {new['time.end']}")
    # The order of the regions says which box wins, and what each cell's tag means.
    if not differences and list(stored.regions) != list(case.regions):
        differences.append(f"the regions were in the order {', '.join(stored.regions)}")
    if differences:
        raise InputError(
            f"cannot resume from {source}: {'; '.join(differences)}. Choose another --out, or "
            "start again with --overwrite"
        )
