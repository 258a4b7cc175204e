"""``python -m lp_resolve_agent`` is ``lp-resolve``."""

import sys

from lp_resolve_agent.cli import main

if __name__ == "__main__":
    sys.exit(main())
