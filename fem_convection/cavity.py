"""python -m fem_convection.cavity: the same as `fem-convection cavity`."""

import sys

from fem_convection.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["cavity", *sys.argv[1:]]))
