"""A run's event files and weights, in TensorBoard's and safetensors' own readers."""

import json
import tempfile
import unittest
from pathlib import Path

import numpy as np
from safetensors.numpy import load_file
from support import gnnc
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

SPEC = {
    "dataset": {"nodes": "nodes.csv", "edges": "edges.csv", "features": ["a", "b"]},
    "task": {"node_classification": {"split": "split"}},
    "model": [{"linear": "classes"}],
    "train": {"epochs": 12, "eval_every": 5, "seed": [0, 1]},
}
NODES = range(60)
FEATURES = [[node % 3 + node % 7 / 8, node % 5] for node in NODES]
LABELS = [node % 3 for node in NODES]
SPLITS = [("train", "train", "val", "test")[node % 4] for node in NODES]


class Readers(unittest.TestCase):
    def setUp(self) -> None:
        folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        rows = [f"{n},{FEATURES[n][0]},{FEATURES[n][1]},{LABELS[n]},{SPLITS[n]}\n" for n in NODES]
        (folder / "nodes.csv").write_text("id,a,b,label,split\n" + "".join(rows))
        (folder / "edges.csv").write_text("src,dst\n0,1\n")
        (folder / "spec.yaml").write_text(json.dumps(SPEC))
        results = json.loads(gnnc(folder, "run", "spec.yaml", "--json", "-o", "out"))["runs"]
        self.runs = [(folder / f"out/run-{number}", results[number]) for number in range(2)]

    def test_tensorboard_reads_every_scalar(self) -> None:
        for folder, result in self.runs:
            history = [json.loads(line) for line in (folder / "history.jsonl").read_text().splitlines()]
            expected = {"train/loss": list(enumerate(result["losses"], 1))}
            for name in ("accuracy", "loss"):
                expected[f"val/{name}"] = [(epoch, history[epoch - 1]["val"][name]) for epoch in (5, 10, 12)]
            for name, score in result["metrics"]["test"].items():
                expected[f"test/{name}"] = [(result["best_epoch"], score)]

            events = EventAccumulator(str(folder)).Reload()
            self.assertEqual(set(events.Tags()["scalars"]), set(expected))
            for tag, points in expected.items():
                found = [(event.step, event.value) for event in events.Scalars(tag)]
                self.assertEqual(found, [(step, float(np.float32(value))) for step, value in points], tag)

    def test_the_weights_give_the_reported_loss_in_numpy(self) -> None:
        tested = [node for node in NODES if SPLITS[node] == "test"]
        for folder, result in self.runs:
            weights = load_file(folder / "model.safetensors")
            self.assertEqual({name: it.shape for name, it in weights.items()}, {"0.W": (2, 3), "0.b": (3,)})
            outputs = np.array(FEATURES) @ weights["0.W"] + weights["0.b"]
            losses = np.log(np.exp(outputs).sum(axis=1)) - outputs[NODES, LABELS]
            self.assertAlmostEqual(losses[tested].mean(), result["metrics"]["test"]["loss"], places=5)
