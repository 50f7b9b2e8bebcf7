import math
from pathlib import Path

import numpy as np
import pytest
import ufl
from scipy.optimize import brentq

import fem_convection as fc
from fem_convection.cli.arguments import build_parser
from fem_convection.course import Course
from fem_convection.output.page import write_page
from fem_convection.postprocess.presentation.sentences import verdicts
from fem_convection.studies.branches import tuning
from tests.helpers import FROM_BELOW, cavity, rows, run, summary

# From the spectral solver: Nu and the growth rate of each state of the Darcy square at Ra = 100.
DARCY_STATES = [(1, 30.65), (1.941849, 13.95), (2.136303, -6.25), (2.645923, -11.81)]
QUIET = {"stability": None, "third_dimension": False}


def porous(ra, solver=None, flow=None, **tables):
    return cavity(ra, FROM_BELOW, {"model": "darcy"} | (flow or {}), solver, **tables)


@pytest.fixture(autouse=True)
def few_guesses(monkeypatch):
    monkeypatch.setattr(tuning, "FRUITLESS_GUESSES", 4)


def covers(quantity, truth, rounding=0.0):
    return abs(quantity.value - truth) <= quantity.error + rounding


@pytest.mark.slow
def test_the_darcy_square_has_four_states_and_any_starts_another_run():
    result = fc.branches(porous(100, QUIET), min_ra=30, out="all", plots=False)
    found = sorted(rows("all/states.csv"), key=lambda row: float(row["nusselt.bottom"]))
    for row, (nusselt, growth) in zip(found, DARCY_STATES, strict=True):
        bar = float(row["nusselt.bottom.error"]) + 5e-7
        assert float(row["nusselt.bottom"]) == pytest.approx(nusselt, abs=bar)
        assert float(row["growth_rate"]) == pytest.approx(growth, abs=0.01)
        assert row["verdict"] == ("stable" if growth < 0 else "unstable")
    # One roll and two leave rest, and then the two rolls turn stable.
    assert list(result.tables["bifurcations"]["kind"]) == ["pitchfork"] * 3
    assert covers(result["bifurcation.1"], 4 * math.pi**2)
    assert covers(result["bifurcation.2"], 6.25 * math.pi**2)
    write_page(Path("all"))
    page = Path("all/report.html").read_text()
    assert all(text in page for text in ("more steady states may exist", "2.1363", "pitchfork"))

    unstable, two_rolls = (f"all/{found[n]['folder']}" for n in (1, 2))
    again = fc.Case.from_file(f"{unstable}/case.toml", {"solver.stability": False})
    assert covers(fc.solve(again)["nusselt.bottom"], 1.941849, 5e-7)
    start = {"state": two_rolls}
    weaker = fc.solve(porous(70, initial=start))
    assert weaker["rolls"].value == 2 and 1 < weaker["nusselt.bottom"].value < 1.4
    with pytest.raises(fc.NotSolvedError, match=r"below about Ra = 6[12].* give a higher Ra"):
        fc.solve(porous(50, initial=start))
    in_time = porous(100, {"tolerance": 1e-2}, initial=start, time={"end": 0.02})
    assert covers(fc.solve(in_time)["nusselt.bottom"], 2.136303, 1e-4)
    with pytest.raises(fc.InputError, match="beyond the range"):
        fc.solve(in_time.replace({"walls.bottom.temperature": 0.5}))


def test_deflation_finds_both_states_of_a_source_that_grows_with_temperature():
    walls = {"left": {"temperature": 0}, "right": {"temperature": 0}}
    case = cavity(0, walls, {"model": "darcy"}, QUIET | {"goal": ["t_max"]})
    source = fc.Physics(source=lambda s: 3 * ufl.exp(s.T))
    table = fc.branches(case, physics=[source]).tables["states"]
    # Bratu's problem: the peak is 2 ln cosh(θ/4), where θ = √6 cosh(θ/4).
    roots = [
        brentq(lambda t: t - 6**0.5 * math.cosh(t / 4), *ends) for ends in ((0, 4.8), (4.8, 9))
    ]
    exact = 2 * np.log(np.cosh(np.array(roots) / 4))
    assert np.all(np.abs(table["t_max"] - exact) <= table["t_max.error"])
    assert list(table["verdict"]) == ["stable", "unstable"]


@pytest.mark.slow
def test_the_two_senses_of_a_rotating_roll_are_one_state():
    walls = FROM_BELOW | {"bottom": {"heat_flux": 1}}
    case = cavity(55, walls, {"model": "darcy", "taylor": 1}, {"tolerance": 1e-2})
    assert fc.branches(case).parameters["states"] == 2


