"""The command line, for a container that is restarted whenever it fails.

python run_driver.py HEALTH_URL ARGUMENT...

A restart mends neither bad input (status 2) nor targets that nothing matches (3), so both become
0. A scheduler that cannot be reached would count as bad input, so it is waited for first.
"""

import sys

from dask_health import require_healthy

from wavematch.cli import main

WAIT_SECONDS = 600

if __name__ == "__main__":
    require_healthy(sys.argv.pop(1), WAIT_SECONDS)
    try:
        main()
    except SystemExit as ended:
        if ended.code not in (2, 3):
            raise
        print(f"wavematch ended with status {ended.code}, and is not restarted.", file=sys.stderr)
