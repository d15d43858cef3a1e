"""Installs irpipe into a new environment outside the checkout, and runs the demo there.

Usage: python scripts/check_install.py wheel|git
"""

import json
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent
# R4-36 at 12 L/min, as printed by Dhillon (2019). The steady mean differs a little from that
# last instant's, by the flow meter's 1 % scatter.
PRINTED_KW = 8.0793


def requirement(source: str, scratch: Path) -> str:
    if source == "git":
        return f"git+{CHECKOUT.as_uri()}"
    # By way of the source distribution, so that a file missing from either is noticed.
    build = [sys.executable, "-m", "build", "--outdir", scratch / "dist", CHECKOUT]
    subprocess.run(build, check=True, stdout=subprocess.DEVNULL)
    return str(next((scratch / "dist").glob("*.whl")))


def main(source: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        venv.create(scratch / "env", with_pip=True)
        tools = scratch / "env" / "bin"
        install = [tools / "pip", "install", "--quiet", "--no-compile", "--only-binary", ":all:"]
        subprocess.run([*install, requirement(source, scratch)], check=True, cwd=scratch)
        subprocess.run([tools / "irpipe", "demo", "demo"], check=True, cwd=scratch)
        summary = json.loads((scratch / "demo/results/summary.json").read_text())
        if abs(summary["q_steady_kW"] / PRINTED_KW - 1) > 0.02:
            sys.exit(f"The installed demo gives {summary['q_steady_kW']} kW, not {PRINTED_KW}.")
    print(f"irpipe installs from {source} and runs its demo.")


if __name__ == "__main__":
    if sys.argv[1:] not in (["wheel"], ["git"]):
        sys.exit(__doc__)
    main(sys.argv[1])
