"""Train TGN with PyG on a stream of events, as specs/bench/tgn-uci.yaml does, and print one line of JSON."""

import argparse
import json
import resource
import time
from pathlib import Path
from statistics import median

import pyarrow.parquet as pq
import torch
from sklearn.metrics import average_precision_score
from torch import Tensor, nn
from torch_geometric.nn import TGNMemory, TransformerConv
from torch_geometric.nn.models.tgn import IdentityMessage, LastAggregator, LastNeighborLoader

WIDTH = 100
BATCH = 200


class Tgn:
    def __init__(self, folder: Path) -> None:
        edges = pq.read_table(folder / "edges.parquet")
        self.src, self.dst, times = (torch.tensor(edges[name].to_numpy()) for name in ("src", "dst", "time"))
        self.times = times - times.min()
        # PyG needs at least one feature.
        self.features = torch.zeros(len(times), 1)
        self.destinations = self.dst.unique()
        nodes = int(torch.maximum(self.src, self.dst).max()) + 1
        self.places = torch.empty(nodes, dtype=torch.long)
        self.neighbors = LastNeighborLoader(nodes, size=10)
        self.memory = TGNMemory(nodes, 1, WIDTH, WIDTH, IdentityMessage(1, WIDTH, WIDTH), LastAggregator())
        self.attention = TransformerConv(WIDTH, WIDTH // 2, heads=2, dropout=0.1, edge_dim=WIDTH + 1)
        self.decoder = nn.Sequential(nn.Linear(2 * WIDTH, WIDTH), nn.ReLU(), nn.Linear(WIDTH, 1))
        self.layers = nn.ModuleList([self.memory, self.attention, self.decoder])

    def batches(self, start: float, end: float) -> tuple[Tensor, ...]:
        return tuple(torch.arange(int(start * len(self.src)), int(end * len(self.src))).split(BATCH))

    def step(self, events: Tensor) -> tuple[Tensor, Tensor]:
        """Score each event and one negative, then take the events in. Gives the logits and the truth."""
        heads, tails = self.src[events], self.dst[events]
        rivals = self.destinations[torch.randint(len(self.destinations), tails.shape)]
        nodes, edges, earlier = self.neighbors(torch.cat([heads, tails, rivals]).unique())
        self.places[nodes] = torch.arange(len(nodes))
        rows, updated = self.memory(nodes)
        ages = self.memory.time_enc((updated[edges[0]] - self.times[earlier]).float())
        rows = self.attention(rows, edges, torch.cat([ages, self.features[earlier]], dim=1))
        ends = [rows[self.places[end]] for end in (heads.repeat(2), torch.cat([tails, rivals]))]
        self.memory.update_state(heads, tails, self.times[events], self.features[events])
        self.neighbors.insert(heads, tails)
        truth = torch.cat([torch.ones(len(events)), torch.zeros(len(events))])
        return self.decoder(torch.cat(ends, dim=1)).flatten(), truth


def main() -> None:
    cli = argparse.ArgumentParser(description=__doc__)
    cli.add_argument("folder", type=Path)
    cli.add_argument("--epochs", type=int, default=3)
    cli.add_argument("--device", choices=["cpu", "cuda"], default="cpu")
    args = cli.parse_args()

    torch.set_default_device(args.device)
    torch.manual_seed(0)
    model = Tgn(args.folder)
    optimizer = torch.optim.Adam(model.layers.parameters(), lr=1e-4)
    seconds = []
    for _ in range(args.epochs):
        model.memory.reset_state()
        model.neighbors.reset_state()
        started = time.perf_counter()
        for events in model.batches(0, 0.7):
            optimizer.zero_grad()
            nn.functional.binary_cross_entropy_with_logits(*model.step(events)).backward()
            optimizer.step()
            model.memory.detach()
        getattr(torch, args.device).synchronize()
        seconds.append(time.perf_counter() - started)

    model.layers.eval()
    with torch.no_grad():
        scored = [model.step(events) for events in model.batches(0.7, 0.85)]
    logits, truth = (torch.cat([batch[side] for batch in scored]) for side in (0, 1))
    result = {
        "epoch_seconds": median(seconds[1:] or seconds),
        "val_ap": average_precision_score(truth.cpu(), logits.cpu()),
        "peak_rss_bytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024,
    }
    print(json.dumps(result))


if __name__ == "__main__":
    main()
