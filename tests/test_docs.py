"""The manual's examples. A TOML block that starts with `# NAME.toml` is that file."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

from fem_convection import Case
from fem_convection.case import tables
from fem_convection.cli.arguments import build_parser
from tests.helpers import ROOT, run

PAGES = {path.stem: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text(), re.S | re.M)


def commands(page):
    program = r"(?:fem-convection|python -m fem_convection)[. ]([a-z].*)"
    text = "".join(blocks(page, "sh")).replace("\\\n", "")
    return [
        shlex.split(line, comments=True) for line in re.findall(rf"(?:^| ){program}", text, re.M)
    ]


def write_cases(page):
    shutil.copytree(ROOT / "meshes", "meshes")
    for text in blocks(page, "toml"):
        Path(re.match(r"# (\S+\.toml)", text)[1]).write_text(text, encoding="utf-8")


@pytest.mark.parametrize("page", PAGES)
def test_cases_are_valid_commands_parse_and_scripts_run(page):
    write_cases(page)
    assert all(Case.from_file(path) for path in Path().glob("*.toml"))
    assert all(build_parser().parse_args(command).command for command in commands(page))
    Path("script.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    runpy.run_path("script.py")


def test_the_tutorial_runs_and_prints_what_it_says():
    write_cases("tutorial")
    printed = "".join(
        run(*command, *["--no-plots"] * (command[0] not in ("init", "check", "plot")))
        for command in commands("tutorial")
    )
    quoted = re.findall(r"\*\*(-?\d[\d.]*)\*\*", PAGES["tutorial"].read_text())
    numbers = [float(each) for each in re.findall(r"-?\d+\.\d+(?:e[-+]\d+)?", printed)]
    assert quoted and all(pytest.approx(float(each), rel=2e-3) in numbers for each in quoted)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    path = PAGES[page]
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text()):
        file = path.parent / target if target else path
        assert file.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", file.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


def test_every_key_and_option_is_in_the_manual():
    keys = [key for table in tables.Table.__subclasses__() for key in table.model_fields]
    text = PAGES["case-file"].read_text()
    assert [key for key in keys if not re.search(rf"`\[?{key}\b", text)] == []
    parsers = build_parser()._subparsers._group_actions[0].choices
    options = {option for each in parsers.values() for option in each._option_string_actions}
    text = PAGES["commands"].read_text()
    assert [word for word in (*parsers, *options - {"-h"}) if word not in text] == []
