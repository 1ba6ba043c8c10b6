"""Time gnnc against PyG and DGL on the workloads in specs/bench. Exits with 1 if a target is missed.

The programs take turns, so that a noisy machine slows them alike. Each peer needs its own environment:

    pip install torch==2.12.1 torch_geometric==2.8.1 pyarrow scikit-learn
    pip install torch==2.2.1 dgl==2.1.0 torchdata==0.7.1 'numpy<2' 'pyarrow<18' \\
        pandas pyyaml pydantic setuptools packaging

The heterogeneous workloads run against PyG with pyg-lib, which has its grouped products:

    micromamba create -p DIR -c conda-forge python=3.11 pyg-lib=0.4.0 'pytorch=2.7.1=cpu*' pip pyarrow
    DIR/bin/pip install torch_geometric==2.6.1
"""

import argparse
import os
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from harness import (
    ROOT,
    Json,
    command_line,
    data_folder,
    duration,
    fail,
    finish,
    print_table,
    run_gnnc,
    run_json,
)

MAX_MEMORY_RATIO = 0.5
# These make a peer up to twice as fast and twice as large, so it is timed with them and weighed without.
FAST_ALLOCATOR = {
    "MALLOC_MMAP_MAX_": "0",
    "MALLOC_TRIM_THRESHOLD_": str(16 << 30),
    "GLIBC_TUNABLES": "glibc.malloc.hugetlb=1",
}


@dataclass(frozen=True)
class Workload:
    dataset: str
    # The least speed-up over the fastest peer.
    target: float
    # Each peer's script and arguments, the fastest known first.
    peers: dict[str, str]
    # The part of the split, and the metric, that show equal quality.
    score: tuple[str, str] = ("test", "accuracy")
    # How far below the peer's it may be.
    max_loss: float = 0.01
    # A short workload is noisier, and runs this many times as often.
    rounds: int = 1
    # For a variant: the spec that it changes, and how.
    spec: str | None = None
    overrides: tuple[str, ...] = ()


CORA = "--hidden 16 --layers 2 --weight-decay 5e-4 --row-normalize"
GAT = "--hidden 128 --heads 4 --layers 2"
GCN_PEERS = {"dgl": "peer_nodes.py dgl gcn", "pyg": "peer_nodes.py pyg gcn"}
WORKLOADS = {
    "gcn-cora": Workload(
        "cora", 25, {"pyg": f"peer_nodes.py pyg gcn {CORA}", "dgl": f"peer_nodes.py dgl gcn {CORA}"}, rounds=3
    ),
    "gcn-large": Workload("large", 1.8, GCN_PEERS),
    "gcn-large-bf16": Workload(
        "large", 2.5, GCN_PEERS, max_loss=0.005, spec="gcn-large", overrides=("run.precision=bf16",)
    ),
    "gat-large": Workload(
        "large", 6, {"dgl": f"peer_nodes.py dgl gat {GAT}", "pyg": f"peer_nodes.py pyg gat {GAT} --compile"}
    ),
    "sage-sampled": Workload("large", 2, {"dgl": "peer_nodes.py dgl sage --fanout 15 10 5 --lr 0.003"}),
    "gin-proteins": Workload("proteins", 3.5, {"pyg": "peer_graphs.py"}, rounds=3),
    "tgn-uci": Workload("uci", 8, {"pyg": "peer_events.py"}, ("val", "ap"), rounds=3),
    "hgt-dblp": Workload("hgb-dblp", 6, {"pyg_lib": "peer_typed.py hgt"}),
    "hetero-sage-dblp": Workload("hgb-dblp", 6, {"pyg_lib": "peer_typed.py sage"}),
    "attention-large": Workload(
        "large", 4, {"dgl": "peer_nodes.py dgl gatv2 --hidden 128 --heads 1 --layers 2"}
    ),
}


def main() -> None:
    cli = command_line(__doc__)
    cli.add_argument("--pyg", type=Path, help="a Python interpreter that has PyG")
    cli.add_argument("--pyg-lib", type=Path, help="a Python interpreter that has PyG with pyg-lib")
    cli.add_argument("--dgl", type=Path, help="a Python interpreter that has DGL")
    cli.add_argument("--fastest", action="store_true", help="run only each workload's fastest known peer")
    cli.add_argument("--only", nargs="+", choices=WORKLOADS, default=list(WORKLOADS), help="these workloads")
    args = cli.parse_args()

    # Everything is looked for before the first long run.
    for name in args.only:
        data_folder(args, WORKLOADS[name].dataset)
        for peer in peers_of(args, WORKLOADS[name]):
            if not getattr(args, peer):
                fail(f"{name} needs --{peer.replace('_', '-')}")

    peer_runs: dict[str, Json] = {}
    results = [measure(args, name, peer_runs) for name in args.only]
    print_table([table_row(result) for result in results])
    finish(args, results)


