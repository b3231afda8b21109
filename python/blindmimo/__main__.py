"""`python -m gnuradio.blindmimo`: the same as the `blindmimo` command."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
