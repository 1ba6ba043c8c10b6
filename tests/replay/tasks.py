"""A small spec for each task, and the samplers and kinds of features that vary it."""

import json
from dataclasses import dataclass, field
from pathlib import Path

from .case import RUN_FOLDER, Command, Spec, predict

ON_NODES = ({"linear": "classes"},)
ON_GRAPHS = ({"pool": "mean"}, {"linear": "classes"})
ON_PAIRS = ("pair_concat",)


@dataclass(frozen=True)
class Task:
    name: str
    family: str
    head: tuple[object, ...]
    # The samplers that it allows, with its usual one first. `default` leaves the key out.
    samplers: tuple[str, ...]
    settings: Spec = field(default_factory=dict)

    @property
    def is_over_time(self) -> bool:
        return self.family in ("events", "snapshots", "forecast")

    @property
    def leads_family(self) -> bool:
        return self is next(task for task in TASKS if task.family == self.family)


NODE_SAMPLERS = ("default", "neighbor", "buffer", "cluster")
EDGE_SAMPLERS = ("edges", "default", "neighbor", "buffer")
GRAPH_SAMPLERS = ("graphs", "default")
EVENT_SAMPLERS = ("events", "default")
WINDOW_SAMPLERS = ("windows", "default")
PRICE = {"label": "price", "scale": "standard"}

TASKS = (
    Task("node_classification", "nodes", ON_NODES, NODE_SAMPLERS),
    Task("node_regression", "nodes", ON_NODES, NODE_SAMPLERS, PRICE),
    Task("graph_classification", "graphs", ON_GRAPHS, GRAPH_SAMPLERS),
    Task("graph_regression", "graphs", ON_GRAPHS, GRAPH_SAMPLERS, PRICE),
    Task("edge_classification", "edges", ON_PAIRS, EDGE_SAMPLERS),
    Task("edge_regression", "edges", ON_PAIRS, EDGE_SAMPLERS, PRICE),
    Task("link_prediction", "links", ON_PAIRS, EDGE_SAMPLERS),
    Task("alignment", "alignment", ({"linear": 4},), ("default",), {"maps": {"basis": 4}, "val": 0.5}),
    Task("temporal_link_prediction", "events", ON_PAIRS, EVENT_SAMPLERS),
    Task("temporal_node_classification", "events", ON_PAIRS, EVENT_SAMPLERS),
    Task("snapshot_link_prediction", "snapshots", ON_PAIRS, WINDOW_SAMPLERS, {"window": 2}),
    Task("snapshot_forecast", "snapshots", ON_NODES, WINDOW_SAMPLERS, {"window": 2}),
    Task("snapshot_node_classification", "snapshots", ON_NODES, ("default",)),
    Task("forecast", "forecast", ON_NODES, WINDOW_SAMPLERS, {"window": 2, "horizon": 2}),
)


def sampler_keys(task: Task) -> dict[str, Spec]:
    """Each sampler's keys. The sizes give an epoch about three batches."""
    neighbor = {"fanout": [3, 2], "batch_size": 16 if task.family == "nodes" else 70}
    return {
        "default": {},
        "neighbor": {"sampler": {"neighbor": neighbor}},
        "buffer": {
            "sampler": {"neighbor": neighbor | {"buffer": {"parts": 4}}},
            "partition": {"random": {"parts": 8}},
        },
        "cluster": {"sampler": {"cluster": {"batch_size": 2}}, "partition": {"metis": {"parts": 6}}},
        "graphs": {"sampler": {"graphs": {"batch_size": 4}}},
        "edges": {"sampler": {"edges": {"batch_size": 70}}},
        "events": {"sampler": {"events": {"batch_size": 70}}},
        "windows": {"sampler": {"windows": {"batch_size": 4}}},
    }


SAMPLERS = tuple(sampler_keys(TASKS[0]))

