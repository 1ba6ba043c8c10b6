"""The standard of evidence for a paper's model: how a study is measured, checked and judged.

A study sets a spec against its ablation and its naive baselines. Each side is tuned on validation by a sweep
of the same size, and is then run over several seeds or splits. Only those runs' test scores are reported.
"""

import argparse
import json
import math
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import mean, stdev

from harness import ROOT, Json, run_paper

STUDIES: list[Json] = tomllib.loads((ROOT / "specs/papers/studies.toml").read_text())["study"]
RECORDS = ROOT / "specs/papers/studies.json"
LEAST_RUNS = 5
# Three runs will do for a model whose run takes longer than this many seconds.
SLOW_RUN, LEAST_SLOW_RUNS = 300, 3
# A figure within this share of the published one matches it.
MATCH = 0.01
ERRORS = {"loss", "mae", "rmse", "mape", "scaled_mape"}


@dataclass(frozen=True)
class Side:
    """One model of a study: the overrides that make it from the spec, and its search space."""

    label: str
    overrides: list[str]
    grid: Json

    def points(self) -> int:
        return math.prod(len(values) for values in self.grid.values())


def sides(study: Json) -> list[Side]:
    """The paper's model, its ablation, and then the baselines that need training."""
    listed: list[Json] = [{"label": "model"}, study["ablation"], *study.get("baselines", [])]
    return [Side(side["label"], side.get("set", []), side.get("grid") or study["grid"]) for side in listed]


def protocol(study: Json) -> Json:
    """All of a study that its figures depend on, beside its spec."""
    shared = {key: study.get(key) for key in ("spec", "metric", "set", "tuning")}
    return {**shared, "sides": [vars(side) for side in sides(study)]}


def as_overrides(chosen: Json) -> list[str]:
    """A key of a sweep may join several paths with commas."""
    return [f"{path.strip()}={json.dumps(value)}" for key, value in chosen.items() for path in key.split(",")]


def measure(args: argparse.Namespace, study: Json) -> Json:
    """Gives the study's record. A naive baseline that the runs score by themselves joins the sides."""
    metric, measured = study["metric"], []
    naive: Json = {}
    for side in sides(study):
        overrides = [*study.get("set", []), *side.overrides, "expect={}"]
        search = f"sweep={json.dumps({'grid': side.grid})}"
        sweep = run_paper(args, study["spec"], *overrides, *study.get("tuning", []), search)["sweep"]
        chosen = sweep["points"][sweep["best"]]["values"]
        result = run_paper(args, study["spec"], *overrides, *as_overrides(chosen))
        runs = result.get("runs") or [result]
        measured.append(
            {
                "label": side.label,
                "chosen": chosen,
                "scores": [run["metrics"]["test"][metric] for run in runs],
                "is_slow": min(run["timing"]["total_seconds"] for run in runs) > SLOW_RUN,
                "digest": result["digest"],
            }
        )
        if not naive and metric in result.get("baseline", {}).get("test", {}):
            label = result["baseline"]["method"].replace("_", " ")
            naive = {"label": label, "scores": [run["baseline"]["test"][metric] for run in runs]}
    return {"protocol": protocol(study), "sides": measured + ([naive] if naive else [])}


def faults(study: Json, record: Json | None) -> Iterator[str]:
    """Each way in which a study falls short of the standard."""
    own, *others = sides(study)
    if own.points() < 2:
        yield "it has no search space"
    if not others[0].overrides:
        yield "its ablation switches nothing off"
    for side in others:
        if side.points() != own.points():
            yield f"{side.label} is tuned on {side.points()} points, and the model on {own.points()}"
    for key in ("train.epochs", "train.seed", "train.early_stopping", "dataset", "task"):
        if any(override.startswith(key) for side in others for override in side.overrides):
            yield f"a side changes `{key}`, which all must share"
    if record is None or record["protocol"] != protocol(study):
        yield "it has not been measured as it now stands"
        return
    if len(record["sides"]) < 3:
        yield "it has no naive baseline"
    least = LEAST_SLOW_RUNS if record["sides"][0]["is_slow"] else LEAST_RUNS
    for side in record["sides"]:
        if len(side["scores"]) < least:
            yield f"{side['label']} has {len(side['scores'])} runs, and needs {least}"


def sign(study: Json) -> int:
    """1 if a higher score is better, and else -1."""
    return -1 if study["metric"].split("@")[0] in ERRORS else 1


def lead(study: Json, own: Json, other: Json) -> float:
    """How many standard errors one side's mean is ahead of another's. The runs are not taken as paired."""
    gain = sign(study) * (mean(own["scores"]) - mean(other["scores"]))
    error = math.sqrt(sum(stdev(side["scores"]) ** 2 / len(side["scores"]) for side in (own, other)))
    return float(gain / error if error else math.copysign(math.inf, gain) if gain else 0)


def best_baseline(study: Json, record: Json) -> Json:
    best: Json = max(record["sides"][2:], key=lambda side: sign(study) * mean(side["scores"]))
    return best


def verdict(study: Json, record: Json) -> str:
    own, ablation = record["sides"][:2]
    if min(lead(study, own, ablation), lead(study, own, best_baseline(study, record))) <= 2:
        return "not reproduced"
    figure = study.get("figure")
    matches = figure is not None and sign(study) * (mean(own["scores"]) - figure) >= -MATCH * figure
    return "reproduced" if matches else "direction only"
