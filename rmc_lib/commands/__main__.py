"""The `rmc` command as the make targets run it, with a contract's files written by default."""

import sys

from rmc_lib.commands.cli import main

if __name__ == "__main__":
    sys.exit(main(write_files=True))
