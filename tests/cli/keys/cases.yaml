# A value for every key of the schema. Each is run against the same spec without it, in every task of tasks.yaml.
#
#   given   overrides that both runs have, so that the key has something to act on
#   set     the keys and their values; `task.*` is the task at hand, and {--set: TEXT} is the whole override
#   only, except   families of tasks
#   watch   `checkpoints`, or `ranks` for the plan of two ranks
#   fails   the values are wrong for the data, and the error shows that the key is read
#   inert   why the keys change nothing

# The top level.
- inert: There is one version, and any other is refused.
  set: {version: 2}
- set: {extends: parent.yaml, imports: relu.yaml, model.1: tanh}
- set:
    expect.*.min: {--set: "expect={counters.bytes_sent: {min: 1}}"}
    expect.*.max: {--set: "expect={counters.feature_rows_fetched: {max: -1}}"}

# Where the data comes from.
- given: ["dataset={path: .}"]
  set: {dataset.path: other}
- given: ["dataset={path: other}"]
  fails: true
  set: {dataset.name: {--set: "dataset={name: no-such-data}"}}
- only: [nodes, embedding, edges, links, alignment, forecast]
  given: ["dataset={generate: {nodes: 60, features: 2}}"]
  set: &generate
    dataset.generate.nodes: 70
    dataset.generate.edges: 100
    dataset.generate.features: 3
    dataset.generate.classes: 2
    dataset.generate.graphs: 15
    dataset.generate.snapshots: 13
    dataset.generate.homophily: 0.1
    dataset.generate.signal: 2
    dataset.generate.degrees: uniform
    dataset.generate.train: 0.4
    dataset.generate.val: 0.3
    dataset.generate.seed: 1
- {only: [graphs], given: ["dataset={generate: {nodes: 60, features: 2, graphs: 10}}"], set: *generate}
- {only: [events, snapshots], given: ["dataset={generate: {nodes: 30, features: 2, snapshots: 10}}"], set: *generate}

- only: [nodes, embedding]
  given: ["dataset={generate: {nodes: 60}}", task.*.label=label, "model.0={embedding: 4}"]
  set: {dataset.generate.signal: 2, dataset.generate.features: 3, dataset.fill: mean, dataset.spellings: merge}

# Tables, and the roles of their columns.
- set:
    dataset.nodes.path: other/nodes.csv
    dataset.nodes.id: alias
    dataset.nodes.graph: regroup
    dataset.nodes.type: kind
    dataset.edges.path: other/edges.csv
    dataset.edges.src: via
    dataset.edges.dst: via
    dataset.edges.time: when
    dataset.edges.weight: strength
    dataset.edges.type: kind
    dataset.edges.name: likes
    dataset.edges.features: strength
    dataset.edges.encode: {kind: category}
    dataset.graphs.features: grade
    dataset.graphs.encode: {grade: category}
    dataset.node_type: kind
    dataset.graphs.path: other/graphs.csv
    dataset.graphs.id: alias
    dataset.series.path: other/series.csv
    dataset.series.ignore: n0
- given: ["model.0={typed_linear: 4}"]
  set: {dataset.nodes.type: kind, dataset.node_type: kind}
- given: ["model.0={gcn: {out: 4, weighted: true}}", dataset.edges.weight=grade]
  set: {dataset.edges.weight: strength}
- given: ["model.0={rgcn: 4}"]
  set: {dataset.edges.type: kind}
- only: [nodes, embedding]
  given: ["model.0={rgcn: 4}", "dataset.edges=[{path: edges.csv, name: a}, {path: other/edges.csv, name: b}]"]
  set: {dataset.edges.1.name: a}
- given: ["layers.own.forward=x + sum_in(sum(edge_features))", model.1=own, dataset.edges.features=grade]
  set: {dataset.edges.features: strength, dataset.edges.encode: {kind: category}}
- only: [graphs]
  given: ["model.2={pool: {with_features: true}}", dataset.graphs.features=grade]
  set: {dataset.graphs.features: cost, dataset.graphs.encode: {grade: category}}
