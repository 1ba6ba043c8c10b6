"""The product of tasks, samplers, kinds of features and placements."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from .case import RUN_FOLDER, SPEC_FILE, Case, Command, Tier, explain, gnnc, predict, train
from .tasks import FEATURES, SAMPLERS, TASKS, Experiment

PLACEMENTS = {
    "memory": (),
    "threads": ("run.threads=2",),
    "budget": ("run.memory=256MiB",),
    "disk": ("cache.disk={}", "plan.disable=[pack]"),
    "packed": ("cache.disk={}", "plan.force=[pack]"),
    "ranks": (),
}
EXPLAIN_ALL = "--format json --kernels"
# These tasks meet every kind of features on every sampler, on disk and on ranks without `--exhaustive`.
CENTRAL = ("node_classification", "link_prediction", "temporal_link_prediction")


def is_allowed(experiment: Experiment, placement: str) -> bool:
    """Follows docs/combining.md. It only saves time: what it rules out still runs, with dense features."""
    if experiment.sampler not in experiment.task.samplers:
        return False
    if placement == "packed":
        return experiment.sampler == "neighbor"
    if placement == "disk":
        return experiment.sampler in ("neighbor", "buffer")
    if placement == "ranks":
        return experiment.task.family in ("nodes", "events") and experiment.sampler not in (
            "buffer",
            "cluster",
        )
    return True


def commands(experiment: Experiment, placement: str) -> list[Command]:
    """The run folder's plan.json holds the JSON of `explain`, but for the kernels and the ranks."""
    overrides, predictions = PLACEMENTS[placement], experiment.predictions()
    is_dense, is_usual = experiment.features == "dense", experiment.sampler == experiment.task.samplers[0]
    if placement == "ranks":
        more = [explain("--ranks 2"), predict()] if is_dense else []
        return [train(ranks=2), explain(f"{EXPLAIN_ALL} --ranks 2"), *more]
    if placement == "threads":
        return [train(*overrides), *predictions[: int(is_usual)]]
    if placement != "memory":
        return [train(*overrides), *predictions[: 2 if is_dense else 1]]
    if is_dense and is_usual:
        return [train(), explain(EXPLAIN_ALL), explain(""), *predictions]
    if is_dense or is_usual:
        return [train(), explain(EXPLAIN_ALL), *predictions[:2]]
    return [train(), predictions[0]]


def resumed(
    experiment: Experiment, *overrides: str, ranks: int = 1, first_run: str = RUN_FOLDER
) -> list[Command]:
    """Both builds stop at the same step, and both go on from the old build's checkpoint."""
    run = gnnc(f"run {SPEC_FILE} --out {RUN_FOLDER} --resume", "train.epochs=6", *overrides, ranks=ranks)
    # A sampled run has about three batches an epoch, and so stops within its second.
    steps = 2 if experiment.sampler == "default" else 4
    return [replace(run, stop_after=steps, first_run=first_run), run]


def case(experiment: Experiment, placement: str, name: str, steps: list[Command], tier: Tier) -> Case:
    task, sampler = experiment.task.name, experiment.sampler
    full_name = f"{task}/{sampler}/{experiment.features}/{name}"
    return Case(full_name, task, sampler, placement, experiment.spec(), tuple(steps), tier)


def tier_of(experiment: Experiment, placement: str) -> Tier:
    task, sampler, features = experiment.task, experiment.sampler, experiment.features
    is_usual, is_central, in_memory = sampler == task.samplers[0], task.name in CENTRAL, placement == "memory"
    if not is_allowed(experiment, placement):
        is_telling = in_memory or (is_usual and task.leads_family) or task is TASKS[0]
        return Tier.STANDARD if is_telling else Tier.EXHAUSTIVE
    # Where a task has a sampler of its own, `default` is that sampler with larger batches.
    if sampler == "default" and not is_usual:
        return Tier.STANDARD if in_memory and features == "dense" else Tier.EXHAUSTIVE
    if features == "dense":
        if (in_memory and (is_usual or is_central)) or (is_central and sampler in ("neighbor", "events")):
            return Tier.QUICK
        return Tier.STANDARD
    if in_memory and is_usual:
        return Tier.QUICK if task is TASKS[0] else Tier.STANDARD
    is_telling = is_central and placement not in ("threads", "budget")
    return Tier.STANDARD if is_telling else Tier.EXHAUSTIVE


def cases_of(experiment: Experiment) -> Iterator[Case]:
    task, is_dense = experiment.task, experiment.features == "dense"
    for placement, overrides in PLACEMENTS.items():
        allowed, tier = is_allowed(experiment, placement), tier_of(experiment, placement)
        # The placement cannot matter once the sampler is refused.
        is_refusal = is_dense and (placement == "memory" or experiment.sampler in task.samplers)
        if allowed or is_refusal:
            yield case(experiment, placement, placement, commands(experiment, placement), tier)
        # Of the kinds of features, only learned embeddings add state to a checkpoint.
        has_own_state = is_dense or experiment.features == "embedding"
        if allowed and has_own_state and placement in ("memory", "disk", "ranks"):
            steps = resumed(experiment, *overrides, ranks=2 if placement == "ranks" else 1)
            is_main = is_dense and placement == "memory" and experiment.sampler == task.samplers[0]
            least = Tier.STANDARD if is_main or task.name in CENTRAL else Tier.EXHAUSTIVE
            if is_dense and task.name in CENTRAL and (is_main or experiment.sampler == "neighbor"):
                least = Tier.QUICK
            yield case(experiment, placement, f"{placement}-resume", steps, max(tier, least))


def cases(root: Path) -> Iterator[Case]:
    for task in TASKS:
        for sampler in SAMPLERS:
            for features in FEATURES:
                yield from cases_of(Experiment(root, task, sampler, features))
