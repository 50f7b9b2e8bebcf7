"""python -m fem_convection.porous: the same as `fem-convection porous`."""

import sys

from fem_convection.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["porous", *sys.argv[1:]]))
