"""A user's PETSc options: laid over our settings, and watched for those that nothing reads."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from petsc4py import PETSc

from fem_convection.errors import InputError

PREFIX = "fem_convection_"
# These take a file name, so that "false" would switch them on.
_VIEWERS = ("monitor", "view", "converged_reason")
# Asking PETSc whether it has an option would mark that option as used.
_in_database: set[str] = set()


class PetscOptions:
    """The [solver.petsc] table. Options that start with snes_ go to Newton's method."""

    def __init__(self, given: Mapping[str, str | float | bool] | None = None) -> None:
        self.given = {
            name.strip().lstrip("-").lower(): None if value is True or value == "" else value
            for name, value in (given or {}).items()
            if not (value is False and any(word in name for word in _VIEWERS))
        }
        self._used: set[str] = set()

    def __contains__(self, name: str) -> bool:
        return name in self.given

    def unused(self) -> list[str]:
        """The options that PETSc has not asked for so far."""
        return [name for name in self.given if name not in self._used]

    @contextmanager
    def applied(self, **defaults: str | float) -> Iterator[None]:
        """Put the options in PETSc's database, for the objects that are set up meanwhile."""
        database = PETSc.Options(PREFIX)
        # In a nested call they are there already, and are the outer call's to remove.
        added = {n: v for n, v in (defaults | self.given).items() if n not in _in_database}
        _in_database.update(added)
        for name, value in added.items():
            database[name] = value
        try:
            yield
        except PETSc.Error as error:
            if not self.given or error.ierr == OUT_OF_MEMORY:
                raise
            cause = str(error).strip().splitlines()[-1]
            raise InputError(f"PETSc cannot use the options in [solver.petsc]: {cause}") from None
        finally:
            for name in added:
                if database.used(PREFIX + name):  # this method alone takes no account of the prefix
                    self._used.add(name)
                del database[name]
            _in_database.difference_update(added)


OUT_OF_MEMORY = 55  # PETSc's error code
