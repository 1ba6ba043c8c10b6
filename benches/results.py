"""Measure the papers' claims, and write their rows in docs/results.md.

specs/papers/studies.toml has the studies, which must meet the standard of studies.py, and claims.toml the
single comparisons. Exits with 1 if a study falls short, or a spec misses its `expect`. The page is saved
after each row.
"""

import argparse
import functools
import json
import operator
import string
import sys
import tomllib
from collections.abc import Mapping, Sequence
from statistics import mean, stdev
from typing import Any

import studies
from harness import LOCAL_LAUNCH, ROOT, Json, command_line, finish, run_paper
from markdown_table import cells_of, split_at_table, table_lines

PAGE = ROOT / "docs/results.md"
CLAIMS = tomllib.loads((ROOT / "specs/papers/claims.toml").read_text())["claim"]
STUDY_COLUMNS = [
    "Paper",
    "Claim",
    "Data",
    "Published",
    "gnnc",
    "Ablation",
    "Naive",
    "Lead",
    "Verdict",
    "Note",
]
CLAIM_COLUMNS = ["Paper", "Claim", "Published", "gnnc", "Data", "Note"]


class Figures(string.Formatter):
    """Fills a claim's `ours` from its run and the run that it is set against."""

    def get_field(self, field_name: str, args: Sequence[Any], kwargs: Mapping[str, Any]) -> tuple[float, str]:
        side, _, path = field_name.partition(".")
        if side == "fewer":
            return figure(kwargs["against"], path) / figure(kwargs["own"], path), side
        if side == "against":
            return figure(kwargs["against"], path), side
        return figure(kwargs["own"], field_name), side


def figure(result: Json, path: str) -> float:
    fields = {**result, **result["metrics"]}
    moved = sum(result["counters"][f"disk_bytes_{way}"] for way in ("read", "packed"))
    value: Any = functools.reduce(operator.getitem, path.split("."), {**fields, "disk_bytes": moved})
    return float(value)


def main() -> None:
    names = [study["name"] for study in studies.STUDIES] + [claim["spec"] for claim in CLAIMS]
    cli = command_line(__doc__)
    cli.add_argument("--only", nargs="*", choices=names, default=names, help="these rows; the others stay")
    cli.add_argument("--check", action="store_true", help="run nothing, and check the page and the standard")
    cli.add_argument("--part", choices=["scores", "times"], help="only this part of each study")
    cli.add_argument("--launcher", default=LOCAL_LAUNCH, help="the command before `-n N`")
    args = cli.parse_args()
    if args.check:
        stale = ["the page is out of date; `--only` with no name writes it"] * (page({}) != PAGE.read_text())
        short = [f"{it['name']}: {fault}" for it in studies.STUDIES for fault in faults(it)]
        sys.exit("\n".join(stale + short) or None)
    runs: dict[str, Json] = {}
    results = [measure_study(args, study) for study in studies.STUDIES if study["name"] in args.only]
    results += [measure_claim(args, claim, runs) for claim in CLAIMS if claim["spec"] in args.only]
    PAGE.write_text(page({}))
    finish(args, results)


def records() -> Json:
    known: Json = json.loads(studies.RECORDS.read_text())
    return known


def faults(study: Json) -> list[str]:
    return list(studies.faults(study, records().get(study["name"])))


def measure_study(args: argparse.Namespace, study: Json) -> Json:
    record = records()[study["name"]] if args.part == "times" else studies.measure(args, study)
    if "timing" in study and args.part != "scores":
        record["times"] = studies.time(args, study, record)
    known = {**records(), study["name"]: record}
    kept = {it["name"]: known[it["name"]] for it in studies.STUDIES if it["name"] in known}
    studies.RECORDS.write_text(json.dumps(kept, indent=1, ensure_ascii=False) + "\n")
    PAGE.write_text(page({}))
    return {"name": study["name"], "sides": record["sides"], "missed": faults(study)}


def measure_claim(args: argparse.Namespace, claim: Json, runs: dict[str, Json]) -> Json:
    """`runs` keeps the results so far, since claims share baselines."""

    def run(spec: str, overrides: list[str]) -> Json:
        key = repr((spec, overrides))
        if key not in runs:
            runs[key] = run_paper(args, spec, *overrides, ranks=claim.get("ranks"))
        return runs[key]

    shared, against = claim.get("set", []), claim.get("against")
    sides = {"own": run(claim["spec"], shared)}
    if against:
        overrides = [*shared, *against.get("set", []), "expect={}"]
        sides["against"] = run(against.get("spec", claim["spec"]), overrides)
    ours = Figures().format(claim["ours"], **sides)
    PAGE.write_text(page({title(claim): ours}))
    own = sides["own"]
    return {"name": claim["spec"], "ours": ours, "digest": own["digest"], "missed": own["missed"]}


def title(entry: Json) -> str:
    return f"[{entry['paper']}](../specs/papers/{entry['spec']}.yaml)"


def study_row(study: Json, record: Json) -> list[str]:
    def score(side: Json) -> str:
        digits = study.get("digits", 3)
        return f"{mean(side['scores']):.{digits}f} ± {stdev(side['scores']):.{digits}f}"

    (own, ablation), naive = record["sides"][:2], studies.best_baseline(study, record)
    speed = f"; {studies.speedup(record):.2f} times as fast" if "timing" in study else ""
    return [
        title(study),
        study["claim"],
        f"{study['data']}; {len(own['scores'])} runs",
        study["published"],
        score(own) + speed,
        *(f"{score(side)}, {side['label']}" for side in (ablation, naive)),
        "; ".join(f"{lead:.1f}" for lead in studies.leads(study, record)),
        studies.verdict(study, record),
        study.get("note", ""),
    ]


def page(new_figures: Mapping[str, str]) -> str:
    """A study that falls short gets no row. Claims keep their figures, and take their words from the file."""
    before, _, after = split_at_table(PAGE.read_text(), STUDY_COLUMNS)
    sound = (study_row(it, records()[it["name"]]) for it in studies.STUDIES if not faults(it))
    before, old, after = split_at_table(before + table_lines(sound) + after, CLAIM_COLUMNS)
    figures = {cells[0]: cells[3] for cells in cells_of(old)}
    figures.update(new_figures)
    rows = (
        [title(it), it["claim"], it["published"], figures[title(it)], it["data"], it["gap"]]
        for it in CLAIMS
        if title(it) in figures
    )
    return before + table_lines(rows) + after


if __name__ == "__main__":
    main()
