"""python -m fem_convection.cavity: the same as `fem-convection cavity`."""

from fem_convection.cli.main import run

if __name__ == "__main__":
    run("cavity")