- given:
    - "dataset={nodes: [{path: nodes.csv, name: a, features: [x]}, {path: other/nodes.csv, name: b, features: [x]}]}"
    - "dataset.edges=[{path: edges.csv, src_type: a, dst_type: b}, {path: other/edges.csv, src_type: b, dst_type: a}]"
  set:
    dataset.nodes.0.name: {--set: "dataset.nodes=[{path: nodes.csv, name: b, features: [x]}, {path: other/nodes.csv, name: a, features: [x]}]"}
    dataset.nodes.0.features: ["y"]
    dataset.edges.0.src_type: b
    dataset.edges.0.dst_type: a
- given: [dataset.series.path=long.csv]
  set: {dataset.series.time: back, dataset.series.node: alias, dataset.series.value: cost}

# How text is read.
- fails: true
  given: [dataset.series=null]
  except: [forecast]
  set: &text
    dataset.nodes.delimiter: ";"
    dataset.nodes.header: false
    dataset.nodes.columns: [a]
    dataset.nodes.skip: 2
    dataset.nodes.totals: true
    dataset.nodes.comment: n1
    dataset.nodes.quotes: false
    dataset.nodes.encoding: utf-16le
    dataset.edges.delimiter: ";"
    dataset.edges.header: false
    dataset.edges.columns: [a]
    dataset.edges.skip: 2
    dataset.edges.comment: n1
    dataset.edges.quotes: false
    dataset.edges.encoding: utf-16le
    dataset.graphs.delimiter: ";"
    dataset.graphs.header: false
    dataset.graphs.columns: [a]
    dataset.graphs.skip: 2
    dataset.graphs.totals: true
    dataset.graphs.comment: g1
    dataset.graphs.quotes: false
    dataset.graphs.encoding: utf-16le
    dataset.series.delimiter: ";"
    dataset.series.header: false
    dataset.series.columns: [a]
    dataset.series.skip: 2
    dataset.series.totals: true
    dataset.series.comment: "1"
    dataset.series.quotes: false
    dataset.series.encoding: utf-16le
    dataset.nodes.sheet: other
    dataset.edges.sheet: other
    dataset.graphs.sheet: other
    dataset.series.sheet: other
- {only: [forecast], given: [dataset.series.path=long.csv], fails: true, set: *text}
- {except: [forecast], given: [dataset.edges.path=other/edges.csv, dataset.edges.time=when], set: {dataset.edges.totals: true}}
- {only: [forecast], given: [dataset.edges.path=relations.csv], set: {dataset.edges.totals: true}}
- {given: ["dataset.features=[amount]"], set: {dataset.nodes.decimal: comma}}
- {given: ["dataset.features=[day]", dataset.scale=standard], set: {dataset.nodes.dates: day_first}}
- given: ["model.0={gcn: {out: 4, weighted: true}}", dataset.edges.weight=amount]
  except: [events]
  set: {dataset.edges.decimal: comma}
- only: [events]
  given: ["layers.own.forward=x + sum_in(sum(edge_features))", model.1=own, dataset.edges.features=amount]
  set: {dataset.edges.decimal: comma}
- only: [forecast]
  given: ["dataset.series={path: long.csv, time: day, dates: day_first}", dataset.edges.time=day]
  set: {dataset.edges.dates: day_first}
- {except: [forecast], given: [dataset.edges.time=day], set: {dataset.edges.dates: day_first}}
- {given: [task.*.label=amount], set: {dataset.graphs.decimal: comma}}
- set: {dataset.graphs.dates: day_first}
- only: [graphs]
  given: ["model.2={pool: {with_features: true}}", dataset.graphs.encode.day=calendar]
  set: {dataset.graphs.dates: day_first}
- {given: [dataset.series.path=long.csv, dataset.series.value=amount], set: {dataset.series.decimal: comma}}
- {given: [dataset.series.path=long.csv, dataset.series.time=day, dataset.edges=null], set: {dataset.series.dates: day_first}}

# What is done to the graph and the features.
- {given: [dataset.undirected=false], set: {dataset.undirected: true}}
- {given: [dataset.duplicates=keep], set: {dataset.duplicates: merge}}
- set: &features
    dataset.features: [x]
    dataset.categorical: code
    dataset.encode: {gap: rank}
    dataset.nodes.encode: {kind: category}
    dataset.scale: standard
    dataset.structural: constant
    dataset.normalize: l2
