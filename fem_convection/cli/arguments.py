"""The commands and their options."""

import argparse
import re
from collections.abc import Callable
from typing import Any, NoReturn

from fem_convection import __version__
from fem_convection.errors import InputError


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today could become ambiguous in a later release.
        super().__init__(allow_abbrev=False, **options)
        # argparse takes -1e2 for an option.
        self._negative_number_matcher = re.compile(r"^-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


class _NoResume(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        raise InputError(
            f"{parser.prog.split()[-1]} cannot --resume, since its search keeps no checkpoint. Run "
            "it again, with --overwrite for the same folder, and a longer --budget if that ran out"
        )


def _assignment(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key.strip() and equals and value.strip()):
        raise argparse.ArgumentTypeError(f'"{text}" is not KEY=VALUE')
    return key.strip(), value


def _figures_option(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--figures",
        action="append",
        default=[],
        metavar="FORMAT",
        help="draw each figure as svg or pdf too; both as svg,pdf",
    )


def _output_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("output")
    group.add_argument("--out", metavar="DIR", help="default: a fresh folder under results/")
    group.add_argument("--overwrite", action="store_true", help="replace results in the folder")
    group.add_argument("--no-plots", action="store_true", help="draw nothing")
    _figures_option(group)
    group.add_argument("--quiet", action="store_true", help="print only warnings and errors")
    group.add_argument("--verbose", action="store_true", help="log iterations, and where time went")


def _case_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("case")
    group.add_argument(
        "--tol",
        type=float,
        help="relative (1e-4; 1e-3 in time and in 3-D; 1e-2 to settle)",
    )
    group.add_argument(
        "--goal",
        action="append",
        metavar="NAME",
        help="hold only this result to the tolerance, such as t_max.chip; several as A,B; or all",
    )
    group.add_argument(
        "--budget", metavar="TIME", help='stop after this long with the best result, as in "2 min"'
    )
    group.add_argument(
        "--set",
        type=_assignment,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change any key of the case, such as flow.rayleigh=1e6",
    )
    group.add_argument("--no-stability", action="store_true", help="skip the stability verdict")
    group.add_argument("--trust-geo", action="store_true", help="let a .geo file run programs")


def _settle_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--settle",
        action="store_true",
        help="give the means of the real flow: steady if that is stable, else followed in time",
    )


def _run_options(parser: argparse.ArgumentParser) -> None:
    _case_options(parser)
    _output_options(parser)
    _settle_option(parser)
    parser.add_argument("--resume", action="store_true", help="go on from the last checkpoint")
    parser.add_argument("--animate", action="store_true", help="draw a run in time as a GIF")


def _numbers(parser: argparse.ArgumentParser, **helps: str) -> None:
    for name, text in helps.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=float, help=text)


def _words(parser: argparse.ArgumentParser, name: str, *choices: str) -> None:
    parser.add_argument(f"--{name}", type=str.lower, choices=choices, help=f"({choices[0]})")


def _presets(add: Callable[..., argparse.ArgumentParser]) -> None:
    cavity = add("cavity", "a cavity heated from the side")
    _numbers(
        cavity, ra="Rayleigh number (1e5)", pr="Prandtl number (0.71)", aspect="width/height (1)"
    )
    _words(cavity, "hot-wall", "temperature", "flux")
    cavity.add_argument("--viscosity", metavar="LAW", help='f1(T), such as "exp(-2*T)" (1)')
    cavity.add_argument("--conductivity", metavar="LAW", help="f2(T) (1)")
    _words(cavity, "stress", "symmetric", "laplacian")

    enclosure = add("enclosure", "a hot floor under cold sides and ceiling, started from rest")
    _numbers(
        enclosure,
        gr="Grashof number (1e4)",
        pr="Prandtl number (0.73)",
        aspect="width/height of the whole enclosure (1)",
        end="final time (0.2055)",
        corner_width="spread the floor's temperature jump over this width (0)",
    )
    enclosure.add_argument("--half", action="store_true", help="solve the left half only")

    porous = add("porous", "a Darcy box")
    _numbers(
        porous,
        ra="Darcy–Rayleigh number (100)",
        forchheimer="Forchheimer number Y (0)",
        aspect="width/height (1)",
        end="run in time until then (steady)",
    )
    _words(porous, "heating", "side", "below", "internal")
    for preset in (cavity, enclosure, porous):
        _run_options(preset)


def _vary_option(parser: argparse.ArgumentParser, form: str, text: str) -> None:
    how: dict[str, Any] = {"action": "extend", "nargs": "+", "required": True}
    parser.add_argument("--vary", type=_assignment, **how, metavar=form, help=text)


