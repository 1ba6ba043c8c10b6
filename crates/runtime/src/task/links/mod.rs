//! `link_prediction`: each split hides its held-out links from the graph, and scores them against negative samples.

mod given;
pub(crate) mod hold_out;
mod mirrors;
mod ranking;
mod relation;
mod suggest;

use std::borrow::Cow;

use gnnc_backend::Backend;
use gnnc_dsl::Document;
use gnnc_dsl::spec::{self, LinkPrediction, Metric, Spec};
use gnnc_store::machine::check_memory;
use gnnc_store::{GraphKind, LabelValues, Labels, Level, OutputTable, Pair, Split};

use self::given::PublishedNegatives;
use self::hold_out::{LinkIndex, LinkSplit, pick};
use self::mirrors::{MirrorEdges, MirrorLeak};
use self::relation::RelationRows;
use super::{
    AnyEvaluator, DataSource, EdgeTask, EvalRows, Evaluation, Evaluator, EvaluatorArgs, ExecutionContext,
    ModelFiles, NamedSplit, NamedSplits, OutputKind, PairEvaluator, PopularityBaseline, PredictQuery,
    SplitData, SplitViews, Task, TaskData, TaskKind, TaskNotes, Workload, baseline, link_marks, query,
    score_ranks, score_rows, splits,
};
use crate::batch::{PairLabels, PairList, RunContext};
use crate::error::Result;
use crate::graph::GraphStore;
use crate::report::{Baseline, Scores};
use crate::sample::{EpochParams, NegativePools, TrainingPairSource};

pub(super) const KIND: TaskKind =
    TaskKind { adapt_for_inference: super::edges::adapt_for_inference, ..TaskKind::new(load) };

/// The signature's field for the kinds of link that the run trained or was scored on.
const KINDS_FIELD: &str = "links";
/// The bytes for a sampled pair, which is in a list and again in the columns that a batch reads.
const BYTES_PER_DRAWN_PAIR: u128 = 24;

struct LinkTask {
    /// The rows of the edge table or, once links are held out, the links and their negatives. A link's label is 1.
    edges: EdgeTask,
    /// The links and their negative sampler. None until a split has held its links out.
    links: Option<LinkIndex>,
    mirror_leak: Option<MirrorLeak>,
}

fn load(source: &DataSource) -> Result<TaskData> {
    let mut dataset = source.read(GraphKind::Links)?;
    let mut labels = match source.signature.is_none() || source.has_labels(&dataset, Level::Edges) {
        true => link_marks(source.document, &dataset)?,
        false => source.labels(&dataset, Level::Edges)?,
    };
    // Given negatives carry no message, also where no link is held out.
    if source.signature.is_some()
        && source.has_labels(&dataset, Level::Edges)
        && is_link(&labels).contains(&0.0)
    {
        dataset =
            dataset.with_message_edges(&Vec::from_iter(is_link(&labels).iter().map(|&mark| mark != 0.0)))?;
    }
    // This comes after the marks are read, because the given negatives of every relation carry no message.
    source.select_type(&mut dataset)?;
    if let Some(rows) = dataset.selected_rows(Level::Edges).filter(|_| source.signature.is_none()) {
        RelationRows(rows).unlabel_others(&mut labels);
    }
    // Negatives keep the node types of a link's ends.
    let (store, pairs) = source.store(dataset, true)?;
    Ok(TaskData::new(store, LinkTask { edges: EdgeTask { pairs, labels }, links: None, mirror_leak: None }))
}

fn is_link(labels: &Labels) -> &[f32] {
    let LabelValues::MultiLabel { values, .. } = &labels.values else {
        unreachable!("links are marked 0 or 1")
    };
    values
}

fn settings(spec: &Spec) -> &LinkPrediction {
    let spec::Task::LinkPrediction(task) = &spec.task else { unreachable!("`kind` chose this task") };
    task
}

