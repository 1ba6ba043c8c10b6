"""How time grows with the input: ten times as much may cost at most 15 times the time.

Each case runs at two sizes, on one thread. Its time is the least CPU time of the process over `--repeats`.
"""

import os
import random
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from harness import Json, command_line, duration, fail, finish, print_table, require

FACTOR = 10
MOST = 15
ROWS = 400
NODE_TASK = "task: node_classification\nmodel: [linear: classes]\ntrain: {epochs: 1}\n"
RUN = ["run", "spec.yaml", "--out", "run", "--quiet"]


@dataclass(frozen=True)
class Case:
    name: str
    size: int
    # Writes an input of the given size into a folder, and gives the arguments of the command to time there.
    prepare: Callable[[Path, int], list[str]]


def write_csv(path: Path, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    with path.open("w") as file:
        for row in (header, *rows):
            print(*row, sep=",", file=file)


def columns_of(cell: Callable[[random.Random], object], keys: str = "") -> Callable[[Path, int], list[str]]:
    """A node table whose feature columns all hold such cells. `NAMES` in `keys` stands for their list."""

    def prepare(folder: Path, size: int) -> list[str]:
        rng = random.Random(0)
        names = [f"c{column}" for column in range(size)]
        rows = ([node, node % 2, *(cell(rng) for _ in names)] for node in range(ROWS))
        write_csv(folder / "nodes.csv", ["id", "label", *names], rows)
        write_csv(folder / "edges.csv", ["src", "dst"], ([node - 1, node] for node in range(1, ROWS)))
        dataset = f"{{path: ., features: NAMES, {keys}}}".replace("NAMES", f"[{', '.join(names)}]")
        (folder / "spec.yaml").write_text(f"dataset: {dataset}\n{NODE_TASK}")
        return RUN

    return prepare


def sensors(folder: Path, size: int) -> list[str]:
    rng = random.Random(0)
    names = [f"s{sensor}" for sensor in range(size)]
    rows = ([step, *(round(rng.gauss(20, 5), 2) for _ in names)] for step in range(60))
    write_csv(folder / "series.csv", ["time", *names], rows)
    task = "task: {forecast: {window: 4, horizon: 1}}\nmodel: [linear: 1]\ntrain: {epochs: 1}\n"
    (folder / "spec.yaml").write_text(f"dataset: {{series: series.csv}}\n{task}")
    return RUN


def generated_graphs(folder: Path, size: int) -> list[str]:
    return ["data", "generate", "data", "--graphs", str(size), "--nodes", str(10 * size), "--features", "4"]


def trained_graphs(folder: Path, size: int) -> list[str]:
    (folder / "spec.yaml").write_text(
        f"dataset: {{generate: {{graphs: {size}, nodes: {10 * size}, features: 4}}}}\n"
        "task: graph_classification\nmodel: [gcn: 4, pool, linear: classes]\ntrain: {epochs: 1}\n"
    )
    return RUN


def layers(entry: str, definitions: str = "") -> Callable[[Path, int], list[str]]:
    """A deep model on a small graph. `N` in `entry` stands for its depth."""

    def prepare(folder: Path, size: int) -> list[str]:
        (folder / "spec.yaml").write_text(
            "dataset: {generate: {nodes: 100}}\ntask: node_classification\ntrain: {epochs: 1}\n"
            f"model: [linear: 4, {entry.replace('N', str(size))}, linear: classes]\n{definitions}"
        )
        return RUN

    return prepare


# `jumping_knowledge` widens its LSTM with the depth, so its arithmetic is cubic. This one keeps its width.
RECURRENT = """layers:
  recurrent:
    args: {times: int}
    forward: |
      h, c = zeros([4]), zeros([4])
      for step in range(times):
          h, c = lstm_cell(x + h, h, c)
          all = h if step == 0 else concat(all, h)
      sum(reshape(all, [times, 4]), axis=0)
"""
CASES = [
    Case("columns of numbers", 1000, columns_of(lambda rng: round(rng.gauss(0, 1), 3), "scale: standard")),
    Case("columns of offsets", 1000, columns_of(lambda rng: 10**9 + rng.randrange(99), "scale: standard")),
    Case("columns of words", 1000, columns_of(lambda rng: rng.choice(["red", "blue"]))),
    Case("columns of codes", 1000, columns_of(lambda rng: rng.randrange(2), "categorical: NAMES")),
    Case(
        "columns of dates", 1000, columns_of(lambda rng: f"2024-03-{rng.randint(10, 28)}", "scale: min_max")
    ),
    Case("columns of lists", 1000, columns_of(lambda rng: f"[{rng.randrange(9)} {rng.randrange(9)}]")),
    Case("sensors", 1000, sensors),
    Case("graphs generated", 5000, generated_graphs),
    Case("graphs generated and trained on", 2000, trained_graphs),
    Case("layers, all joined", 300, layers("jumping_knowledge: {body: [linear: 4], times: N}")),
    Case("layers that share an LSTM", 30, layers("recurrent: N", RECURRENT)),
    Case("layers of gcn", 150, layers("repeat: {body: [gcn: 4, tanh], times: N}")),
    Case("layers of gat, tied", 100, layers("repeat: {body: [gat: 4, tanh], times: N, tied: true}")),
    Case("layers with batch_norm", 50, layers("repeat: {body: [linear: 4, batch_norm], times: N}")),
    Case("layers, recomputed", 150, layers("repeat: {body: [sage: 4, tanh], times: N, recompute: true}")),
]


def cpu_seconds(gnnc: Path, case: Case, size: int) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        command = [str(gnnc.resolve()), *case.prepare(Path(scratch), size)]
        if command[1] == "run":
            command += ["--set", "run.threads=1", "--set", "run.device=cpu"]
        environment = {**os.environ, "GNNC_CACHE": f"{scratch}/cache", "RAYON_NUM_THREADS": "1"}
        with tempfile.TemporaryFile("w+") as log:
            process = subprocess.Popen(command, cwd=scratch, env=environment, stdout=log, stderr=log)
            _, status, usage = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(status)
            if process.returncode != 0:
                log.seek(0)
                fail(f"{case.name} at {size} exited with {process.returncode}:\n{log.read()}")
        return usage.ru_utime + usage.ru_stime


def main() -> None:
    cli = command_line(__doc__)
    cli.add_argument("only", nargs="*", help="run the cases whose names hold one of these words")
    args = cli.parse_args()
    results: list[Json] = []
    for case in CASES:
        if args.only and not any(word in case.name for word in args.only):
            continue
        sizes = [case.size, FACTOR * case.size]
        seconds = [min(cpu_seconds(args.gnnc, case, size) for _ in range(args.repeats)) for size in sizes]
        ratio = seconds[1] / seconds[0]
        print(f"{case.name}: {ratio:.1f}", file=sys.stderr)
        result: Json = {"name": case.name, "sizes": sizes, "seconds": seconds, "ratio": ratio, "missed": []}
        require(result, ratio <= MOST, f"{FACTOR} times the input took {ratio:.1f} times as long")
        results.append(result)
    if not results:
        fail("no case has such a name")
    print_table(
        [
            {
                "Input": result["name"],
                "Sizes": " and ".join(f"{size:,}" for size in result["sizes"]),
                "Times": " and ".join(map(duration, result["seconds"])),
                "Ratio": f"{result['ratio']:.1f}",
            }
            for result in results
        ]
    )
    finish(args, results)


if __name__ == "__main__":
    main()
