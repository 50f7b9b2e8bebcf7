"""From values in the scaling of the equations to a Result in the user's terms."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fem_convection.case.schema import Case
from fem_convection.case.solids import as_used
from fem_convection.case.words import mass_name
from fem_convection.errors import NotSolvedError
from fem_convection.failures import dispensable
from fem_convection.mesh.grid import REST, Grid
from fem_convection.mesh.snapshot import Snapshot
from fem_convection.model.declaration import Role
from fem_convection.model.front import melted
from fem_convection.model.names import (
    DRIVE,
    LIQUID_FRACTION,
    TEMPERATURE,
)
from fem_convection.model.surfaces import coefficient_name
from fem_convection.model.transition import statement
from fem_convection.postprocess.background import facts_of
from fem_convection.postprocess.faced_fluid import Basis
from fem_convection.postprocess.films import Coefficient, coefficients
from fem_convection.postprocess.formulas import late_results
from fem_convection.postprocess.gap import heated_gap
from fem_convection.postprocess.lines import is_sample, line_tables
from fem_convection.postprocess.model_error import model_errors
from fem_convection.postprocess.report_data import Background
from fem_convection.postprocess.resistance import meaningless
from fem_convection.postprocess.result import Quantity, Result, Stability, Table, ThirdDimension
from fem_convection.postprocess.sampling import Laws
from fem_convection.postprocess.sketch import sketch_of
from fem_convection.postprocess.transmittance import u_values
from fem_convection.postprocess.warnings import after_solve
from fem_convection.postprocess.whole_body import symmetry_of, whole_totals
from fem_convection.setup.setup import Setup

# Walls that differ by less than this share of a scalar's range do so by chance.
_LEAST_SPAN = 0.2


def named(setup: Setup, name: str) -> str:
    """A quantity's name as the user sees it, which differs in mass transfer."""
    return mass_name(name) if setup.case.transfer == "mass" else name


def converted(setup: Setup, columns: Mapping[str, Any]) -> dict[str, Any]:
    """Columns or fields under the user's names and in the user's units."""
    result = {}
    for name, values in columns.items():
        factor, offset, _ = setup.model.unit(name)
        result[named(setup, name)] = (
            factor * values + offset if (factor, offset) != (1, 0) else values
        )
    return result


def user_snapshot(setup: Setup, own: Snapshot, with_units: bool = True) -> Snapshot:
    """A snapshot under the user's names, on the geometry as the user gave it."""
    fields = dict(own.fields)
    for field in setup.model.declaration.fields:
        outside = ~own.part.in_regions(field.regions)
        if field.role in (Role.GLOBAL, Role.ON_WALLS):  # it is among the quantities
            fields.pop(field.name, None)
        elif field.role is Role.CLOSURE:
            values = fields.pop(field.name, None)
            if values is not None and setup.model.quantity(field.name):
                fields[field.name] = np.maximum(values, 0)
        elif outside.any() and not field.vanishes_outside:
            fields[field.name] = np.where(outside[:, None, None], np.nan, fields[field.name])
    fronts = setup.model.declaration.fronts
    if fronts and with_units and TEMPERATURE in fields and LIQUID_FRACTION not in fields:
        fields[LIQUID_FRACTION] = melted(fronts, own, fields[TEMPERATURE])
    fields = (
        converted(setup, fields) if with_units else {named(setup, n): v for n, v in fields.items()}
    )
    return replace(own, partition=own.partition.scaled(setup.problem.scales.length), fields=fields)


def parameters(setup: Setup) -> dict[str, Any]:
    """The numbers that define the problem, derived ones included."""
    problem, scales = setup.problem, setup.problem.scales
    numbers: dict[str, Any] = {"model": problem.model if setup.grid.fluid.any() else "solid"}
    numbers |= {named(setup, name): value for name, value in setup.model.declaration.parameters}
    numbers = {name: n for name, n in numbers.items() if name != DRIVE and name[0] != "_"}
    if setup.model.motion.marangoni:
        numbers["marangoni"] = setup.model.motion.marangoni
    if setup.model.motion.through.moving:
        numbers["peclet"] = setup.model.motion.through.fastest
    if setup.model.added:
        numbers["added_physics"] = list(setup.model.added)
    numbers |= dict(setup.model.declaration.labels)
    if scales.axisymmetric:
        numbers["axisymmetric"] = True
    numbers |= symmetry_of(setup)
    if (choice := statement(setup.case, problem, setup.grid)) is not None:
        numbers["turbulence"] = choice
    for band in setup.model.declaration.bands:
        numbers["model_error"] = band._asdict()
    if scales.dimensional:
        numbers |= {"length_m": scales.length, "temperature_difference_K": scales.temperature}
        numbers["time_s"] = scales.time
        if problem.fluid is not None and problem.buoyancy and setup.grid.fluid.any():
            numbers["buoyancy"] = "density" if problem.fluid.material.real_density else "linear"
            numbers["expansion_per_K"] = problem.fluid.expansion
        units = {each.name: each.unit.text for each in setup.model.declaration.quantities}
        kinds = (name for name in units if "." not in name and not is_sample(name))
        numbers["units"] = {name: units[name] for name in kinds if units[name]}
    if own := [each.name for each in setup.model.declaration.quantities if each.own]:
        tables = setup.case.results
        numbers["results"] = {name: tables[name].words if name in tables else "" for name in own}
    if setup.case.lines:
        numbers["lines"] = list(setup.case.lines)
    materials = {name: as_used(each) for name, each in setup.case.walls.items() if each.material}
    materials |= {name: as_used(each) for name, each in setup.case.regions.items() if each.material}
    if materials:
        numbers["materials"] = materials
    if setup.grid.regions != (REST,):
        # Each one's number in the XDMF file is its place in this table.
        numbers["regions"] = {name: problem.region(name).model for name in setup.grid.regions}
    if setup.goal.names:
        numbers["goal"] = [named(setup, name) for name in setup.goal.names]
    return numbers | {
        "dimension": setup.grid.dimension,
        "tolerance": setup.tolerance,
        "working_ranks": setup.comm.size,
    }


