"""python -m fem_convection.enclosure: the same as `fem-convection enclosure`."""

from fem_convection.cli.main import run

if __name__ == "__main__":
    run("enclosure")
