"""Times a 12-point grid with 5 seeds on Cora against the same runs made one by one.

GNNC_DATA=... python benches/sweep.py [--gnnc target/release/gnnc]
"""

import argparse
import json
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
SPEC = """\
dataset: {name: cora, normalize: row}
task: node_classification
model: [dropout: 0.5, gcn: 16, relu, dropout: 0.5, gcn: classes]
train: {optimizer: {adam: {weight_decay: 5e-4}}, seed: [0, 1, 2, 3, 4]}
"""
GRID = {
    "train.optimizer.adam.lr": [0.003, 0.01, 0.03],
    "model.1.gcn.out": [16, 32],
    "model.3.dropout": [0.3, 0.6],
}


def run(gnnc: Path, folder: Path, settings: dict[str, Any]) -> tuple[float, Any]:
    overrides = [part for key, value in settings.items() for part in ("--set", f"{key}={json.dumps(value)}")]
    command = [str(gnnc), "run", "spec.yaml", "--json", "--quiet", *overrides]
    started = time.perf_counter()
    output = subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE).stdout
    return time.perf_counter() - started, json.loads(output)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gnnc", type=Path, default=ROOT / "target/release/gnnc")
    gnnc = parser.parse_args().gnnc.resolve()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "spec.yaml").write_text(SPEC)
        together, result = run(gnnc, folder, {"sweep.grid": GRID})
        apart, same, runs = 0.0, 0, 0
        for point in result["sweep"]["points"]:
            saved = json.loads((folder / f"runs/spec-1/point-{point['point']}/result.json").read_text())
            for swept in saved["runs"]:
                seconds, alone = run(gnnc, folder, {**point["values"], "train.seed": swept["seed"]})
                apart, same, runs = apart + seconds, same + (alone["digest"] == swept["digest"]), runs + 1
    print(f"sweep {together:.2f} s, one by one {apart:.2f} s, ratio {together / apart:.2f}")
    print(f"loads of the data: {result['sweep']['loads']}; equal digests: {same} of {runs}")
    if same != runs:
        raise SystemExit(1)


if __name__ == "__main__":
    main()
