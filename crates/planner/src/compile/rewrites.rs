//! Runs the passes that rewrite programs, and records what each decided.

use gnnc_dsl::spec::Pass;
use gnnc_ir::Program;

use super::Planner;
use super::verify::VerifyResult;
use crate::cost::WorkEstimate;
use crate::layout::Layout;
use crate::lazy;
use crate::passes::{
    self, PassContext, PassOutput, edge_to_node, expand, hag, hoist, long_concats, precision, prune_rows,
    reorder, sparse_inputs, split_types,
};
use crate::plan::PassDecision;
use crate::statistics::LazyStatistics;
use crate::words::counted;

/// A pass over forward programs, with the phrases that report its decision.
struct RewritePass {
    pass: Pass,
    run: fn(&Program, &mut Layout, PassContext) -> PassOutput,
    /// The phrase for what the pass rewrites. `outcome` is the phrase for the result.
    subject: &'static str,
    outcome: &'static str,
    if_no_gain: &'static str,
    if_none: &'static str,
}

const REWRITES: [RewritePass; 3] = [
    RewritePass {
        pass: Pass::EdgeToNode,
        run: edge_to_node::run,
        subject: "operator",
        outcome: "moved from edges to nodes",
        if_no_gain: "there are no more edges than nodes",
        if_none: "no work on edges depends on one end alone",
    },
    RewritePass {
        pass: Pass::Reorder,
        run: reorder::run,
        subject: "product",
        outcome: "moved to the cheaper side of an aggregation",
        if_no_gain: "each product is already on its cheaper side",
        if_none: "no product is next to a linear aggregation",
    },
    RewritePass {
        pass: Pass::SparseInputs,
        run: sparse_inputs::run,
        subject: "product",
        outcome: "taken over the non-zero features alone",
        if_no_gain: "the features are too dense for it to pay",
        if_none: "no product reads sparse features",
    },
];