- {given: ["model.0={embedding: 4}"], except: [forecast], set: *features}
- {given: ["dataset.features=[gap]", dataset.fill=zero], set: {dataset.fill: mean}}
- {given: ["dataset.features=[word]", dataset.spellings=keep], set: {dataset.spellings: merge}}
- given: [dataset.edges.type=kind, "dataset.metapaths={pq: [p, q]}"]
  set: {dataset.metapaths: {pq: [q, q]}, dataset.metapaths_only: true, dataset.metapath_neighbors: 1}
- given: [dataset.random_edges.share=0.2]
  set: {dataset.random_edges.share: 0.5, dataset.random_edges.seed: 1}
- given: ["dataset.snapshots={every: 1, jitter: 0.4}", "model.0={snapshot_gru: 2}"]
  set: {dataset.snapshots.every: 0.7, dataset.snapshots.keep: 3, dataset.snapshots.jitter: 1, dataset.snapshots.seed: 1}
- {given: ["dataset.snapshots={changes: 30, keep: 2}", "model.0={snapshot_gru: 2}"], set: {dataset.snapshots.changes: 20}}
- given: [dataset.edges.type=kind, dataset.attack.edits=1]
  set:
    dataset.attack.withhold: p
    dataset.attack.feature_noise: 1
    dataset.attack.edits: 2
    dataset.attack.poisoning: true
    dataset.attack.targeted: true
    dataset.attack.seed: 1
- set: {dataset.attack.seed: 1}

# Tasks.
- set:
    task.*.label: grade
    task.*.class_weights: [1, 5]
    task.*.label_smoothing: 0.2
    task.*.scale: min_max
    task.*.window: 3
    task.*.horizon: 2
  except: [links]
- {given: [dataset.nodes.type=kind, dataset.edges.type=kind], set: {task.*.node_type: a, task.*.relation: p}}
- {given: [task.*.label=grade], set: {task.*.unlabelled: [0]}}
- set:
    task.node_classification.loss: focal
    task.graph_classification.loss: focal
    task.edge_classification.loss: focal
    task.temporal_node_classification.loss: focal
    task.snapshot_node_classification.loss: focal
    task.node_regression.loss: mae
    task.graph_regression.loss: mae
    task.edge_regression.loss: mae
    task.forecast.loss: mse
    task.link_prediction.loss: margin
    task.temporal_link_prediction.loss: margin
    task.snapshot_link_prediction.loss: margin
    task.link_prediction.label: is_link
    task.link_prediction.negatives.count: 2
    task.link_prediction.negatives.sampling: degree
    task.link_prediction.candidates: 5
    task.link_prediction.hide_mirrors: true
    task.temporal_link_prediction.negatives.count: 2
    task.temporal_link_prediction.negatives.sampling: historical
    task.temporal_link_prediction.negatives.column: rivals
    task.temporal_link_prediction.train_negatives: 2
    task.snapshot_link_prediction.negatives: 2
    task.snapshot_forecast.link_weight: 5
    task.forecast.missing: 3
    task.forecast.per_node: false
    task.forecast.period: 3
    task.alignment.perturb.edges: 0.3
    task.alignment.perturb.targets: 2
    task.alignment.perturb.seed: 1
    task.alignment.val: 0.2
    task.alignment.maps.basis: 6
    task.alignment.maps.descriptors: 1
    task.alignment.maps.commutativity: 1
    task.alignment.maps.bijectivity: 1
    task.alignment.maps.orthogonality: 1
    task.alignment.maps.relative: true
    task.alignment.maps.fade: true
- {given: ["layers.own.forward=concat(x, phase)", model.1=own, task.forecast.period=2], set: {task.forecast.period: 3}}
- given: [dataset.edges.path=relations.csv, task.link_prediction.split=part, model.2=distmult]
  set: {task.link_prediction.hide_mirrors: true}
- {given: [dataset.features=null], set: {task.alignment.features: {--set: "task.alignment.features=stored"}}, fails: true}
- given: ["dataset={path: spaces}", "task.alignment={neighbors: 2, maps: {basis: 4}}"]
  set: {task.alignment.neighbors: 3}
- given: ["task.*.split={random: {}}"]
  set:
    task.*.split.random.train: 0.4
    task.*.split.random.val: 0.3
    task.*.split.random.test: 0.1
    task.*.split.random.seed: 1
    task.*.split.random.repeats: 2
