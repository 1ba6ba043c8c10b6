"""The specs under examples/ and specs/, shortened. Each keeps its model, sampler and caches."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from .case import RUN_FOLDER, SPEC_FILE, Case, Command, Tier, explain, predict, train
from .combinations import EXPLAIN_ALL
from .files import digest, read_tree
from .tasks import SAMPLERS

NODES = "dataset={generate: {nodes: 1100, edges: 3000, features: 24, classes: 5}}"
EVENTS = "dataset={generate: {nodes: 120, edges: 60, features: 4, snapshots: 5}}"
# Smaller data for the sets whose epoch takes seconds.
SMALLER = {
    "large": (NODES,),
    "amazon-photo": (NODES,),
    "pubmed": (NODES, "partition.metis.parts=32", "sampler.neighbor.buffer.parts=8"),
    "cora": ("dataset.name=texas",),
    "collab": ("dataset.name=mutag",),
    "proteins": ("dataset.name=mutag",),
    "fb15k-237": ("dataset.name=umls",),
    "los-loop": ("dataset.name=chickenpox",),
    "acm-dblp": ("dataset.name=celegans",),
    "douban": ("dataset.name=celegans",),
}
# These papers are about several ranks.
ON_RANKS = ("distdgl", "batchgnn", "bytegnn", "sancus", "varco")
QUICK = ("examples/tables/experiment", "examples/events/experiment", "examples/forecast/experiment")


def text_of(path: Path) -> str:
    """The spec and then those that it extends, so that the first match of a key is the one in force."""
    text = re.sub(r"(?m)(^| )#.*", "", path.read_text())
    parent = re.search(r"(?m)^extends: (\S+)", text)
    return text + (text_of(path.parent / parent[1]) if parent else "")


def find(pattern: str, text: str) -> str:
    found = re.search(pattern, text, re.MULTILINE)
    return found[1] if found else ""


def smaller_data(text: str, task: str, name: str) -> list[str]:
    if task == "temporal_link_prediction" and name:
        return [EVENTS]
    if task.startswith("snapshot") and name:
        return ["dataset={generate: {nodes: 30, edges: 60, features: 4, snapshots: 60}}"]
    if int(find(r"generate: \{nodes: (\d+)", text) or 0) > 10_000:
        return ["dataset.generate.nodes=2000", "dataset.generate.edges=6000"]
    if name == "cora" and find(r"split: (\w+)", text) == "split":
        return [*SMALLER[name], f"task.{task}.split=split_0"]
    return list(SMALLER.get(name, ()))


def fewer_runs(text: str, task: str) -> list[str]:
    overrides = []
    if find(r"seed: (\[)", text):
        overrides.append("train.seed=0")
    if find(r"split: (\S+)", text) == "[split_0,":
        overrides.append(f"task.{task}.split=[split_0, split_1]")
    elif find(r"split: (\S+)", text) == "{kfold:":
        overrides.append(f"task.{task}.split.kfold.folds=2")
    elif find(r"split: (.*)", text).count("repeats"):
        overrides.append(f"task.{task}.split.random.repeats=2")
    if "targets:" in text:
        overrides.append(f"task.{task}.perturb.targets=2")
    return overrides


def cases_of(path: Path, name: str, inputs: str, public_data: Path) -> Iterator[Case]:
    text = text_of(path)
    task = find(r"^task:\s+\{?(\w+)", text)
    sampler = "buffer" if "buffer:" in text else find(r"^sampler:\s+\{?(\w+)", text) or "default"
    assert sampler in SAMPLERS, f"{name} has a sampler that tasks.py lacks"
    data_name = find(r"^dataset:\s+\{?name: ([\w-]+)", text)
    data, runs = smaller_data(text, task, data_name), fewer_runs(text, task)
    epochs = min(2, int(find(r"epochs: (\d+)", text) or 2))
    overrides = [*data, *runs, "expect={}", "run.device=cpu", "run.threads=1"]
    overrides += (
        ["train.epochs=6", "sweep.halving.min_epochs=2"] if "sweep:" in text else [f"train.epochs={epochs}"]
    )
    if task == "alignment" and data_name:
        overrides.append("task.alignment.maps.basis=20")

    used = find(r"dataset\.name=(\S+)", "\n".join(data)) or ("" if data else data_name)
    inputs = digest(inputs.encode(), *(read_tree(public_data / used).values() if used else ()))
    spec, tier = str(path), Tier.QUICK if name in QUICK else Tier.STANDARD
    has_several_runs = any(it.startswith("task") for it in runs)
    first_run = f"{RUN_FOLDER}/run-0" if has_several_runs else RUN_FOLDER
    commands = [train(*overrides), explain(EXPLAIN_ALL, *overrides), predict(folder=first_run)]
    placement = "disk" if "disk:" in text else "memory"
    yield Case(f"shipped/{name}", task, sampler, placement, "", on_spec(spec, commands), tier, inputs)
    if path.stem in ON_RANKS:
        commands = [train(*overrides, ranks=2), explain("--format json --ranks 2", *overrides)]
        yield Case(f"shipped/{name}/ranks", task, sampler, "ranks", "", on_spec(spec, commands), tier, inputs)


def on_spec(path: str, commands: list[Command]) -> tuple[Command, ...]:
    """The same commands on the spec where it lies, beside its tables and the specs that it extends."""
    return tuple(
        replace(command, args=tuple(path if word == SPEC_FILE else word for word in command.args))
        for command in commands
    )


def cases(root: Path, public_data: Path) -> Iterator[Case]:
    for path in sorted(path for folder in ("examples", "specs") for path in (root / folder).rglob("*.yaml")):
        if "runs" in path.relative_to(root).parts:
            continue
        tables = [table.read_bytes() for table in sorted(path.parent.glob("*.csv"))]
        inputs = digest(text_of(path).encode(), *tables)
        yield from cases_of(path, str(path.relative_to(root).with_suffix("")), inputs, public_data)
