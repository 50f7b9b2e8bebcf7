"""Whether a mesh that is one cell thick stands for a plane flow, and the case in that plane."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_convection.case.consistency import formulas
from fem_convection.case.expression import variables
from fem_convection.case.results import axes_named
from fem_convection.case.schema import Case
from fem_convection.case.tables import Wall
from fem_convection.case.where import condition
from fem_convection.errors import InputError

if TYPE_CHECKING:
    from fem_convection.mesh.readers.files import MeshFile


def is_plane(case: Case, file: "MeshFile", walls: Mapping[str, Wall], warnings: list[str]) -> bool:
    """True if the case says nothing of the slab's two faces, nor of anything across it."""
    if (axis := file.thin_axis) is None:
        return False
    letter, grid, facets = "xyz"[axis], file.grid, np.argwhere(file.boundary)
    faces = grid.side_mask(facets[np.abs(grid.wall_rule(facets, 1).normals[:, 0, axis]) > 0.5])
    texts = [each.where for each in case.walls.values()] + [r.where for r in case.regions.values()]
    chosen = [condition(text).axes for text in texts if text]
    named = any((file.groups[name] & faces).any() for name in walls if name in file.groups)
    if named or not faces.any() or any(letter in axes for axes in chosen):
        return False
    used = set().union(*chosen, *(variables(tree) for _, tree in formulas(case)))
    used |= axes_named(case.results)
    pushes = [
        case.flow.gravity,
        case.flow.pressure_gradient,
        case.initial and case.initial.velocity,
    ]
    pushes += [wall.velocity for wall in case.walls.values()]
    across = any(isinstance(each, tuple) and len(each) == 3 and each[axis] for each in pushes)
    across |= bool(case.flow.tilt) and axis == 0
    boxes = [region.box for region in case.regions.values() if region.box]
    depths = [abs(a[axis] - b[axis]) for a, b in boxes if len(a) == len(b) == 3]
    start = f"{file.name} is one cell thick along {letter}, and the case says nothing of its faces."
    # The plane's axes are x and y, so another pair would change what an expression means.
    if (
        across
        or used & set("xyz"[axis:])
        or min(depths, default=np.inf) < 0.999 * grid.extent[axis]
    ):
        cure = 'For the plane flow, make the faces a wall with velocity = "free-slip".'
        if any(part for n, part in enumerate(case.flow.magnetic_field or ()) if n != axis):
            cure = (
                "For the plane flow, write the case in x and y alone, or give a 2-D mesh. Faces "
                "that slip would still stop the current by which magnetic_field brakes that flow."
            )
        warnings.append(
            f"{start} It is solved in 3-D, between insulated no-slip faces, because gravity, a "
            f"velocity, a box or an expression needs the third axis. {cure}"
        )
        return False
    renamed = (
        "" if axis == 2 else f", with its {' and '.join('xyz'.replace(letter, ''))} as x and y"
    )
    warnings.append(
        f"{start} It is solved as the plane flow{renamed}, so heat flows and powers are per unit "
        "depth. To solve it in 3-D, give the faces a table in [walls]."
    )
    return True


def in_plane(case: Case, axis: int) -> Case:
    """The case with this component left out of its points and vectors."""

    def flat(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: flat(each) for key, each in value.items()}
        if not isinstance(value, tuple):
            return value
        if any(isinstance(each, tuple) for each in value):
            return tuple(map(flat, value))
        return value[:axis] + value[axis + 1 :] if len(value) == 3 else value

    data = case._data(exclude_defaults=True)
    data = {key: each if key == "data" else flat(each) for key, each in data.items()}
    if (field := case.flow.magnetic_field) and len(field) == 3 and field[axis]:
        if axis != 2:
            raise InputError(
                f"[flow] magnetic_field crosses a mesh that is one cell thick along {'xyz'[axis]}. "
                "Make it thin along z; or to solve it in 3-D, give its faces a table in [walls]"
            )
        data["flow"]["magnetic_field"] = field  # a plane case takes all three components
    return case._like(data)
