"""Compare the epoch and the peak memory of two builds of gnnc on the workloads in specs/bench.

The builds take turns, so that a noisy machine slows them alike. Exits with 1 if their digests differ, or if
the new build's best run is behind the old build's worst by more than a twentieth.
"""

import argparse
from pathlib import Path
from statistics import median

from compare import WORKLOADS
from harness import Json, command_line, duration, finish, print_table, require, run_gnnc

SPECS = [name for name, workload in WORKLOADS.items() if workload.spec is None]
MARGIN = 1.05


def measure(args: argparse.Namespace, name: str) -> Json:
    builds = {"old": argparse.Namespace(**{**vars(args), "gnnc": args.old}), "new": args}
    runs: dict[str, list[Json]] = {side: [] for side in builds}
    for turn in range(args.repeats * WORKLOADS[name].rounds):
        for side in sorted(builds, reverse=turn % 2 == 1):
            runs[side].append(run_gnnc(builds[side], f"bench/{name}", WORKLOADS[name].dataset))
    seconds = {side: [run["timing"]["epoch_seconds"] for run in own] for side, own in runs.items()}
    peaks = {side: [run["peak_rss_bytes"] for run in own] for side, own in runs.items()}
    result: Json = {"name": name, "epoch_seconds": seconds, "peak_rss_bytes": peaks, "missed": []}
    require(result, len({run["digest"] for own in runs.values() for run in own}) == 1, "the digests differ")
    require(result, min(seconds["new"]) <= MARGIN * max(seconds["old"]), "the epoch is slower")
    require(result, min(peaks["new"]) <= MARGIN * max(peaks["old"]), "the peak is higher")
    return result


def table_row(result: Json) -> dict[str, str]:
    seconds, peaks = result["epoch_seconds"], result["peak_rss_bytes"]
    spans = {side: f"{duration(min(own))} to {duration(max(own))}" for side, own in seconds.items()}
    return {
        "Workload": f"`{result['name']}`",
        "Old epoch": spans["old"],
        "New epoch": spans["new"],
        "Epoch, new / old": f"{median(seconds['new']) / median(seconds['old']):.2f}",
        "Memory, new / old": f"{median(peaks['new']) / median(peaks['old']):.2f}",
    }


def main() -> None:
    cli = command_line(__doc__)
    cli.add_argument("--old", type=Path, required=True, help="the build to compare with")
    cli.add_argument("--only", nargs="+", choices=SPECS, default=SPECS, help="these workloads")
    args = cli.parse_args()
    results = [measure(args, name) for name in args.only]
    print_table([table_row(result) for result in results])
    finish(args, results)


if __name__ == "__main__":
    main()
