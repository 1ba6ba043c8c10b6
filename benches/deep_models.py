"""Time ωGCN, pGNN, EGLD and CSGO against plain PyTorch. Exits with 1 if a target is missed.

gnnc runs the specs in specs/papers, on one stored split. The peer, peer_deep.py, needs torch and pyarrow.
"""

import argparse
import os
import tempfile
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from compare import FAST_ALLOCATOR
from harness import ROOT, Json, command_line, data_folder, duration, finish, print_table, run_gnnc, run_json

TARGET = 3
EPOCHS = 60
# Rounding can tip a spike, or the weight of an edge whose ends nearly tie.
LEAST_EQUAL_ROWS = 0.95


@dataclass(frozen=True)
class Workload:
    spec: str
    dataset: str
    split: str
    overrides: tuple[str, ...] = ()


WORKLOADS = {
    "omega-gcn": Workload("omega-gnn", "cora", "split"),
    "pgnn-2": Workload("p-gnn", "cora", "split"),
    "pgnn-1.5": Workload("p-gnn", "cora", "split", ("model.3.pgnn.p=1.5",)),
    "egld": Workload("dual-channel-cgnn", "texas", "split_0"),
    "csgo": Workload("csgo", "texas", "split_0"),
}


def main() -> None:
    cli = command_line(__doc__)
    cli.add_argument("--torch", type=Path, required=True, help="a Python interpreter that has PyTorch")
    cli.add_argument("--only", nargs="+", choices=WORKLOADS, default=list(WORKLOADS), help="these models")
    cli.set_defaults(epochs=EPOCHS)
    args = cli.parse_args()
    for name in args.only:
        data_folder(args, WORKLOADS[name].dataset)
    results = [measure(args, name) for name in args.only]
    print_table([table_row(result) for result in results])
    finish(args, results)


def run_both(args: argparse.Namespace, name: str) -> tuple[Json, Json]:
    workload = WORKLOADS[name]
    overrides = [f"task.node_classification.split={workload.split}", "train.seed=0", *workload.overrides]
    threads = dict.fromkeys(["OMP_NUM_THREADS", "MKL_NUM_THREADS"], str(args.threads))
    with tempfile.TemporaryDirectory() as scratch:
        run = Path(scratch) / "run"
        own = run_gnnc(args, f"papers/{workload.spec}", workload.dataset, *overrides, out=run)
        command = [args.torch, ROOT / "benches/peer_deep.py", name, data_folder(args, workload.dataset), run]
        command += ["--split", workload.split, "--epochs", str(args.epochs)]
        return own, run_json(command, {**os.environ, **threads, **FAST_ALLOCATOR})


def measure(args: argparse.Namespace, name: str) -> Json:
    runs = [run_both(args, name) for _ in range(args.repeats)]
    own = median(run["timing"]["epoch_seconds"] for run, _ in runs)
    theirs = median(peer["epoch_seconds"] for _, peer in runs)
    equal_rows = min(peer["equal_rows"] for _, peer in runs)
    missed = []
    if theirs / own < TARGET:
        missed.append(f"{theirs / own:.2f} times as fast as PyTorch, and the target is {TARGET}")
    if equal_rows < LEAST_EQUAL_ROWS:
        missed.append(f"PyTorch gives the same outputs for only {equal_rows:.1%} of the nodes")
    return {
        "name": name,
        "gnnc_epoch_seconds": own,
        "torch_epoch_seconds": theirs,
        "speedup": theirs / own,
        "equal_rows": equal_rows,
        "missed": missed,
    }


def table_row(result: Json) -> dict[str, str]:
    return {
        "Model": f"`{result['name']}`",
        "Data": WORKLOADS[result["name"]].dataset,
        "gnnc": duration(result["gnnc_epoch_seconds"]),
        "PyTorch": duration(result["torch_epoch_seconds"]),
        "Speed-up": f"{result['speedup']:.2f}x",
        "Target": f"{TARGET}x",
        "Nodes with equal outputs": f"{result['equal_rows']:.1%}",
        "Met": "no" if result["missed"] else "yes",
    }


if __name__ == "__main__":
    main()
