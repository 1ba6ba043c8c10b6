"""Measures time and memory on generated snapshots and series, and again at ten times their length."""

import argparse
import math
import os
import random
import tempfile
from pathlib import Path

from harness import Json, command_line, duration, finish, print_table, require, run_json

NODES = 100
# Linear growth, and a margin for noise.
MOST = 12
GENERATED = f"dataset: {{generate: {{nodes: {NODES}, snapshots: STEPS}}}}\n"
WORKLOADS = {
    "dgib": (200, GENERATED + "task: snapshot_link_prediction\nmodel: [dgib: 32]"),
    "gnode": (40, GENERATED + "task: {snapshot_forecast: {window: 4, horizon: 2}}\nmodel: [gnode: 16]"),
    "idgnn": (500, "dataset: {series: series.csv}\ntask: forecast\nmodel: [idgnn, linear: classes]"),
    "dyg-ode": (
        500,
        "dataset: {series: series.csv}\ntask: forecast\nmodel: [dyg_ode: {channels: 8, steps: 2}]",
    ),
}


def main() -> None:
    args = command_line(__doc__).parse_args()
    results = [measure(args, name) for name in WORKLOADS]
    print_table([table_row(result) for result in results])
    finish(args, results)


def write_series(path: Path, steps: int) -> None:
    dice = random.Random(0)
    rows = (
        [str(step), *(f"{math.sin(step / 9 + node) + dice.gauss(0, 0.1):.3f}" for node in range(NODES))]
        for step in range(steps)
    )
    header = ["time", *(f"s{node}" for node in range(NODES))]
    path.write_text("".join(",".join(row) + "\n" for row in (header, *rows)))


def run(args: argparse.Namespace, spec: str, steps: int) -> list[float]:
    """The seconds and the peak bytes of a whole run of one epoch."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_series(folder / "series.csv", steps)
        (folder / "spec.yaml").write_text(spec.replace("STEPS", str(steps)) + "\ntrain: {epochs: 1}\n")
        command = [args.gnnc, "run", folder / "spec.yaml", "--json", "--out", folder / "run"]
        result = run_json([*command, "--set", f"run.threads={args.threads}"], os.environ)
    return [result["timing"]["total_seconds"], result["peak_rss_bytes"]]


def measure(args: argparse.Namespace, name: str) -> Json:
    steps, spec = WORKLOADS[name]
    short, long = run(args, spec, steps), run(args, spec, 10 * steps)
    result: Json = {"name": name, "steps": steps, "short": short, "long": long, "missed": []}
    for what, before, after in zip(("time", "memory"), short, long, strict=True):
        require(result, after <= MOST * before, f"{what} grew {after / before:.1f} times")
    return result


def table_row(result: Json) -> dict[str, str]:
    (seconds, peak), (more_seconds, higher) = result["short"], result["long"]
    return {
        "Model": f"`{result['name']}`",
        "Steps": f"{result['steps']:,} / {10 * result['steps']:,}",
        "Time": f"{duration(seconds)} / {duration(more_seconds)} = {more_seconds / seconds:.1f}x",
        "Memory": f"{peak / 1e6:.0f} / {higher / 1e6:.0f} MB = {higher / peak:.1f}x",
    }


if __name__ == "__main__":
    main()
