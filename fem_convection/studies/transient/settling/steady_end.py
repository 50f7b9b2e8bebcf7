"""A flow that has come to rest in time, finished by Newton's method as a steady run is."""

from dataclasses import replace

from fem_convection.adapt import cost
from fem_convection.adapt.stabilised_refinement import refinement_for
from fem_convection.case.expression import variables
from fem_convection.errors import InputError, NotSolvedError
from fem_convection.model.scalar import Scalar
from fem_convection.out_of_memory import as_not_solved
from fem_convection.postprocess.result import Result
from fem_convection.setup.setup import Setup
from fem_convection.studies.stability.verdict import steady_verdict
from fem_convection.studies.steady import steady_result
from fem_convection.studies.transient.settling.judgement import Judgement
from fem_convection.studies.transient.settling.outcome import travels
from fem_convection.studies.transient.settling.sampler import Sampler

# Newton's answer is the flow that the steps were heading for, within this relative distance.
_NEAR = 0.05
# More than this share of the flows stays in a closed domain only if they do not balance.
_UNBALANCED = 1e-2


def _closed(setup: Setup, scalar: Scalar) -> bool:
    """Whether nothing draws the scalar toward any level."""
    laws = [*scalar.fluxes.values(), *(medium.source for medium in scalar.media.values())]
    drawn = scalar.self_held or any(scalar.symbol in variables(law) for law in laws)
    return not (scalar.values or drawn or setup.model.motion.through.crossed)


def refuse_endless(judged: Judgement) -> None:
    """Refuse a closed domain that gains or loses for ever."""
    setup = judged.sampler.setup
    for scalar in setup.model.scalars:
        stored = judged.means.get(name := scalar.named("{substance}_storage"))
        unbalanced = stored is not None and abs(stored.value) > _UNBALANCED * judged.sizes[name]
        if _closed(setup, scalar) and not scalar.bounded and unbalanced:
            supplies = [m.value for n, m in judged.means.items() if _supplies(scalar, n)]
            if abs(sum(supplies)) > _UNBALANCED * max(map(abs, supplies), default=0.0) > 0:
                raise InputError(
                    f"the flow can never settle: its fluxes and sources do not balance, and no "
                    f"wall fixes the {scalar.name} level. Give a wall a {scalar.name} or an "
                    "ambient, or give [time] an end"
                )


def _supplies(scalar: Scalar, name: str) -> bool:
    walls = [f"{scalar.substance}_flow.{wall}" for wall in scalar.active_walls]
    return name in (*walls, f"{scalar.substance}_source")


def steady_limit(sampler: Sampler, tolerance: float | None) -> Result | None:
    """The steady flow that the sampler is near, with its verdict; None if it cannot be had so."""
    timed, state = sampler.setup, sampler.state
    if any(_closed(timed, scalar) for scalar in timed.model.scalars):
        return None
    try:
        case = timed.case.replace({"time": None, "solver.tolerance": tolerance})
    except InputError:
        return None
    problem = replace(timed.problem, end=None)
    setup = replace(timed, case=case, problem=problem, warnings=list(timed.warnings))
    orders, discrete = refinement_for(setup), None
    try:
        with as_not_solved(setup.comm):
            order = min(state.order, max(2, (case.solver.order or state.order + 1) - 1))
            discrete = cost.discretise(setup, state.grid, order, sampler.discrete)
            guess, system = discrete.vector(sampler.snapshot), discrete.system
            first = orders.solved(discrete, guess)
            if first is None or system.norm(system.weights(guess) * (first.x - guess)) > _NEAR:
                return None
            solution = orders.refine(first)
            assert orders.best is not None
            errors = orders.best[1]
            result = steady_result(setup, solution, errors, steady_verdict(setup, orders))
            return None if travels(result) else result
    except NotSolvedError:
        return None
    finally:
        for each in [discrete, *(solution.discrete for solution in orders.solutions)]:
            if each is not None:
                each.release()
