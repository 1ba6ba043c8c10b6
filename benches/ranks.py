"""Measure what the methods for several ranks save, under Open MPI. Exits with 1 on a missed target."""

import argparse
from collections.abc import Callable

from harness import (
    LOCAL_LAUNCH,
    Json,
    command_line,
    duration,
    finish,
    on_large,
    print_table,
    require,
    run_paper,
)

MACROBATCH_TARGET = 7.8
MAX_FEATURE_SHARE = 0.3
SPEED_TARGET = 1.6
STALE_MAX_BYTES, STALE_MAX_LOSS = 0.7, 0.01
ANNEALED_MAX_BYTES, ANNEALED_MAX_LOSS = 0.35, 0.02


def main() -> None:
    comparisons: dict[str, Callable[[argparse.Namespace], list[Json]]] = {
        "sampling": sampling,
        "speed": speed,
        "sancus": sancus,
        "varco": varco,
    }
    cli = command_line(__doc__)
    cli.add_argument("--only", nargs="+", choices=comparisons, default=list(comparisons), help="these alone")
    cli.add_argument("--launcher", default=LOCAL_LAUNCH, help="the command before `-n N`")
    args = cli.parse_args()

    results = []
    for name in args.only:
        found = comparisons[name](args)
        print_table([table_row(result) for result in found])
        results += found
    finish(args, results)


def run(args: argparse.Namespace, name: str, spec: str, ranks: int, *overrides: str) -> Json:
    """Runs a paper's spec on ranks of one thread each."""
    settings = ["expect={}", *overrides]
    if args.epochs:
        settings += [f"train.epochs={args.epochs}", f"train.eval_every={args.epochs}"]
    result = run_paper(args, spec, *settings, ranks=ranks)
    kept = {key: result.get(key, []) for key in ("digest", "counters", "ranks", "timing")}
    return {"name": name, "accuracy": result["metrics"]["test"]["accuracy"], "missed": [], **kept}


def share(result: Json, baseline: Json, counter: str) -> float:
    return float(result["counters"][counter] / baseline["counters"][counter])


def sampling(args: argparse.Namespace) -> list[Json]:
    settings = [on_large(args), "train.epochs=1"]
    plain = run(args, "Random parts", "distdgl", 4, *settings, "partition=random")
    metis = run(args, "DistDGL: METIS", "distdgl", 4, *settings)
    blocks = run(args, "ByteGNN: blocks", "bytegnn", 4, *settings)
    whole = run(args, "BatchGNN: one macrobatch", "batchgnn", 4, *settings)
    for result in (metis, blocks):
        require(result, share(result, plain, "remote_rows") < 1, "no fewer rows than random parts")
    require(whole, share(plain, whole, "remote_rows") >= MACROBATCH_TARGET, "too many remote rows")
    require(whole, whole["digest"] == plain["digest"], "the digest changed")
    for result in (plain, metis, blocks, whole):
        nodes = [rank["nodes"] for rank in result["ranks"]]
        require(result, max(nodes) <= MAX_FEATURE_SHARE * sum(nodes), "a rank holds too many rows")
    return [plain, metis, blocks, whole]


def speed(args: argparse.Namespace) -> list[Json]:
    settings = [on_large(args), "sampler.neighbor.macrobatch=auto"]
    one = run(args, "Sampled SAGE, 1 rank", "distdgl", 1, *settings)
    two = run(args, "Sampled SAGE, 2 ranks", "distdgl", 2, *settings)
    ratio = one["timing"]["epoch_seconds"] / two["timing"]["epoch_seconds"]
    require(two, ratio >= SPEED_TARGET, f"{ratio:.2f} times as fast")
    return [one, two]


def weigh(result: Json, baseline: Json, most_bytes: float, most_loss: float) -> None:
    sent = share(result, baseline, "bytes_sent")
    require(result, sent <= most_bytes, f"it sends {sent:.3f} of the bytes")
    require(result, result["accuracy"] >= baseline["accuracy"] - most_loss, "it loses too much accuracy")


def sancus(args: argparse.Namespace) -> list[Json]:
    rules = ["fixed: 0", "fixed: 3", "adaptive: 3", "variation: 0.2"]
    fresh, *stale = (
        run(args, f"SANCUS, {it}", "sancus", 4, f"distributed.halo.stale={{{it}}}") for it in rules
    )
    for result in stale:
        weigh(result, fresh, STALE_MAX_BYTES, STALE_MAX_LOSS)
    return [run(args, "GCN, exact halo", "sancus", 4, "distributed.halo=exact"), fresh, *stale]


def varco(args: argparse.Namespace) -> list[Json]:
    full = run(args, "SAGE, ratio 1", "varco", 8, "distributed.halo={compress: 1}")
    annealed = run(args, "VARCO", "varco", 8)
    silent = run(args, "SAGE, no halo", "varco", 8, "distributed.halo=none")
    weigh(annealed, full, ANNEALED_MAX_BYTES, ANNEALED_MAX_LOSS)
    require(annealed, annealed["accuracy"] > silent["accuracy"], "no better than no communication")
    return [full, annealed, silent]


def table_row(result: Json) -> dict[str, str]:
    nodes = [rank["nodes"] for rank in result["ranks"]] or [1]
    return {
        "Run": result["name"],
        "Remote rows": f"{result['counters']['remote_rows']:,}",
        "Bytes sent": f"{result['counters']['bytes_sent']:,}",
        "Largest share": f"{max(nodes) / sum(nodes):.3f}",
        "Epoch": duration(result["timing"]["epoch_seconds"]),
        "Accuracy": f"{result['accuracy']:.3f}",
        "Met": "; ".join(result["missed"]) or "yes",
    }


if __name__ == "__main__":
    main()
