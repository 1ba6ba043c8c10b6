"""The standard of evidence for a paper's model: how a study is measured, checked and judged.

A study sets a spec against its ablation and its naive baselines. Each side is tuned on validation by a sweep
of the same size, and is then run over several seeds or splits. Only those runs' test scores are reported.
A paper that claims speed is also timed against its ablation, in runs that take turns.
"""

import argparse
import hashlib
import json
import math
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import mean, stdev

from harness import ROOT, Json, run_paper

LISTED = tomllib.loads((ROOT / "specs/papers/studies.toml").read_text())
RECORDS = ROOT / "specs/papers/studies.json"
LEAST_RUNS = 5
# Three runs will do for a model whose run takes longer than this many seconds.
SLOW_RUN, LEAST_SLOW_RUNS = 300, 3
# A figure within this share of the published one matches it.
MATCH = 0.01
ERRORS = {"loss", "mae", "rmse", "mape", "scaled_mape", "rse"}


def with_preset(study: Json) -> Json:
    """A study's own keys replace its preset's, but its overrides follow the preset's."""
    if "preset" not in study:
        return study
    preset = with_preset(LISTED["preset"][study["preset"]])
    return {**preset, **study, "set": [*preset["set"], *study.get("set", [])]}


STUDIES = [with_preset(study) for study in LISTED["study"]]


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


def spec_text(path: Path) -> str:
    """A spec and those that it extends, without the comments and the `expect`, which change no score."""
    lines = [line for line in path.read_text().splitlines() if not line.startswith(("#", "expect:"))]
    bases = [path.parent / line.removeprefix("extends: ") for line in lines if line.startswith("extends: ")]
    return "\n".join([*map(spec_text, bases), *lines])


def protocol(study: Json) -> Json:
    """All of a study that its figures depend on."""
    spec = spec_text(ROOT / f"specs/papers/{study['spec']}.yaml").encode()
    shared = {key: study.get(key) for key in ("spec", "metric", "set", "tuning")}
    untrained = {"untrained": study["untrained"]} if "untrained" in study else {}
    return {
        **shared,
        **untrained,
        "spec_hash": hashlib.sha256(spec).hexdigest()[:16],
        "sides": [vars(side) for side in sides(study)],
    }


def untrained_sides(study: Json) -> list[Side]:
    """The baselines without weights. They take no epochs, and may have no settings to tune."""
    listed: list[Json] = study.get("untrained", [])
    return [Side(side["label"], [*side["set"], "train.epochs=0"], side.get("grid", {})) for side in listed]


def as_overrides(chosen: Json) -> list[str]:
    """A key of a sweep may join several paths with commas."""
    return [f"{path.strip()}={json.dumps(value)}" for key, value in chosen.items() for path in key.split(",")]


def measure(args: argparse.Namespace, study: Json) -> Json:
    """Gives the study's record. A naive baseline that the runs score by themselves joins the sides."""
    metric, measured = study["metric"], []
    naive: Json = {}
    for side in sides(study) + untrained_sides(study):
        overrides, chosen = [*study.get("set", []), *side.overrides, "expect={}"], {}
        if side.grid:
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


def time(args: argparse.Namespace, study: Json, record: Json) -> Json:
    """Times the model and its ablation at their chosen settings. It needs an idle machine."""
    timing = study["timing"]
    seconds: list[list[float]] = [[], []]
    for _ in range(LEAST_RUNS):
        for side, measured, own in zip(sides(study), record["sides"], seconds, strict=False):
            overrides = [*study.get("set", []), *side.overrides, *as_overrides(measured["chosen"])]
            spent = run_paper(args, study["spec"], *overrides, *timing["set"], "expect={}")["timing"]
            inference = spent["total_seconds"] - spent["prepare_seconds"]
            own.append(spent["epoch_seconds"] if timing["of"] == "epoch" else inference)
    return {"protocol": timing, "threads": args.threads, "seconds": seconds}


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
    # An alignment's functional maps are a part of the model.
    paths = [it.partition("=")[0] for side in others for it in [*side.overrides, *as_overrides(side.grid)]]
    changed = [path for path in paths if not path.startswith("task.alignment.maps")]
    for key in ("train.epochs", "train.seed", "train.early_stopping", "dataset", "task"):
        if any(path.startswith(key) or key.startswith(f"{path}.") for path in changed):
            yield f"a side changes `{key}`, which all must share"
    if record is None or record["protocol"] != protocol(study):
        yield "it has not been measured as it now stands"
        return
    if record.get("times", {}).get("protocol") != study.get("timing"):
        yield "it has not been timed as it now stands"
    if len(record["sides"]) < 3:
        yield "it has no naive baseline"
    least = LEAST_SLOW_RUNS if record["sides"][0]["is_slow"] else LEAST_RUNS
    for side in record["sides"]:
        if len(side["scores"]) < least:
            yield f"{side['label']} has {len(side['scores'])} runs, and needs {least}"


def sign(study: Json) -> int:
    """1 if a higher score is better, and else -1."""
    return -1 if study["metric"].split("@")[0] in ERRORS else 1


def standard_errors(own: list[float], other: list[float]) -> float:
    """How far one mean is above another. The runs are not taken as paired."""
    gain = mean(own) - mean(other)
    error = math.sqrt(sum(stdev(side) ** 2 / len(side) for side in (own, other)))
    return gain / error if error else math.copysign(math.inf, gain) if gain else 0


def leads(study: Json, record: Json) -> list[float]:
    """The model's leads over its ablation, in time if the paper claims speed, and over the naive baseline."""
    own, ablation = record["sides"][:2]
    others = (ablation, best_baseline(study, record))
    found = [sign(study) * standard_errors(own["scores"], other["scores"]) for other in others]
    if "timing" in study:
        found[0] = -standard_errors(*record["times"]["seconds"])
    return found


def speedup(record: Json) -> float:
    own, ablation = record["times"]["seconds"]
    return float(mean(ablation) / mean(own))


def best_baseline(study: Json, record: Json) -> Json:
    best: Json = max(record["sides"][2:], key=lambda side: sign(study) * mean(side["scores"]))
    return best


def verdict(study: Json, record: Json) -> str:
    own, ablation = (mean(side["scores"]) for side in record["sides"][:2])
    is_timed, figure = "timing" in study, study.get("figure")
    if min(leads(study, record)) <= 2 or (is_timed and sign(study) * (ablation - own) > study["may_lose"]):
        return "not reproduced"
    if figure is None:
        return "direction only"
    margin = speedup(record) - figure if is_timed else sign(study) * (own - figure)
    return "reproduced" if margin >= -min(MATCH * figure, study.get("within", math.inf)) else "direction only"