def _designs(add: Callable[..., argparse.ArgumentParser]) -> list[argparse.ArgumentParser]:
    several: dict[str, Any] = {"action": "extend", "nargs": "+"}
    slopes = add("sensitivity", "the slopes of a result by every parameter", case=True)
    slopes.add_argument("--of", **several, default=[], metavar="Q", help="as t_max.chip (the goal)")
    slopes.add_argument("--by", **several, metavar="P", help="parameters or keys (all parameters)")

    find = add("find", "find the value of a parameter that gives a result its value", case=True)
    optimise = add("optimise", "find the parameters that give the best result", case=True)
    fit = add("fit", "find the parameters that agree best with measurements", case=True)
    for command in (find, optimise, fit):
        _vary_option(command, "P=LOW:HIGH", "a parameter or key and its range, as in gap=5mm:9mm")
    text = 'as in "t_max.chip = 85 degC"; one for each --vary'
    find.add_argument("--where", **several, required=True, metavar='"Q = VALUE"', help=text)
    aim = optimise.add_mutually_exclusive_group(required=True)
    aim.add_argument("--minimise", "--minimize", metavar="Q", help="the result to make least")
    aim.add_argument("--maximise", "--maximize", metavar="Q", help="the result to make greatest")
    text = 'a limit to keep within, as in "t_max.chip < 85 degC"'
    optimise.add_argument("--where", **several, default=[], metavar='"Q < VALUE"', help=text)
    text = "measurements, in columns named as in history.csv or sweep.csv"
    fit.add_argument("--to", required=True, metavar="FILE.csv", help=text)
    return [slopes, find, optimise, fit]


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="fem-convection",
        description="Natural convection with error bars. Every command also runs under mpirun.",
        epilog="Exit status: 0 done, 2 bad input, 3 not solved to the tolerance.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, text: str, case: bool = False) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=text, description=text)
        if case:
            command.add_argument("case", metavar="CASE.toml")
        return command

    _presets(add)
    _run_options(add("run", "solve a case file, steady or in time", case=True))

    init = add("init", "write a commented example case as NAME.toml")
    init.add_argument("name", metavar="NAME", help="an example, such as cavity, or a new file name")
    init.add_argument("--out", metavar="PATH", help="another file name, or a folder")
    init.add_argument("--overwrite", action="store_true", help="replace the file if it exists")

    check = add("check", "check a case file and draw its geometry, without solving it", case=True)
    check.add_argument("--out", metavar="DIR", help="for geometry.png (results/CASE-check)")
    check.add_argument("--no-plots", action="store_true", help="draw nothing")
    _case_options(check)
    _settle_option(check)

    sweep = add("sweep", "solve a table of cases", case=True)
    _vary_option(
        sweep,
        "KEY=A,B,C",
        "a parameter or key, with values or LOW:HIGH:COUNT[:log]; several give every combination",
    )
    for command in (sweep, *_designs(add)):
        command.add_argument("--resume", action="store_true", help="keep the points already solved")
        _settle_option(command)
        _case_options(command)
        _output_options(command)

    onset = add("onset", "find the Ra at which a steady flow loses its stability", case=True)
    _numbers(onset, min_ra="search no lower (Ra/1000)", max_ra="search no higher (1000 Ra)")
    onset.add_argument(
        "--third-dimension",
        action=argparse.BooleanOptionalAction,
        help="also search disturbances that vary along z, or round the axis (only round an axis)",
    )
    _case_options(onset)

    branches = add("branches", "find the steady states, stable or not", case=True)
    _numbers(branches, min_ra="also draw the bifurcation diagram, from this Ra to the case's")
    _case_options(branches)

    layer = add("layer", "onset of convection in an unbounded layer")
    _words(layer, "model", "navier-stokes", "darcy")
    _words(layer, "heating", "below", "internal")
    _numbers(
        layer,
        external_ra="with internal heating, the plates' own Ra; positive if the lower is warmer",
        ra="also give the heat flows at this Ra (darcy)",
        hartmann="Hartmann number of an upright magnetic field (0)",
        taylor="Taylor number of a rotation about the vertical (0)",
        pr="Prandtl number: with --taylor, also seek onset as an oscillation",
        tol="accepted for uniformity: a layer is always solved to about 1e-6",
    )

    correlation = add("correlation", "evaluate a published correlation")
    correlation.add_argument(
        "name", metavar="NAME", help="lee-emery, min, kim-hyun-koh or song-yoon-cho"
    )
    _numbers(
        correlation,
        ra="Rayleigh number (all but min)",
        pr="Prandtl number (lee-emery)",
        gr="Grashof number (min)",
        aspect="width/height (min)",
        external_ra="the plates' own Ra (kim-hyun-koh)",
        forchheimer="Forchheimer number Y (song-yoon-cho)",
    )

    validate = add("validate", "solve the benchmarks and the papers' cases, and write a report")
    validate.add_argument("--full", action="store_true", help="the slow cases too")
    validate.add_argument("--only", metavar="TEXT", help="only cases whose name or group has this")

    plot = add("plot", "draw the plots of a finished run again")
    plot.add_argument("folder", metavar="DIR")
    _figures_option(plot)
    plot.add_argument("--animate", action="store_true", help="draw a run in time as a GIF")

    for command in (onset, branches):
        command.add_argument("--resume", action=_NoResume, nargs=0, help=argparse.SUPPRESS)
    for command in (onset, branches, layer, correlation, validate):
        _output_options(command)
    for command in (layer, correlation, validate):
        command.add_argument("--no-stability", action="store_true", help=argparse.SUPPRESS)
    for command in (init, check, plot):
        command.add_argument("--quiet", action="store_true", help="print only errors")
    return parser