- given: ["task.*.split={kfold: {folds: 2, val: 0.3}}"]
  set: {task.*.split.kfold.folds: 3, task.*.split.kfold.val: 0.5, task.*.split.kfold.seed: 1}
- given: ["task.*.split={holdout: {column: part}}"]
  set: {task.*.split.holdout.val: 0.5, task.*.split.holdout.seed: 1}
- {given: ["task.*.split={holdout: {column: part}}"], set: {task.*.split.holdout.column: grade}, fails: true}
- given: ["task.*.split={chronological: {train: 0.5, val: 0.2}}"]
  set: {task.*.split.chronological.train: 0.6, task.*.split.chronological.val: 0.3, task.*.split.chronological.new_nodes: 0.2}
- {given: ["task.*.split={chronological: {new_nodes: 0.2}}"], set: {task.*.split.chronological.seed: 1}}

# Samplers.
- given: ["sampler.neighbor={fanout: [2], batch_size: 20}"]
  set:
    sampler.neighbor.fanout: [1]
    sampler.neighbor.batch_size: 30
    sampler.neighbor.replace: true
    sampler.neighbor.macrobatch: 1
    sampler.neighbor.replay: 2
    cache.aggregate: true
- given: ["sampler.neighbor={fanout: [2], batch_size: 20}", dataset.edges.type=kind]
  set: {sampler.neighbor.per_relation: {p: [1]}}
- {given: ["sampler.neighbor={fanout: [2, 2], batch_size: 20}", "model.1={sage: 4}"], set: {sampler.neighbor.dense: true}}
- given: ["sampler.neighbor={fanout: [2], buffer: {parts: 4}}", "partition={random: {parts: 8}}"]
  set:
    sampler.neighbor.buffer.parts: 6
    sampler.neighbor.buffer.swap: 1
    sampler.neighbor.buffer.pinned: 0.3
    sampler.neighbor.buffer.passes: 2
- only: [nodes, embedding]
  given: ["sampler.neighbor={fanout: [2], buffer: {parts: 7}}", "partition={random: {parts: 8}}"]
  set: {sampler.neighbor.buffer.order: sequential}
- except: [nodes, embedding]
  given: ["sampler.neighbor={fanout: [2], buffer: {parts: 4}}", "partition={random: {parts: 8}}"]
  set: {sampler.neighbor.buffer.order: beta}
- {given: [sampler=cluster, "partition={random: {parts: 4}}"], set: {sampler.cluster.batch_size: 2}}
- set:
    sampler.graphs.batch_size: 3
    sampler.edges.batch_size: 60
    sampler.windows.batch_size: 3
    sampler.events.neighbors: 1
    sampler.events.pick: forward_edge
    sampler.events.same_batch: false
    sampler.events.train_on: [0, 0.5]
- given: [sampler.events.batch_size=50]
  set: {sampler.events.batch_size: 30, sampler.events.protocol: batched}
- {given: ["sampler.events={pick: forward_edge, neighbors: 2, batch_size: 50}"], set: {sampler.events.overwrite: 0.2}}
- {given: ["model.1={sage: 4}"], set: {sampler.events.neighbors_at: event}}
- given: ["model.0={dual_memory: {out: 4, time: 2, body: [tanh], restarter: static}}", sampler.events.batch_size=50]
  set: {sampler.events.restart: 1, sampler.events.catch_up: restart}

# A layer of one's own.
- given: &own
    - "layers.own={args: {n: {type: int, default: 1}, how: {type: choice, options: [a, b], default: a}}}"
    - "layers.own.params={p: {shape: [1], init: ones}}"
    - "layers.own.state={s: {shape: [1], init: ones}}"
    - "layers.own.forward='(x + n / 2 + sum(p) + sum(s) + sum_in(src(x))) * (1 if how == \"a\" else 2)'"
    - model.1=own
  set:
    layers.own.args.n.default: 2
    layers.own.self_loops: true
    layers.own.params.p.shape: [2]
    layers.own.params.p.init: zeros
    layers.own.params.p.scale: 2
    layers.own.state.s.shape: [2]
    layers.own.state.s.init: zeros
    layers.own.state.s.scale: 2
    layers.own.forward: x
- given: *own
  inert: They only describe the layer.
  set: {layers.own.doc: A layer., layers.own.args.n.doc: A number.}
