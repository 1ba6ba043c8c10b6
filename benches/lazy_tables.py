"""Times a sampled step as an embedding table grows tenfold, with `train.lazy` and without.

The graphs are generated with the same degrees and the same number of training nodes, so a step does the same
work on both. With `train.lazy`, the larger table may add at most a fifth to a step.
"""

import json
import os
import tempfile
from argparse import Namespace
from pathlib import Path

from harness import Json, command_line, duration, finish, positive, print_table, require, run_json

BATCH = 512
STEPS = 40
GROWTH = 10
MOST = 1.2


def step_seconds(args: Namespace, rows: int, lazy: bool) -> float:
    """The median epoch of one run, divided by its steps."""
    epochs = args.epochs or 5
    graph = {"nodes": rows, "features": 1, "degrees": "uniform", "train": BATCH * STEPS / rows, "val": 0}
    spec = {
        "dataset": {"generate": graph},
        "task": "node_classification",
        "sampler": {"neighbor": {"fanout": [5, 5], "batch_size": BATCH}},
        "model": [{"embedding": 64}, {"sage": 64}, "relu", {"sage": "classes"}],
        "train": {"epochs": epochs, "eval_every": epochs, "lazy": [0] if lazy else []},
        "run": {"threads": args.threads, "device": args.device},
    }
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "spec.yaml"
        path.write_text(json.dumps(spec))
        command = [args.gnnc, "run", path, "--json", "--out", f"{scratch}/run"]
        result = run_json(command, {**os.environ, "GNNC_CACHE": f"{scratch}/cache"})
    return float(result["timing"]["epoch_seconds"]) / STEPS


def measure(args: Namespace, lazy: bool) -> Json:
    """Takes the two sizes in turn, and keeps the fastest run of each."""
    sizes = [args.rows, GROWTH * args.rows]
    runs = [[step_seconds(args, rows, lazy) for rows in sizes] for _ in range(args.repeats)]
    small, large = (min(times) for times in zip(*runs, strict=True))
    result: Json = {
        "name": "lazy" if lazy else "dense",
        "rows": sizes,
        "seconds": [small, large],
        "missed": [],
    }
    require(result, not lazy or large <= MOST * small, f"a step takes {large / small:.2f} times as long")
    return result


def main() -> None:
    cli = command_line(__doc__)
    cli.add_argument("--rows", type=positive, default=200_000, help="of the smaller table")
    cli.add_argument("--device", default="cpu", help="`run.device`")
    cli.add_argument("--lazy-only", action="store_true", help="leave out the dense optimiser")
    args = cli.parse_args()
    results = [measure(args, lazy) for lazy in ([True] if args.lazy_only else [True, False])]
    print_table(
        [
            {
                "Optimiser": result["name"],
                **{
                    f"{rows:,} rows": duration(took)
                    for rows, took in zip(result["rows"], result["seconds"], strict=True)
                },
                "Ratio": f"{result['seconds'][1] / result['seconds'][0]:.2f}",
            }
            for result in results
        ]
    )
    finish(args, results)


if __name__ == "__main__":
    main()
