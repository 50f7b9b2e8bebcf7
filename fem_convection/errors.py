"""The ways in which a run ends without an answer."""

import difflib
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """The case, its mesh or an argument cannot be used. The message names the cause."""


class NotSolvedError(RuntimeError):
    """The tolerance was not met. `result` holds the best that was reached, if anything."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence offering the nearest of `choices`, or nothing."""
    by_fold = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.casefold(), list(by_fold), n=1)
    return f' Did you mean "{by_fold[nearest[0]]}"?' if nearest else ""
