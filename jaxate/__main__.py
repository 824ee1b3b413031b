"""`python -m jaxate`."""

import sys

from jaxate.cli import main

if __name__ == "__main__":
    sys.exit(main())