# `typed` has a column of types in each table, and `heterogeneous` has a table for each type.
FEATURES: dict[str, Spec] = {
    "dense": {"features": "dense"},
    "sparse": {"features": "bag"},
    "fitted": {"features": ["x", "gap", "color", "joined"], "fill": "mean", "scale": "standard"},
    "quantized": {"features": "dense"},
    "embedding": {},
    "typed": {"features": "dense", "node_type": "kind", "undirected": True},
    "heterogeneous": {"scale": "standard", "undirected": True},
}


@dataclass(frozen=True)
class Experiment:
    """A task with a sampler and a kind of features, on the tables under `root`."""

    root: Path
    task: Task
    sampler: str
    features: str = "dense"

    def folder(self, variant: str) -> Path:
        if self.task.family == "alignment":
            return self.root / variant / "graph/pair"
        return self.root / variant / ("collection" if self.task.family == "graphs" else "graph")

    def dataset(self) -> Spec:
        folder, family, keys = self.folder("own"), self.task.family, FEATURES[self.features]
        if family == "alignment":
            return keys | {"path": str(folder), "undirected": True, "duplicates": "merge"}

        def table(file: str, **columns: object) -> Spec:
            return {"path": str(folder / f"{file}.csv"), **columns}

        tables: Spec = {"nodes": table("nodes"), "edges": table("edges")}
        if self.features == "typed":
            tables["edges"]["type"] = "relation"
        if self.features == "heterogeneous":
            tables["nodes"] = [
                table("users", name="user", features=["x", "y"]),
                table("items", name="item", features=["y", "color"]),
            ]
            tables["edges"] = [
                table("rated", name="rated", src_type="user", dst_type="item"),
                table("follows", name="follows", src_type="user", dst_type="user"),
            ]
        if family == "graphs":
            tables["graphs"] = table("graphs")
        if family == "forecast":
            tables["series"] = table("series")
        if family == "events":
            keys = {key: value for key, value in keys.items() if key != "undirected"}
        return tables | keys

    def model(self) -> list[object]:
        first: object = {"sage": 6}
        if self.task.family == "events":
            first = {"memory": {"out": 6, "time": 4, "input": True}}
        if self.task.family in ("snapshots", "forecast"):
            first = {"snapshot_gru": 6}
        encoder = [first, "relu", {"dropout": 0.2}, {"sage": 6}]
        if self.features == "embedding":
            encoder.insert(0, {"embedding": 4})
        if self.features in ("typed", "heterogeneous"):
            # A graph over time has no degrees by type, which `rgcn` needs.
            last = encoder[-1] if self.task.is_over_time else {"rgcn": 6}
            encoder = [{"typed_linear": 6}, *encoder[:-1], last]
        return [*encoder, *self.task.head]

    def spec(self) -> str:
        spec = {
            "dataset": self.dataset(),
            "task": {self.task.name: self.task.settings},
            "model": self.model(),
            "train": {"epochs": 3},
            "run": {"device": "cpu", "threads": 1},
            **sampler_keys(self.task)[self.sampler],
        }
        if self.features == "quantized":
            spec["cache"] = {"quantize": {"scalar": {"bits": 3}}}
        return json.dumps(spec, indent=1) + "\n"

    def predict_new_data(self, folder: str = RUN_FOLDER) -> Command:
        # A model on steps has its nodes fixed, so only its times are new.
        has_fixed_nodes = self.task.family in ("snapshots", "forecast")
        return predict(data=self.folder("later" if has_fixed_nodes else "grown"), folder=folder)

    def predictions(self) -> list[Command]:
        """The calls of `predict` that suit the task, with the most telling first."""
        commands = [self.predict_new_data()]
        if "link" in self.task.name or self.task.family == "alignment":
            commands += [predict("--top 3"), predict(), predict("--top 2", self.folder("later"))]
        else:
            commands.append(predict())
        if "forecast" in self.task.name:
            commands.append(predict("--backtest"))
        return [*commands, predict("--embeddings")]
