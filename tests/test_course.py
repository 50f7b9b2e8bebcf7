"""The goal, the budget and signals. Time is counted in looks at the clock, so nothing is timed."""

import signal
from itertools import count, pairwise
from pathlib import Path

import pytest

import fem_convection as fc
from fem_convection.cli.progress import Progress
from fem_convection.cli.ticker import LONGEST_SILENCE, Ticker
from fem_convection.course import Course
from fem_convection.output.summary import read_summary
from fem_convection.parallel import MPI
from fem_convection.setup.setup import Options, Setup, prepare
from fem_convection.solvers import eigen
from fem_convection.studies.stability import verdict
from fem_convection.studies.transient.recorded_run import RecordedRun
from tests.helpers import CAVITY_TOML, NUSSELT, cavity, run, summary

TIGHT = {"tolerance": 1e-10}
IN_TIME = {"time": {"end": 0.05}, "solver": {"tolerance": 1e-2}}


@pytest.fixture
def clock(monkeypatch):
    """Stands still until a test moves it."""
    now = [0.0]
    monkeypatch.setattr(Course, "clock", staticmethod(lambda: now[0]))
    return now


def at_first_bar(monkeypatch, action):
    def improved(self, values, errors, *rest, plain=Setup.improved):
        plain(self, values, errors, *rest)
        if self.options.course.answered:
            action()

    monkeypatch.setattr(Setup, "improved", improved)


def covers(result, ra=1e4):
    found = result["nusselt.right"]
    return abs(found.value - NUSSELT[ra]) <= found.error + 1e-8


@pytest.mark.parametrize(
    ("goal", "words"),
    [
        ("nusselt.rihgt", 'Did you mean "nusselt.right"'),
        ("temperature.midle", 'Did you mean "temperature.middle"'),
        ("mean.nusselt.left", "needs --settle"),
        ("sherwood.left", "no result"),
        ("rolls", "no tolerance can hold"),
        (["all", "psi_max"], "alone"),
        (3, "a name such as"),
    ],
)
def test_a_goal_that_the_case_has_not_got_is_refused_before_solving(goal, words):
    with pytest.raises(fc.InputError, match=words):
        case = cavity(solver={"goal": goal}, probes={"middle": [0.5, 0.5]})
        prepare(case, Options(MPI.COMM_WORLD))


def test_a_goal_takes_the_words_of_mass_transfer():
    walls = {"left": {"concentration": 0}, "right": {"concentration": 1}}
    case = fc.Case(
        flow={"rayleigh": 1, "schmidt": 1}, walls=walls, solver={"goal": "sherwood.left"}
    )
    assert prepare(case, Options(MPI.COMM_WORLD)).goal.holds("nusselt.left")


def test_a_temperature_of_the_goal_is_relative_to_its_rise():
    case = cavity(solver={"goal": "temperature.a"}, probes={"a": [0.3, 0.5]})
    setup = prepare(case, Options(MPI.COMM_WORLD))
    sizes = setup.goal.sizes(setup.model, {"temperature.a": 0.3}, {"temperature.a": 1.0})
    assert sizes == {"temperature.a": 0.3}


def test_a_budget_takes_a_unit_in_a_dimensionless_case():
    assert cavity(solver={"budget": "2 min"}).solver.budget == 120
    with pytest.raises(fc.InputError, match="budget"):
        cavity(solver={"budget": "2 m"})


@pytest.mark.parametrize("key", [{"goal": "psi_max"}, {"budget": 5}])
def test_onset_refuses_them_by_name(key):
    with pytest.raises(fc.InputError, match=f"remove .solver. {next(iter(key))}"):
        fc.onset(cavity(solver=key))