def resolved_case(setup: Setup) -> Case:
    """The case with the defaults that depend on its geometry written in."""
    case = setup.case
    changes: dict[str, Any] = {"solver.tolerance": setup.tolerance}
    if case.geometry.file is not None:
        changes["geometry.file"] = str(Path(case.geometry.file).absolute())
    if case.initial is not None and case.initial.state is not None:
        changes["initial.state"] = str(Path(case.initial.state).absolute())
    if case.time is not None and case.time.end < math.inf:
        changes["time.output_interval"] = case.time.output_interval or case.time.end / 20
    return case.replace(changes)


def wave_number(setup: Setup, number: float, error: float | None = None) -> Quantity:
    """Waves round the axis, or 2π over the wavelength along z in the user's units."""
    if setup.grid.axisymmetric:
        return Quantity(int(number), error)
    factor, _, unit = setup.model.unit("wave_number")
    return Quantity(float(factor * number), None if error is None else float(factor * error), unit)


def _in_units[Verdict: (Stability, ThirdDimension)](setup: Setup, verdict: Verdict) -> Verdict:
    rates = {key: rate for key, rate in vars(verdict).items() if isinstance(rate, float)}
    time = setup.problem.scales.time
    scaled: dict[str, Any] = {key: float(rate / time) for key, rate in rates.items()}
    if (number := getattr(verdict, "wave_number", None)) is not None:
        scaled["wave_number"] = wave_number(setup, number).value
    return replace(verdict, **scaled)


def stability_in_units(setup: Setup, stability: Stability) -> Stability:
    if (across := stability.third_dimension) is not None:
        stability = replace(stability, third_dimension=_in_units(setup, across))
    return _in_units(setup, stability)


def result_of(
    setup: Setup,
    study: str,
    values: Mapping[str, float],
    errors: Mapping[str, float | None],
    snapshot: Snapshot | None,
    tables: Mapping[str, Table],
    unknowns: int,
    stability: Stability,
) -> Result:
    """The result of a study. It is collective, and its fields stay on the ranks that hold them."""
    scales = setup.problem.scales
    films: dict[str, Coefficient] = {}
    profiles = line_tables(setup, values, errors)
    values = {name: value for name, value in values.items() if not is_sample(name)}
    if snapshot is not None:
        films = coefficients(setup.model, snapshot, values, errors)
        values, errors = _with_derived(setup, snapshot.grid, values, errors, films)
    values, errors = dict(values), dict(errors)
    for name, value, bar in late_results(setup.model, values, errors, setup.goal.settling):
        values[name], errors[name] = value, bar
    quantities, bands = {}, model_errors(setup, snapshot, values)
    for name, value in values.items():
        factor, offset, unit = setup.model.unit(name)
        error = errors.get(name)
        quantities[named(setup, name)] = Quantity(
            int(value) if name == "rolls" else float(factor * value + offset),
            None if error is None or not np.isfinite(error) else float(factor * error),
            unit,
            model_error=float(factor * bands[name]) if name in bands else None,
        )
    quantities |= whole_totals(setup, quantities)
    stability = stability_in_units(setup, stability)
    mesh = {} if snapshot is None else {"cells": len(snapshot.grid), "order": snapshot.order}
    for scalar in setup.model.scalars:
        if scalar.bounded and study != "onset":
            bounds = converted(setup, {scalar.name: np.array(scalar.prescribed)})
            mesh[f"{scalar.name}_bounds"] = bounds.popitem()[1].tolist()
    warnings = after_solve(setup, snapshot, tables)
    if study == "onset" and setup.problem.mirrors:
        warnings.append(
            f"Only disturbances that are symmetric about {' and '.join(setup.problem.mirrors)} "
            "were searched, and others may set in sooner: solve the whole body for those."
        )
    if study != "onset":
        warnings += _about_own(setup, values, errors)
        if errors and setup.case.lines and not profiles:
            warnings.append("The run was too short for the mean profiles along its [lines].")
    if unused := setup.petsc.unused() if unknowns else []:
        warnings.append(
            f"PETSc did not use {', '.join(unused)} of [solver.petsc]: check the spelling."
        )
    gap, drop = heated_gap(setup.grid, values, snapshot if study == "steady" else None)
    if setup.model.declaration.freezing:  # a solid may fill any part of it
        gap = drop = None
    sketch = None
    with dispensable(setup.comm, "The picture of the geometry", warnings):
        sketch = sketch_of(setup)
    return Result(
        study=study,
        quantities=quantities,
        stability=stability,
        warnings=list(dict.fromkeys(warnings)),
        unknowns=unknowns,
        ranks=setup.options.ranks,
        case=resolved_case(setup),
        parameters=parameters(setup) | mesh,
        tables={title: converted(setup, table) for title, table in tables.items()} | profiles,
        _snapshot=None if snapshot is None else user_snapshot(setup, snapshot),
        _laws=Laws(setup.model, scales.length, setup.case.transfer == "mass"),
        _background=Background(
            temperature_unit=setup.case._temperature_unit,
            gap=gap,
            gap_drop=drop and drop * scales.temperature,
            sketch=sketch,
            **facts_of(setup, None if snapshot is None else snapshot.grid),
            bases={named(setup, name): each.basis for name, each in films.items()},
            chance_numbers=[]
            if snapshot is None
            else _chance_numbers(setup, snapshot, values, films),
        ),
    )


