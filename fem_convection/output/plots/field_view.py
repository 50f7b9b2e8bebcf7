"""Pictures of fields: isolines in 2-D, slices and isosurfaces in 3-D."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyvista
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from fem_convection.output import xdmf
from fem_convection.output.plots import walls
from fem_convection.output.plots.scene import rendered
from fem_convection.output.plots.style import Run, panels, round_levels, round_ticks, tick_labels

HEAT_COLOURS, _OTHER_COLOURS = "RdYlBu_r", "YlGnBu"
_SIGNED_COLOURS = "PuOr_r"
_NOT_SCALARS = ("velocity", "cross_velocity", "pressure", "stream_function")
_MELTED = "liquid_fraction"


def segments(lines: pyvista.PolyData, axes: Sequence[int] = (0, 1)) -> np.ndarray:
    if not lines.n_points:
        return np.zeros((0, 2, 2))
    return np.asarray(lines.points[:, list(axes)][lines.lines.reshape(-1, 3)[:, 1:]])


def _with_mirror_image(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values, values * [-1, 1, 1] if values.ndim == 2 else values])


def _signed_levels(values: np.ndarray) -> np.ndarray:
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    return round_levels(low, high, 30) if high > low else round_levels(-1, 1)


class Fields:
    """A run's XDMF data as a pyvista grid, at its last time.

    With `mirror`, a section that touches its axis is shown on both sides of it.
    """

    def __init__(self, run: Run, stem: str = "fields", mirror: bool = True) -> None:
        self.run, self.times = run, xdmf.frame_times(run.folder / f"{stem}.xdmf")
        arrays = xdmf.read_arrays(run.folder / f"{stem}.h5")
        points, cells = arrays.pop("points"), arrays.pop("cells")
        self.marked = walls.marked_edges(run, arrays)
        self.stem = stem
        self.mirrored = mirror and xdmf.AXIS in self.marked
        if self.mirrored:
            self.marked |= {
                kind: np.vstack([edges, edges + len(points)])
                for kind, edges in self.marked.items()
                if kind != xdmf.AXIS
            }
            cells = np.vstack([cells, cells[:, ::-1] + len(points)])
            points = _with_mirror_image(points)
        arrays = self._shown(arrays)
        self.extent = np.ptp(points, axis=0)
        self.flat = bool(self.extent[2] == 0)
        kinds = {3: "TRIANGLE", 4: "QUAD" if self.flat else "TETRA", 8: "HEXAHEDRON"}
        self.grid = pyvista.UnstructuredGrid(
            {pyvista.CellType[kinds[cells.shape[1]]]: cells}, points
        )
        self.regions = arrays.pop("region", np.zeros(len(cells), dtype=int))
        models = list(run.result.parameters.get("regions", {"": "fluid"}).values())
        self.solid = np.array([model == "solid" for model in models])[self.regions]
        self.grid.point_data.update(arrays)
        if self.times:
            self.go_to(len(self.times) - 1)
        names = [name for name in self.grid.point_data if name not in _NOT_SCALARS]
        names = [name for name in names if not (self.flat and name == _MELTED)]  # it is drawn over
        self.ranges = {
            name: self.range_of(name) for name in sorted(names, key=lambda n: n != "temperature")
        }

    def _shown(self, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        if self.stem != "mode":  # which has no size, and so no unit
            statistic = "amplitude." if self.stem == "fluctuation" else ""
            arrays = {name: self.run.shown(statistic + name, each) for name, each in arrays.items()}
        return {n: _with_mirror_image(v) if self.mirrored else v for n, v in arrays.items()}

    def range_of(self, name: str) -> tuple[float, float]:
        low, high = np.nanmin(self.grid[name]), np.nanmax(self.grid[name])
        # The overshoot at a temperature jump is not to set the scale.
        bounds = self.run.result.parameters
        alone = "temperature" not in self.grid.point_data
        limits = bounds.get(f"{'temperature' if alone else name}_bounds")
        if limits and self.stem != "fluctuation":
            low, high = np.clip([low, high], *self.run.shown(name, np.array(limits)))
        # A uniform field has only rounding to show.
        least = 1e-7 * abs(high) or 1e-14
        return (
            (low, high)
            if high - low > least
            else (low - 0.01 * (abs(low) or 1), high + 0.01 * (abs(low) or 1))
        )

    def colours(self, name: str) -> str:
        return HEAT_COLOURS if name == next(iter(self.ranges)) else _OTHER_COLOURS

    def _outside(self, name: str) -> np.ndarray:
        """The cells in which a field has no values. The flow's are zero in a solid."""
        if name in _NOT_SCALARS or name not in self.grid.point_data:
            return self.solid
        corners = self.grid.cell_connectivity.reshape(self.grid.n_cells, -1)
        return np.asarray(np.isnan(self.grid[name])[corners].any(axis=1))

    def living(self, name: str) -> pyvista.DataSet:
        """The cells in which a field has values."""
        outside = self._outside(name)
        return self.grid.extract_cells(~outside) if outside.any() else self.grid

    @cached_property
    def edges(self) -> list[pyvista.PolyData]:
        """The outline of each region."""
        whole = not self.regions.any()
        parts = (
            [self.grid]
            if whole
            else [self.grid.extract_cells(self.regions == n) for n in np.unique(self.regions)]
        )
        sharp = {
            "feature_edges": not self.flat,
            "manifold_edges": False,
            "non_manifold_edges": False,
        }
        return [
            part.extract_surface(algorithm=None).extract_feature_edges(40, **sharp)
            for part in parts
        ]

    def go_to(self, frame: int) -> None:
        arrays = xdmf.read_arrays(self.run.folder / xdmf.frame_file(frame))
        self.grid.point_data.update(self._shown(arrays))

    def _triangles(self, chosen: np.ndarray) -> Triangulation:
        cells = next(iter(self.grid.cells_dict.values()))[chosen]
        triangles = np.vstack([cells[:, :3], cells[:, [0, 2, 3]]]) if cells.shape[1] == 4 else cells
        return Triangulation(self.grid.points[:, 0], self.grid.points[:, 1], triangles)

    def canvas(self, count: int) -> tuple[Figure, np.ndarray]:
        """Panels in the domain's own proportions, side by side or stacked."""
        ratio = float(self.extent[0] / self.extent[1])
        # Numbers in real units are longer, and marked walls have a legend.
        real = "length_m" in self.run.result.parameters
        labels = 2.3 if self.marked or real else 1.7
        legend = 0.45 if self.marked else 0.0
        if ratio > 1.7:
            width = 6.3 + labels + 0.9 * real
            return panels(1, count, (width, 6.6 / min(ratio, 8) + 0.9 + legend / count))
        height = 3.7 if ratio > 0.5 else 6.0
        return panels(count, 1, (height * max(ratio, 0.125) + labels, height + 0.7 + legend))

    def outline(self, axes: Axes) -> None:
        lines, points = np.concatenate([segments(each) for each in self.edges]), self.grid.points
        if self.marked:
            middles = points[np.concatenate(list(self.marked.values())), :2].mean(axis=1)
            keys = (each / self.extent.max() @ [1, 1j] for each in (lines.mean(axis=1), middles))
            lines = lines[~np.isin(*(each.round(12) for each in keys))]
            walls.draw(axes, points[:, :2], self.marked)
        axes.add_collection(LineCollection(list(lines), colors="k", lw=1.2, clip_on=False))
        ratio = self.extent[0] / self.extent[1]
        # Beyond 8 to 1 the picture is stretched, or nothing could be seen in it.
        axes.set_aspect(ratio / np.clip(ratio, 1 / 8, 8))
        axes.set(xlim=self.grid.bounds[:2], ylim=self.grid.bounds[2:4])
        axes.set(xlabel=self.run.label("x"), ylabel=self.run.label("y"))
        axes.spines[:].set_visible(False)
        if "length_m" in self.run.result.parameters and ratio <= 1.7:
            # Numbers in metres are long, and would run into each other.
            axes.locator_params(axis="x", nbins=4 if ratio > 0.7 else 2)

    def isolines(self, axes: Axes, name: str, levels: np.ndarray, **style: Any) -> None:
        triangles = self._triangles(~self._outside(name))
        style = {"colors": "k", "linewidths": 0.5, "linestyles": "solid"} | style
        axes.tricontour(triangles, np.nan_to_num(self.grid[name]), np.sort(levels), **style)

    def shaded(
        self, axes: Axes, values: np.ndarray, levels: np.ndarray, colours: str, name: str
    ) -> None:
        # A triangle that lies exactly on the first or last level would be left white.
        margin = 1e-6 * (levels[-1] - levels[0])
        clipped = np.clip(np.nan_to_num(values), levels[0] + margin, levels[-1] - margin)
        blank = self._outside(name)
        if blank.any():
            axes.tricontourf(self._triangles(blank), 0 * clipped, [-1, 1], colors="0.8")
        # With two signs, white stays at zero although the bar shows only the values that occur.
        peak = 1.3 * np.abs(levels).max()  # and lines still show on the darkest shade
        scale = {"vmin": -peak, "vmax": peak} if colours == _SIGNED_COLOURS else {}
        image = axes.tricontourf(self._triangles(~blank), clipped, levels, cmap=colours, **scale)
        bar = axes.figure.colorbar(
            image, cax=axes.inset_axes((1.04, 0, 0.05 * min(self._tallness, 4), 1))
        )
        bar.set_label(self.run.label(name))
        ticks = round_ticks(levels)
        bar.set_ticks(ticks.tolist(), labels=tick_labels(ticks))
        self._front(axes)
        self.outline(axes)

    def _front(self, axes: Axes) -> None:
        """A heavy line where half has melted, and hatching on the solid side."""
        if _MELTED not in self.grid.point_data or not np.nanmin(self.grid[_MELTED]) < 0.5:
            return
        triangles, liquid = (
            self._triangles(~self._outside(_MELTED)),
            np.nan_to_num(self.grid[_MELTED]),
        )
        axes.tricontourf(triangles, liquid, [-1, 0.5], colors="none", hatches=["//"])
        if liquid.max() > 0.5:
            axes.tricontour(triangles, liquid, [0.5], colors="k", linewidths=2.2, zorder=3)

    @property
    def _tallness(self) -> float:
        return float(max(self.extent[1] / self.extent[0], 1 / 3))

    def streamlines(self, axes: Axes, **style: Any) -> None:
        if self.solid.all():
            return
        if "stream_function" not in self.grid.point_data:
            self._traced_streamlines(axes, style.get("colors", "k"))
            return
        if (peak := np.abs(self.grid["stream_function"]).max()) > self._least_psi:
            levels = np.append(np.linspace(0.05, 0.95, 10), 0.99)
            # Beside a stream or an axis, a whole eddy may lie below the first level.
            levels = np.append(levels, 0.012) if self.marked else levels
            self.isolines(axes, "stream_function", peak * np.append(levels, -levels), **style)

    def _traced_streamlines(self, axes: Axes, colour: str) -> None:
        """From the velocity, for a flow that has no stream function."""
        x, y = (np.linspace(self.grid.bounds[n], self.grid.bounds[n + 1], 150) for n in (0, 2))
        lattice = pyvista.RectilinearGrid(x, y).sample(self.living("velocity"))
        velocity = np.where(lattice["vtkValidPointMask"][:, None], lattice["velocity"], np.nan)
        u, v = velocity.T[:2].reshape(2, len(y), len(x))
        axes.streamplot(x, y, u, v, color=colour, linewidth=0.5, arrowsize=0.6, density=0.8)

    @property
    def _resting(self) -> bool:
        """Whether ψ is only rounding, which is not to be shown as a flow."""
        quantities = self.run.result.quantities
        if "rolls" not in quantities or quantities["rolls"].value:
            return False
        # A flow that passes through has no rolls either.
        psi = quantities["psi_max"]
        return not self.marked or psi.value <= max(psi.error or 0, self._least_psi)

    @property
    def _least_psi(self) -> float:
        parameters = self.run.result.parameters
        power = 3 if parameters.get("axisymmetric") else 2
        return float(1e-7 * parameters.get("length_m", 1) ** power / parameters.get("time_s", 1))

    def _flow_panel(self, axes: Axes) -> None:
        data = self.grid.point_data
        if "cross_velocity" in data:
            across = data["cross_velocity"]
            self.shaded(axes, across, _signed_levels(across), _SIGNED_COLOURS, "cross_velocity")
            axes.set_title("velocity across the plane")
            if "stream_function" in data and not self._resting:
                self.streamlines(axes)
                axes.set_title("velocity across the plane, and streamlines")
            return
        if "stream_function" in data:
            psi = data["stream_function"]
            levels = _signed_levels(0 * psi if self._resting else psi)
            self.shaded(axes, psi, levels, _SIGNED_COLOURS, "stream_function")
        else:
            speed = np.linalg.norm(data["velocity"], axis=1)
            self.shaded(axes, speed, round_levels(0, speed.max() or 1), "YlGnBu", "velocity")
        if self._resting:
            axes.set_title("no flow")
            return
        self.streamlines(axes)
        walls.arrows(axes, self.grid.points[:, :2], data["velocity"][:, :2], self.marked)
        sense = f" (ψ > 0: anticlockwise{' at x > 0' if self.mirrored else ''})"
        sense = sense if self._tallness < 2 and "stream_function" in data else ""
        axes.set_title(f"streamlines{sense}", pad=12 if self.marked else None)

    def flat_figure(self, title: str) -> Figure:
        figure, axes = self.canvas(len(self.ranges) + (0 if self.solid.all() else 1))
        figure.suptitle(title)
        for panel, (name, limits) in zip(axes, self.ranges.items(), strict=False):
            levels = round_levels(*limits)
            self.shaded(panel, self.grid[name], levels, self.colours(name), name)
            self.isolines(panel, name, levels[1:-1], alpha=0.7)
            panel.set_title("isotherms" if name == "temperature" else name)
        if not self.solid.all():
            self._flow_panel(axes[-1])
        return figure

    def rendered(self, *meshes: tuple[pyvista.DataSet, dict[str, Any]]) -> np.ndarray:
        edges = [each for each in self.edges if each.n_points] or [self.grid.outline()]
        return rendered([*meshes, *((each, {"color": "k", "line_width": 2}) for each in edges)])[0]

    def views(self, name: str) -> dict[str, np.ndarray]:
        limits, grid = self.ranges[name], self.living(name)
        colours = {"scalars": name, "cmap": self.colours(name), "clim": limits}
        slices = grid.slice_orthogonal().combine()
        isolines = slices.contour(list(round_levels(*limits, 11)[1:-1]), scalars=name)
        surfaces = grid.contour(list(round_levels(*limits, 7)[1:-1]), scalars=name)
        lit = {"smooth_shading": True, "ambient": 0.3}
        return {
            "slices": self.rendered(
                (slices, colours | {"lighting": False}), (isolines, {"color": "k"})
            ),
            "isosurfaces": self.rendered((surfaces, colours | lit)),
        }

    def solid_panels(self, row: np.ndarray, name: str) -> None:
        for panel, (view, image) in zip(row, self.views(name).items(), strict=True):
            panel.imshow(image)
            panel.set_title(view)
            panel.set_axis_off()
        scale = ScalarMappable(Normalize(*self.ranges[name]), self.colours(name))
        row[0].figure.colorbar(scale, ax=row, shrink=0.7, label=self.run.label(name))

    def solid_figure(self, title: str) -> Figure:
        figure, axes = panels(2, len(self.ranges), (4.8, 4.5))
        for row, name in zip(axes.reshape(-1, 2), self.ranges, strict=True):
            self.solid_panels(row, name)
        figure.suptitle(title)
        return figure

    def figure(self, title: str) -> Figure:
        return self.flat_figure(title) if self.flat else self.solid_figure(title)
