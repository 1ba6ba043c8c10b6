"""Run each task at twice the least accepted `run.memory`. Exits with 1 if a peak is over 1.05 budgets.

The peak is the process's own, from wait4. `predict` is measured too, under the run's budget.
"""

import argparse
import json
import os
import random
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from harness import Json, command_line, fail, finish, print_table, require

MAX_PEAK = 1.05
MIB = 1 << 20
UNITS = {"KiB": 1 / 1024, "MiB": 1, "GiB": 1024}


@dataclass
class Case:
    name: str
    dataset: str
    task: str
    model: str
    more: str = ""
    # The flags of each call of `predict`. `--data` names the same files again, which plans for them anew.
    products: Sequence[Sequence[str]] = field(default_factory=lambda: [[]])


def write_csv(path: Path, header: str, rows: Iterable[str]) -> None:
    path.parent.mkdir(exist_ok=True)
    with path.open("w") as file:
        file.write(header + "\n")
        file.writelines(row + "\n" for row in rows)


def write_edges(folder: Path, nodes: int, edges: int, width: int, name: Callable[[int], str]) -> None:
    """Edges in order of time, with a class, a target and `width` features."""
    draw = random.Random(0)
    write_csv(folder / "nodes.csv", "id,features", (f"{name(it)},{it % 7}" for it in range(nodes)))
    header = ",".join(["src,dst,time,label,target", *(f"x{at}" for at in range(width))])
    features = ["".join(f",{draw.randrange(10)}" for _ in range(width)) for _ in range(97)]
    rows = (
        f"{name(draw.randrange(nodes))},{name(draw.randrange(nodes))},{at},{draw.randrange(40)},{at % 9}"
        + features[at % 97]
        for at in range(edges)
    )
    write_csv(folder / "edges.csv", header, rows)


def write_series(folder: Path, sensors: int, steps: int, is_long: bool) -> None:
    def reading(step: int, sensor: int) -> int:
        return (step * 7 + sensor * 13) % 101

    if is_long:
        rows = (f"{at},s{it},{reading(at, it)}" for at in range(steps) for it in range(sensors))
        write_csv(folder / "series.csv", "time,node,value", rows)
    else:
        header = ",".join(["time", *(f"s{it}" for it in range(sensors))])
        rows = (f"{at}," + ",".join(str(reading(at, it)) for it in range(sensors)) for at in range(steps))
        write_csv(folder / "series.csv", header, rows)


FILES: dict[str, Callable[[Path], None]] = {
    "edges": lambda folder: write_edges(folder, 20_000, 1_000_000, 0, str),
    "named": lambda folder: write_edges(folder, 20_000, 400_000, 0, lambda it: f"account-{it:032}"),
    "featured": lambda folder: write_edges(folder, 2_000, 200_000, 64, str),
    "wide": lambda folder: write_series(folder, 300, 6_000, is_long=False),
    "long": lambda folder: write_series(folder, 100, 15_000, is_long=True),
}


def generated(settings: str) -> str:
    return f"{{generate: {{{settings}}}}}"


