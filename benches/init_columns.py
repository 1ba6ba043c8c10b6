"""Times `gnnc init` and `gnnc data import` on a CSV table of cora's shape, and on one ten times as wide.

    python benches/init_columns.py [BINARY]

`init` must take under 2 s on 2,708 rows of 1,433 columns, and ten times the columns may cost each command
at most 15 times the processor time.
"""

import os
import random
import resource
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

from harness import Json, command_line, duration, fail, finish, positive, print_table, require

MAX_SECONDS = 2.0
MAX_GROWTH = 15.0
DENSITY = 0.013
COMMANDS = {
    "init": ["init", "out", "--data", "tables"],
    "data import": ["data", "import", "tables", "out"],
}


def write_tables(folder: Path, rows: int, columns: int) -> None:
    """Writes sparse zeros and ones, as a bag of words is, with a label and a ring of edges."""
    draw = random.Random(0)
    folder.mkdir()
    with (folder / "nodes.csv").open("w") as nodes:
        print("id", *(f"word_{column}" for column in range(columns)), "label", sep=",", file=nodes)
        for row in range(rows):
            cells = ["0"] * columns
            for column in draw.sample(range(columns), round(DENSITY * columns)):
                cells[column] = "1"
            print(row, ",".join(cells), f"topic {row % 7}", sep=",", file=nodes)
    edges = "".join(f"{row},{(row + 1) % rows}\n" for row in range(rows))
    (folder / "edges.csv").write_text(f"src,dst\n{edges}")


def processor_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def timed(command: list[str], scratch: Path, threads: int) -> tuple[float, float]:
    """The processor time and the wall time of one call with a cold cache."""
    for name in ("out", "cache"):
        shutil.rmtree(scratch / name, ignore_errors=True)
    environment = {**os.environ, "GNNC_CACHE": str(scratch / "cache"), "RAYON_NUM_THREADS": str(threads)}
    before, started = processor_seconds(), time.perf_counter()
    done = subprocess.run(command, cwd=scratch, env=environment, capture_output=True, text=True)
    if done.returncode != 0:
        fail(f"{' '.join(command)} exited with {done.returncode}:\n{done.stderr}")
    return processor_seconds() - before, time.perf_counter() - started


def main() -> None:
    cli = command_line(__doc__)
    cli.add_argument("binary", type=Path, nargs="?", help="the same as --gnnc")
    cli.add_argument("--rows", type=positive, default=2708)
    cli.add_argument("--columns", type=positive, default=1433, help="of the narrower table")
    args = cli.parse_args()
    binary = str((args.binary or args.gnnc).resolve())
    results: list[Json] = [{"name": name, "processor": [], "wall": [], "missed": []} for name in COMMANDS]
    for columns in (args.columns, 10 * args.columns):
        with tempfile.TemporaryDirectory() as scratch:
            write_tables(Path(scratch) / "tables", args.rows, columns)
            for result in results:
                command = [binary, *COMMANDS[result["name"]]]
                times = [timed(command, Path(scratch), args.threads) for _ in range(args.repeats)]
                result["processor"].append(min(processor for processor, _ in times))
                result["wall"].append(min(wall for _, wall in times))
    for result in results:
        result["growth"] = result["processor"][1] / result["processor"][0]
        require(result, result["growth"] <= MAX_GROWTH, f"the time grows {result['growth']:.1f} times")
    require(results[0], results[0]["wall"][0] < MAX_SECONDS, f"it takes {duration(results[0]['wall'][0])}")
    print_table(
        [
            {
                "Command": result["name"],
                f"{args.columns:,} columns": duration(result["wall"][0]),
                f"{10 * args.columns:,} columns": duration(result["wall"][1]),
                "Growth of processor time": f"{result['growth']:.1f}",
            }
            for result in results
        ]
    )
    finish(args, results)


if __name__ == "__main__":
    main()
