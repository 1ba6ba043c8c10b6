"""Keys and flags that take a path of their own through the runtime, each on the tasks that it suits."""

import json
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from .case import RUN_FOLDER, SPEC_FILE, Case, Command, Tier, explain, gnnc, predict, train
from .combinations import case, resumed
from .tasks import TASKS, Experiment, Task

FIRST_RUN = f"{RUN_FOLDER}/run-0"

ALL = ""
NODES, LINKS, EVENTS = "^node_class", "^link", "^temporal_link"
CLASSES, REGRESSION = "classification", "regression"
STATIC = "^(node|graph|edge|link)"
ON_EDGES = "^(edge_class|link)"
SAMPLED = "^(node_class|edge_regr|link)"
STEPS = "^(snapshot|forecast)"
SNAPSHOTS = "^snapshot"
TEMPORAL = "^temporal"
ONE_A_FAMILY = "^(node_class|graph_regr|link|alignment|temporal_link|snapshot_link|forecast)"


@dataclass(frozen=True)
class Option:
    name: str
    # A pattern for the names of the tasks.
    tasks: str
    # Overrides, separated by ` ; `. `task.*` is the task, `HEAD` its last layers and `TABLES` the data.
    overrides: str
    # Left empty, the task's usual sampler.
    sampler: str = ""
    features: str = "dense"
    placement: str = "memory"
    several_runs: bool = False
    resumes: bool = False
    # Flags for further calls of `predict`.
    predicts: tuple[str, ...] = ()


def several(name: str, tasks: str, overrides: str, features: str = "dense", sampler: str = "") -> Option:
    return Option(name, tasks, overrides, sampler, features, several_runs=True)


def on_ranks(
    name: str, overrides: str, sampler: str = "", tasks: str = NODES, resumes: bool = False
) -> Option:
    return Option(f"ranks-{name}", tasks, overrides, sampler, placement="ranks", resumes=resumes)


def on_disk(name: str, tasks: str, overrides: str, sampler: str = "neighbor") -> Option:
    return Option(f"disk-{name}", tasks, overrides, sampler, placement="disk")


SPLITS = (
    Option("seeds", ALL, "train.seed=[0, 1]", several_runs=True, resumes=True),
    several("folds", ALL, "task.*.split={kfold: {folds: 2, val: 0.3}}", "fitted"),
    several("folds-typed", STATIC, "task.*.split={kfold: {folds: 2, val: 0.3}}", "heterogeneous"),
    several("folds-sampled", SAMPLED, "task.*.split={kfold: {folds: 2}}", "quantized", "neighbor"),
    several("repeats", ALL, "task.*.split={random: {repeats: 2, seed: 4}}"),
    several("split-columns", STATIC, "task.*.split=[part, other_part]", "fitted"),
    Option("split-column", ALL, "task.*.split=part"),
    Option("split-in-time-order", TEMPORAL, "task.*.split=era"),
    Option(
        "split-chronological",
        "^(node_class|temporal|snapshot_link|forecast)",
        "task.*.split={chronological: {train: 0.5, val: 0.25}}",
    ),
    Option("split-new-nodes", TEMPORAL, "task.*.split={chronological: {new_nodes: 0.2, seed: 1}}"),
    Option("no-validation", f"{STATIC}|^forecast", "task.*.split={random: {train: 0.7, val: 0}}"),
    Option("no-validation-in-time", f"{TEMPORAL}|{STEPS}", "task.*.split={chronological: {val: 0}}"),
    Option("no-test", STATIC, "task.*.split={random: {train: 0.7, val: 0.3}}"),
)

TARGETS = (
    Option("binary", CLASSES, "task.*.label=flag", predicts=("--probabilities",)),
    Option("multi-label", CLASSES, "task.*.label=tags", predicts=("--probabilities",)),
    Option("unlabelled", CLASSES, "task.*.label=partial ; task.*.unlabelled=[unknown]"),
    Option(
        "focal", CLASSES, "task.*.loss=focal ; task.*.class_weights=balanced ; task.*.label_smoothing=0.1"
    ),
    Option("two-targets", REGRESSION, "task.*={label: [price, cost], loss: huber, scale: min_max}"),
    Option("unscaled", REGRESSION, "task.*={label: cost, loss: mae}"),
    Option("missing-label", f"{CLASSES}|{REGRESSION}", "task.*.label=absent"),
    Option("text-as-target", REGRESSION, "task.*.label=partial"),
)

