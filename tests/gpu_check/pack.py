"""Pack the GPU check as one archive. On the machine with the GPU, run:

    tar xf gpu-check.tar.xz && python3 gpu-check

The binaries need that machine to have the same kind of processor as this one, and as new a C library.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
MAX_BYTES = 40_000_000
SOURCES = ["tests/gpu_check/*.py", "tests/replay/*.py", "specs/bench/*.yaml", "benches/*.py"]
DATA_SETS = ["cora", "proteins", "uci"]
ENTRY = """import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent / "tests"))
from gpu_check.run import main

main()
"""


def main() -> None:
    cli = argparse.ArgumentParser(
        "scripts/gpu-check", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    cli.add_argument("--out", type=Path, default=ROOT / "target/gpu-check.tar.xz", help="the archive")
    cli.add_argument("--gnnc", type=Path, help="this binary, in place of a new release build")
    cli.add_argument(
        "--data",
        type=Path,
        default=os.environ.get("GNNC_DATA"),
        help=f"adds the workloads on {', '.join(DATA_SETS)} from this folder (default: GNNC_DATA)",
    )
    args = cli.parse_args()
    tests = executables("test", "--no-run", "--lib")
    programs = {
        "gnnc": args.gnnc or executables("build", "--release", "--bin", "gnnc")["gnnc"],
        "operator-tests": tests["gnnc_backend"],
        "layer-tests": tests["gnnc_runtime"],
    }
    with tempfile.TemporaryDirectory() as scratch:
        fill(Path(scratch) / "gpu-check", programs, args.data)
        args.out.parent.mkdir(parents=True, exist_ok=True)
        command = ["tar", "cJf", args.out.resolve(), "--owner=0", "--group=0", "-C", scratch, "gpu-check"]
        subprocess.run(command, env={**os.environ, "XZ_OPT": "-2 -T0"}, check=True)
    size = args.out.stat().st_size
    print(f"{args.out}: {size / 1e6:.1f} MB")
    if size > MAX_BYTES:
        sys.exit(f"the archive is over {MAX_BYTES / 1e6:.0f} MB")


def executables(*arguments: str) -> dict[str, Path]:
    """Runs cargo, and gives each program that it built by its target's name."""
    command = ["cargo", *arguments, "--message-format=json-render-diagnostics"]
    done = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, text=True)
    if done.returncode != 0:
        sys.exit(done.returncode)
    messages = map(json.loads, done.stdout.splitlines())
    return {it["target"]["name"]: Path(it["executable"]) for it in messages if it.get("executable")}


def fill(folder: Path, programs: dict[str, Path], data: Path | None) -> None:
    (folder / "bin").mkdir(parents=True)
    (folder / "__main__.py").write_text(ENTRY)
    for name, program in programs.items():
        subprocess.run(["strip", "-o", folder / "bin" / name, program], check=True)
    files = {path.relative_to(ROOT): path for pattern in SOURCES for path in ROOT.glob(pattern)}
    if data:
        files |= {"data" / it.relative_to(data): it for name in DATA_SETS for it in data.glob(f"{name}/*.*")}
    for place, path in files.items():
        (folder / place).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, folder / place)


if __name__ == "__main__":
    main()
