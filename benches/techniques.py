"""Measure what shared aggregates, macrobatches and one-bit features save. Exits with 1 on a missed target."""

import argparse
from collections.abc import Callable
from statistics import median

from harness import Json, command_line, duration, finish, print_table, require, run_gnnc

# The data set, the capacity, and the least ratio of aggregations.
HAG_TARGETS = [
    ("collab", 0.25, 2.9),
    ("collab", 0.6, 2.9),
    ("collab", 1, 10),
    ("imdb-multi", 1, 3),
    ("bzr-md", 1, 4.5),
]
# The least speed-up of an epoch on collab, at the best of those capacities.
HAG_SPEEDUP = 1.5
MACROBATCH_TARGET = 20
ONE_BIT_TARGET = 30
ONE_BIT_MAX_ACCURACY_LOSS = 0.015


def main() -> None:
    techniques: dict[str, Callable[[argparse.Namespace], list[Json]]] = {
        "hag": hag,
        "macrobatch": macrobatch,
        "one-bit": one_bit,
    }
    cli = command_line(__doc__)
    cli.add_argument("--only", nargs="+", choices=techniques, default=list(techniques), help="these alone")
    args = cli.parse_args()

    results = [result for name in args.only for result in techniques[name](args)]
    print_table([table_row(result) for result in results])
    finish(args, results)


def hag(args: argparse.Namespace) -> list[Json]:
    results = [
        contrast(
            args,
            name=f"HAG on {dataset}, capacity {capacity}",
            spec="papers/hag",
            dataset=dataset,
            off=["plan={disable: [hag]}"],
            on=[f"plan.hag.capacity={capacity}"],
            counter="aggregations",
            target=target,
        )
        for dataset, capacity, target in HAG_TARGETS
    ]
    best = max((it for it in results if "collab" in it["name"]), key=speedup)
    require(best, speedup(best) >= HAG_SPEEDUP, f"the best epoch is {speedup(best):.2f} times as fast")
    return results


def speedup(result: Json) -> float:
    return float(result["off"]["epoch_seconds"] / result["on"]["epoch_seconds"])


def macrobatch(args: argparse.Namespace) -> list[Json]:
    result = contrast(
        args,
        name="One macrobatch an epoch",
        spec="bench/sage-sampled",
        dataset="large",
        off=["sampler.neighbor.macrobatch=1"],
        on=["sampler.neighbor.macrobatch=epoch"],
        counter="feature_rows_fetched",
        target=MACROBATCH_TARGET,
    )
    if result["off"]["digest"] != result["on"]["digest"]:
        result["missed"].append("the digest changed")
    return [result]


def one_bit(args: argparse.Namespace) -> list[Json]:
    result = contrast(
        args,
        name="One-bit features",
        spec="bench/gcn-large",
        dataset="large",
        off=[],
        on=["cache.quantize.scalar.bits=1", "expect={}"],
        counter="feature_bytes_stored",
        target=ONE_BIT_TARGET,
    )
    lost = result["off"]["test_accuracy"] - result["on"]["test_accuracy"]
    if lost > ONE_BIT_MAX_ACCURACY_LOSS and not args.epochs:
        result["missed"].append(f"accuracy fell by {lost:.4f}, and the limit is {ONE_BIT_MAX_ACCURACY_LOSS}")
    return [result]


def contrast(
    args: argparse.Namespace,
    *,
    name: str,
    spec: str,
    dataset: str,
    off: list[str],
    on: list[str],
    counter: str,
    target: float,
) -> Json:
    """Runs a spec under two lists of overrides in turn. `on` should cut the counter `target` times."""
    turns = [[run_gnnc(args, spec, dataset, *side) for side in (off, on)] for _ in range(args.repeats)]
    before, after = (summary(runs, counter) for runs in zip(*turns, strict=True))
    ratio = before["count"] / after["count"]
    missed = [miss for run in turns[0] for miss in run["missed"]]
    if ratio < target:
        missed.append(f"{counter} fell {ratio:.2f} times, and the target is {target}")
    return {
        "name": name,
        "counter": counter,
        "off": before,
        "on": after,
        "ratio": ratio,
        "target": target,
        "missed": missed,
    }


def summary(runs: tuple[Json, ...], counter: str) -> Json:
    """Only the times differ from one run to the next."""
    return {
        "count": runs[0]["counters"][counter],
        "digest": runs[0]["digest"],
        "test_accuracy": runs[0]["metrics"]["test"]["accuracy"],
        "epoch_seconds": median(run["timing"]["epoch_seconds"] for run in runs),
        "prepare_seconds": median(run["timing"]["prepare_seconds"] for run in runs),
    }


def table_row(result: Json) -> dict[str, str]:
    def both(key: str, show: Callable[[float], str]) -> str:
        return " / ".join(show(result[side][key]) for side in ("off", "on"))

    return {
        "Technique": result["name"],
        "Counter": f"`{result['counter']}`",
        "Off / on": both("count", "{:,}".format),
        "Ratio": f"{result['ratio']:.2f}x",
        "Target": f"{result['target']}x",
        "Epoch": both("epoch_seconds", duration),
        "Preparation": both("prepare_seconds", duration),
        "Accuracy": both("test_accuracy", "{:.3f}".format),
        "Met": "no" if result["missed"] else "yes",
    }


if __name__ == "__main__":
    main()
