"""`python -m gusto_planner` is the `gusto` command."""

import sys

from gusto_planner.cli import main

if __name__ == "__main__":
    sys.exit(main())
