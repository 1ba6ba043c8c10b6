"""Time each benchmark without each pass that fires by itself. Exits with 1 if a pass slows one by over 3%."""

import argparse
from statistics import median

from compare import WORKLOADS
from harness import Json, command_line, explain, finish, print_table, run_gnnc

MAX_SLOWDOWN = 1.03
# A gain under this may be noise, and is measured again.
CLEAR_GAIN = 1.15
# Overrides that keep a run to a few seconds, with the same kernels and batch sizes.
SHORT = {
    "gcn-cora": [],
    "gcn-large": ["train.epochs=3"],
    "gat-large": ["train.epochs=3"],
    "sage-sampled": ["train.epochs=1", "task.node_classification.split={random: {train: 0.1, val: 0.1}}"],
    "gin-proteins": ["train.epochs=15", "task.graph_classification.split.random.repeats=1"],
    "tgn-uci": ["train.epochs=4", "train.eval_every=4", "sampler.events.train_on=[0.85, 1]"],
}


def main() -> None:
    cli = command_line(__doc__)
    cli.add_argument("--only", nargs="+", choices=SHORT, default=list(SHORT), help="these workloads")
    cli.add_argument("--passes", nargs="+", help="these passes")
    args = cli.parse_args()
    results = [measure(args, name) for name in args.only]
    passes = sorted({name for result in results for name in result["gains"]})
    print_table([table_row(name, results) for name in passes])
    finish(args, results)


def measure(args: argparse.Namespace, name: str) -> Json:
    spec, dataset, short = f"bench/{name}", WORKLOADS[name].dataset, [*SHORT[name], "expect={}"]

    def gain(without: str) -> float:
        turns: list[list[str]] = [[], [f"plan.disable=[{without}]"]]
        on, off = (run_gnnc(args, spec, dataset, *short, *it)["timing"]["epoch_seconds"] for it in turns)
        return float(off / on)

    gains = {}
    # An approximate method is listed with the passes, but only the spec turns it on.
    passes = explain(args, spec, dataset, *short)["passes"]
    names = [it["name"] for it in passes if it["fired"] and it["class"] != "approximate"]
    for fired in (it for it in names if it in (args.passes or names)):
        ratios = [gain(fired)]
        while len(ratios) < args.repeats and min(ratios) < CLEAR_GAIN:
            ratios.append(gain(fired))
        gains[fired] = median(ratios)
    missed = [f"{it} slows it {1 / gain:.2f} times" for it, gain in gains.items() if gain * MAX_SLOWDOWN < 1]
    return {"name": name, "gains": gains, "missed": missed}


def table_row(name: str, results: list[Json]) -> dict[str, str]:
    cells = {f"`{it['name']}`": f"{it['gains'][name]:.2f}x" if name in it["gains"] else "" for it in results}
    return {"Pass": f"`{name}`", **cells}


if __name__ == "__main__":
    main()