def test_the_budget_ends_with_the_best_result_and_a_later_run_goes_on(monkeypatch, clock):
    case = cavity(solver=TIGHT | {"budget": 10})
    with monkeypatch.context() as patch, pytest.raises(fc.NotSolvedError, match="budget") as error:
        at_first_bar(patch, lambda: clock.__setitem__(0, 11.0))
        fc.solve(case, out="out", plots=False)
    assert covers(error.value.result) and summary("out")["status"] == "not-converged"
    assert Path("out/steady-checkpoint.h5").exists()

    # A run that has no time to get as far again leaves that result as it is.
    with monkeypatch.context() as patch, pytest.raises(fc.NotSolvedError, match="earlier run"):
        patch.setattr(Course, "clock", staticmethod(count(step=100).__next__))
        fc.solve(case, out="out", resume=True, plots=False)
    assert covers(read_summary(Path("out")))

    changes = {"solver.budget": None, "solver.goal": "nusselt.right", "solver.tolerance": 1e-6}
    result = fc.solve(case.replace(changes), out="out", resume=True, plots=False)
    assert covers(result) and result.parameters["goal"] == ["nusselt.right"]


def test_a_solve_that_cannot_end_within_the_budget_is_not_begun(clock):
    course = Course(10.0)
    course.solved(1000, 4.0)
    seconds = course.forecast(3000, 3)
    assert course.reason_to_stop(MPI.COMM_WORLD, seconds) is None  # any answer beats none
    course.answered = True
    assert course.reason_to_stop(MPI.COMM_WORLD, course.forecast(1200, 3)) is None
    assert "budget" in course.reason_to_stop(MPI.COMM_WORLD, seconds)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_with_the_best_result(monkeypatch, clock, number):
    before = signal.getsignal(number)
    at_first_bar(monkeypatch, lambda: signal.raise_signal(number))
    with pytest.raises(KeyboardInterrupt) as stop:
        fc.solve(cavity(solver=TIGHT), out="out", plots=False)
    assert covers(stop.value.result) and covers(read_summary(Path("out")))
    assert signal.getsignal(number) == before


ONE_RANK_STOPS = """
import signal, sys
from fem_convection.cli.main import main
from fem_convection.setup.setup import Setup

def improved(self, values, errors, *rest):
    if self.comm.rank == 1 and errors:
        signal.raise_signal(signal.SIGTERM)

Setup.improved = improved
sys.exit(main("cavity --ra 1e4 --tol 1e-10 --no-plots --out out".split()))
"""


@pytest.mark.slow
def test_a_signal_on_one_rank_stops_them_all():
    assert "--resume" in run(program=("-c", ONE_RANK_STOPS), ranks=2, status=130)
    assert covers(read_summary(Path("out")))


def test_a_run_in_time_stops_at_its_budget_and_ends_as_if_it_had_not(monkeypatch, clock):
    def late_in_second_pass(self, plain=RecordedRun.save_if_due):
        clock[0] += 11.0 * (self.state.number == 2 and len(self.state.frames) > 3)
        plain(self)

    case = cavity(**IN_TIME)
    with monkeypatch.context() as patch:
        patch.setattr(RecordedRun, "save_if_due", late_in_second_pass)
        stops = []
        for _ in range(2):
            with pytest.raises(fc.NotSolvedError, match="last whole pass") as error:
                fc.solve(case.replace({"budget": 10}), out="out", resume=True, plots=False)
            stops.append(error.value.result["nusselt.right"].value)
    whole, resumed = fc.solve(case), fc.solve(case, out="out", resume=True, plots=False)
    assert stops[0] == stops[1] == pytest.approx(whole["nusselt.right"].value, rel=0.02)
    assert resumed["nusselt.right"].value == pytest.approx(whole["nusselt.right"].value, rel=1e-7)


def test_a_run_in_time_holds_its_goal_to_the_tolerance_itself():
    case = cavity(probes={"a": [0.2, 0.7]}, **IN_TIME).replace({"goal": "u.a", "tolerance": 1e-3})
    found = fc.solve(case)["u.a"]
    assert found.error < 2e-3 * abs(found.value)


