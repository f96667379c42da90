"""Runs the command as `python -m rfptest`."""

import sys

from rfptest.command.main import main

if __name__ == "__main__":
    sys.exit(main())