# These only say what is allowed, so each makes a refused spec run.
- given: ["layers.own={args: {n: {type: int}}, forward: x * n}", "model.1={own: 0.5}"]
  set: {layers.own.args.n.type: float}
- given: ["layers.own={args: {n: {type: int, min: 3, max: 5}}, forward: x * n}", "model.1={own: 2}"]
  set: {layers.own.args.n.min: 1}
- given: ["layers.own={args: {n: {type: int, min: 3, max: 5}}, forward: x * n}", "model.1={own: 6}"]
  set: {layers.own.args.n.max: 9}
- given: ["layers.own={args: {how: {type: choice, options: [a]}}, forward: 'x if how == \"a\" else -x'}", "model.1={own: b}"]
  set: {layers.own.args.how.options: [a, b]}
- {given: ["layers.own.forward=tanh(h)", model.1=own], set: {layers.own.inputs: [h]}}
- given:
    - "layers.own={memory: {m: {shape: [1]}}, forward: \"update(m, m + 1)\\nx + sum(m + 1)\"}"
    - model.1=own
  set: {layers.own.memory.m.shape: [2]}

# Caches and partitions.
- given: ["cache.quantize={scalar: {bits: 3}}"]
  set: {cache.quantize.scalar.bits: 2, cache.quantize.scalar.clip: 0.2}
- given: ["cache.quantize={vector: {width: 2, length: 4}}"]
  set: {cache.quantize.vector.width: 1, cache.quantize.vector.length: 8, cache.quantize.vector.metric: euclidean}
- set: {cache.prefetch: 0}
- given: ["sampler.neighbor={fanout: [2], batch_size: 20}", "cache.disk={resident: 0.1}", "plan.force=[pack]"]
  set: {cache.disk.resident: 0.5, cache.disk.space: 1KB, cache.prefetch: 0}
- given: ["model=[sage: 4, reuse, sage: 4, pair_concat]", cache.embeddings.rows=8, sampler.events.batch_size=30]
  set: {cache.embeddings.rows: 40, cache.embeddings.policy: lru}
- set: &partitions
    partition.metis.parts: 7
    partition.metis.seed: 1
    partition.random.parts: 7
    partition.random.seed: 1
    partition.streaming.parts: 7
    partition.streaming.seed: 1
    partition.blocks.parts: 7
    partition.blocks.seed: 1
- only: [nodes, embedding]
  given: [sampler=cluster, partition.metis.parts=5]
  set: {partition.metis.parts: 7, partition.metis.seed: 1}
- only: [nodes, embedding]
  given: [sampler=cluster, partition.random.parts=5]
  set: {partition.random.parts: 7, partition.random.seed: 1}
- only: [nodes, embedding]
  given: [sampler=cluster, partition.streaming.parts=5]
  set: {partition.streaming.parts: 7, partition.streaming.seed: 1}
- only: [nodes, embedding]
  watch: ranks
  given: [partition=blocks]
  set: {partition.blocks.parts: 7, partition.blocks.seed: 1}

# Several ranks.
- set:
    distributed.halo.stale.fixed: 3
    distributed.halo.stale.adaptive: 3
    distributed.halo.compress: 4
    distributed.halo.anneal.from: 4
    distributed.halo.anneal.to: 3
    distributed.halo.anneal.slope: 0.5
    distributed.halo.anneal.curve: exponential
- only: [nodes, embedding]
  watch: ranks
  given: [partition=random, train.epochs=20, "model.1={sage: 16}"]
  set: {distributed.halo.stale.fixed: 3, distributed.halo.stale.adaptive: 3, distributed.halo.compress: 4}
- only: [nodes, embedding]
  watch: ranks
  given: [partition=random, train.epochs=20, "model.1={sage: 16}", "distributed.halo={anneal: {from: 8}}"]
  set:
    distributed.halo.anneal.from: 4
    distributed.halo.anneal.to: 3
    distributed.halo.anneal.slope: 0.5
    distributed.halo.anneal.curve: exponential
- inert: Only a real launch reads them, as those in ranks.rs do. One process warns of them.
  set: {distributed.halo.stale.variation: 0.3, distributed.scheduler.threshold: 0.5}