def _about_own(
    setup: Setup, values: Mapping[str, float], errors: Mapping[str, float | None]
) -> list[str]:
    """Why a user's result has no value, or no bar where the others have one."""
    found, barred = [], any(errors.get(name) is not None for name in values)
    for name in (each.name for each in setup.model.declaration.quantities if each.own and barred):
        if not (own := [each for each in (name, f"mean.{name}") if each in values]):
            found.append(
                f"The result {name} has no value: it is undefined here, as a division by zero is, "
                "or it uses a quantity that this run does not give."
            )
        elif (bar := errors.get(own[0])) is None or not math.isfinite(bar):
            found.append(
                f"The result {name} has no error bar, and may depend on the mesh alone. Slopes and "
                "pressures grow without limit at a sharp corner, and where walls' values jump."
            )
    return found


def _with_derived(
    setup: Setup,
    grid: Grid,
    values: Mapping[str, float],
    errors: Mapping[str, float | None],
    films: Mapping[str, Coefficient],
) -> tuple[dict[str, float], dict[str, float | None]]:
    """With the U-values and these coefficients, and without the ratios that mean nothing."""
    kinds = map(coefficient_name, setup.model.scalars)
    dropped = {
        f"{kind}.{place}" for kind in kinds for place in (*grid.walls, *grid.solids, *grid.cuts)
    }
    dropped |= set(meaningless(setup.model, values))
    kept = {name: value for name, value in values.items() if name not in dropped}
    return (
        kept | u_values(setup, grid, values) | {name: h.value for name, h in films.items()},
        {**errors, **u_values(setup, grid, errors), **{n: h.error for n, h in films.items()}},
    )


def _chance_numbers(
    setup: Setup, snapshot: Snapshot, values: Mapping[str, float], films: Mapping[str, Coefficient]
) -> list[str]:
    """The kinds of number, such as Nu, whose difference is not what drives the flux."""
    found, real = [], setup.problem.scales.dimensional
    duct = real and any(each.basis in (Basis.BULK, Basis.FLOWING) for each in films.values())
    for scalar in (each for each in setup.model.scalars if each.number and each.fluxes):
        names = (f"{scalar.named('mean_{name}')}.{wall}" for wall in scalar.active_walls)
        means = [values.get(f"mean.{name}", values.get(name, np.nan)) for name in names]
        if duct or np.ptp(means) < _LEAST_SPAN * snapshot.spread(scalar.name):
            found.append(named(setup, scalar.number))
    return found


def add_convergence(
    result: Result, setup: Setup, solutions: Iterable[tuple[str, Mapping[str, float]]]
) -> None:
    """Keep the values that the error bars were judged from, each set under its label."""
    result._background.convergence = [
        (label, {name: float(value) for name, value in converted(setup, kept).items()})
        for label, values in solutions
        for kept in [{name: each for name, each in values.items() if not is_sample(name)}]
    ]


def level_label(order: int, unknowns: int) -> str:
    return f"order {order}, {unknowns:,} unknowns"


def failure(result: Result, message: str, status: str = "not-converged") -> NotSolvedError:
    """The error to raise, carrying `result` marked as what it is."""
    message = f"Not solved to the tolerance: {message}"
    result.status = status
    result.warnings.insert(0, message)
    return NotSolvedError(message, result)
