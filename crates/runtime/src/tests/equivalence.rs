//! Each pass and each back end agrees with the unoptimised reference.

use std::collections::BTreeSet;

use gnnc_dsl::spec::Pass;

use super::case::{ROUNDING, assert_close};
use super::programs::cases;

const EVERYTHING: &str = "plan.force=[edge_to_node, reorder, sparse_inputs, hag]";

#[test]
fn each_pass_alone_and_all_together_agree_with_the_plain_reference() {
    let mut fired = BTreeSet::new();
    for case in cases(60) {
        let expected = case.with(&["run.device=reference", "plan.disable=all"]).numbers();
        assert_close(&case, &expected, ROUNDING);
        assert_close(&case.with(&["plan.disable=all"]), &expected, ROUNDING);
        assert_close(&case.with(&[EVERYTHING, "plan.hag.capacity=1"]), &expected, ROUNDING);
        for pass in Pass::ALL
            .map(Pass::name)
            .into_iter()
            .filter(|pass| !["macrobatch", "prefetch", "pack"].contains(pass))
        {
            let alone = case.with(&["plan.disable=all", &format!("plan.force=[{pass}]")]);
            if alone.compile().0.plans()[0]
                .1
                .decisions
                .iter()
                .any(|decision| decision.name == pass && decision.fired)
            {
                fired.insert(pass);
                assert_close(&alone, &expected, ROUNDING);
            }
            assert_close(&case.with(&[&format!("plan.disable=[{pass}]")]), &expected, ROUNDING);
        }
    }
    // The other two refine `fuse_gather_reduce` and `fuse_elementwise`, so they were tested by their absence.
    assert_eq!(fired.len(), Pass::ALL.len() - 5, "{fired:?}");
}

#[test]
fn recomputing_and_reusing_buffers_change_no_bit() {
    for case in cases(60) {
        let expected = case.numbers();
        assert_close(&case.with(&["plan.disable=[recompute]"]), &expected, 0.0);
        assert_close(&case.with(&["plan.disable=[buffer_reuse]", "run.threads=3"]), &expected, 0.0);
    }
}

#[test]
fn shared_aggregates_are_fewer() {
    for case in cases(0).filter(|case| !case.model.contains("gat") && !case.model.contains("rgcn")) {
        let count = |setting| case.with(&[setting, "plan.hag.capacity=1"]).train().counters.aggregations;
        let (shared, plain) = (count("plan.force=[hag]"), count("plan.disable=[hag, prune_rows]"));
        assert!(shared < plain, "{shared} against {plain} for {}", case.model);
    }
}