PAIRS = (
    *(
        Option(f"negatives-{how}", LINKS, f"task.*.negatives={{count: 2, sampling: {how}}}", sampler)
        for how in ("uniform", "degree", "fixed")
        for sampler in ("default", "edges", "neighbor", "buffer")
    ),
    Option("labelled-negatives", LINKS, "task.*={label: is_link, negatives: {sampling: fixed}}"),
    Option("labelled-links", LINKS, "task.*={label: is_link, split: part}", "neighbor"),
    Option("given-negatives", LINKS, "dataset={path: TABLES/negatives}"),
    Option("given-candidates", LINKS, "dataset={path: TABLES/candidates}"),
    Option("drawn-candidates", LINKS, "task.*.candidates=5 ; train.monitor=mrr"),
    Option("margin", "link", "task.*.loss=margin"),
    Option("softmax", "link", "task.*.loss=cross_entropy"),
    Option("dot", "link", "model=[gcn: 6]", predicts=("--top 2 --from 3 --from 7", "--top 1 --from nobody")),
    *(
        Option(
            decoder,
            LINKS,
            f"model=[embedding: 4, {decoder}]",
            features="typed",
            predicts=("--top 2 --type p",),
        )
        for decoder in ("distmult", "complex", "transe")
    ),
    Option("hide-mirrors", LINKS, "model=[rgcn: 4, distmult] ; task.*.hide_mirrors=true", features="typed"),
    Option(
        "one-relation",
        LINKS,
        "task.*.split=part",
        features="heterogeneous",
        predicts=("--top 2", "--top 2 --from user:3", "--top 2 --type follows", "--top 2 --type user:item"),
    ),
    Option(
        "pair-features",
        "^edge|^link",
        "dataset.edges.features=[strength, cost] ; model=[sage: 4, pair_mlp: {with_features: true}]",
    ),
)

SAMPLING = (
    Option("replace", SAMPLED, "sampler.neighbor.replace=true", "neighbor"),
    Option("all-neighbors", SAMPLED, "sampler.neighbor.fanout=[-1, -1] ; cache.prefetch=0", "neighbor"),
    Option("macrobatch", SAMPLED, "sampler.neighbor.macrobatch=2", "neighbor", resumes=True),
    Option("dense-draws", SAMPLED, "sampler.neighbor.dense=true", "neighbor"),
    Option("replayed-draws", SAMPLED, "sampler.neighbor.replay=2", "neighbor", resumes=True),
    *(Option("aggregate", SAMPLED, "cache.aggregate=true", sampler) for sampler in ("neighbor", "buffer")),
    Option(
        "pinned", SAMPLED, "sampler.neighbor.buffer={parts: 4, swap: 2, pinned: 0.1, passes: 2}", "buffer"
    ),
    Option("sequential", NODES, "sampler.neighbor.buffer={parts: 7, order: sequential}", "buffer"),
    Option("beta", ON_EDGES, "sampler.neighbor.buffer.order=beta", "buffer", "embedding"),
    *(
        Option(method, NODES, f"partition={{{method}: {{parts: 6}}}}", sampler)
        for method in ("metis", "streaming", "random")
        for sampler in ("cluster", "buffer")
    ),
    Option("vector-codes", STATIC, "cache.quantize={vector: {width: 2, length: 4}}"),
    Option("sparse-codes", SAMPLED, "cache.quantize=scalar", "neighbor", "sparse"),
    on_disk("shared-rows", SAMPLED, "cache.disk={resident: 0.1, space: 1KB} ; plan.force=[pack]"),
    on_disk("replayed-draws", SAMPLED, "cache.disk={} ; plan.force=[pack] ; sampler.neighbor.replay=2"),
    on_disk("two-threads", SAMPLED, "cache.disk={} ; run.threads=2"),
    on_disk("aggregate", NODES, "cache.disk={} ; cache.aggregate=true"),
    Option("tiny-budget", ONE_A_FAMILY, "run.memory=1KB"),
)

