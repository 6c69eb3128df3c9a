"""``python -m pymc_voronoi`` is the ``pymc-voronoi`` command."""

import sys

from pymc_voronoi.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
