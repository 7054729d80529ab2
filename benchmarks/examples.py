"""How long the SIS and HIV examples take, through the real command line.

python benchmarks/examples.py
"""

import json
import subprocess
import sys

from timed_study import measured
from timed_wave import verdict

HIV = ("hiv-null", "hiv-flat-prior", "hiv-narrow-prior", "hiv-biased")
COMMANDS = {
    "identify sis": 60,
    "identify sis-informed": 60,
    **{f"validate {name}{more}": 30 for name in HIV for more in ("", " --update all")},
    "validate hiv-null --update sigma1": 30,
}


def main() -> None:
    met = []
    for command, limit in COMMANDS.items():
        words = [sys.executable, "-m", "wavematch", *command.split(), "--json", "--workers", "2"]
        with measured() as timing:
            found = json.loads(subprocess.run(words, capture_output=True, check=True).stdout)
        told = {
            key: found[key] for key in ("identified", "tail_probability", "rhat") if key in found
        }
        seconds = timing["whole"]
        met.append(
            verdict(f"{command} {told}", f"{seconds:.0f} s", f"under {limit}", seconds < limit)
        )
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
