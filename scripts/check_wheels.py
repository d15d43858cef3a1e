"""Checks that the README's install command needs no compiler on Windows or on a Mac.

For each system and each Python that pyproject.toml names, uv looks for a set of wheels that
satisfies irpipe's dependencies. Nothing is installed or run. Arguments are passed on to uv, as in
`python scripts/check_wheels.py --extra all`.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

PROJECT = Path(__file__).parents[1] / "pyproject.toml"
PYTHONS = re.findall(r"Python :: (3\.\d+)", PROJECT.read_text(encoding="utf-8"))
# numba's last release for Intel Macs has no wheels for later ones.
INTEL_MAC_PYTHONS = ("3.11", "3.12", "3.13")
# uv's name for each system, and the version of macOS. A wheel for one version suits all later ones.
SYSTEMS = {
    "Windows": ("x86_64-pc-windows-msvc", ""),
    **{f"macOS {n}, Apple silicon": ("aarch64-apple-darwin", f"{n}.0") for n in (12, 13, 14, 15)},
    **{f"macOS {n}, Intel": ("x86_64-apple-darwin", f"{n}.0") for n in (12, 13, 14, 15)},
}


def resolve(python: str, platform: str, macos: str) -> subprocess.CompletedProcess[str]:
    command = [sys.executable, "-m", "uv", "pip", "compile", str(PROJECT), "--system-certs"]
    command += ["--only-binary", ":all:", "--python", sys.executable, "--python-version", python]
    command += ["--python-platform", platform, *sys.argv[1:]]
    target = {"MACOSX_DEPLOYMENT_TARGET": macos} if macos else {}
    return subprocess.run(command, env=os.environ | target, capture_output=True, text=True)


def main() -> int:
    failures = 0
    for name, system in SYSTEMS.items():
        for python in PYTHONS:
            if "Intel" in name and python not in INTEL_MAC_PYTHONS:
                continue
            found = resolve(python, *system)
            held = re.findall(r"^(?:numba|opencv\S*)==\S+", found.stdout, flags=re.MULTILINE)
            outcome = f"NO WHEELS\n{found.stderr}" if found.returncode else ", ".join(held)
            print(f"{name}, Python {python}: {outcome}", flush=True)
            failures += bool(found.returncode)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