STREAMS = (
    *(
        Option(f"pick-{how}", TEMPORAL, f"sampler.events.pick={how} ; sampler.events.neighbors=3")
        for how in ("uniform", "forward_node")
    ),
    Option(
        "pick-forward_edge",
        TEMPORAL,
        "sampler.events.pick=forward_edge ; sampler.events.neighbors=3",
        resumes=True,
    ),
    Option("batched", TEMPORAL, "sampler.events.protocol=batched ; sampler.events.same_batch=false"),
    Option("train-on", TEMPORAL, "sampler.events.train_on=[0.4, 0.9]", resumes=True),
    Option("two-hops", TEMPORAL, "model=[sage: 4, sage: 4, HEAD] ; sampler.events.neighbors_at=event"),
    Option("fine-times", TEMPORAL, "dataset.edges.time=moment"),
    Option("dates", f"{TEMPORAL}|{SNAPSHOTS}", "dataset.edges.time=date"),
    Option("event-features", TEMPORAL, "dataset.edges.features=[strength, price]", features="fitted"),
    Option("no-node-table", f"{TEMPORAL}|link", "dataset.nodes=null", features="embedding"),
    *(
        Option(f"negatives-{how}", EVENTS, f"task.*.negatives={{count: 3, sampling: {how}}}")
        for how in ("random", "historical", "inductive")
    ),
    Option("negatives-column", EVENTS, "task.*={negatives: {column: rivals}, train_negatives: 2}"),
    *(
        Option(
            f"reuse-{policy}",
            EVENTS,
            f"model=[sage: 4, reuse, sage: 4, HEAD] ; cache.embeddings={{rows: 8, policy: {policy}}}",
            resumes=True,
        )
        for policy in ("mrd", "lru", "2q")
    ),
    *(
        Option(
            f"restarter-{restarter}",
            TEMPORAL,
            f"model=[dual_memory: {{out: 4, time: 2, body: [tanh], restarter: {restarter}}}, HEAD] ; "
            "sampler.events.restart=0.5 ; sampler.events.catch_up=restart",
            resumes=True,
        )
        for restarter in ("static", "transformer")
    ),
    Option("common-neighbors", EVENTS, "model=[sage: 4, pair_neighbors]", predicts=("--top 2 --from 3",)),
    Option("edgebank", EVENTS, "model=[edgebank] ; train.epochs=0", predicts=("--top 2",)),
)

WINDOWS = (
    Option(
        "every", SNAPSHOTS, "dataset.edges.time=moment ; dataset.snapshots={every: 90, keep: 200, jitter: 9}"
    ),
    Option("changes", SNAPSHOTS, "dataset.edges.time=moment ; dataset.snapshots={changes: 30, keep: 150}"),
    Option(
        "withhold", SNAPSHOTS, "dataset.edges.type=relation ; dataset.attack={withhold: p, feature_noise: 1}"
    ),
    Option("edits", SNAPSHOTS, "dataset.attack={edits: 1}"),
    Option("poisoning", SNAPSHOTS, "dataset.attack={edits: 1, poisoning: true}"),
    Option("undirected", STEPS, "dataset.undirected=true"),
    Option("more-negatives", "^snapshot_link", "task.*.negatives=3"),
    Option("horizon", "^snapshot_forecast", "task.*={window: 2, horizon: 2, link_weight: 5}"),
    Option(
        "any-time", "^snapshot_forecast", "model=[gnode: {method: euler}]", predicts=("--at 20.5 --at 24",)
    ),
    Option("long-series", "^forecast", "dataset.series.path=TABLES/long.csv"),
    Option(
        "series-alone", "^forecast", "dataset={series: TABLES/series.csv} ; model=[from_last: {body: [tanh]}]"
    ),
    Option("gaps", "^forecast", "task.*={window: 3, missing: 3, per_node: false, period: 3, scale: min_max}"),
    Option("learned-graph", "^forecast", "model=[dyg_ode: {channels: 4, hidden: 4}]", predicts=("--graph",)),
    Option("window-memory", "^forecast", "model=[idgnn, HEAD]", resumes=True),
)

