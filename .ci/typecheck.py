"""Run mypy on the source, laid out as it installs.

mypy does not follow an editable install's folder mapping, so the folders are linked into one
temporary package. A planted fault that crosses folders proves that the check sees through it.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
FOLDERS = ("emulators", "inference", "simulators", "workflow")
PLANTED = "from .workflow.errors import InputError\n\nwrong: int = InputError('')\n"


def main() -> int:
    with tempfile.TemporaryDirectory() as tree:
        package = Path(tree, "wavematch")
        package.mkdir()
        for source in [*(ROOT / "wavematch").iterdir(), *(ROOT / name for name in FOLDERS)]:
            (package / source.name).symlink_to(source)
        (package / "planted.py").write_text(PLANTED)
        options = [f"--config-file={ROOT}/pyproject.toml", f"--cache-dir={ROOT}/.mypy_cache"]
        done = subprocess.run(
            [sys.executable, "-m", "mypy", *options, "--no-error-summary", "-p", "wavematch"],
            cwd=tree,
            capture_output=True,
            text=True,
        )
    lines = (done.stdout + done.stderr).splitlines()
    faults = [line for line in lines if "planted.py" not in line]
    if len(faults) == len(lines):
        faults.append("mypy missed the planted fault, so its silence means nothing")
    print("\n".join(faults) or "mypy: no faults in the source, and the planted one was found")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
