"""Plain PyTorch versions of ωGCN, pGNN, EGLD and CSGO, with their specs' settings. Prints one JSON line.

A model takes its weights from a gnnc run, and first compares its outputs with that run's, which shows
that the equations are the same. Then it trains on, and is timed. Constant operators are CSR matrices
that are normalised once. Features are dense.
"""

import argparse
import json
import statistics
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import torch
import torch.nn.functional as F
from torch import Tensor

warnings.filterwarnings("ignore")
torch.set_flush_denormal(True)


def read_matrix(path: Path, column: str) -> Tensor:
    rows = pq.read_table(path)[column].combine_chunks()
    return torch.tensor(rows.flatten().to_numpy().reshape(len(rows), -1))


def read_weights(path: Path) -> dict[str, Tensor]:
    """Reads a safetensors file of f32."""
    data = path.read_bytes()
    start = 8 + int.from_bytes(data[:8], "little")
    entries = {name: it for name, it in json.loads(data[8:start]).items() if name != "__metadata__"}
    return {
        name: torch.tensor(
            np.frombuffer(data[start:][slice(*it["data_offsets"])], "<f4").reshape(it["shape"]),
            requires_grad=True,
        )
        for name, it in entries.items()
    }


def normalised(src: Tensor, dst: Tensor, nodes: int) -> Tensor:
    """D^-1/2 A D^-1/2."""
    norm = torch.bincount(dst, minlength=nodes).float().rsqrt()
    matrix = torch.sparse_coo_tensor(torch.stack([dst, src]), norm[src] * norm[dst], (nodes, nodes))
    return matrix.coalesce().to_sparse_csr()


class Models:
    """Each model gives its outputs and its extra loss."""

    def __init__(self, data: Path, split: str, weights: dict[str, Tensor]) -> None:
        nodes, edges = (pq.read_table(data / f"{table}.parquet") for table in ("nodes", "edges"))
        self.x = read_matrix(data / "nodes.parquet", "features")
        self.row_normalised = F.normalize(self.x, p=1)
        self.train = torch.tensor(np.flatnonzero(np.array(nodes[split].to_pylist()) == "train"))
        labels = torch.tensor(nodes["label"].to_numpy()).long()
        self.labels, self.members = labels[self.train], F.one_hot(labels)[self.train].float()
        self.src, self.dst = (torch.tensor(edges[end].to_numpy()).long() for end in ("src", "dst"))
        count, every = nodes.num_rows, torch.arange(nodes.num_rows)
        self.degree = torch.bincount(self.dst, minlength=count).float()[:, None]
        self.without_loops = normalised(self.src, self.dst, count)
        self.with_loops = normalised(torch.cat([self.src, every]), torch.cat([self.dst, every]), count)
        self.weights = weights
        self.training = False

    def linear(self, x: Tensor, name: str) -> Tensor:
        return torch.addmm(self.weights[f"{name}.b"], x, self.weights[f"{name}.W"])

    def dropout(self, x: Tensor, chance: float) -> Tensor:
        return F.dropout(x, chance, self.training)

    def omega_gcn(self) -> tuple[Tensor, float]:
        f = F.relu(self.linear(self.dropout(self.row_normalised, 0.6), "1"))
        for layer in range(16):
            omega, k = (self.weights[f"3.omega_layer.{layer}.{name}"] for name in ("omega", "K"))
            f = F.relu((f - omega * (f - self.with_loops @ f)) @ k)
        return self.linear(self.dropout(f, 0.6), "5"), 0

    def pgnn(self, p: float) -> tuple[Tensor, float]:
        start = self.dropout(F.relu(self.linear(self.row_normalised, "0")), 0.5)
        f, norm, pull = start, self.degree.rsqrt(), 2 * 0.1 / p
        for _ in range(4):
            if p == 2:
                f = (self.without_loops @ f + pull * start) / (1 + pull)
                continue
            h = norm * f
            sent = h.index_select(0, self.src)
            square = (sent - h.index_select(0, self.dst)).square().sum(1, keepdim=True)
            apart = square > 1e-20
            m = apart * torch.where(apart, square, 1) ** (p / 2 - 1)
            alpha = 1 / (torch.zeros_like(norm).index_add(0, self.dst, m) / self.degree + pull)
            f = alpha * (norm * torch.zeros_like(h).index_add(0, self.dst, m * sent) + pull * start)
        return self.linear(f, "4"), 0

    def egld(self) -> tuple[Tensor, Tensor]:
        start = self.linear(self.dropout(self.x, 0.5), "1")
        # One Euler step of size 1.
        around = self.with_loops @ start
        low, high = start + around, 2 * start - around
        mask = torch.sigmoid(self.linear(torch.cat([low, high], 1), "2"))
        g = torch.softmax(self.members.T @ mask[self.train], 1)
        coordination = (g @ g.T - torch.eye(len(g))).square().sum()
        fused = torch.cat([mask * low, (1 - mask) * high], 1)
        return self.linear(self.dropout(fused, 0.5), "4"), 0.1 * coordination

    def csgo(self) -> tuple[Tensor, float]:
        latency, chance = 8, 0.68
        drive = self.linear(self.dropout(self.x, chance), "1.linear")
        with torch.no_grad():
            fed = drive * (2 / (latency + 1))
            current, potential, spike, count = (torch.zeros_like(drive) for _ in range(4))
            for _ in range(latency):
                current += fed
                potential += current - spike
                spike = (potential >= 1).float()
                count += spike
        smooth = drive.clamp(0, 1)
        x = y = self.dropout(smooth + (count / latency - smooth).detach(), chance)
        for _ in range(2):
            mixed = x @ self.weights["1.W"]
            y = y + F.relu(
                self.with_loops @ mixed + self.weights["1.b"] - mixed + self.linear(x, "1.linear_2")
            )
            x, y = self.dropout(x + y, chance), self.dropout(y, chance)
        return self.linear(x, "2"), 0


FORWARD: dict[str, Callable[[Models], tuple[Tensor, Tensor | float]]] = {
    "omega-gcn": Models.omega_gcn,
    "pgnn-2": lambda models: models.pgnn(2),
    "pgnn-1.5": lambda models: models.pgnn(1.5),
    "egld": Models.egld,
    "csgo": Models.csgo,
}


def main() -> None:
    cli = argparse.ArgumentParser(description=__doc__)
    cli.add_argument("model", choices=FORWARD)
    cli.add_argument("data", type=Path)
    cli.add_argument("run", type=Path, help="the folder of gnnc's run")
    cli.add_argument("--split", default="split")
    cli.add_argument("--epochs", type=int, default=50)
    args = cli.parse_args()
    torch.manual_seed(0)
    models = Models(args.data, args.split, read_weights(args.run / "model.safetensors"))
    forward = FORWARD[args.model]

    expected = read_matrix(args.run / "predictions.parquet", "output")
    with torch.no_grad():
        differences = (forward(models)[0] - expected).abs().amax(1) / expected.abs().max()

    models.training = True
    adam = torch.optim.Adam(models.weights.values(), lr=1e-4, weight_decay=5e-4)
    times = []
    for _ in range(args.epochs):
        start = time.perf_counter()
        adam.zero_grad()
        outputs, extra = forward(models)
        (F.cross_entropy(outputs[models.train], models.labels) + extra).backward()
        adam.step()
        times.append(time.perf_counter() - start)
    result = {
        "epoch_seconds": statistics.median(times[1:] or times),
        "equal_rows": (differences < 1e-4).float().mean().item(),
    }
    print(json.dumps(result))


if __name__ == "__main__":
    main()
