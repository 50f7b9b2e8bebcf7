"""python -m fem_convection.porous: the same as `fem-convection porous`."""

from fem_convection.cli.main import run

if __name__ == "__main__":
    run("porous")
