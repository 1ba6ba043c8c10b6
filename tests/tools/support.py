"""Runs the built binary."""

import os
import subprocess
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[2]
BINARY = Path(os.environ.get("GNNC_BINARY", REPOSITORY / "target/debug/gnnc")).resolve()


def gnnc(folder: Path, *args: str, status: int = 0) -> str:
    """What the call prints. It must end with `status`."""
    env = {**os.environ, "GNNC_CACHE": str(folder / ".cache"), "GNNC_OFFLINE": "1"}
    done = subprocess.run([BINARY, *args], cwd=folder, env=env, capture_output=True, text=True, check=False)
    if done.returncode != status:
        raise AssertionError(f"gnnc {' '.join(args)} exited with {done.returncode}:\n{done.stderr}")
    return done.stdout
