"""Small generated tables, with a column for every task and every kind of features."""

import csv
import io
from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from pathlib import Path

from .files import digest, write_whole

GRAPH_SIZE = 5
EDGES = 300
STEPS = 20
SPARSE_WIDTH = 32
SPLITS = ("train", "train", "train", "val", "test")

Row = dict[str, object]


class Generator:
    """The tables of one data set. A linear congruential generator gives the same ones in every Python."""

    def __init__(self, seed: int, nodes: int, first_step: int, is_collection: bool) -> None:
        self.state, self.count, self.first_step, self.is_collection = seed, nodes, first_step, is_collection
        self.signals = [self.below(200) / 100 - 1 for _ in range(nodes)]

    def below(self, bound: int) -> int:
        self.state = (self.state * 6364136223846793005 + 1442695040888963407) % 2**64
        return (self.state >> 33) % bound

    def node_ids(self, count: int) -> str:
        return str([self.below(self.count) for _ in range(count)])

    def targets(self, row: int, signal: float) -> Row:
        label = min(2, int(1.2 * (signal + 1) + self.below(10) / 10))
        return {
            "label": label,
            "flag": int(label > 0),
            "tags": str([int(signal > 0), self.below(2), self.below(2)]),
            "partial": "unknown" if row % 7 == 3 else f"class {label}",
            "price": round(30 * signal + self.below(100) / 5 + 100, 2),
            "cost": self.below(100) / 10,
            "part": SPLITS[row % 5],
            "other_part": SPLITS[(row + 2) % 5],
        }

    def nodes(self) -> Iterator[Row]:
        for node, signal in enumerate(self.signals):
            words = {self.below(SPARSE_WIDTH) for _ in range(3)}
            yield {
                "id": node,
                "graph": node // GRAPH_SIZE,
                "x": round(signal, 2),
                "y": self.below(300) / 100,
                "dense": str([round(signal, 2), *(self.below(200) / 100 for _ in range(7))]),
                "bag": str([(1 + at % 2) * (at in words) for at in range(SPARSE_WIDTH)]),
                "gap": "" if node % 5 == 1 else 1 + self.below(9),
                "color": ("red", "green", "blue")[self.below(3)],
                "joined": f"2024-0{1 + self.below(9)}-1{self.below(9)}",
                "kind": "ab"[node % 2],
                **self.targets(node, signal),
            }

    def ends(self) -> tuple[int, int]:
        # Near destinations give the nodes common neighbours, and repeat some edges.
        size = GRAPH_SIZE if self.is_collection else self.count
        first, src = self.below(self.count // size) * size, self.below(size)
        return first + src, first + (src + 1 + self.below(min(size - 1, 9))) % size

    def edges(self) -> Iterator[Row]:
        for edge in range(EDGES):
            src, dst = self.ends()
            step = self.first_step + edge * STEPS // EDGES
            yield {
                "src": src,
                "dst": dst,
                "time": step,
                "moment": step * 100 + edge % (EDGES // STEPS) // 2,
                "date": date(2024, 1, 1) + timedelta(days=step),
                "strength": 1 + self.below(5),
                "relation": "pq"[self.below(2)],
                "is_link": int(self.below(4) > 0),
                "rivals": self.node_ids(3),
                "era": SPLITS[edge * 5 // EDGES],
                **self.targets(edge, self.signals[src]),
            }

    def graphs(self) -> Iterator[Row]:
        for graph in range(self.count // GRAPH_SIZE):
            own = self.signals[graph * GRAPH_SIZE : (graph + 1) * GRAPH_SIZE]
            yield {"id": graph, **self.targets(graph, max(-1, min(1, sum(own) / 2)))}

    def reading(self, step: int, node: int) -> object:
        return "" if self.below(40) == 0 else node % 7 + step % 3 + self.below(3)

    def tables(self) -> dict[str, list[Row]]:
        nodes, edges = list(self.nodes()), list(self.edges())
        steps, ids = range(self.first_step, self.first_step + STEPS), range(self.count)
        tables = {
            "nodes": nodes,
            "edges": edges,
            "series": [{"time": t, **{str(n): self.reading(t, n) for n in ids}} for t in steps],
            "long": [{"time": t, "node": n, "value": self.reading(t, n)} for t in steps for n in ids],
            # Both types number their nodes from 0, so an id alone names no node.
            "users": nodes,
            "items": [{key: row[key] for key in ("id", "graph", "y", "color")} for row in self.nodes()],
            "rated": edges,
            "follows": [{key: row[key] for key in ("src", "dst", "time")} for row in self.edges()][::3],
        }
        return tables | ({"graphs": list(self.graphs())} if self.is_collection else {})

    def given_negatives(self) -> dict[str, list[Row]]:
        """Two folders for link prediction: one with a table `negatives`, and one with `candidates`."""
        nodes = [{"id": row["id"], "features": row["dense"]} for row in self.nodes()]
        pairs = sorted({tuple(sorted(self.ends())) for _ in range(EDGES)})
        edges: list[Row] = [{"src": a, "dst": b, "split": SPLITS[at % 5]} for at, (a, b) in enumerate(pairs)]
        held_out = [row for row in edges if row["split"] != "train"]
        far = self.count // 2
        return {
            "negatives/nodes": nodes,
            "negatives/edges": edges,
            "negatives/negatives": [
                {"src": n, "dst": n + far, "split": SPLITS[3 + n % 2]} for n in range(far)
            ],
            "candidates/nodes": nodes,
            "candidates/edges": edges,
            "candidates/candidates": [
                row | {"src_negatives": self.node_ids(2), "dst_negatives": self.node_ids(4)}
                for row in held_out
            ],
        }

    def graph_pair(self) -> dict[str, list[Row]]:
        """Two folders for alignment: a pair of graphs with their matches, and a pair of embedding tables."""
        nodes, edges = list(self.nodes()), list(self.edges())
        spaces = [{key: row[key] for key in ("id", "x", "y", "price", "cost")} for row in nodes]
        matches: list[Row] = [{"source": node, "target": node} for node in range(self.count)]
        return {
            "pair/source/nodes": nodes,
            "pair/source/edges": edges,
            "pair/target/nodes": nodes[::-1],
            "pair/target/edges": edges[10:],
            "pair/matches": matches,
            "spaces/source": spaces,
            "spaces/target": spaces[::-1],
            "spaces/matches": matches,
        }


def as_csv(rows: list[Row]) -> bytes:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode()


def all_files() -> Iterable[tuple[str, bytes]]:
    # `later` has the same nodes at later times, and `grown` has new nodes too.
    variants = {"own": (1, 80, 0), "later": (2, 80, STEPS), "grown": (3, 90, STEPS)}
    for variant, (seed, nodes, first_step) in variants.items():
        for shape in ("graph", "collection"):
            generator = Generator(seed, nodes, first_step, shape == "collection")
            tables = generator.tables()
            if shape == "graph":
                tables |= generator.given_negatives() | generator.graph_pair()
            for name, rows in tables.items():
                yield f"{variant}/{shape}/{name}.csv", as_csv(rows)


def write_tables(parent: Path) -> Path:
    """Writes the tables. The folder is named after their content, so its path in a spec stands for them."""
    files = dict(all_files())
    folder = parent / digest(*(name.encode() + content for name, content in files.items()))
    for name, content in files.items():
        if not (folder / name).exists():
            write_whole(folder / name, content)
    return folder
