import sys

from fem_convection.cli.main import main

sys.exit(main())