ALIGNMENT = (
    Option("structure", "^align", "task.*.features=structure", features="embedding"),
    Option("no-maps", "^align", "task.*={maps: {basis: 0}}", predicts=("--top 2 --from 3",)),
    Option("fading-maps", "^align", "task.*.maps={basis: 6, relative: true, fade: true}", resumes=True),
    several("perturbed", "^align", "task.*.perturb={edges: 0.1, targets: 2}"),
    Option("embedding-tables", "^align", "dataset={path: TABLES/spaces} ; task.*.neighbors=3"),
)

MODELS = (
    Option(
        "weighted",
        f"{STATIC}|{STEPS}",
        "dataset.edges.weight=strength ; model.3={gcn: {out: 6, weighted: true}}",
    ),
    Option("attention", ALL, "model.3={gat: {out: 3, heads: 2, dropout: 0.2}}"),
    Option("batch-norm", ALL, "model.1=batch_norm"),
    Option("lstm", ONE_A_FAMILY, "model.3={sage: {out: 6, aggregate: lstm}}"),
    Option("ode", ONE_A_FAMILY, "model.1={ode: {body: [tanh], method: dopri5}}"),
    Option("fixed-point", ONE_A_FAMILY, "model.1={fixed_point: {body: [tanh], steps: 4}}"),
    Option("recorded", ONE_A_FAMILY, "model.1=dirichlet_energy", resumes=True),
    Option("hag", ALL, "plan={force: [hag], disable: [prune_rows]}"),
    Option("no-passes", ALL, "plan.disable=all"),
    Option("reference", ALL, "run.device=reference ; train.epochs=1"),
    Option("bf16", ONE_A_FAMILY, "run.precision=bf16"),
    Option(
        "merged-edges", ALL, "dataset.duplicates=merge ; dataset.structural=degree ; dataset.normalize=l2"
    ),
    Option("random-edges", ALL, "dataset.random_edges={share: 0.3}"),
)

TRAINING = (
    Option("untrained", ALL, "train.epochs=0"),
    Option("early-stopping", ALL, "train={epochs: 8, early_stopping: {patience: 1, min_delta: 1000}}"),
    Option("schedule", ONE_A_FAMILY, "train={epochs: 4, eval_every: 3, schedule: cosine, clip: {norm: 0.1}}"),
    Option("sgd", ONE_A_FAMILY, "train.optimizer={sgd: {lr: 0.01, momentum: 0.9}} ; train.freeze=[0]"),
    Option("diverged", ONE_A_FAMILY, "train.optimizer={sgd: {lr: 1e30}}"),
    Option("missed-expectation", NODES, "expect={test.accuracy: {min: 1}}"),
    Option("sweep", ALL, "sweep={grid: {train.clip.value: [1e-9, 0.01, 1]}, halving: {min_epochs: 1}}"),
    Option(
        "sweep-of-data",
        ONE_A_FAMILY,
        "sweep={grid: {dataset.normalize: [none, l2]}, draws: 1, "
        "random: {train.clip.norm: {uniform: [1, 2]}}} ; run.threads=2",
    ),
)

RANKS = (
    *(
        on_ranks(f"halo-{name}", f"partition=random ; distributed.halo={halo}", resumes=name == "stale")
        for name, halo in {
            "none": "none",
            "stale": "{stale: {fixed: 2}}",
            "adaptive": "{stale: {adaptive: 1}}",
            "variation": "{stale: {variation: 0.3}}",
            "compress": "{compress: 2}",
            "anneal": "{anneal: {from: 4}}",
        }.items()
    ),
    *(
        on_ranks(method, f"partition={method}", sampler)
        for method in ("blocks", "streaming", "random")
        for sampler in ("default", "neighbor")
    ),
    *(on_ranks("batch-norm", "model.1=batch_norm", sampler) for sampler in ("default", "neighbor")),
    on_ranks("attention", "model.3={gat: 6} ; run.threads=2"),
    on_ranks("macrobatch", "sampler.neighbor.macrobatch=epoch", "neighbor"),
    on_ranks("scheduler", "distributed.scheduler={threshold: 0.1}", "neighbor"),
    on_ranks("aggregate", "cache.aggregate=true", "neighbor"),
    on_ranks("budget", "run.memory=256MiB", "neighbor"),
    on_ranks("disk", "cache.disk={}", "neighbor"),
    on_ranks("sweep", "sweep={grid: {train.clip.value: [0.01, 1]}}"),
    on_ranks(
        "restarter", "model.0={dual_memory: {out: 4, time: 2, body: [tanh], restarter: static}}", "", EVENTS
    ),
    Option(
        "ranks-folds", NODES, "task.*.split={kfold: {folds: 2}}", "", "fitted", "ranks", several_runs=True
    ),
)