def peers_of(args: argparse.Namespace, workload: Workload) -> list[str]:
    return list(workload.peers)[: 1 if args.fastest else None]


def measure(args: argparse.Namespace, name: str, peer_runs: dict[str, Json]) -> Json:
    """`peer_runs` keeps each run of a peer, so that a variant is set against the same ones as its spec."""
    workload = WORKLOADS[name]
    spec = workload.spec or name

    def peer_run(turn: int, peer: str, epochs: int, allocator: dict[str, str]) -> Json:
        key = repr((spec, turn, peer, epochs, allocator))
        if key not in peer_runs:
            peer_runs[key] = run_peer(args, workload, peer, epochs, allocator)
        return peer_runs[key]

    own: list[Json] = []
    theirs: dict[str, list[Json]] = {peer: [] for peer in peers_of(args, workload)}
    for turn in range(args.repeats * workload.rounds):
        own.append(run_gnnc(args, f"bench/{spec}", workload.dataset, *workload.overrides))
        epochs = len(own[0]["losses"])
        for peer, runs in theirs.items():
            runs.append(peer_run(turn, peer, epochs, FAST_ALLOCATOR))

    part, metric = workload.score
    gnnc = summary(
        [run["timing"]["epoch_seconds"] for run in own], [run["metrics"][part][metric] for run in own]
    )
    peers = {
        peer: summary([run["epoch_seconds"] for run in runs], [run[f"{part}_{metric}"] for run in runs])
        for peer, runs in theirs.items()
    }
    fastest = min(peers, key=lambda peer: peers[peer]["epoch_seconds"])
    rival = peers[fastest]
    gnnc["peak_rss_bytes"] = max(run["peak_rss_bytes"] for run in own)
    # A short run can only understate the peer's peak, which is in its favour.
    rival["peak_rss_bytes"] = peer_run(0, fastest, 2 if epochs > 3 else 1, {})["peak_rss_bytes"]

    speedup = rival["epoch_seconds"] / gnnc["epoch_seconds"]
    memory_ratio = gnnc["peak_rss_bytes"] / rival["peak_rss_bytes"]
    missed = list(own[0]["missed"])
    if speedup < workload.target:
        missed.append(f"{speedup:.2f} times as fast as {fastest}, and the target is {workload.target}")
    if memory_ratio > MAX_MEMORY_RATIO:
        missed.append(f"{memory_ratio:.2f} of {fastest}'s memory, and the limit is {MAX_MEMORY_RATIO}")
    if gnnc["score"] < rival["score"] - workload.max_loss:
        missed.append(f"it scores {gnnc['score']:.3f}, and {fastest} {rival['score']:.3f}")
    return {
        "name": name,
        "epochs": epochs,
        "gnnc": gnnc,
        "peers": peers,
        "fastest_peer": fastest,
        "speedup": speedup,
        "target": workload.target,
        "memory_ratio": memory_ratio,
        "missed": missed,
    }


def run_peer(
    args: argparse.Namespace, workload: Workload, peer: str, epochs: int, allocator: dict[str, str]
) -> Json:
    script, *words = workload.peers[peer].split()
    command = [getattr(args, peer), ROOT / "benches" / script, *words, "--epochs", str(epochs)]
    inherited = {key: value for key, value in os.environ.items() if key not in FAST_ALLOCATOR}
    threads = dict.fromkeys(["OMP_NUM_THREADS", "MKL_NUM_THREADS"], str(args.threads))
    environment = {**inherited, **threads, **allocator, "DGLBACKEND": "pytorch"}
    return run_json([*command, data_folder(args, workload.dataset)], environment)


def summary(seconds: list[float], scores: list[float]) -> Json:
    return {"epoch_seconds": median(seconds), "each_run": seconds, "score": median(scores)}


def table_row(result: Json) -> dict[str, str]:
    gnnc, peers = result["gnnc"], result["peers"]
    rival = peers[result["fastest_peer"]]
    megabytes = " / ".join(f"{side['peak_rss_bytes'] / 1e6:.0f}" for side in (gnnc, rival))
    return {
        "Workload": f"`{result['name']}`",
        "gnnc": duration(gnnc["epoch_seconds"]),
        "PyG": "".join(
            duration(peers[name]["epoch_seconds"]) for name in ("pyg", "pyg_lib") if name in peers
        ),
        "DGL": duration(peers["dgl"]["epoch_seconds"]) if "dgl" in peers else "",
        "Speed-up": f"{result['speedup']:.2f}x",
        "Target": f"{result['target']}x",
        "Memory, gnnc / peer": f"{megabytes} MB = {result['memory_ratio']:.2f}",
        "Score, gnnc / peer": f"{gnnc['score']:.3f} / {rival['score']:.3f}",
        "Met": "no" if result["missed"] else "yes",
    }


if __name__ == "__main__":
    main()
