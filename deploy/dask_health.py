"""Exit with status 0 if a Dask process answers at URL, now or within SECONDS.

python dask_health.py URL [SECONDS]
"""

import sys
import time
import urllib.request
from http.client import HTTPException


def require_healthy(url: str, seconds: float = 0) -> None:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    deadline = time.monotonic() + seconds
    while True:
        try:
            direct.open(url, timeout=10).close()
            return
        except (OSError, HTTPException) as error:
            if time.monotonic() >= deadline:
                sys.exit(f"No answer from {url}: {error}")
        time.sleep(1)


if __name__ == "__main__":
    require_healthy(sys.argv[1], *map(float, sys.argv[2:]))