impl Planner<'_> {
    /// Pruning and `hag` compete, since only the whole graph's aggregates can be shared. Both are tried.
    pub(super) fn optimize_forward(&mut self, survey: &dyn LazyStatistics) -> VerifyResult {
        let mut pruned = self.clone();
        let at = self.decisions.len();
        let is_pruned = pruned.prune_rows();
        pruned.verify(Pass::PruneRows.name())?;
        self.decisions.push(pruned.decisions[at].clone());
        let mut verdict = self.rewrite_all(survey)?;
        if is_pruned {
            let own = pruned.rewrite_all(survey)?;
            let pruning_saves = self.step_seconds() - pruned.step_seconds();
            if verdict.share_sets
                && verdict.saved_seconds > pruning_saves + own.saved_seconds
                && !self.spec.plan.forces(Pass::PruneRows)
            {
                self.decisions[at] =
                    PassDecision::new(Pass::PruneRows, false, "`hag` saves more on the whole graph");
            } else {
                *self = pruned;
                self.decisions[at].saved_seconds = Some(pruning_saves.max(0.0));
                verdict = match (own.applicable, verdict.share_sets) {
                    (true, _) => own,
                    (false, true) => hag::HagDecision {
                        reason: "`prune_rows` saves more, and leaves no whole graph to search".into(),
                        ..own
                    },
                    (false, false) => hag::HagDecision { reason: verdict.reason, ..own },
                };
            }
        }
        self.share_aggregates(verdict)
    }

    /// A rough time for the training program and its gradient, to compare two forms of it.
    fn step_seconds(&self) -> f64 {
        let (graph, sizes) = (&self.train.graph, self.stage_sizes(self.statistics.mean_batch)[1]);
        let varies = passes::varying(&self.train, &self.layout, self.spec);
        2.0 * WorkEstimate::of_values(
            graph,
            graph.values().filter(|value| varies[value.index()]),
            &self.layout,
            sizes,
        )
        .seconds()
    }

    fn prune_rows(&mut self) -> bool {
        let Some([setting, _]) = self.settings(Pass::PruneRows) else { return false };
        let (fired, reason) = match prune_rows::run(&self.train, &mut self.layout, setting) {
            Ok((program, kept)) => {
                self.train = program;
                (true, kept)
            }
            Err(reason) => (false, reason),
        };
        self.decisions.push(PassDecision::new(Pass::PruneRows, fired, reason));
        fired
    }

    /// Applies the rewrites, and returns the decision that the `hag` pass would make on the result.
    fn rewrite_all(&mut self, survey: &dyn LazyStatistics) -> VerifyResult<hag::HagDecision> {
        self.require("long_concats", long_concats::flatten)?;
        self.split_types()?;
        for rewrite in &REWRITES {
            self.rewrite(rewrite);
            self.verify(rewrite.pass.name())?;
        }
        self.require("thin_products", expand::thin_products)?;
        let judge = |[setting, _]: [PassContext; 2], planner: &Self| {
            hag::judge(&planner.train, &planner.layout, setting, survey)
        };
        Ok(self.settings(Pass::Hag).map(|settings| judge(settings, self)).unwrap_or_default())
    }

    /// A model that does nothing by type gets no decision, so that its plan reads as it does without types.
    fn split_types(&mut self) -> VerifyResult {
        if [&self.train, &self.evaluate].iter().any(|it| split_types::has_typed_work(it, &self.layout)) {
            if !self.settings(Pass::SplitTypes).is_some_and(|settings| self.split_programs(settings)) {
                self.train = split_types::unread::zero_hidden_rows(&self.train, &mut self.layout);
            }
            self.verify(Pass::SplitTypes.name())?;
        }
        let programs = [&self.prepare, &self.train, &self.evaluate];
        if programs.iter().any(|program| split_types::products::any_by_edge_type(program, &self.layout)) {
            self.require("pad_rows", split_types::products::pad_rows)?;
        }
        Ok(())
    }

    /// Returns whether the training program was split.
    fn split_programs(&mut self, [training, evaluation]: [PassContext; 2]) -> bool {
        let programs = [&self.train, &self.evaluate];
        if let Some(reason) = programs.iter().find_map(|it| split_types::obstacle(it, &self.layout, training))
        {
            self.decisions.push(PassDecision::new(Pass::SplitTypes, false, reason));
            return false;
        }
        let [train, evaluate] =
            [(&mut self.train, training), (&mut self.evaluate, evaluation)].map(|(program, setting)| {
                split_types::run(program, &mut self.layout, setting).map(|split| *program = split).is_some()
            });
        let types = self.layout.types();
        let relations = counted(types.relations.len().max(1), "relation");
        let reason = match train || evaluate {
            true => {
                let node_types = counted(types.node_types.len(), "node type");
                format!("the work on each of {node_types} and {relations} reads its own rows alone")
            }
            false => format!("with {relations}, a matrix for each edge costs less"),
        };
        self.decisions.push(PassDecision::new(Pass::SplitTypes, train || evaluate, reason));
        train
    }

    fn rewrite(&mut self, rewrite: &RewritePass) {
        let Some([training, evaluation]) = self.settings(rewrite.pass) else { return };
        let result = (rewrite.run)(&self.train, &mut self.layout, training);
        self.evaluate = (rewrite.run)(&self.evaluate, &mut self.layout, evaluation).program;
        let reason = match (result.applied, result.candidates) {
            (0, 0) if rewrite.pass == Pass::SparseInputs && lazy::has_columns(&self.lazy, &self.layout) => {
                "`train.lazy` has already taken its products over the non-zero features".into()
            }
            (0, 0) => rewrite.if_none.into(),
            (0, _) => rewrite.if_no_gain.into(),
            (applied, _) if result.saved_seconds < 0.0 => {
                format!("{} moved at a cost, as the spec requires", counted(applied, rewrite.subject))
            }
            (applied, _) => format!("{} {}", counted(applied, rewrite.subject), rewrite.outcome),
        };
        self.record(rewrite.pass, result, reason);
    }

    fn record(&mut self, pass: Pass, result: PassOutput, reason: String) {
        let saved_seconds = (result.applied > 0).then_some(result.saved_seconds);
        self.decisions
            .push(PassDecision { saved_seconds, ..PassDecision::new(pass, result.applied > 0, reason) });
        self.train = result.program;
    }

    fn share_aggregates(&mut self, verdict: hag::HagDecision) -> VerifyResult {
        if !self.spec.plan.allows(Pass::Hag) {
            return Ok(());
        }
        if verdict.share_sets {
            self.require(Pass::Hag.name(), hag::share_sets)?;
        }
        (self.loading.share_sets, self.loading.share_prefixes) = (verdict.share_sets, verdict.share_prefixes);
        let fired = verdict.share_sets || verdict.share_prefixes;
        let saved_seconds = fired.then_some(verdict.saved_seconds);
        self.decisions
            .push(PassDecision { saved_seconds, ..PassDecision::new(Pass::Hag, fired, verdict.reason) });
        Ok(())
    }

    /// Rounds the operands of products and wide aggregations. Returns false if the model has none.
    pub(super) fn round_to_bf16(&mut self) -> VerifyResult<bool> {
        let sites;
        (self.train, sites) = precision::round(&self.train, &mut self.layout);
        self.evaluate = precision::round(&self.evaluate, &mut self.layout).0;
        let reason =
            format!("{sites} of a step's products and aggregations read 8 significant bits, and sum in f32");
        self.decisions.push(PassDecision::approximate("bf16", reason));
        self.verify("bf16").map(|()| sites > 0)
    }

    pub(super) fn hoist(&mut self) -> VerifyResult {
        let Some([training, evaluation]) = self.settings(Pass::Hoist) else { return Ok(()) };
        if training.hoisted {
            let result = hoist::run(&self.train, &mut self.prepare, &mut self.layout, training);
            let reason = match result.applied {
                0 => "nothing that a step computes is constant".into(),
                values => format!("{} computed once, before the first step", counted(values, "value")),
            };
            self.record(Pass::Hoist, result, reason);
        } else {
            self.decisions.push(PassDecision::new(Pass::Hoist, false, "each step has a batch of its own"));
        }
        if evaluation.hoisted {
            self.evaluate =
                hoist::run(&self.evaluate, &mut self.prepare, &mut self.layout, evaluation).program;
        }
        self.verify(Pass::Hoist.name())
    }
}