impl LinkTask {
    /// Removes the held-out links from the message-passing graph. Returns the task on that graph, and its pairs' split.
    fn hold_out(
        &self,
        task: &LinkPrediction,
        store: &GraphStore,
        method: &spec::Split,
        split: &Split,
    ) -> Result<(TaskData, Split)> {
        let (rows, is_link, typed) =
            (&self.edges.pairs, is_link(&self.edges.labels), store.relations.is_some());
        let types = store.node_types.as_ref().expect("a link task is loaded with node types");
        let given = PublishedNegatives::load(store, rows, task, method, split)?;
        let relation = store.dataset.selected_rows(Level::Edges).map(RelationRows);
        let mirrors = (typed || relation.is_some()).then(|| MirrorEdges::find(rows, is_link, split));
        // Without relations a link has no direction, so no edge of another type may lead back along it either.
        let hides = task.hide_mirrors || !typed;
        let mirror_leak = mirrors.as_ref().and_then(|mirrors| mirrors.leak).filter(|_| !hides);
        let hidden = mirrors.filter(|_| hides);
        let split = hidden.as_ref().map_or(Cow::Borrowed(split), |it| Cow::Owned(it.removed_from(split)));
        let hold_out = |rows: &[Pair], is_link: &[f32], split: &Split| {
            LinkIndex::hold_out(rows, is_link, split, typed, &types.of, &task.negatives, given)
        };
        let LinkSplit { pairs, labels, split, mut messages, links } = match relation {
            Some(relation) => relation.hold_out(rows, is_link, &split, hold_out),
            None => hold_out(rows, is_link, &split),
        };
        hidden.into_iter().flat_map(|mirrors| mirrors.rows).for_each(|row| messages[row as usize] = false);
        let task = Self { edges: EdgeTask { pairs, labels }, links: Some(links), mirror_leak };
        Ok((TaskData::new(store.with_message_edges(&messages)?, task), split))
    }

    /// Ranks the links among these rows against their candidates, which `score` gives a number each.
    fn ranking_scores(
        &self,
        spec: &Spec,
        metrics: &[Metric],
        rows: &[u32],
        score: impl FnMut(PairList) -> Result<Vec<f32>>,
    ) -> Result<Scores> {
        let Some((links, candidates)) = self.links.as_ref().zip(settings(spec).candidates) else {
            return Ok(Scores::new());
        };
        let held_out = rows.iter().filter(|&&row| is_link(&self.edges.labels)[row as usize] != 0.0);
        let held_out = Vec::from_iter(held_out.map(|&row| self.pair(row)));
        Ok(score_ranks(metrics, &ranking::ranks(links, &held_out, candidates, score)?))
    }
}

impl TrainingPairSource for LinkTask {
    fn pair(&self, row: u32) -> Pair {
        self.edges.pair(row)
    }

    fn batch(&self, rows: &[u32], draw: EpochParams, pools: Option<&NegativePools>) -> PairList {
        let Some(links) = &self.links else { return self.edges.batch(rows, draw, pools) };
        let (mut pairs, mut groups) = (Vec::new(), vec![0]);
        for &row in rows {
            pairs.push(self.pair(row));
            links.add_negatives(row, self.pair(row), draw, pools, &mut pairs);
            groups.push(pairs.len());
        }
        PairList::new(&pairs, groups, PairLabels::FirstOfGroup)
    }

    fn negative_pools(&self, nodes: &[u32]) -> Option<NegativePools> {
        self.links.as_ref().map(|links| links.pools_within(nodes))
    }
}

impl Task for LinkTask {
    fn level(&self) -> Level {
        Level::Edges
    }

    fn labels(&self) -> &Labels {
        &self.edges.labels
    }

    fn pairs(&self) -> &[Pair] {
        &self.edges.pairs
    }

    fn row_ids(&self, store: &GraphStore) -> Result<OutputTable> {
        match self.links {
            Some(_) => Ok(store.dataset.pair_table(self.pairs(), store.relations.as_ref())?),
            None => self.edges.row_ids(store),
        }
    }

    fn default_split(&self, store: &GraphStore) -> spec::Split {
        let shares = spec::RandomSplit { train: 0.85, val: 0.05, ..Default::default() };
        splits::column_or(store, Level::Edges, spec::DrawnSplit::Random(shares))
    }

    fn splits(&self, document: &Document, store: &GraphStore, method: &spec::Split) -> Result<NamedSplits> {
        self.edges.splits(document, store, method)
    }

    fn views(&self, SplitData { source, store, method, splits }: SplitData) -> Result<Option<SplitViews>> {
        let view = |(name, split): &NamedSplit| {
            let (data, split) = self.hold_out(settings(&source.document.spec), store, method, split)?;
            Ok((data, (name.clone(), split)))
        };
        splits.iter().map(view).collect::<Result<_, _>>().map(Some)
    }

    fn default_monitor(&self) -> Metric {
        Metric::Auc
    }

    fn resolve_spec(&self, spec: &mut Spec, store: &GraphStore, splits: &[&Split]) {
        self.edges.resolve_spec(spec, store, splits);
        if let (spec::Task::LinkPrediction(task), Some(links)) = (&mut spec.task, &self.links) {
            // About half of the held-out rows are links.
            let held_out =
                splits.iter().map(|split| (split.val.len() + split.test.len()) / 2).max().unwrap_or(0);
            task.candidates.get_or_insert(ranking::default_candidates(links, store.nodes(), held_out));
        }
    }

