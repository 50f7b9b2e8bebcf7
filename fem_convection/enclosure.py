"""python -m fem_convection.enclosure: the same as `fem-convection enclosure`."""

import sys

from fem_convection.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["enclosure", *sys.argv[1:]]))