def test_the_answer_is_saved_before_the_verdict_starts(monkeypatch):
    seen = []

    def judge(*arguments, plain=verdict.judge):
        seen.append(read_summary(Path("out")))
        return plain(*arguments)

    monkeypatch.setattr(verdict, "judge", judge)
    result = fc.solve(cavity(1e3, solver={"stability": None}), out="out", plots=False)
    assert covers(seen[0], 1e3) and seen[0].stability.verdict == "not-checked"
    assert result.stability.verdict == summary("out")["stability"]["verdict"] == "stable"
    assert result.stability.third_dimension.verdict == "stable"


@pytest.mark.parametrize(("asked", "given"), [(None, "not-checked"), (True, "stable")])
def test_a_verdict_costs_more_than_the_answer_only_if_asked_for(monkeypatch, asked, given):
    monkeypatch.setattr(verdict, "ALWAYS_ALLOWED", 0.0)
    result = fc.solve(cavity(1e3, solver={"stability": asked}))
    assert result.status == "converged" and result.stability.verdict == given
    assert asked or "stability = true" in result.stability.reason


def test_no_eigenvalue_is_sought_with_stability_off(monkeypatch):
    monkeypatch.setattr(eigen, "_rightmost_pairs", None)
    assert covers(fc.solve(cavity()))


def test_a_log_is_never_silent_for_long_and_tells_of_a_signal_at_once():
    ticker = Ticker(0, budget=0.0)
    ticker.take(b"order 3 on 1,000 unknowns\n", 0.0)
    lines = {now: line for now in range(1, 600) if (line := ticker.due(now))}
    times = [0, *lines]
    assert max(b - a for a, b in pairwise(times)) <= LONGEST_SILENCE < 10
    assert all("1,000 unknowns" in line for line in lines.values())
    ticker.take(bytes([signal.SIGINT]), 600.0)
    assert "stopping" in ticker.due(600.0)


def test_the_goal_so_far_is_shown_in_the_unit_of_the_case(capfd):
    with Progress(silent=False, live=False, temperature_unit="°C") as progress:
        progress.estimate({"t_max.chip": (350.15, 2.0, "K")}, 4000)
    assert "t_max.chip = 77.0 ± 2.0 °C, on 4,000 unknowns" in capfd.readouterr().err


@pytest.mark.slow
def test_the_command_prints_its_goal_early_and_a_sweep_takes_both_keys():
    Path("case.toml").write_text(CAVITY_TOML)
    options = ("case.toml", "--goal", "psi_max", "--budget", "1 h", "--no-plots", "--no-stability")
    assert "so far psi_max = 5.07" in run("run", *options)
    run("sweep", *options, "--vary", "ra=1e2,1e3", "--out", "out")
    run("sweep", *options, "--vary", "ra=1e2,1e3", "--out", "out", "--resume", "--budget", "1e-9")


def test_a_signal_decides_nothing_until_the_ranks_have_agreed_on_it():
    course = Course()
    course.signalled = True
    assert not course.interrupted
    assert course.reason_to_stop(MPI.COMM_SELF) and course.interrupted


@pytest.mark.slow
def test_a_run_that_was_stopped_while_seeking_its_properties_goes_on_with_that(clock, monkeypatch):
    said = []

    def say(self, text, share=None):
        if share is not None:
            said.append((self.preliminary, share))
            clock[0] += 100 * (share > 0.5 and self.case.solver.budget is not None)

    monkeypatch.setattr(Setup, "say", say)
    case = fc.Case(
        geometry={"size": [0.01, 0.01]},
        fluid={"name": "air"},
        walls={"left": {"heat_flux": 100}, "right": {"temperature": 300}},
        initial={"temperature": 300},
        time={"end": 2},
        solver={"tolerance": 0.02},
    )
    with pytest.raises(fc.NotSolvedError, match="budget"):
        fc.solve(case.replace({"solver.budget": 50}), out="out", plots=False)
    assert said[-1][0]
    said.clear()
    resumed = fc.solve(case, out="out", plots=False, resume=True)
    assert said[0][0] and said[0][1] > 0.5
    assert not any("started again" in each for each in resumed.warnings)
    fresh, found = fc.solve(case)["t_max"], resumed["t_max"]
    assert abs(found.value - fresh.value) <= found.error + fresh.error
