"""The `rmc` command as the make targets run it, with a contract's files written by default."""

import sys

from rmc_lib.tools.commands import cli

sys.modules["rmc_lib.commands.cli"] = cli  # Its earlier path: see legacy.py.

if __name__ == "__main__":
    sys.exit(cli.main(write_files=True))