def cases() -> list[Case]:
    gcn, pooled = "gcn: 16, relu, gcn: classes", "gin: 16, pool: mean, linear: classes"
    graphs = generated("nodes: 400000, graphs: 20000, features: 16")
    in_batches, few = "sampler: {graphs: {batch_size: 64}}", "link_prediction: {candidates: 5}"
    featured = (
        f"{{edges: {{path: featured/edges.csv, features: [{', '.join(f'x{at}' for at in range(64))}]}}}}"
    )
    rows = [[], ["--probabilities"], ["--embeddings"]]
    top = ["--top", "5", "--from", "1"]
    return [
        Case("nodes", generated("nodes: 300000"), "node_classification", gcn, products=rows),
        Case(
            "many classes",
            generated("nodes: 40000, classes: 300, features: 4"),
            "node_classification",
            gcn,
            products=rows,
        ),
        Case(
            "sampled",
            generated("nodes: 200000, features: 128, train: 0.02"),
            "node_classification",
            "sage: 16, relu, sage: classes",
            "sampler: {neighbor: {fanout: [5, 5]}}",
        ),
        Case(
            "parts",
            generated("nodes: 100000, edges: 1000000, features: 4"),
            "node_classification",
            "gcn: classes",
            "partition: {metis: {parts: 8}}\nsampler: {cluster: {batch_size: 1}}",
        ),
        Case("weights", generated("nodes: 300"), "node_classification", "linear: 2500, linear: 2500, " + gcn),
        Case(
            "shared weights",
            generated("nodes: 100"),
            "node_classification",
            "linear: 4, jumping_knowledge: {body: [linear: 4], times: 100, merge: lstm}, linear: classes",
        ),
        Case(
            "dense graph",
            generated("nodes: 50000, edges: 3000000, features: 2"),
            "node_regression: {label: target}",
            "sage: 1",
        ),
        Case("graphs", graphs, "graph_classification", pooled, in_batches, rows),
        Case("one batch", graphs, "graph_regression: {label: target}", pooled),
        Case("classes", "{path: edges}", "edge_classification", "gcn: 8, pair_mlp: 8", products=rows),
        Case("long ids", "{path: named}", "edge_regression: {label: target}", "gcn: 8, pair_mlp: 8"),
        Case(
            "links",
            generated("nodes: 100000, edges: 1000000, features: 4"),
            few,
            "gcn: 8, dot",
            products=[[], top, ["--embeddings"]],
        ),
        Case(
            "three splits",
            "{path: named}",
            "link_prediction: {candidates: 5, split: {random: {repeats: 3}}}",
            "gcn: 8, dot",
        ),
        Case(
            "all candidates",
            generated("nodes: 3000"),
            "link_prediction",
            "gcn: 16, pair_mlp: 16",
            products=[[], ["--top", "300"]],
        ),
        Case(
            "maps",
            generated("nodes: 5000"),
            "alignment: {perturb: {edges: 0.02, targets: 1}, maps: {basis: 100}}",
            "gadl: 16",
            products=[[], ["--top", "200"]],
        ),
        Case(
            "no maps",
            generated("nodes: 6000, edges: 300000"),
            "alignment: {perturb: {edges: 0.02, targets: 4}, maps: {basis: 0}}",
            "gcn: 8",
        ),
        Case(
            "events",
            "{path: edges}",
            "temporal_link_prediction",
            "embedding: 4, dot",
            products=[[], ["--data", "edges"], top],
        ),
        Case(
            "negatives",
            "{path: named}",
            "temporal_link_prediction: {negatives: {count: 20, sampling: historical}}",
            "embedding: 4, dot",
        ),
        Case(
            "features",
            featured,
            "temporal_link_prediction",
            "memory: {out: 8, time: 4}, pair_concat",
            products=[[], ["--data", "featured"], ["--embeddings"]],
        ),
        Case(
            "classes", "{path: named}", "temporal_node_classification", "embedding: 4, pair_concat", "", rows
        ),
        Case(
            "snapshots",
            generated("nodes: 10000, snapshots: 30, features: 2"),
            "snapshot_link_prediction: {window: 2, negatives: 3}",
            "gcn: 8, dot",
            products=[top, ["--backtest"]],
        ),
        Case(
            "all pairs",
            generated("nodes: 2000, snapshots: 6, features: 2"),
            "snapshot_link_prediction: {window: 1, split: {chronological: {train: 0.6, val: 0.2}}}",
            "gcn: 8, dot",
        ),
        Case(
            "many steps",
            generated("nodes: 1000, snapshots: 40, features: 2"),
            "snapshot_forecast: {window: 2}",
            "linear: classes",
            products=[[], ["--top", "5"], ["--backtest"]],
        ),
        Case(
            "horizon",
            generated("nodes: 800, snapshots: 30, features: 2"),
            "snapshot_forecast: {window: 2, horizon: 3}",
            "linear: classes",
        ),
        Case(
            "snapshots",
            generated("nodes: 30000, snapshots: 10, features: 4, classes: 50"),
            "snapshot_node_classification",
            gcn,
            products=rows,
        ),
        Case(
            "wide table",
            "{path: wide}",
            "forecast: {window: 6, horizon: 12}",
            "linear: classes",
            products=[[], ["--backtest"]],
        ),
        Case("long table", "{path: long}", "forecast: {window: 4, horizon: 2}", "linear: classes"),
    ]


@dataclass
class Outcome:
    status: int
    peak: int
    errors: str


