"""A study together with its result folder. The command line and the Python API both come here."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Any

from fem_convection.case.melting import refuse_study
from fem_convection.case.schema import Case
from fem_convection.case.tables import ALL
from fem_convection.course import INTERRUPTED, Course, Interrupted
from fem_convection.errors import InputError, NotSolvedError
from fem_convection.failures import failing_together
from fem_convection.output import earlier_run
from fem_convection.output import folder as folders
from fem_convection.output.destination import Addition, Destination, running, saved
from fem_convection.output.writing import stored_in
from fem_convection.parallel import on_root
from fem_convection.postprocess.result import Result

if TYPE_CHECKING:
    from fem_convection.setup.setup import Options, Setup
    from fem_convection.studies.design.journal import Journal, Solve
    from fem_convection.studies.transient.time_state import IntegrationState, Recorder

type Run = Callable[[Case, Options, Destination | None], Result]
type StudyInTime = Callable[[Setup, Recorder, IntegrationState | None], Result]

_FIRST_FORMAT = (
    "The earlier run had format = 1, so this one goes on with it, and its buoyancy is linear in T. "
    "For the fluid's real density, start again with --overwrite."
)


def run_case(case: Case, options: "Options", destination: Destination | None) -> Result:
    """A steady flow, or a run in time if the case has a [time] table.

    Raises:
        Interrupted: A signal came, and the best result so far has been saved.
    """
    return _stoppable(_run_case, case, options, destination)


def _stoppable(run: Run, case: Case, options: "Options", destination: Destination | None) -> Result:
    """A run that ends with the best that it has, on a signal or when its budget is spent."""
    course, comm = Course(case.solver.budget, options.course.elapsed), options.comm
    with running(comm, destination), course.noting_signals():
        try:
            with failing_together(comm):
                result = run(case, replace(options, course=course), destination)
        except NotSolvedError as error:
            if course.stopped == INTERRUPTED:
                raise Interrupted(error.result) from None
            raise
        except InputError:
            # The signal may have ended a program that was reading the geometry.
            if course.reason_to_stop(comm) == INTERRUPTED:
                raise Interrupted(None) from None
            raise
        if course.reason_to_stop(comm) == INTERRUPTED:
            raise Interrupted(result)
    return result


def _journal(
    options: "Options", title: str, destination: Destination | None, question: str = ""
) -> "Journal":
    """The points of a study, which are kept in its folder as they end."""
    from fem_convection.output.points import FolderStore
    from fem_convection.studies.design.journal import Journal

    if destination is None:
        return Journal(options, title)
    folder = destination.claim(options.comm)
    return Journal(options, title, FolderStore(folder, destination.resume, question))


def _uncertainty(
    case: Case, options: "Options", destination: Destination | None, solve: "Solve | None" = None
) -> list[Addition]:
    """What carries the doubt in the inputs through to a result, if there is any such doubt.

    Args:
        solve: Gives the result at other inputs, if that is not by an ordinary run.
    """
    if not any(each.uncertainty for each in case.parameters.values()):
        return []
    from fem_convection.studies.design.uncertainty import Neighbours, Propagation, uncertain_inputs

    if not (inputs := uncertain_inputs(case)):
        return []
    propagation = Propagation(case, inputs)
    if destination is not None and destination.resume:
        destination.spared = ("points",)

    def add(result: Result) -> None:
        question = str(result.case and result.case.added_physics)
        journal = _journal(options, "samples", destination, question)
        propagation.add_to(result, journal, solve or Neighbours(_plain_run))

    return [add]


def _run_case(case: Case, options: "Options", destination: Destination | None) -> Result:
    notes = []
    if destination is not None and earlier_run.was_first_format(options.comm, destination, case):
        case, notes = case.replace({"format": 1}), [_FIRST_FORMAT]
    later = _uncertainty(case, options, destination)
    return _run_as_given(case, options, destination, notes, later)


def _plain_run(case: Case, options: "Options") -> Result:
    return _run_as_given(case, options, None, [], [])


def _run_as_given(
    case: Case,
    options: "Options",
    destination: Destination | None,
    notes: list[str],
    later: list[Addition],
) -> Result:
    from fem_convection.setup.setup import prepare
    from fem_convection.studies.forewarning import forewarn

    if case.solver.settle or (case.time is not None and case.time.settled):
        return _run_settling(case, options, destination, notes, later)
    setup = prepare(case, options if case.time else replace(options, after_answer=[]))
    notes += forewarn(setup)
    if case.time is not None:
        from fem_convection.studies.transient.transient import solve_transient

        return _run_in_time(setup, destination, notes, solve_transient, later)
    return _run_steady(setup, destination, notes, later)


def _run_steady(
    setup: "Setup", destination: Destination | None, notes: list[str], later: list[Addition]
) -> Result:
    from fem_convection.studies.properties.properties import with_reached_properties
    from fem_convection.studies.stability.early_stability import Scout
    from fem_convection.studies.steady import SteadySeries

    earlier = keep = None
    if destination is not None:
        from fem_convection.output import steady_checkpoint

        folder = destination.claim(setup.comm)
        keep = steady_checkpoint.Keeper(folder, setup)
        if not destination.resume:
            keep.discard()
        elif (earlier := steady_checkpoint.read(folder, setup)) is None:
            earlier_run.check_resumable(setup.comm, destination, setup.case)
    series = SteadySeries(Scout, earlier, keep)

    def solve(each: "Setup") -> Result:
        return series(replace(each, warnings=each.warnings + notes) if notes else each)

    def study() -> Result:
        try:
            return with_reached_properties(setup, solve)
        except NotSolvedError:
            if keep is not None:
                keep.write()
            raise

    assert setup.options.after_answer is not None
    return saved(setup.comm, destination, study, additions=chain(setup.options.after_answer, later))


def _run_settling(
    case: Case,
    options: "Options",
    destination: Destination | None,
    notes: list[str],
    later: list[Addition],
) -> Result:
    """With [solver] settle the steady flow, if it is stable. Otherwise in time until settled."""
    from fem_convection.output.checkpoint import NAME
    from fem_convection.studies.forewarning import forewarn
    from fem_convection.studies.transient.settling import cases
    from fem_convection.studies.transient.settling.run import Settling
    from fem_convection.studies.transient.settling.steady_first import Unsettled, stable_flow

    steady, comm, guess, warned = cases.steady(case, options), options.comm, None, None
    if steady is not None and destination is not None and destination.resume:
        checkpoint = destination.claim(comm) / NAME
        if on_root(comm, checkpoint.exists):
            steady = None
        else:
            earlier_run.check_resumable(
                comm, destination, steady.case if steady.model.added else case
            )
    if steady is not None:
        warned = forewarn(steady)
        steady.warnings += notes + warned
        try:
            return saved(comm, destination, partial(stable_flow, steady), additions=later)
        except Unsettled as unsettled:
            guess = unsettled.guess
    setup, remarks = cases.in_time(case, options)
    notes = notes + remarks + (forewarn(setup) if warned is None else warned)
    return _run_in_time(setup, destination, notes, Settling(case.solver.tolerance, guess), later)


def _run_in_time(
    setup: "Setup",
    destination: Destination | None,
    notes: list[str],
    solve: "StudyInTime",
    later: list[Addition],
) -> Result:
    from fem_convection.output.recorder import FolderRecorder
    from fem_convection.output.resume import STARTED_AGAIN, resumed
    from fem_convection.postprocess.report import resolved_case
    from fem_convection.studies.properties.properties import with_reached_properties
    from fem_convection.studies.transient.time_state import Recorder

    def unrecorded(each: "Setup") -> Result:
        return solve(replace(each, warnings=each.warnings + notes), Recorder(), None)

    if destination is None:
        run = partial(with_reached_properties, setup, unrecorded)
        return saved(setup.comm, None, run, additions=later)
    comm, folder, state = setup.comm, destination.claim(setup.comm), None
    if destination.resume:
        setup, state, remarks = resumed(setup, folder)
        notes = notes + remarks
        if state is None:
            earlier_run.check_resumable(comm, destination, setup.case)
    # A rough run goes on as one, since its properties are only a guess.
    from_checkpoint = state is not None and not state.numbers.get("preliminary")
    case, first = resolved_case(setup), True

    def open_folder() -> None:
        if state is None:
            folders.clear(folder, destination.spared)
        for name in ("uncertainty.csv", "uncertainty.png", "balance.png"):  # of an earlier end
            (folder / name).unlink(missing_ok=True)
        folders.write_bytes(folder / "case.toml", stored_in(folder, case).to_toml().encode())

    on_root(comm, open_folder)

    def integrate(each: "Setup") -> Result:
        """From the checkpoint the first time, and from the start with any other properties."""
        nonlocal state, first
        start, state = state if from_checkpoint or each.preliminary else None, None
        if each.preliminary:
            each.remark(
                "a rough run finds the temperatures at which to take the fluid's properties"
            )
        elif not first:
            each.remark("the run is made again, with the properties of the temperatures reached")
        first = False
        again = [STARTED_AGAIN] if from_checkpoint and start is None else []
        each = replace(each, warnings=each.warnings + notes + again)
        recorder = FolderRecorder(folder, case, each.problem, comm)
        try:
            result = solve(each, recorder, start)
        except NotSolvedError:
            with suppress(NotSolvedError):  # the first failure is the one to tell of
                recorder.finish()
            raise
        recorder.finish()
        return result

    def study() -> Result:
        return with_reached_properties(setup, integrate, from_checkpoint)

    return saved(comm, destination, study, clear=False, additions=later)


def run_onset(
    case: Case,
    options: "Options",
    destination: Destination | None,
    limits: tuple[float | None, float | None],
) -> Result:
    from fem_convection.setup.setup import prepare
    from fem_convection.studies.forewarning import forewarn
    from fem_convection.studies.properties.properties import onset_with_reached_properties
    from fem_convection.studies.stability.onset import find_onset
    from fem_convection.studies.steady import solve_steady

    refuse_study(case, "onset")
    if case.time is not None:
        raise InputError("onset follows a steady flow: remove the [time] table")
    if case.solver.settle:
        raise InputError("onset follows a steady flow: remove [solver] settle")
    for key in ("goal", "budget"):
        if getattr(case.solver, key) not in (None, (ALL,)):
            raise InputError(
                f"onset holds the critical Ra and runs until it has it: remove [solver] {key}"
            )
    with failing_together(options.comm):
        setup = prepare(case, options)
    if not setup.grid.fluid.any():
        raise InputError("onset needs a fluid, and the [regions] of this case are all solid")
    if setup.problem.emissivities is not None and setup.grid.dimension == 3:
        raise InputError(
            "onset does not take an emissivity in 3-D: the rays' small errors spoil the symmetry "
            "that an instability breaks. Use sweep with [solver] stability = true, or a 2-D case"
        )
    forewarn(setup)

    def study(of: "Setup") -> Result:
        return onset_with_reached_properties(
            of, lambda each: find_onset(each, limits), solve_steady
        )

    later = _uncertainty(case, options, destination, lambda *point: study(prepare(*point)))
    return saved(options.comm, destination, partial(study, setup), additions=later)


def run_branches(
    case: Case, options: "Options", destination: Destination | None, lowest: float | None
) -> Result:
    from fem_convection.setup.setup import prepare
    from fem_convection.studies.branches import study
    from fem_convection.studies.forewarning import forewarn

    def run(case: Case, options: "Options", destination: Destination | None) -> Result:
        refuse_study(case, "branches")
        study.refuse_case(case)
        setup = prepare(case, options)
        study.refuse_setup(setup, lowest)
        forewarn(setup)
        journal = _journal(options, "states", destination)
        # Nothing is removed until there is a state to take its place.
        journal.before_first = partial(earlier_run.begin_again, options.comm, destination)
        find = partial(study.find_branches, setup, lowest, journal)
        return saved(options.comm, destination, find, clear=False)

    return _stoppable(run, case, options, destination)


def run_sweep(
    case: Case,
    vary: Mapping[str, Sequence[Any]],
    options: "Options",
    destination: Destination | None,
) -> Result:
    from fem_convection.studies import sweep

    def solve(point: Case, team: "Options") -> Result:
        return _run_case(point, replace(team, course=Course(point.solver.budget)), None)

    def study() -> Result:
        result = sweep.run_sweep(case, plan, _journal(options, "sweep", destination), solve)
        if result.status != "converged":
            raise NotSolvedError(
                "Some points were not solved; the others are in the table.", result
            )
        return result

    with running(options.comm, destination):
        plan = sweep.planned(case, vary, options)
        case = case.replace({"added_physics": plan.points[0].case.added_physics})
        if destination is not None and destination.resume:
            earlier_run.check_same_additions(options.comm, destination, case)
        earlier_run.begin_again(options.comm, destination)
        return saved(options.comm, destination, study, clear=False)


def run_design(
    study: str,
    asked: Mapping[str, Any],
    case: Case,
    options: "Options",
    destination: Destination | None,
) -> Result:
    """The study "sensitivity", "find", "optimise" or "fit", with the arguments that it takes."""
    refuse_study(case, study)
    return _stoppable(partial(_run_design, study, asked), case, options, destination)


def _run_design(
    name: str,
    asked: Mapping[str, Any],
    case: Case,
    options: "Options",
    destination: Destination | None,
) -> Result:
    from fem_convection.studies.design.study import Study

    study, comm = Study(name, case, asked), options.comm
    question = study.question(options)
    verdicts: list[Addition] = []
    # Whether a flow settles is part of each point's answer, and not a check that can wait.
    steady = case.time is None and not case.solver.settle
    waiting = replace(options, after_answer=verdicts) if steady else options
    journal = _journal(waiting, "points", destination, question)
    if destination is not None:
        if destination.resume:
            earlier_run.check_resumable(comm, destination, study.unmoved(case), study.unmoved)
        # Nothing is removed until the question has proved sound enough to solve a point.
        journal.before_first = partial(earlier_run.begin_again, comm, destination)
        destination.spared = ("points",) if study.searches else ()

    def add_uncertainty(result: Result) -> None:
        study.add_uncertainty(
            result, _journal(options, "samples", destination, question), _plain_run
        )

    later = chain(verdicts, [add_uncertainty] if study.uncertain else [])
    return saved(comm, destination, partial(study.carry_out, journal), additions=later)
