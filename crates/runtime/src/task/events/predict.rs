//! `predict` on an event stream.

use gnnc_backend::Backend;
use gnnc_store::{Level, OutputTable};

use super::{EventTask, StreamEvaluator, StreamPosition, saved};
use crate::batch::{RunContext, untyped_pair};
use crate::error::Result;
use crate::task::{
    EvalRows, ExecutionContext, OutputKind, PredictQuery, TopPairs, best_places, check_searches, find_nodes,
    query, with_scores,
};

/// Answers a query, starting from the run's saved memories if the data continues its events. A row is scored as of just
/// before its event, and embeddings and likely partners as of just after the last event.
pub(super) fn answer(
    task: &EventTask,
    run: ExecutionContext,
    query: &PredictQuery,
    backend: &mut dyn Backend,
) -> Result<OutputTable> {
    let (RunContext { plan, store, .. }, mut evaluator) =
        (run.context, StreamEvaluator::new(task, run, &[], backend)?);
    if task.stream.resumed > 0 {
        evaluator.saved = saved::memories(&query.model, plan)?;
    }
    if matches!(query.output, OutputKind::Predictions | OutputKind::Probabilities) {
        let evaluation = evaluator.evaluate_rows(EvalRows::All, false, backend)?;
        return query::table_of(task, run.context, &query.output, &evaluation);
    }
    let mut end = evaluator.run(&[], true, backend, &mut |_| Ok(()))?;
    if let OutputKind::Links { top, from } = &query.output {
        return evaluator.partners(&mut end, *top, from.as_deref(), backend);
    }
    let nodes = Vec::from_iter((0..plan.statistics.widths.nodes as u32).map(|node| [node; 2]));
    let (values, width) = (evaluator.values(&mut end, &nodes, backend)?, run.context.output_width());
    Ok(store.dataset.id_table(Level::Nodes)?.with_lists("embedding", values, width, None)?)
}

impl StreamEvaluator<'_> {
    /// The plan's result for these pairs, as of `at`.
    fn values(
        &self,
        at: &mut StreamPosition,
        pairs: &[[u32; 2]],
        backend: &mut dyn Backend,
    ) -> Result<Vec<f32>> {
        let (mut all, mut read) = (Vec::new(), Vec::new());
        self.score(at, pairs, backend, &mut |backend| {
            backend.read(self.run.context.plan.results.outputs, &mut read)?;
            all.append(&mut read);
            Ok(())
        })?;
        Ok(all)
    }

    /// Lists each node's `top` likeliest next partners. Earlier partners are included, as they often come again.
    fn partners(
        &self,
        at: &mut StreamPosition,
        top: usize,
        from: Option<&[String]>,
        backend: &mut dyn Backend,
    ) -> Result<OutputTable> {
        let (store, timeline) = (self.run.context.store, &self.task.stream.all);
        let sources = || std::collections::BTreeSet::from_iter(timeline.log.ends.iter().map(|ends| ends[0]));
        let heads = from.map_or_else(|| Ok(Vec::from_iter(sources())), |ids| find_nodes(store, ids))?;
        check_searches(heads.len(), timeline.destinations.len())?;
        let mut listing = TopPairs::new(store);
        for head in heads {
            let pairs = Vec::from_iter(
                timeline.destinations.iter().filter(|&&it| it != head).map(|&tail| [head, tail]),
            );
            let found = self.values(at, &pairs, backend)?;
            let best = best_places(&found, 0..pairs.len(), top).into_iter();
            listing.extend(best.map(|place| (untyped_pair(head, pairs[place][1]), found[place])))?;
        }
        listing.into_table(None, with_scores)
    }
}
