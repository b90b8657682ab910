"""The `rmc` command as the make targets run it, with a contract's files written by default."""

import sys

from rmc_lib.tools.commands import cli

if __name__ == "__main__":
    sys.exit(cli.main(write_files=True))
