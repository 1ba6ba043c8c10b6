"""Times the benchmark workloads on the GPU, beside PyG on the same GPU where it is installed."""

import json
import sys
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from .machine import ROOT, Failure, Findings, Json, Machine, json_of

LARGE = {"nodes": 169_343, "edges": 1_166_243, "features": 128, "classes": 40, "train": 0.54}
TINY = {**LARGE, "nodes": 400, "edges": 1600}


@dataclass(frozen=True)
class Workload:
    spec: str
    dataset: str
    # PyG's script and arguments. Its sampler runs on the host and needs another package, so SAGE has none.
    peer: str = ""
    overrides: tuple[str, ...] = ()
    score: tuple[str, str] = ("test", "accuracy")


GCN = "peer_nodes.py pyg gcn"
WORKLOADS = {
    "gcn-large": Workload("gcn-large", "large", GCN),
    "gcn-large, tf32": Workload("gcn-large", "large", overrides=("run.precision=tf32",)),
    "gcn-large, bf16": Workload("gcn-large", "large", overrides=("run.precision=bf16",)),
    "gat-large": Workload("gat-large", "large", "peer_nodes.py pyg gat --hidden 128 --heads 4 --layers 2"),
    "attention-large": Workload("attention-large", "large"),
    # With more epochs than the spec's two, the median is that of a warm one.
    "sage-sampled": Workload("sage-sampled", "large", overrides=("train.epochs=6", "train.eval_every=6")),
    "gcn-cora": Workload(
        "gcn-cora", "cora", f"{GCN} --hidden 16 --layers 2 --weight-decay 5e-4 --row-normalize"
    ),
    "gin-proteins": Workload("gin-proteins", "proteins", "peer_graphs.py"),
    "tgn-uci": Workload("tgn-uci", "uci", "peer_events.py", score=("val", "ap")),
}


def large_graph(machine: Machine) -> Path | None:
    """The benchmarks' own graph, if this Python can make it. Otherwise gnnc generates one of its shape."""
    if machine.is_quick or not (find_spec("numpy") and find_spec("pyarrow")):
        return None
    folder = machine.scratch / "large"
    return (
        folder
        if machine.call(sys.executable, ROOT / "benches/make_graph.py", folder).returncode == 0
        else None
    )


def milliseconds(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def measure(machine: Machine, workload: Workload, folder: Path | None) -> tuple[Json, str]:
    """Gives gnnc's result, and its table of the kernels' times."""
    shape = json.dumps({"generate": TINY if machine.is_quick else LARGE})
    data = [f"dataset.path={json.dumps(str(folder))}"] if folder else [f"dataset={shape}", "expect={}"]
    brief = ["train.epochs=3"] if machine.is_quick else []
    spec = ROOT / f"specs/bench/{workload.spec}.yaml"
    result, messages = machine.train(spec, "run.device=cuda", *data, *workload.overrides, *brief)
    return result, messages[messages.rfind("\nStages") :].strip()


def workloads(machine: Machine, found: Findings) -> None:
    large, rows, profiles = large_graph(machine), [], []
    for name, workload in list(WORKLOADS.items())[: 1 if machine.is_quick else None]:
        folder = large if workload.dataset == "large" else ROOT / "data" / workload.dataset
        if folder and not folder.is_dir():
            profiles += [f"{name} was not run: the archive has no {workload.dataset}.", ""]
            continue
        try:
            result, profile = measure(machine, workload, folder)
            (part, metric), seconds = workload.score, result["timing"]["epoch_seconds"]
            found.failures += [f"{name}: {miss}" for miss in result["missed"]]
            profiles += [f"### {name}", "", "```text", profile, "```", ""]
            row = {"Workload": name, "gnnc": milliseconds(seconds), "PyG": "", "Speed-up": ""}
            rows.append(row)
            row["Score, gnnc / PyG"] = f"{result['metrics'][part][metric]:.3f}"
            if workload.peer and folder and find_spec("torch_geometric"):
                script, *words = workload.peer.split()
                words += ["--device", "cuda", "--epochs", str(len(result["losses"]))]
                peer = json_of(machine.call(sys.executable, ROOT / "benches" / script, *words, folder))
                row["PyG"] = milliseconds(peer["epoch_seconds"])
                row["Speed-up"] = f"{peer['epoch_seconds'] / seconds:.1f}x"
                row["Score, gnnc / PyG"] += f" / {peer[f'{part}_{metric}']:.3f}"
        except Failure as failure:
            found.failures.append(f"{name}: {failure}")
    found.lines += ["The median epoch of one run of each program. The large graph is generated.", ""]
    found.table(rows)
    found.lines += profiles
