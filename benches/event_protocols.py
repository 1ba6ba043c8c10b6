"""Score the event models under DyGLib's and TGB's protocols, and write their rows in docs/events.md.

Each model trains once on each data set, with a tenth of the nodes hidden. Its weights are then scored against
each kind of negatives. The page is saved after each row.
"""

import argparse
import json
import tempfile
from pathlib import Path

from harness import ROOT, Json, command_line, finish, run_paper
from markdown_table import cells_of, split_at_table, table_lines

PAGE = ROOT / "docs/events.md"
COLUMNS = ["Spec", "Data", "Random", "Historical", "Inductive", "New nodes", "MRR"]
SPECS = [
    "edgebank",
    "jodie",
    "tgn",
    "tgat",
    "dygformer",
    "caerus",
    "nlb",
    "tncn",
    "tiger",
    "keat",
    "dsrd",
    "easydgl",
]
DATA = ["uci", "enron", "wikipedia"]
EPOCHS = 2
RANKED_NEGATIVES = 20


def main() -> None:
    cli = command_line(__doc__)
    cli.add_argument("--only", nargs="+", choices=SPECS, default=SPECS, help="these models; the others stay")
    cli.add_argument("--on", nargs="+", choices=DATA, default=DATA, help="these data sets")
    args = cli.parse_args()
    results = []
    for spec in args.only:
        for data in args.on:
            results.append(measure(args, spec, data))
            save([f"`{spec}`", data, *(f"{score:.3f}" for score in results[-1]["scores"])])
    finish(args, results)


def measure(args: argparse.Namespace, spec: str, data: str) -> Json:
    def test_scores(negatives: Json, *overrides: str, out: Path | None = None) -> Json:
        task = {"split": {"chronological": {"new_nodes": 0.1}}, "negatives": negatives}
        shared = [
            f"dataset.name={data}",
            f"task={json.dumps({'temporal_link_prediction': task})}",
            "expect={}",
        ]
        scores: Json = run_paper(args, spec, *shared, *overrides, out=out)["metrics"]["test"]
        return scores

    with tempfile.TemporaryDirectory() as scratch:
        run = Path(scratch) / "run"
        training = (
            f"train={{epochs: {args.epochs or EPOCHS}, schedule: cosine, optimizer: {{adam: {{lr: 0.002}}}}}}"
        )
        trained = ["train.epochs=0", f"train.init_from={json.dumps(str(run / 'model.safetensors'))}"]
        if spec == "edgebank":
            training, trained = "train.epochs=0", []
        random = test_scores({}, training, out=run)
        harder = [
            test_scores({"sampling": kind}, *trained)["batch_ap"] for kind in ("historical", "inductive")
        ]
        ranked = test_scores({"sampling": "mixed", "count": RANKED_NEGATIVES}, *trained)
    scores = [random["batch_ap"], *harder, random["new_ap"], ranked["mrr"]]
    return {"name": f"{spec} on {data}", "scores": scores, "missed": []}


def save(row: list[str]) -> None:
    before, old, after = split_at_table(PAGE.read_text(), COLUMNS)
    rows = {(cells[0], cells[1]): cells for cells in [*cells_of(old), row]}
    order = [(f"`{spec}`", data) for data in DATA for spec in SPECS]
    PAGE.write_text(before + table_lines(rows[key] for key in order if key in rows) + after)


if __name__ == "__main__":
    main()
