"""Measure the large workloads on two threads, and on ten times the graph. Exits with 1 on a missed target.

python benches/make_graph.py HUGE --nodes 1693430 --edges 11662430
"""

import argparse
import tempfile
import time
from pathlib import Path
from statistics import median

from harness import Json, command_line, duration, explain, finish, print_table, require, run_gnnc

MIN_THREAD_GAIN = 1.7
MAX_GROWTH = 1.5
MAX_EXPLAIN_SECONDS = 1.0
MAX_ESTIMATE_ERROR = 0.2
EPOCHS = {"gcn-large": 4, "gat-large": 4, "sage-sampled": 1}


def main() -> None:
    cli = command_line(__doc__)
    cli.add_argument("--huge", type=Path, required=True, help="a graph ten times the large one")
    cli.add_argument("--only", nargs="+", choices=EPOCHS, default=list(EPOCHS), help="these workloads")
    args = cli.parse_args()
    results = [measure(args, name) for name in args.only]
    print_table([table_row(result) for result in results])
    finish(args, results)


def measure(args: argparse.Namespace, name: str) -> Json:
    spec, short = f"bench/{name}", [f"train.epochs={EPOCHS[name]}", "expect={}"]
    one, two = (argparse.Namespace(**{**vars(args), "threads": threads}) for threads in (1, 2))
    on_huge = argparse.Namespace(**{**vars(two), "large": args.huge})
    turns = [[run_gnnc(it, spec, "large", *short) for it in (one, two)] for _ in range(args.repeats)]
    large, huge = turns[-1][1], run_gnnc(on_huge, spec, "large", *short)
    with tempfile.TemporaryDirectory() as cache:
        explain(on_huge, spec, "large", *short, cache=cache)
        started = time.monotonic()
        estimate = explain(on_huge, spec, "large", *short, cache=cache)["memory"]["total"]
        explain_seconds = time.monotonic() - started

    def seconds(run: Json) -> float:
        return float(run["timing"]["epoch_seconds"])

    edges = huge["data"]["edges"] / large["data"]["edges"]
    # The larger a graph, the less a batch's neighbourhoods overlap, so a sampler draws more for each edge.
    drawn = [run["counters"].get("edges_sampled", 0) for run in (large, huge)]
    slowdown = seconds(huge) / median(seconds(runs[1]) for runs in turns)
    result: Json = {
        "name": name,
        "thread_gain": median(seconds(alone) / seconds(both) for alone, both in turns),
        "time_growth": slowdown / edges,
        "time_growth_per_drawn_edge": slowdown * drawn[0] / drawn[1] if drawn[1] else None,
        "memory_growth": huge["peak_rss_bytes"] / large["peak_rss_bytes"] / edges,
        "explain_seconds": explain_seconds,
        "estimate_share": estimate / huge["peak_rss_bytes"],
        "missed": [],
    }
    require(result, result["thread_gain"] >= MIN_THREAD_GAIN, "two threads gain too little")
    require(result, result["time_growth"] <= MAX_GROWTH, "time for each edge grows too much")
    require(result, result["memory_growth"] <= MAX_GROWTH, "memory for each edge grows too much")
    require(result, explain_seconds < MAX_EXPLAIN_SECONDS, "`explain` is too slow")
    require(result, abs(result["estimate_share"] - 1) <= MAX_ESTIMATE_ERROR, "the memory estimate is off")
    return result


def table_row(result: Json) -> dict[str, str]:
    drawn = result["time_growth_per_drawn_edge"]
    return {
        "Workload": f"`{result['name']}`",
        "Two threads": f"{result['thread_gain']:.2f}x",
        "Time for each edge": f"{result['time_growth']:.2f}x" + (f" ({drawn:.2f}x)" if drawn else ""),
        "Memory for each edge": f"{result['memory_growth']:.2f}x",
        "`explain`": duration(result["explain_seconds"]),
        "Estimate / peak": f"{result['estimate_share']:.2f}",
        "Met": "no" if result["missed"] else "yes",
    }


if __name__ == "__main__":
    main()