OPTIONS = (*SPLITS, *TARGETS, *PAIRS, *SAMPLING, *STREAMS, *WINDOWS, *ALIGNMENT, *MODELS, *TRAINING, *RANKS)


def standard_tasks(option: Option, tasks: list[Task]) -> list[Task]:
    """One task of each family. The option's name picks it, so that the options are spread over the tasks."""
    families = [list(members) for _, members in groupby(tasks, lambda task: task.family)]
    return [members[zlib.crc32(option.name.encode()) % len(members)] for members in families]


def cases_of(option: Option, experiment: Experiment, tier: Tier) -> Iterator[Case]:
    task = experiment.task
    text = option.overrides.replace("task.*", f"task.{task.name}").replace(
        "HEAD", json.dumps(task.head)[1:-1]
    )
    overrides = text.replace("TABLES", str(experiment.root / "own/graph")).split(" ; ")
    ranks, folder = 2 if option.placement == "ranks" else 1, RUN_FOLDER
    if option.several_runs:
        folder = f"{RUN_FOLDER}/run-1"
    steps = [train(*overrides, ranks=ranks)]
    if ranks > 1:
        steps.append(explain("--format json --ranks 2", *overrides))
    elif "TABLES" in text or option.several_runs:
        steps.append(predict(folder=folder))
    elif option not in (*SAMPLING, *TRAINING):
        steps.append(experiment.predict_new_data())
    steps += [predict(flags, folder=folder) for flags in option.predicts]
    yield case(experiment, option.placement, option.name, steps, tier)
    if option.resumes:
        steps = resumed(
            experiment, *overrides, ranks=ranks, first_run=FIRST_RUN if option.several_runs else RUN_FOLDER
        )
        yield case(experiment, option.placement, f"{option.name}-resume", steps, tier)


def every_command(experiment: Experiment) -> list[Command]:
    """The other commands, and every flag of `predict` whether or not the task takes it."""
    on_spec = ["check", "check --format json", "compile", "lock", "verify", "explain --format dot"]
    flags = [
        "--probabilities",
        "--embeddings --layers 1",
        "--top 2 --from 3",
        "--backtest",
        "--graph",
        "--at 24",
    ]
    return [
        train(),
        *(gnnc(f"{line} {SPEC_FILE}") for line in on_spec),
        gnnc("run plan.json --out from-plan --json"),
        gnnc(f"run {SPEC_FILE} --out {RUN_FOLDER} --resume"),
        gnnc(f"run {SPEC_FILE} --out {RUN_FOLDER} --resume", "train.epochs=4"),
        *map(predict, flags),
        predict("--out own.parquet"),
        predict("--embeddings --out later.parquet", experiment.folder("later")),
        gnnc(f"spectrum {RUN_FOLDER} --bands 2"),
    ]


def warm_start(experiment: Experiment) -> list[Command]:
    overrides = (f"train.init_from={RUN_FOLDER}", "train.seed=1", "train.freeze=[0]", "train.reinit=[4]")
    return [train(), gnnc(f"run {SPEC_FILE} --out warm", *overrides), predict(folder="warm")]


def cases(root: Path) -> Iterator[Case]:
    for task in TASKS:
        tier = Tier.STANDARD if task.leads_family else Tier.EXHAUSTIVE
        usual, learned = (Experiment(root, task, task.samplers[0], kind) for kind in ("dense", "embedding"))
        yield case(usual, "memory", "commands", every_command(usual), tier)
        yield case(learned, "memory", "warm-start", warm_start(learned), tier)
    for option in OPTIONS:
        tasks = [task for task in TASKS if re.search(option.tasks, task.name)]
        for task in tasks:
            experiment = Experiment(root, task, option.sampler or task.samplers[0], option.features)
            tier = Tier.STANDARD if task in standard_tasks(option, tasks) else Tier.EXHAUSTIVE
            yield from cases_of(option, experiment, tier)
