"""The first half of --settle: the steady flow, given up as soon as it is clearly unstable."""

from dataclasses import dataclass
from typing import NoReturn

from fem_convection.errors import NotSolvedError
from fem_convection.mesh.snapshot import Snapshot
from fem_convection.postprocess import report
from fem_convection.postprocess.result import Result
from fem_convection.setup.setup import Setup
from fem_convection.studies.properties.properties import with_reached_properties
from fem_convection.studies.stability.early_stability import Scout, growing_mode
from fem_convection.studies.stability.stability import skipped
from fem_convection.studies.steady import SteadySeries
from fem_convection.studies.transient.settling.outcome import as_settled, travels


@dataclass
class Unsettled(Exception):
    """No stable steady flow is known. `guess` has fields to start from, in the user's units."""

    guess: Snapshot | None = None


class _Scout(Scout):
    """Leaves sooner, since time steps will follow, and before an unstable answer is refined."""

    STRIKES, FAR, PATIENT = 1, 10.0, False

    def reach(self, target: float) -> None:
        super().reach(target)
        moves = self.setup.grid.fluid.any() and not skipped(self.setup)
        if moves and growing_mode(self.discrete, self.x) is not None:
            self.give_up()

    def _jump(self, target: float, end: float, last: Snapshot) -> bool:
        """Past the end of the branch, the run in time will find the next pattern."""
        self.give_up()

    def give_up(self) -> NoReturn:
        setup = self.setup
        # A solid may take far longer than the flow to find its temperature.
        useful = self.rayleigh == setup.control.target or setup.grid.solids
        guess = report.user_snapshot(setup, self.snapshot()) if useful else None
        self.discrete.release()
        raise Unsettled(guess)


def stable_flow(setup: Setup) -> Result:
    """The steady flow, with its values as its means.

    Raises:
        Unsettled: It is unstable or travels, or was not found, or its stability is not known.
        NotSolvedError: It is stable, but was not solved to the tolerance.
    """
    try:
        result = with_reached_properties(setup, SteadySeries(_Scout))
    except NotSolvedError as error:
        if setup.options.course.stopped:
            raise  # it is not known to be the real flow, so its values are no means
        result = error.result or Result(study="steady")
        reached = "rayleigh_reached" not in result.parameters and bool(result.quantities)
        # At the target the scout has found nothing that grows, so time steps would not help.
        if (reached and not skipped(setup) and not travels(result)) or not setup.grid.fluid.any():
            error.result = as_settled(result)
            raise
        raise Unsettled(result._snapshot if reached or setup.grid.solids else None) from None
    verdict = result.stability.verdict
    if ((verdict == "stable" or setup.model.declaration.averaged) and not travels(result)) or (
        verdict != "unstable" and not setup.grid.fluid.any()
    ):
        return as_settled(result)
    if stopped := setup.options.course.stopped:
        message = f"{stopped}. These values are the steady flow's, which may not be the real one."
        raise report.failure(result, message)
    raise Unsettled(result._snapshot)
