"""Train a node classifier with PyG or DGL on a Parquet graph and print one JSON line.

Each peer gets its fast path: a CSR adjacency and cached normalisation. An epoch is the
training steps alone, without evaluation.
"""

import argparse
import json
import resource
import statistics
import time
import warnings

import numpy as np
import pyarrow.parquet as pq
import torch
import torch.nn.functional as F

warnings.filterwarnings("ignore")
cli = argparse.ArgumentParser(description=__doc__)
cli.add_argument("peer", choices=["pyg", "dgl"])
cli.add_argument("model", choices=["gcn", "sage", "gat", "gatv2"], help="gatv2 is DGL's only")
cli.add_argument("data")
cli.add_argument("--hidden", type=int, default=256)
cli.add_argument("--layers", type=int, default=3)
cli.add_argument("--heads", type=int, default=8)
cli.add_argument("--epochs", type=int, default=4)
cli.add_argument("--lr", type=float, default=0.01)
cli.add_argument("--dropout", type=float, default=0.5)
cli.add_argument("--weight-decay", type=float, default=0.0)
cli.add_argument("--fanout", type=int, nargs="*", help="from the seeds outwards; DGL only")
cli.add_argument("--split", default="split")
cli.add_argument("--row-normalize", action="store_true")
cli.add_argument("--compile", action="store_true")
cli.add_argument("--seed", type=int, default=0)
cli.add_argument("--device", choices=["cpu", "cuda"], default="cpu")
args = cli.parse_args()
torch.set_default_device(args.device)
torch.manual_seed(args.seed)

nodes = pq.read_table(f"{args.data}/nodes.parquet")
edges = pq.read_table(f"{args.data}/edges.parquet")
n = nodes.num_rows
x = torch.tensor(nodes["features"].combine_chunks().flatten().to_numpy().reshape(n, -1))
if args.row_normalize:
    x /= x.sum(1, keepdim=True).clamp(min=1e-12)
y = torch.tensor(nodes["label"].to_numpy())
split = np.array(nodes[args.split].to_pylist())
train, test = (torch.tensor(np.flatnonzero(split == s)) for s in ("train", "test"))
src, dst = (torch.tensor(edges[c].to_numpy()) for c in ("src", "dst"))
widths = [x.shape[1]] + [args.hidden] * (args.layers - 1) + [int(y.max()) + 1]

if args.peer == "pyg":
    import torch_geometric.nn as gnn
    from torch_geometric.utils import to_torch_csr_tensor

    graph = torch.stack([src, dst])
    if args.model != "gat" and not args.compile:
        graph = to_torch_csr_tensor(graph.flip(0), size=(n, n))
    makers = {
        "gcn": lambda a, b, h: gnn.GCNConv(a, b, cached=True),
        "sage": lambda a, b, h: gnn.SAGEConv(a, b),
        "gat": lambda a, b, h: gnn.GATConv(a, b // h, heads=h),
    }
else:
    import dgl
    import dgl.nn as gnn

    graph = dgl.graph((src, dst), num_nodes=n)
    if args.model != "sage":
        graph = dgl.add_self_loop(graph)
    graph.create_formats_()
    makers = {
        "gcn": lambda a, b, h: gnn.GraphConv(a, b),
        "sage": lambda a, b, h: gnn.SAGEConv(a, b, "mean"),
        "gat": lambda a, b, h: gnn.GATConv(a, b // h, h),
        "gatv2": lambda a, b, h: gnn.GATv2Conv(a, b // h, h, bias=False, share_weights=True),
    }

heads = [args.heads] * (args.layers - 1) + [1]
layers = torch.nn.ModuleList(map(makers[args.model], widths, widths[1:], heads))
adam = torch.optim.Adam(layers.parameters(), lr=args.lr, weight_decay=args.weight_decay)


def forward(graphs: list[object], h: torch.Tensor) -> torch.Tensor:
    for i, (layer, g) in enumerate(zip(layers, graphs, strict=True)):
        h = layer(h, g) if args.peer == "pyg" else layer(g, h).flatten(1)
        if i < args.layers - 1:
            h = F.dropout(F.relu(h), args.dropout, layers.training)
    return h


def step(logits: torch.Tensor, target: torch.Tensor) -> None:
    adam.zero_grad()
    F.cross_entropy(logits, target).backward()
    adam.step()


run = torch.compile(forward) if args.compile else forward
whole = [graph] * args.layers
if args.fanout:
    sampler = dgl.dataloading.NeighborSampler(args.fanout[::-1])
    loader = dgl.dataloading.DataLoader(graph, train, sampler, batch_size=1024, shuffle=True)
times = []
for _ in range(args.epochs):
    start = time.perf_counter()
    if args.fanout:
        for inputs, seeds, blocks in loader:
            step(run(blocks, x[inputs]), y[seeds])
    else:
        step(run(whole, x)[train], y[train])
    getattr(torch, args.device).synchronize()
    times.append(time.perf_counter() - start)

layers.eval()
with torch.no_grad():
    accuracy = (forward(whole, x)[test].argmax(1) == y[test]).float().mean().item()
result = {
    "epoch_seconds": statistics.median(times[1:] or times),
    "test_accuracy": accuracy,
    "peak_rss_bytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024,
}
print(json.dumps(result))
