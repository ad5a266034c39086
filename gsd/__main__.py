"""`python -m gsd` is the `gsd` command."""

import sys

from gsd.cli import main

if __name__ == "__main__":
    sys.exit(main())