    fn workload(&self, spec: &Spec, store: &GraphStore, split: &Split) -> Result<Workload> {
        let negatives = self.links.as_ref().map(LinkIndex::negatives_per_link);
        if let Some((sampler, negatives)) = spec.neighbor().zip(negatives) {
            // Measuring a neighbour sampler draws a batch, so the batch's memory is checked first.
            let pairs = split.train.len().min(sampler.batch_size as usize) * (1 + negatives);
            let keys = "`sampler.neighbor.batch_size` × `task.link_prediction.negatives.count`";
            check_memory(
                pairs as u128 * BYTES_PER_DRAWN_PAIR,
                &format!("a batch of {pairs} pairs ({keys})"),
            )?;
        }
        self.edges.workload_with(spec, store, split, self, negatives)
    }

    fn pair_seeds(&self) -> Option<&dyn TrainingPairSource> {
        Some(self)
    }

    fn evaluator<'a>(&'a self, on: EvaluatorArgs<'a>, backend: &mut dyn Backend) -> Result<AnyEvaluator<'a>> {
        let pairs = PairEvaluator::new(self.pairs(), on, backend)?;
        Ok(Box::new(LinkEvaluator { task: self, spec: &on.run.context.plan.spec, pairs }))
    }

    fn baseline(&self, context: RunContext, split: &Split) -> Result<Baseline> {
        let RunContext { plan, store, labels, .. } = context;
        let popularity = PopularityBaseline::fit(store.nodes(), self.pairs(), &split.train, true);
        let metrics = plan.spec.task.metrics();
        let score = |list: PairList| {
            let ends = list.heads.iter().zip(list.tails.iter());
            Ok(ends.map(|(&head, &tail)| popularity.score(head, tail)).collect())
        };
        baseline::scored("popularity", split, |rows| {
            let mut scores = score_rows(&popularity.outputs(self.pairs(), rows), metrics, labels, rows)?;
            scores.extend(self.ranking_scores(&plan.spec, metrics, rows, score)?);
            Ok(scores)
        })
    }

    fn notes(&self, _: &Spec, _: &GraphStore, _: &[&Split]) -> TaskNotes {
        let unused = self.links.as_ref().map(LinkIndex::unused_given_negatives).filter(|&count| count > 0);
        let sampling = unused.map(|count| {
            format!(
                "{count} given training negatives are unused; `negatives: {{sampling: fixed}}` trains on them"
            )
        });
        TaskNotes { sampling, ..TaskNotes::default() }
    }

    fn warnings(&self, _: &Spec, store: &GraphStore, _: bool) -> Vec<String> {
        Vec::from_iter(
            self.mirror_leak.zip(store.relations.as_ref()).map(|(leak, names)| leak.warning(names)),
        )
    }

    fn save(&self, store: &GraphStore, _: &Evaluation, to: &mut ModelFiles) -> Result {
        to.signature.set_task_field(KINDS_FIELD, suggest::predicted_kinds(store, &self.edges));
        Ok(())
    }

    fn check_query(&self, store: &GraphStore, query: &PredictQuery) -> Result<Vec<String>> {
        let OutputKind::Links { .. } = query.output else { return Ok(Vec::new()) };
        Ok(suggest::kinds_asked(store, &self.edges, query)?.1)
    }

    fn predict(
        &self,
        run: ExecutionContext,
        query: &PredictQuery,
        backend: &mut dyn Backend,
    ) -> Result<OutputTable> {
        let OutputKind::Links { top, from } = &query.output else {
            return query::answer(self, run, query, backend);
        };
        let (store, fixed) = (run.context.store, run.prepare(self, &[], backend)?);
        let evaluator = PairEvaluator::new(self.pairs(), run.on(&fixed), backend)?;
        evaluator.encoder.encode(backend)?;
        let (kinds, score) =
            (suggest::kinds_asked(store, &self.edges, query)?.0, |pairs| evaluator.score(pairs, backend));
        let own = store.dataset.selected_rows(Level::Edges).map(|rows| RelationRows(rows).edges(&self.edges));
        suggest::best_links(store, own.as_ref().unwrap_or(&self.edges), &kinds, *top, from.as_deref(), score)
    }
}

struct LinkEvaluator<'a> {
    task: &'a LinkTask,
    spec: &'a Spec,
    pairs: PairEvaluator<'a>,
}

impl Evaluator for LinkEvaluator<'_> {
    fn evaluate(&self, rows: EvalRows, backend: &mut dyn Backend) -> Result<Evaluation> {
        self.pairs.evaluate(rows, backend)
    }

    fn ranking_scores(&self, metrics: &[Metric], rows: &[u32], backend: &mut dyn Backend) -> Result<Scores> {
        self.task.ranking_scores(self.spec, metrics, rows, |pairs| self.pairs.score(pairs, backend))
    }
}
