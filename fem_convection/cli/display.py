"""The progress line and the closing table."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from fem_convection.postprocess.presentation import sentences
from fem_convection.postprocess.presentation.tables import Sheet, sheets, sweep_sheet
from fem_convection.postprocess.result import Result

# Takes what is being done, and the share of it that is finished if that is known.
type Progress = Callable[[str, float | None], None]


@contextmanager
def progress(silent: bool) -> Iterator[Progress]:
    """A live line on a terminal; in a log or under mpirun, a plain line now and then."""
    if silent:
        yield lambda text, share: None
    elif not sys.stderr.isatty():
        yield _Log()
    else:
        from rich import progress as bars
        from rich.console import Console

        columns = (
            bars.SpinnerColumn(),
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(20),
            bars.TimeElapsedColumn(),
            bars.TextColumn("{task.fields[left]}"),
        )
        with bars.Progress(*columns, console=Console(stderr=True), transient=True) as line:
            task, forecast = line.add_task("starting", total=None, left=""), _Forecast()

            def update(text: str, share: float | None) -> None:
                total = None if share is None else 1.0
                line.update(
                    task, description=text, total=total, completed=share, left=forecast(share)
                )

            yield update


class _Forecast:
    """The time that remains, from the pace since the share last started again."""

    def __init__(self) -> None:
        self._since, self._first, self._last = time.monotonic(), 0.0, math.inf

    def __call__(self, share: float | None) -> str:
        if share is None:
            return ""
        # The short steps of an abrupt start say nothing of the pace to come.
        if share < self._last or share < 0.03:
            self._since, self._first = time.monotonic(), share
        self._last = share
        if share - self._first < 0.01:
            return f"{share:.0%}"
        pace = (time.monotonic() - self._since) / (share - self._first)
        return f"{share:.0%}, about {pace * (1 - share):.0f} s left"


class _Log:
    def __init__(self) -> None:
        self._start = self._printed = time.monotonic()
        self._forecast = _Forecast()

    def __call__(self, text: str, share: float | None) -> None:
        now, left = time.monotonic(), self._forecast(share)
        if now - self._printed > 1 + (now - self._start) / 10:
            self._printed = now
            line = f"[{now - self._start:5.0f} s] {text}{': ' if left else ''}{left}"
            print(line, file=sys.stderr, flush=True)


def warn(warnings: list[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr, flush=True)


def _print_sheet(sheet: Sheet) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for title in sheet.header:
        # A number must never be cut short to fit.
        table.add_column(Text(title), overflow="fold")
    for row in sheet.rows:
        table.add_row(*map(Text, row))
    console = Console(width=None if sys.stdout.isatty() else 200, markup=False)
    console.print()
    console.print(table)
    for note in sheet.notes:
        print(f" {note}")


def show(result: Result, folder: Path | None, quiet: bool) -> None:
    if not quiet:
        print(*sentences.opening(result), sep="\n")
        swept = [sweep_sheet(result, result.tables["sweep"])] if result.study == "sweep" else []
        for sheet in swept + sheets(result):
            _print_sheet(sheet)
        if verdicts := sentences.verdicts(result):
            print("", *verdicts, sep="\n")
        print(f"\n{sentences.status(result)} Results are in {folder}", flush=True)
    warn(result.warnings)
