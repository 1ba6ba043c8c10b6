"""What the benchmarks share: their common options, running programs, and reporting."""

import argparse
import json
import os
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

ROOT = Path(__file__).resolve().parent.parent
Json = dict[str, Any]
# Open MPI on this machine alone.
LOCAL_LAUNCH = (
    "mpirun --allow-run-as-root --oversubscribe --bind-to none"
    " --mca pml ob1 --mca btl self,vader --mca oob_tcp_if_include lo"
)


def command_line(description: str | None) -> argparse.ArgumentParser:
    cli = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    cli.add_argument("--gnnc", type=Path, default=ROOT / "target/release/gnnc", help="the binary")
    cli.add_argument(
        "--data", type=Path, default=os.environ.get("GNNC_DATA"), help="the data sets (default: GNNC_DATA)"
    )
    cli.add_argument("--large", type=Path, help="the output of make_graph.py (default: DATA/large)")
    cli.add_argument("--threads", type=positive, default=usable_cores(), help="for every program")
    cli.add_argument("--repeats", type=positive, default=3, help="timed runs of each program")
    cli.add_argument("--epochs", type=positive, help="a quick look: this many epochs, and no `expect`")
    cli.add_argument("--json", type=Path, help="write the JSON to this file, and not after the table")
    return cli


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def usable_cores() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def fail(message: str) -> NoReturn:
    """Exits with 2, because 1 means that a target was missed."""
    print(f"error: {message}", file=sys.stderr)
    sys.exit(2)


def data_folder(args: argparse.Namespace, name: str) -> Path:
    if name == "large" and args.large:
        folder = Path(args.large)
    elif args.data:
        folder = Path(args.data) / name
    else:
        fail(f"pass --data, or set GNNC_DATA, to find `{name}`")
    if not folder.is_dir():
        fail(f"{folder} is not a folder")
    return folder.resolve()


def on_large(args: argparse.Namespace) -> str:
    """The override that gives a spec the large graph."""
    return f"dataset={json.dumps({'path': str(data_folder(args, 'large'))}, ensure_ascii=False)}"


def run_json(command: Sequence[str | Path], environment: Mapping[str, str]) -> Json:
    """Runs a program that prints its result as JSON. gnnc also does so when it misses an `expect`."""
    words = [str(word) for word in command]
    print(" ".join(words), file=sys.stderr)
    try:
        done = subprocess.run(words, env=environment, capture_output=True, text=True)
    except OSError as error:
        fail(str(error))
    try:
        result: Json = json.loads(done.stdout)
    except json.JSONDecodeError:
        fail(f"{words[0]} exited with {done.returncode} and no result:\n{done.stdout}{done.stderr}")
    return result


def run_gnnc(
    args: argparse.Namespace, spec: str, dataset: str, *overrides: str, out: Path | None = None
) -> Json:
    """Runs a spec under `specs/` with a cold cache. Only a run folder at `out` is kept."""
    folder = json.dumps(str(data_folder(args, dataset)), ensure_ascii=False)
    settings = [f"dataset.path={folder}", f"run.threads={args.threads}"]
    if args.epochs:
        settings += [f"train.epochs={args.epochs}", f"train.eval_every={args.epochs}", "expect={}"]
    with tempfile.TemporaryDirectory() as scratch:
        command = [args.gnnc, "run", ROOT / f"specs/{spec}.yaml", "--json"]
        command += ["--out", out or f"{scratch}/run"]
        for setting in (*settings, *overrides):
            command += ["--set", setting]
        return run_json(command, {**os.environ, "GNNC_CACHE": f"{scratch}/cache"})


def run_paper(
    args: argparse.Namespace, spec: str, *overrides: str, ranks: int | None = None, out: Path | None = None
) -> Json:
    """Runs a spec of `specs/papers` with a cold cache. With `ranks`, each has one thread."""
    launch = [*shlex.split(args.launcher), "-n", str(ranks)] if ranks else []
    with tempfile.TemporaryDirectory() as scratch:
        command = [*launch, args.gnnc, "run", ROOT / f"specs/papers/{spec}.yaml", "--json"]
        command += ["--out", out or f"{scratch}/run"]
        for setting in (f"run.threads={1 if ranks else args.threads}", *overrides):
            command += ["--set", setting]
        data = {"GNNC_DATA": str(args.data)} if args.data else {}
        return run_json(command, {**os.environ, **data, "GNNC_CACHE": f"{scratch}/cache"})


def explain(
    args: argparse.Namespace, spec: str, dataset: str, *overrides: str, cache: str | None = None
) -> Json:
    """The plan of a spec under `specs/`, by default with a cold cache."""
    folder = json.dumps(str(data_folder(args, dataset)), ensure_ascii=False)
    command = [args.gnnc, "explain", ROOT / f"specs/{spec}.yaml", "--format", "json"]
    for setting in (f"dataset.path={folder}", *overrides):
        command += ["--set", setting]
    with tempfile.TemporaryDirectory() as scratch:
        return run_json(command, {**os.environ, "GNNC_CACHE": cache or scratch})


def require(result: Json, holds: bool, miss: str) -> None:
    if not holds:
        result["missed"].append(miss)


def duration(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def print_table(rows: Sequence[Mapping[str, str]]) -> None:
    """Prints Markdown, with the keys as headings."""
    for cells in (rows[0].keys(), ["---"] * len(rows[0]), *(row.values() for row in rows)):
        print(f"| {' | '.join(cells)} |")
    print(flush=True)


def finish(args: argparse.Namespace, results: Sequence[Json]) -> NoReturn:
    """Gives the results as JSON, and exits with 1 if any lists a miss."""
    text = json.dumps({"version": 1, "threads": args.threads, "results": results}, indent=2)
    if args.json:
        args.json.write_text(text + "\n")
    else:
        print(text)
    misses = [f"missed: {result['name']}: {miss}" for result in results for miss in result["missed"]]
    for miss in misses:
        print(miss, file=sys.stderr)
    sys.exit(1 if misses else 0)
