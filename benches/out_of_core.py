"""Measure training from disk, on generated graphs of up to 8 GB. Exits with 1 if a target is missed.

`budget` needs about 40 GB under --scratch.
"""

import argparse
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

from harness import ROOT, Json, command_line, duration, finish, on_large, print_table, require, run_json

BUDGET = 1 << 30
MOST_GROWTH = 2
PACKING_TARGET = 4
MOST_ACCURACY_LOST = 0.01
MOST_MRR_LOST = 0.02

IN_MEMORY = ("cache=null", "plan={}")
UNBUFFERED = ("sampler.neighbor.buffer=null", "partition=null", "cache=null")
BUFFERED = ("cache.disk={}", "plan={}")
UNDER_BUDGET = {
    "DiskGNN": ("cache.disk.resident=0.01",),
    "HierBatching": (
        *BUFFERED,
        "partition={streaming: {parts: 512}}",
        "sampler.neighbor.buffer={parts: 4, pinned: 0.001}",
    ),
    "Marius++": (
        *BUFFERED,
        "partition={random: {parts: 512}}",
        "sampler.neighbor.dense=true",
        "sampler.neighbor.buffer={parts: 8, order: sequential}",
    ),
}


def main() -> None:
    comparisons: dict[str, Callable[[argparse.Namespace], list[Json]]] = {
        "packing": packing,
        "budget": budget,
        "hierbatching": hierbatching,
        "dense": dense,
        "beta": beta,
    }
    cli = command_line(__doc__)
    cli.add_argument("--only", nargs="+", choices=comparisons, default=list(comparisons), help="these alone")
    cli.add_argument("--scratch", type=Path, help="a folder on the disk to measure")
    cli.add_argument("--cache", type=Path, help="keep the generated graphs here, for another time")
    args = cli.parse_args()

    results = []
    with tempfile.TemporaryDirectory(dir=args.scratch) as cache:
        args.cache = args.cache or cache
        for name in args.only:
            found = comparisons[name](args)
            print_table([table_row(result) for result in found])
            results += found
    finish(args, results)


def run(args: argparse.Namespace, name: str, spec: str, *overrides: str) -> Json:
    with tempfile.TemporaryDirectory(dir=args.scratch) as scratch:
        command = [args.gnnc, "run", ROOT / f"specs/papers/{spec}.yaml", "--json", "--out", f"{scratch}/run"]
        for setting in (f"run.threads={args.threads}", "expect={}", *overrides):
            command += ["--set", setting]
        data = {"GNNC_DATA": str(args.data)} if args.data else {}
        result = run_json(command, {**os.environ, **data, "GNNC_CACHE": str(args.cache)})
    test = result["metrics"]["test"]
    epochs = sum(len(run["losses"]) for run in result.get("runs") or [result])
    return {
        "name": name,
        "score": test.get("mrr", test.get("accuracy")),
        "epoch_seconds": result["timing"]["epoch_seconds"],
        "missed": [],
        **{key: result[key] for key in ("digest", "peak_rss_bytes")},
        **{key: count // epochs for key, count in result["counters"].items()},
    }


def packing(args: argparse.Namespace) -> list[Json]:
    in_memory = run(args, "In memory", "diskgnn", *IN_MEMORY)
    pages = run(args, "Pages on demand", "diskgnn", "plan={disable: [pack]}")
    packed = run(args, "DiskGNN", "diskgnn")
    for result in (pages, packed):
        require(result, result["digest"] == in_memory["digest"], "the digest changed")
    saving = pages["disk_bytes_read"] / packed["disk_bytes_read"]
    require(packed, saving >= PACKING_TARGET, f"{saving:.1f} times fewer bytes")
    return [in_memory, pages, packed]


def budget(args: argparse.Namespace) -> list[Json]:
    results = []
    for method, overrides in UNDER_BUDGET.items():
        settings = (*overrides, f"run.memory={BUDGET}B", "train={epochs: 1}")
        small, large = (
            run(args, f"{method}, {nodes:,} nodes", "diskgnn", *settings, f"dataset.generate.nodes={nodes}")
            for nodes in (1_600_000, 16_000_000)
        )
        growth = large["epoch_seconds"] / 10 / small["epoch_seconds"]
        require(large, large["peak_rss_bytes"] <= BUDGET, "it is over the budget")
        require(large, growth <= MOST_GROWTH, f"{growth:.1f} times as long for each training node")
        results += [small, large]
    return results


def hierbatching(args: argparse.Namespace) -> list[Json]:
    large = (on_large(args), "task=node_classification")
    results = []
    for data, settings, epochs in (("pubmed", (), 6), ("large graph", large, 2)):
        # Two passes make two epochs' updates.
        plain = (*settings, *UNBUFFERED, f"train.epochs={2 * epochs}")
        whole = run(args, f"In memory, {data}", "hierbatching", *plain)
        parts = run(args, f"HierBatching, {data}", "hierbatching", *settings, f"train.epochs={epochs}")
        require(parts, parts["score"] >= whole["score"] - MOST_ACCURACY_LOST, "it loses over a point")
        results += [whole, parts]
    return results


def dense(args: argparse.Namespace) -> list[Json]:
    results = []
    for hops in (3, 4):
        model = f"model=[{'sage: 8, ' * (hops - 1)}sage: classes]"
        settings = (*IN_MEMORY, model, f"sampler.neighbor.fanout={[10] * hops}", "train={epochs: 1}")
        apart = run(args, f"Layer by layer, {hops} hops", "diskgnn", *settings)
        once = run(args, f"DENSE, {hops} hops", "diskgnn", *settings, "sampler.neighbor.dense=true")
        require(once, once["edges_sampled"] < apart["edges_sampled"], "it draws no fewer edges")
        results += [apart, once]
    return results


def beta(args: argparse.Namespace) -> list[Json]:
    in_memory = run(args, "DistMult in memory", "marius", *UNBUFFERED)
    two_level = run(args, "Two-Level BETA", "marius")
    plain = run(args, "BETA", "marius", "sampler.neighbor.buffer.order=beta")
    require(two_level, two_level["score"] >= in_memory["score"] - MOST_MRR_LOST, "it loses over 0.02")
    return [in_memory, two_level, plain]


def table_row(result: Json) -> dict[str, str]:
    return {
        "Run": result["name"],
        "Epoch": duration(result["epoch_seconds"]),
        "Read": f"{result['disk_bytes_read'] / 1e6:,.0f} MB",
        "Packing": f"{result['disk_bytes_packed'] / 1e6:,.0f} MB",
        "Edges drawn": f"{result['edges_sampled']:,}",
        "Peak memory": f"{result['peak_rss_bytes'] / 2**20:,.0f} MiB",
        "Score": f"{result['score']:.3f}",
        "Met": "; ".join(result["missed"]) or "yes",
    }


if __name__ == "__main__":
    main()