def call(args: argparse.Namespace, folder: Path, *words: str) -> Outcome:
    """Runs gnnc with a cold cache."""
    with tempfile.TemporaryDirectory(dir=folder) as cache, tempfile.TemporaryFile("w+") as errors:
        child = subprocess.Popen(
            [args.gnnc.resolve(), *words],
            cwd=folder,
            env={**os.environ, "GNNC_CACHE": cache},
            stdout=subprocess.DEVNULL,
            stderr=errors,
        )
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        errors.seek(0)
        return Outcome(
            child.returncode, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024), errors.read()
        )


def least_budget(args: argparse.Namespace, folder: Path) -> int:
    """In MiB, to within 3%. Each refusal says what it needs, which is the next guess."""
    refused, accepted, guess = 0, None, 1
    while accepted is None or accepted - refused > max(1, accepted * 0.03):
        outcome = call(args, folder, "compile", "spec.yaml", "--set", f"run.memory={guess}MiB")
        if outcome.status == 0:
            is_first, accepted = accepted is None, guess
            guess = int(guess * 0.97) + 1 if is_first else (refused + guess) // 2
        elif outcome.status == 2 and "run.memory" in outcome.errors:
            needed, refused = re.search(r"(?:estimated|about) ([\d.]+) (\w+)", outcome.errors), guess
            named = int(float(needed[1]) * UNITS[needed[2]]) + 1 if needed else 2 * guess
            guess = max(named, guess + 1) if accepted is None else (refused + accepted + 1) // 2
        else:
            fail(outcome.errors)
        guess = min(guess, accepted - 1) if accepted else guess
    return accepted


def measure(args: argparse.Namespace, case: Case, folder: Path) -> Json:
    for name, write in FILES.items():
        if f"path: {name}" in case.dataset and not (folder / name).exists():
            write(folder / name)
    task = f"{{{case.task}}}" if ":" in case.task else case.task
    (folder / "spec.yaml").write_text(
        f"dataset: {case.dataset}\ntask: {task}\nmodel: [{case.model}]\n{case.more}\n"
        f"train: {{epochs: {args.epochs or 1}}}\nrun: {{threads: {args.threads}}}\n"
    )
    least = least_budget(args, folder)
    budget = round(args.factor * least)
    with tempfile.TemporaryDirectory(dir=folder) as run:
        calls = [["run", "spec.yaml", "--out", run, "--set", f"run.memory={budget}MiB"]]
        calls += [["predict", run, "--out", "predicted.parquet", *flags] for flags in case.products]
        outcomes = [call(args, folder, *words) for words in calls]
        is_saved = outcomes[0].status == 0
        stages = json.loads(Path(run, "result.json").read_text())["stages"] if is_saved else []
    ran, *predicted = (outcome.peak / (budget * MIB) for outcome in outcomes)
    result: Json = {
        "name": label(case),
        "least_mib": least,
        "budget_mib": budget,
        "run": ran,
        "predict": predicted,
        "stages": stages,
        "missed": [outcome.errors.strip() for outcome in outcomes if outcome.status != 0],
    }
    require(result, max(ran, *predicted) <= MAX_PEAK, "the peak is over the budget")
    print(f"{result['name']}: {max(ran, *predicted):.2f}", file=sys.stderr)
    return result


def label(case: Case) -> str:
    return f"{case.task.split(':')[0]}, {case.name}"


def table_row(result: Json) -> dict[str, str]:
    return {
        "Case": result["name"],
        "Least accepted": f"{result['least_mib']} MiB",
        "`run`: peak / budget": f"{result['run']:.2f}",
        "`predict`": ", ".join(f"{share:.2f}" for share in result["predict"]),
        "Met": "no" if result["missed"] else "yes",
    }


def main() -> None:
    cli = command_line(__doc__)
    cli.add_argument("--only", default="", help="the cases whose task or name matches this pattern")
    cli.add_argument("--factor", type=float, default=2, help="the budget, in multiples of the least")
    args = cli.parse_args()
    chosen = [case for case in cases() if re.search(args.only, label(case))]
    if not chosen:
        fail(f"no case matches {args.only!r}")
    with tempfile.TemporaryDirectory() as folder:
        results = [measure(args, case, Path(folder)) for case in chosen]
    print_table([table_row(result) for result in results])
    finish(args, results)


if __name__ == "__main__":
    main()
