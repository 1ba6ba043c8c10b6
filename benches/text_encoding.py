"""Compares `encode: text` with scikit-learn's TF-IDF, on the same model, splits and seeds.

    python benches/text_encoding.py [--dataset cora-text] [--seeds 5]

The data set's nodes have the columns `id`, `text` and `label`. The spec is the one that `gnnc init`
writes for it. The encoder's mean test accuracy may be at most one point below that of the better TF-IDF.
"""

import json
import os
import statistics
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from harness import Json, command_line, data_folder, finish, positive, print_table, require, run_json
from sklearn.feature_extraction.text import TfidfVectorizer

MARGIN = 0.01
ENCODER = "`encode: text`"


def draw_split(labels: list[Any], seed: int) -> list[str | None]:
    """60% of the labelled nodes train and 20% validate, as in the spec that `init` writes."""
    labelled = np.random.default_rng(seed).permutation([at for at, it in enumerate(labels) if it is not None])
    split: list[str | None] = [None] * len(labels)
    for place, node in enumerate(labelled):
        share = place / len(labelled)
        split[node] = "train" if share < 0.6 else "val" if share < 0.8 else "test"
    return split


def tf_idf(texts: list[str], fitted_on: list[str]) -> Any:
    matrix = TfidfVectorizer(dtype=np.float32).fit(fitted_on).transform(texts).toarray()
    return pa.FixedSizeListArray.from_arrays(matrix.ravel(), matrix.shape[1])


def main() -> None:
    cli = command_line(__doc__)
    cli.add_argument("--dataset", default="cora-text")
    cli.add_argument("--seeds", type=positive, default=5)
    args = cli.parse_args()
    source = data_folder(args, args.dataset)
    nodes, edges = (pq.read_table(source / f"{stem}.parquet") for stem in ("nodes", "edges"))
    texts, accuracies = nodes["text"].to_pylist(), dict[str, list[float]]()
    with tempfile.TemporaryDirectory() as scratch:
        environment = {**os.environ, "GNNC_CACHE": f"{scratch}/cache"}
        subprocess.run([args.gnnc, "init", scratch, "--data", source], env=environment, check=True)
        folder = Path(scratch) / "tables"
        folder.mkdir()
        pq.write_table(edges, folder / "edges.parquet")
        for seed in range(args.seeds):
            split = draw_split(nodes["label"].to_pylist(), seed)
            training = [text for text, part in zip(texts, split, strict=True) if part == "train"]
            inputs = {ENCODER: None, "TF-IDF of the training rows": training, "TF-IDF of all rows": texts}
            for name, fitted_on in inputs.items():
                table = nodes.append_column("split", pa.array(split))
                settings = [f"dataset.path={json.dumps(str(folder))}", "task.node_classification.split=split"]
                settings += [f"train.seed={seed}", f"run.threads={args.threads}"]
                if args.epochs:
                    settings.append(f"train.epochs={args.epochs}")
                if fitted_on:
                    table = table.append_column("features", tf_idf(texts, fitted_on))
                    settings.append("dataset.encode=null")
                pq.write_table(table, folder / "nodes.parquet")
                command = [args.gnnc, "run", f"{scratch}/experiment.yaml", "--json"]
                command += ["--out", f"{scratch}/run-{seed}-{list(inputs).index(name)}"]
                result = run_json(
                    [*command, *(word for it in settings for word in ("--set", it))], environment
                )
                accuracies.setdefault(name, []).append(result["metrics"]["test"]["accuracy"])
    results: list[Json] = [
        {"name": name, "accuracies": own, "mean": statistics.fmean(own), "missed": []}
        for name, own in accuracies.items()
    ]
    gap = max(result["mean"] for result in results[1:]) - results[0]["mean"]
    require(results[0], gap <= MARGIN, f"its accuracy is {gap:.3f} below TF-IDF's")
    print_table(
        [
            {
                "Features": result["name"],
                "Test accuracy": f"{result['mean']:.3f} ± {statistics.pstdev(result['accuracies']):.3f}",
            }
            for result in results
        ]
    )
    finish(args, results)


if __name__ == "__main__":
    main()
