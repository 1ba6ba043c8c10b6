"""Measure layers on a generated graph of 100,000 edges, with few relations and with thousands.

Exits with 1 if `rgcn` with two bases takes 200 MB or more on 5,000 relations.
"""

import json
import os
import random
import tempfile
from pathlib import Path

from harness import Json, command_line, duration, finish, print_table, run_json

NODES, EDGES, WIDTH = 20_000, 100_000, 16
RELATIONS = [3, 5000]
LAYERS: dict[str, Json] = {
    "rgcn, 2 bases": {"rgcn": {"out": WIDTH, "bases": 2}},
    "rgcn": {"rgcn": WIDTH},
    "hgt": {"hgt": {"out": WIDTH // 2, "heads": 2}},
}
MAX_BYTES = 200e6


def main() -> None:
    args = command_line(__doc__).parse_args()
    results = []
    for relations in RELATIONS:
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            write_graph(folder, relations)
            for at, (name, layer) in enumerate(LAYERS.items()):
                spec = {
                    "dataset": {"path": ".", "undirected": True},
                    "task": "node_classification",
                    "model": [{"embedding": WIDTH}, layer, "relu", layer, {"linear": "classes"}],
                    "train": {"epochs": args.epochs or 10},
                    "run": {"threads": args.threads},
                }
                (folder / "spec.yaml").write_text(json.dumps(spec))
                run = run_json(
                    [args.gnnc, "run", folder / "spec.yaml", "--json", "--out", folder / f"run{at}"],
                    os.environ,
                )
                peak, seconds = run["peak_rss_bytes"], run["timing"]["epoch_seconds"]
                missed = [f"it takes {peak / 1e6:.0f} MB"] if at == 0 and peak >= MAX_BYTES else []
                row = {"name": name, "relations": relations, "epoch_seconds": seconds, "peak_rss_bytes": peak}
                results.append({**row, "missed": missed})
    print_table([table_row(result) for result in results])
    finish(args, results)


def write_graph(folder: Path, relations: int) -> None:
    rng = random.Random(0)
    nodes = (f"{node},{rng.randrange(4)}\n" for node in range(NODES))
    edges = (f"{rng.randrange(NODES)},{rng.randrange(NODES)},r{edge % relations}\n" for edge in range(EDGES))
    (folder / "nodes.csv").write_text("id,label\n" + "".join(nodes))
    (folder / "edges.csv").write_text("src,dst,type\n" + "".join(edges))


def table_row(result: Json) -> dict[str, str]:
    return {
        "Layer": result["name"],
        "Relations": f"{result['relations']:,}",
        "Epoch": duration(result["epoch_seconds"]),
        "Memory": f"{result['peak_rss_bytes'] / 1e6:.0f} MB",
    }


if __name__ == "__main__":
    main()