@pytest.mark.slow
def test_a_tilt_breaks_the_pitchfork_into_a_fold():
    case = porous(55, {"tolerance": 1e-3}, {"tilt": 1})
    alone = fc.branches(case, min_ra=30, out="tilted", plots=False)
    # The roll that turns against the tilt, and the state near rest, are joined to no other.
    assert alone.parameters["states"] == 3 and not alone.warnings
    assert list(alone.tables["bifurcations"]["kind"]) == ["fold"]
    fold = alone["bifurcation.1"]
    assert 4 * math.pi**2 < fold.value < 50
    # The state near rest is unstable down to the fold, where `onset` finds that it turns stable.
    rolls = np.argsort(alone.tables["states"]["nusselt.bottom"])
    start = {"initial.state": f"tilted/{alone.tables['states']['folder'][rolls[0]]}"}
    assert covers(fold, fc.onset(case.replace(start))["critical_rayleigh"].value, 0.01)


@pytest.mark.slow
def test_two_ranks_count_mirror_images_once_and_locate_the_onset():
    Path("case.toml").write_text(porous(42, {"tolerance": 1e-3}).to_toml())
    script = (
        "import fem_convection as fc; from fem_convection.studies.branches import tuning; "
        "tuning.FRUITLESS_GUESSES, tuning.WEAK_RA_POROUS = 1, 50; "
        "fc.branches(fc.Case.from_file('case.toml'), min_ra=30, out='two', plots=False)"
    )
    run(script, program=("-c",), ranks=2, seconds=600)
    onset = summary("two")["quantities"]["bifurcation.1"]
    assert onset["value"] == pytest.approx(4 * math.pi**2, abs=onset["error"])
    roll, _ = rows("two/states.csv")
    alone = fc.solve(fc.Case.from_file(f"two/{roll['folder']}/case.toml"))
    assert covers(alone["nusselt.bottom"], float(roll["nusselt.bottom"]))


def test_a_salted_bed_begins_to_oscillate_where_theory_says():
    # Rest loses stability at Ra = 4π² (1 + 1/Le) / (1 + N), with N < 0 for a stabilising salt.
    walls = {n: wall | {"concentration": wall["temperature"]} for n, wall in FROM_BELOW.items()}
    solute = {"lewis": 4, "buoyancy_ratio": -0.2}
    case = cavity(62.5, walls, {"model": "darcy"}, {"tolerance": 1e-3}, solute=solute)
    result = fc.branches(case, min_ra=55)
    table = result.tables["bifurcations"]
    (hopf,) = np.flatnonzero((table["kind"] == "hopf") & (table["branch"] == 1))
    critical = 4 * math.pi**2 * 1.25 / 0.8
    assert covers(result[f"bifurcation.{hopf + 1}"], critical)
    frequency = 2 * math.pi**2 * math.sqrt((1 - critical / (4 * math.pi**2) * (1 - 0.2 * 4)) / 4)
    assert (
        abs(table["angular_frequency"][hopf] - frequency) < table["angular_frequency.error"][hopf]
    )


def test_a_spent_budget_leaves_the_states_that_were_found(monkeypatch):
    written = Path("out/states.csv")
    monkeypatch.setattr(Course, "clock", staticmethod(lambda: 100.0 * written.exists()))
    with pytest.raises(fc.NotSolvedError, match="budget") as stopped:
        fc.branches(porous(100, {"budget": 50}), out="out", plots=False)
    (row,) = rows(written)
    assert float(row["nusselt.bottom"]) == pytest.approx(2.645923, 1e-5)
    assert stopped.value.result.status == summary("out")["status"] == "not-converged"


def test_a_run_names_the_command_only_if_a_second_pattern_can_grow():
    for ra, named in ((55, False), (70, True)):
        said = " ".join(verdicts(fc.solve(porous(ra))))
        assert ("fem-convection branches" in said) == named
    guided = fc.solve(porous(70, initial={"temperature": "1 - y + 0.1*cos(pi*x)*sin(pi*y)"}))
    assert "more than one pattern" in guided.parameters["other_states"]


def test_resuming_is_refused_by_name():
    with pytest.raises(fc.InputError, match="branches cannot --resume"):
        build_parser().parse_args(["branches", "case.toml", "--resume"])


def test_what_has_no_countable_steady_states_is_refused_by_name():
    for case, keywords, cause in (
        (porous(100, time={"end": 1}), {}, r"remove the \[time\]"),
        (porous(100, geometry={"size": [2, 1], "periodic": "x"}), {}, "periodic"),
        (porous(100), {"min_ra": 200}, "min_ra must be positive and below"),
        (porous(100, initial={"state": "nowhere"}), {}, "there is no nowhere"),
        (porous(100, initial={"state": __file__}), {}, "is not a state"),
    ):
        with pytest.raises(fc.InputError, match=cause):
            fc.branches(case, **keywords)
