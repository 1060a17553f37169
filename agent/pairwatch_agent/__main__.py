"""`python -m pairwatch_agent` is the `pairwatch` command."""

import sys

from pairwatch_agent.cli import main

if __name__ == "__main__":
    sys.exit(main())
