"""Continuation in the Rayleigh number: how a branch starts from conduction, rest or a guess.

Where walls drive the flow too, they are ramped with it: "Ra" then stands for `Setup.control`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fem_convection.adapt import (
    cost,
    front_meshes,
    opening_start,
    plume_start,
    refinement,
    relaxation,
    stored_start,
    tuning,
)
from fem_convection.adapt.branch_following import Following
from fem_convection.adapt.pseudo_transient import converged, settled
from fem_convection.case.problem import Problem
from fem_convection.discrete.periodic.bordered_system import lacks_pattern
from fem_convection.errors import InputError, NotSolvedError
from fem_convection.mesh.snapshot import Snapshot
from fem_convection.model.declaration import Role
from fem_convection.model.names import VELOCITY
from fem_convection.model.velocity import nodal_velocity
from fem_convection.postprocess.stratification import buoyancy_spread, layering, least_onset
from fem_convection.setup.setup import Setup
from fem_convection.solvers import eigen
from fem_convection.solvers.continuation import PATH_TOLERANCE


@dataclass(frozen=True)
class Reached:
    """A solved flow, and the state of its continuation.

    Attributes:
        share: How far along the way to the problem's own Ra it lies.
        plain: Whether it grew from conduction with no fold or jump.
        warnings: Those that the way there gave.
        calming: The extra diffusion that a `Relaxation` left in it.
    """

    problem: Problem
    snapshot: Snapshot
    indicator_limit: float
    share: float = 1.0
    plain: bool = True
    warnings: Sequence[str] = ()
    calming: float = 0.0

    def near(self, setup: Setup) -> bool:
        """Whether the same case with these properties is only a short step away."""
        factor = tuning.RA_STEP_CHECKED if setup.coarse else tuning.NEAR_FACTOR
        own, problem, factor = self.problem, setup.problem, factor if self.plain else 1.0
        pairs = (own.rayleigh, problem.rayleigh), (own.prandtl, problem.prandtl)
        return own.up == problem.up and all(max(p) <= factor * min(p) for p in pairs)


def first_order(setup: Setup) -> int:
    """The order for the continuation: high, unless the grid is already large."""
    solver, grid = setup.case.solver, setup.grid
    if setup.model.declaration.fronts:
        return front_meshes.first_order(setup)
    order = 2 if setup.coarse and grid.dimension == 3 else tuning.CONTINUATION_ORDER[grid.dimension]
    order = 2 if setup.model.declaration.relaxation else order
    budget = tuning.CONTINUATION_UNKNOWNS[grid.dimension]
    while order > 2 and cost.unknowns(setup, grid, order) > budget and not grid.edges:
        order -= 1
    # A fixed order is judged against the one below it.
    return order if solver.order is None else max(2, min(order, solver.order - 1))


class Continuation(Following):
    """The branch that leads to a case's steady flow.

    `resting` means that the fluid does not move, and `can_rest` that its buoyancy in conduction
    varies along gravity alone. With `short_steps`, which a top-heavy fluid always gets, each step
    is converged and checked to be on the same branch.

    It begins at conduction. Given the `earlier` flow of the same case with other properties, it
    is `resumed` at the case's own Ra instead, if one short step leads there.
    """

    SETTLES = True  # whether a stored state that is not steady here may become another

    def __init__(
        self, setup: Setup, short_steps: bool = False, earlier: Reached | None = None
    ) -> None:
        self.setup, self._symbol = setup, setup.control.symbol
        self.resting, self.critical, self._on_arc = False, math.inf, False
        self._plain, self._warned = False, len(setup.warnings)
        self._stagnant: list[str] = []
        self._later: list[float] = []  # where further patterns can grow from rest
        self._linear: np.ndarray | None = None
        self.hasty = setup.coarse and not short_steps
        self.resumed = bool(earlier and earlier.near(setup) and self._step_from(earlier))
        self.resumed = self.resumed or self._relaxed() or (not short_steps and self._from_plume())
        if self.resumed:
            self.can_rest, self._top_heavy, self.short_steps = False, False, short_steps
            return
        self.indicator_limit = tuning.RENEW_ABOVE * tuning.RENEW_FACTOR[setup.grid.dimension]
        if setup.coarse:
            self.indicator_limit = tuning.COARSE_RENEW_ABOVE
        if setup.model.declaration.fronts:  # a finer mesh would only narrow them
            self.indicator_limit *= front_meshes.ROUGHER
        motion = setup.model.motion
        if motion.drive is not None and setup.control.name != motion.drive.name:
            base = self._forced()
        else:
            self.discrete = cost.discretise(setup, refinement.first_grid(setup), first_order(setup))
            base = self._conduction()
        self.branch = self._branch(0.0, base, 1.0, False)
        self.can_rest, self._top_heavy = layering(setup, self.snapshot())
        if not setup.problem.rayleigh and motion.drive is not None:
            self.can_rest, self._top_heavy = True, False
        # A surface that is heated from within can overturn as a top-heavy fluid does, and an
        # added force may do that, or cancel the buoyancy.
        self._top_heavy |= bool(motion.marangoni) or motion.forcing.pushes
        self.can_rest |= motion.forcing.pushes
        self.short_steps = short_steps or self._top_heavy
        self._plume = bool(motion.through.openings) and not short_steps
        if self._top_heavy and not self._stirred_early():
            self.critical, self.mode = eigen.first_bifurcation(
                self.discrete.system, self.x, self._later
            )
        if self.can_rest and (
            motion.drive is not None or motion.through.openings or motion.forcing.pushes
        ):
            self.can_rest = not motion.through.moving and self._stays_still()
        if self.can_rest and setup.problem.rayleigh:
            self._stagnant = opening_start.stagnant_openings(setup, self.snapshot())
        if self._stagnant and setup.hold_walls:
            raise InputError(
                f"onset cannot judge a fluid at rest that differs from the ambient beyond the "
                f"opening {self._stagnant[0]}: give that opening a temperature too"
            )

    def _stirred_early(self) -> bool:
        """Whether no verdict is wanted, and the fluid moves well before it could overturn.

        The branch then passes no state near rest that would have to be left along its mode.
        """
        setup, motion = self.setup, self.setup.model.motion
        if setup.case.solver.stability is not False or self.can_rest or motion.marangoni:
            return False
        if not setup.problem.rayleigh or (motion.porous and len(motion.regions) > 1):
            return False
        least = least_onset(setup, self.snapshot())
        speed = self._speed(self._response())
        if setup.control.target > least and speed * least < tuning.STIRRED_PECLET:
            return False
        self.onset_guess = tuning.USUAL_ONSET * least
        return True

    def _response(self) -> np.ndarray:
        """The flow that each unit of Ra adds to conduction."""
        if self._linear is None:
            self._linear = self._at_rest(1.0, approximate=True) - self.x
        return self._linear

    def reached(self) -> Reached | None:
        """The present flow as a start for other properties; None if they could change its kind."""
        if not self._plain:
            return None
        calming = relaxation.calming_of(self.discrete)
        return Reached(self.setup.problem, self.snapshot(), self.indicator_limit, calming=calming)

    @property
    def resumable(self) -> bool:
        """Whether a run that went on from here would find the same branch as this one."""
        return not self.resting and (self._plain or self.rayleigh == self.setup.control.target)

    def so_far(self, snapshot: Snapshot | None = None) -> Reached:
        """The present flow, or a finer `snapshot` of it, for a checkpoint."""
        setup, share = self.setup, self.rayleigh / (self.setup.control.target or 1.0)
        state = self.indicator_limit, share, self._plain, setup.warnings[self._warned :]
        return Reached(setup.problem, snapshot or self.snapshot(), *state)

    def _step_from(self, earlier: Reached) -> bool:
        """Solve from the `earlier` flow. False unless the answer is close to it."""
        setup, target = self.setup, earlier.share * self.setup.control.target
        # The cells for narrow features of the data depend on the tolerance.
        kept = setup.adaptive and not any(map(setup.given.sharp, setup.given.varying))
        # The few cells that a lower order added are of no use to a higher one.
        higher = first_order(setup) > earlier.snapshot.order
        kept = kept and not (higher and len(earlier.snapshot.grid.base) < 2 * len(setup.grid))
        grid = earlier.snapshot.grid if kept else refinement.first_grid(setup)
        setup.say("starting from the last flow that was solved")
        self.discrete = discrete = cost.discretise(setup, grid, first_order(setup))
        flow, domain = earlier.snapshot, discrete.domain
        if grid is flow.grid and not domain.total(
            float(not np.array_equal(domain.cells, flow.partition.cells))
        ):
            flow = replace(flow, partition=domain)  # then no point has to be sought
        system, guess = discrete.system, discrete.vector(flow)
        system.parameter.value = target
        relaxation.prepare_for(discrete, guess, earlier.calming)
        attempt = discrete.newton.solve(guess, PATH_TOLERANCE / 10, factorisations=4)
        if not attempt.converged and setup.model.declaration.relaxation:
            attempt = converged(discrete, guess, PATH_TOLERANCE / 10)
        names = setup.model.declaration.named(Role.VELOCITY, Role.TRANSPORTED)
        share = tuning.COARSE_NEAR_SHARE if setup.coarse else tuning.NEAR_SHARE
        if not attempt.converged or any(
            system.norm((attempt.x - guess)[block.dofs])
            > share * system.norm(guess[block.dofs] - block.origin)
            for block in map(system.blocks.__getitem__, names)
        ):
            discrete.release()
            return False
        self.branch = self._branch(target, attempt.x, tuning.RA_STEP_CHECKED, True)
        self.indicator_limit, self._plain = earlier.indicator_limit, earlier.plain
        setup.warnings += [each for each in earlier.warnings if each not in setup.warnings]
        return True

    def _relaxed(self) -> bool:
        """Let the flow develop at the case's own Ra, if its model asks for that."""
        setup, target = self.setup, self.setup.control.target
        if not setup.model.declaration.relaxation:
            return False
        grid = refinement.first_grid(setup)
        self.discrete, x = relaxation.first_flow(setup, grid, first_order(setup))
        self.branch = self._branch(target, x, tuning.RA_STEP_CHECKED, True)
        self.indicator_limit, self._plain = math.inf, True
        return True

    def _from_plume(self) -> bool:
        """Let the plume of a part in still fluid develop at the case's own Ra, if that suits."""
        setup, target = self.setup, self.setup.control.target
        if not plume_start.suits(setup):
            return False
        self.discrete = cost.discretise(setup, refinement.first_grid(setup), first_order(setup))
        if (x := plume_start.developed(self.discrete)) is None:
            self.discrete.release()
            return False
        self.branch = self._branch(target, x, tuning.RA_STEP_CHECKED, True)
        self.indicator_limit, self._plain = tuning.COARSE_RENEW_ABOVE, True
        return True

    def _conduction(self) -> np.ndarray:
        discrete = self.discrete
        self.setup.say("conduction")
        discrete.system.parameter.value = 0.0
        guess = discrete.given()
        # One step from uniform fields, with the laws still uniform, meets the walls.
        discrete.system.factorise(guess)
        lifted = discrete.system.constrained(guess) - guess
        slope = (
            discrete.system.residual(guess + 1e-6 * lifted) - discrete.system.residual(guess)
        ) / 1e-6
        change = discrete.system.solve(slope, approximate=True)
        if not math.isfinite(discrete.system.norm(change)):
            change = discrete.system.solve(slope)  # which names the cause, if it fails too
        guess = guess + lifted - change
        for longest in (1.0, 0.2):
            attempt = discrete.newton.solve(
                guess, 1e-7, reuse=True, factorisations=60, longest_step=longest
            )
            if attempt.converged:
                return attempt.x
            self.setup.check_laws(self.discrete.snapshot(attempt.x))
        raise NotSolvedError(
            "even pure conduction has no steady state that Newton's method could find: check "
            "the conductivity, and any source or flux that grows with T"
        )

    def _forced(self) -> np.ndarray:
        """The flow that the walls drive alone, for a branch on which only Ra changes."""
        alone = Continuation(self.setup.with_problem(replace(self.setup.problem, rayleigh=0.0)))
        alone.start(alone.setup.control.target, use_initial=False)
        alone.reach(alone.setup.control.target)
        alone.keep_resolved()
        old = alone.discrete
        old.release()
        self.discrete = cost.discretise(self.setup, old.grid, old.order, old)
        self.discrete.system.parameter.value = 0.0
        attempt = self.discrete.newton.solve(self.discrete.vector(alone.snapshot()), 1e-7)
        if not attempt.converged:
            raise NotSolvedError("the flow that the walls drive at Ra = 0 could not be found")
        return attempt.x

    def _speed(self, x: np.ndarray) -> float:
        """The Peclet number on the gap of the fastest component."""
        velocity = nodal_velocity(self.discrete.snapshot(x))
        return float(self.discrete.domain.largest(np.abs(velocity))) * self.discrete.grid.gap

    def _stays_still(self) -> bool:
        """Whether neither an opening nor a surface's pull sets a layered fluid moving."""
        reach = min(self.setup.control.target, self.critical)
        return self._speed(self._at_rest(reach)) < tuning.STILL_PECLET

    def _rival_from_rest(self, target: float) -> str | None:
        """Why conduction could lead to more than one flow, whichever the run starts from."""
        if self.can_rest:
            several = min(self._later, default=math.inf) < target
            return "more than one pattern can grow from rest" if several else None
        if self.critical < target and (
            self._speed(self._response()) * self.critical < tuning.EITHER_WAY_PECLET
        ):
            return "the fluid is top-heavy enough to overturn the other way too"
        return None

    def start(self, target: float, use_initial: bool = True) -> None:
        """Step from conduction, or from [initial], onto the branch that leads to `target`."""
        self.rival = self._rival_from_rest(target)
        if use_initial and self.setup.stored is not None:
            self._from_stored(target)
            return
        guessed = use_initial and self.setup.model.has_initial
        self.resting = target == 0 or (self.can_rest and target <= self.critical)
        guessed = guessed and bool(self.setup.model.motion.regions)
        if target > 0 and guessed and self._from_guess(target):
            return
        if self._stagnant and self._from_primed(target):
            return
        if self.resting:
            self.branch = self._branch(target, self._at_rest(target), tuning.RA_STEP_CHECKED, False)
        elif self.can_rest:
            self._leave_rest(target)
        else:
            self._from_weak_flow(target)

    def _from_stored(self, target: float) -> None:
        """Take up the stored state at its own Ra, from which its branch is then followed."""
        self.discrete.release()
        limit = self.indicator_limit
        self.discrete, at, x = stored_start.taken_up(self.discrete, target, limit, self.SETTLES)
        system = self.discrete.system
        still = system.spreads(x)[VELOCITY] < 1e-3 * system.blocks[VELOCITY].floor
        self.resting = bool(still and self.can_rest)
        self.branch = self._branch(at, x, tuning.RA_STEP_NEW_BRANCH, True)

    def _from_primed(self, target: float) -> bool:
        """Start from the flow that openings which conduct would give. False if it comes to rest."""
        lead = Continuation(opening_start.primed(self.setup))
        lead.start(target, use_initial=False)
        lead.reach(target)
        lead.discrete.release()
        if not lead.resting:
            lead.keep_resolved()
            lead.discrete.release()
            new = cost.discretise(
                self.setup, lead.discrete.grid, lead.discrete.order, lead.discrete
            )
            guess, new.system.parameter.value = new.vector(lead.snapshot()), target
            attempt = new.newton.solve(
                guess, PATH_TOLERANCE / 10, factorisations=8, longest_step=0.3
            )
            kept = new.system.spreads(attempt.x)[VELOCITY] > new.system.spreads(guess)[VELOCITY] / 3
            x = attempt.x if attempt.converged and kept else settled(new, target, guess)
            if x is None:
                new.release()
                raise NotSolvedError("the flow through the openings does not become steady")
            if new.system.spreads(x)[VELOCITY] > 1e-3 * new.system.blocks[VELOCITY].floor:
                self.discrete.release()
                self.discrete, self.resting = new, False
                self.branch = self._branch(target, x, tuning.RA_STEP_NEW_BRANCH, True)
                return True
            new.release()
        self.setup.warnings.append(opening_start.at_rest_warning(self._stagnant))
        return False

    def _at_rest(self, rayleigh: float, approximate: bool = False) -> np.ndarray:
        """Conduction with the pressure that holds it up; the Jacobian at Ra = 0 is regular."""
        system = self.discrete.system
        system.parameter.value = 0.0
        system.factorise(self.x)
        x = self.x - rayleigh * system.solve(system.parameter_derivative(self.x), approximate)
        system.parameter.value = rayleigh
        return system.constrained(x)

    def _factor(self) -> float:
        """The factor in Ra of the first step."""
        if self.short_steps:
            return tuning.RA_STEP_CHECKED
        return (
            tuning.RA_STEP
            if self.setup.model.motion.prandtl > tuning.LOW_PRANDTL
            else tuning.RA_STEP_LOW_PRANDTL
        )

    def _from_weak_flow(self, target: float) -> None:
        motion, discrete, rest = self.setup.model.motion, self.discrete, self.x
        response = self._response()
        speed = self._speed(response)
        # The flow must be weak for whatever diffuses slowest, momentum or a scalar.
        slowest = min(
            1 / self.setup.model.largest_lewis, 1.0 if motion.porous else 2 * motion.prandtl
        )
        peclet = tuning.FIRST_PECLET_TOP_HEAVY if self._top_heavy else tuning.FIRST_PECLET
        onset = min(self.critical, self.onset_guess)
        rayleigh = min(target, peclet * slowest / max(speed, 1e-300), onset / 2)
        for _ in range(12):
            discrete.system.parameter.value = rayleigh
            # Forchheimer drag makes the linear response a gross overestimate.
            share = 0.0 if motion.quadratic_drag else tuning.FIRST_RESPONSE_SHARE
            guess = rest + (1.0 if motion.through.moving else share) * rayleigh * response
            attempt = discrete.newton.solve(guess, PATH_TOLERANCE, factorisations=12)
            if attempt.converged:
                self.branch = self._branch(rayleigh, attempt.x, self._factor(), self.short_steps)
                self._plain = not self.setup.model.has_initial
                return
            rayleigh /= 5
        self._fail(attempt.x)

    def _leave_rest(self, target: float) -> None:
        discrete = self.discrete
        self.setup.say(f"leaving the motionless state at {self._symbol} = {self.critical:.5g}")
        self.branch = self._branch(
            self.critical, self._at_rest(self.critical), tuning.RA_STEP_NEW_BRANCH, True
        )
        mode = discrete.snapshot(self.mode)
        # The mode's sign is arbitrary, so it is fixed by a weight with no symmetry.
        corner = discrete.grid.nodes.min(axis=(0, 1)) if discrete.grid.rectangular else 0.0
        place = (mode.part.positions(mode.basis.points) - corner) / discrete.grid.extent
        tilt = np.exp(place @ [1.0, 0.3, 0.1][: discrete.grid.dimension])
        shape = self.setup.model.blend(mode.fields)[..., 0]
        sign = np.sign(discrete.domain.total(np.sum(shape * tilt))) or 1.0
        size = discrete.system.norm(discrete.system.weights(self.x) * self.mode)
        amplitude = min(0.5, math.sqrt(target / self.critical - 1))
        if not self.branch.leave(sign * self.mode / size, amplitude):
            self._fail(self.x)
        self.branch.arc = amplitude
        self._follow_arc(target, tuning.ARC_PAST_ONSET * self.critical)

    def _from_guess(self, target: float) -> bool:
        """Let the flow develop in time from [initial], so that it picks its own branch."""
        model, gap = self.setup.model, self.discrete.grid.gap
        spread = buoyancy_spread(self.setup, self.snapshot()) * model.largest_lewis + 1e-300
        clear = tuning.RESOLVED_RA * min(1, 3 * model.motion.prandtl) / gap**3
        rayleigh, guess = (
            (tuning.RESOLVED_RA_POROUS / gap if model.motion.porous else clear) / spread,
            self.discrete.initial(),
        )
        rayleigh = rayleigh if self.setup.problem.rayleigh else 10 * target
        for trial in dict.fromkeys(min(target, rayleigh * factor) for factor in (1, 10, 0.1)):
            x = settled(self.discrete, trial, guess)
            if x is None:
                continue
            system = self.discrete.system
            still = system.spreads(x)[VELOCITY] < 1e-3 * system.blocks[VELOCITY].floor
            if trial == target or not (still or lacks_pattern(system, x)):
                self.resting = bool(still and self.can_rest)
                self.branch = self._branch(trial, x, tuning.RA_STEP_NEW_BRANCH, self.short_steps)
                return True
        self.setup.warnings.append(
            "The [initial] guess did not settle on a steady flow, so the branch that grows "
            "from conduction was followed instead."
        )
        return False