# Training.
- set:
    train.epochs: 2
    train.eval_every: 2
    train.seed: 1
    train.optimizer.adam.lr: 0.1
    train.optimizer.adam.betas: [0.5, 0.5]
    train.optimizer.adam.eps: 0.1
    train.optimizer.adam.weight_decay: 0.5
    train.clip.norm: 1e-9
    train.clip.value: 1e-9
    train.init_from: earlier
    train.freeze: [0]
- {given: ["sampler.neighbor={fanout: [], batch_size: 5}", "model.0={embedding: 4}"], set: {train.lazy: [0]}}
- given: [train.optimizer=sgd]
  set: {train.optimizer.sgd.lr: 0.02, train.optimizer.sgd.momentum: 0.9, train.optimizer.sgd.weight_decay: 0.5}
- given: [train.optimizer=adamw]
  set:
    train.optimizer.adamw.lr: 0.1
    train.optimizer.adamw.betas: [0.5, 0.5]
    train.optimizer.adamw.eps: 0.1
    train.optimizer.adamw.weight_decay: 0.5
- given: ["train.groups=[{params: [0], lr: 0.05}]"]
  set: {train.groups.0.params: ["0.b"], train.groups.0.lr: 0.1, train.groups.0.weight_decay: 0.5}
- given: ["train.schedule={step: {every: 2, factor: 0.5}}", train.epochs=4]
  set: {train.schedule.step.every: 1, train.schedule.step.factor: 0.1}
- {given: [train.schedule=cosine], set: {train.schedule.cosine.warmup: 2, train.schedule.cosine.min_lr: 0.005}}
- {given: [train.schedule=linear], set: {train.schedule.linear.warmup: 2, train.schedule.linear.min_lr: 0.005}}
- {given: [train.init_from=earlier], set: {train.reinit: [0]}}
- {except: [alignment], set: {train.monitor: loss, train.early_stopping.metric: loss}}
- {only: [alignment], set: {train.monitor: mrr, train.early_stopping.metric: mrr}}
- {given: [train.optimizer.adam.lr=0], set: {train.early_stopping.patience: 1}}
- only: [graphs]
  given: ["train.early_stopping={patience: 1, metric: loss}", train.seed=5]
  set: {train.early_stopping.min_delta: 1000}
- only: [embedding]
  given: ["train.early_stopping={patience: 3}", train.epochs=12, train.optimizer.adam.lr=0.1]
  set: {train.early_stopping.min_delta: 1000}
- except: [alignment, graphs, embedding]
  given: ["train.early_stopping={patience: 1, metric: loss}", train.seed=2, train.optimizer.adam.lr=0.001]
  set: {train.early_stopping.min_delta: 1000}
- only: [alignment]
  given: ["train.early_stopping={patience: 3, metric: mrr}", train.epochs=8]
  set: {train.early_stopping.min_delta: 1000}

# Sweeps.
- given: [train.epochs=1, "sweep={draws: 1, random: {train.optimizer.adam.lr: {uniform: [0.1, 0.2]}}}"]
  set:
    sweep.grid: {train.clip.value: [1e-9]}
    sweep.draws: 2
    sweep.seed: 1
    sweep.random.*.uniform: {--set: "sweep.random={train.optimizer.adam.lr: {uniform: [0.3, 0.4]}}"}
    sweep.random.*.log_uniform: {--set: "sweep.random={train.optimizer.adam.lr: {log_uniform: [0.1, 0.2]}}"}
    sweep.random.*.integer: {--set: "sweep.random={model.0.sage: {integer: [5, 9]}}"}
- given: ["sweep={grid: {model.0.sage: [2, 3, 4]}, halving: {min_epochs: 1, factor: 3}}"]
  set: {sweep.halving.min_epochs: 2, sweep.halving.factor: 2}

# The planner and the machine.
- set: {plan.disable: all, plan.hag.capacity: 0.01, run.device: reference, run.threads: 2, run.precision: bf16}
- {except: [nodes, embedding], set: {plan.force: [pack]}}
- {only: [nodes, embedding], given: ["plan.disable=[prune_rows]"], set: {plan.force: [hag]}}
- given: ["plan.force=[hag]", dataset.undirected=true]
  set: {plan.hag.capacity: 0.01, plan.hag.min_redundancy: 9}
- {fails: true, set: {run.memory: 1KB}}
- {watch: checkpoints, set: {run.checkpoint_seconds: 0}}
