//! A sampler that leaves nothing out trains as the whole graph does.

use super::case::{Case, ROUNDING, assert_close};
use super::programs::cases;

pub fn neighbors(case: &Case, fanout: &[i32], rest: &str) -> Case {
    case.with(&[&format!("sampler.neighbor={{fanout: {fanout:?}, {rest}}}")])
}

/// Sums over rows see the batch, so they differ from the whole graph's by design.
fn is_local(case: &Case) -> bool {
    !case.model.contains("batch_norm") && !case.model.contains("mean_rows")
}

#[test]
fn one_full_batch_equals_the_whole_graph() {
    for case in cases(60) {
        let expected = case.numbers();
        if case.on_graphs {
            assert_close(&case.with(&["sampler.graphs.batch_size=100"]), &expected, ROUNDING);
            continue;
        }
        assert_close(
            &case.with(&["sampler.cluster.batch_size=4", "partition.random.parts=4"]),
            &expected,
            ROUNDING,
        );
        if is_local(&case) {
            assert_close(&neighbors(&case, &vec![-1; case.hops()], "batch_size: 100"), &expected, ROUNDING);
        }
    }
}

#[test]
fn small_batches_agree_with_the_plain_reference() {
    for case in cases(30) {
        let sampled = match case.on_graphs {
            true => case.with(&["sampler.graphs.batch_size=3", "plan.force=[hag]", "plan.hag.capacity=1"]),
            false => neighbors(&case, &vec![2; case.hops()], "batch_size: 4"),
        };
        let plain = sampled.with(&["run.device=reference", "plan.force=[]", "plan.disable=all"]);
        assert_close(&sampled, &plain.numbers(), ROUNDING);
    }
}

#[test]
fn the_aggregate_cache_equals_an_unlimited_outer_hop() {
    for layer in ["gcn", "sage", "gin"] {
        let case = Case::new(format!("model: [{layer}: 8, relu, dropout, {layer}: classes]"), 0);
        let expected = neighbors(&case, &[2, -1], "batch_size: 4").numbers();
        for fanout in [&[2][..], &[2, 1]] {
            assert_close(
                &neighbors(&case, fanout, "batch_size: 4").with(&["cache.aggregate=true"]),
                &expected,
                ROUNDING,
            );
        }
    }
}

#[test]
fn a_macrobatch_fetches_each_row_once_and_changes_no_bit() {
    let case = Case::new("model: [sage: 8, relu, dropout, sage: classes]", 0).with(&["train.epochs=1"]);
    let [apart, together] = ["1", "epoch"]
        .map(|size| neighbors(&case, &[-1, -1], &format!("batch_size: 1, macrobatch: {size}")).train());
    assert_eq!(apart.numbers(), together.numbers());
    let within_two_hops = case.compile().0.plans()[0].1.statistics.hops[2].nodes as u64;
    assert_eq!(together.counters.feature_rows_fetched, within_two_hops);
    assert!(apart.counters.feature_rows_fetched > within_two_hops);
}
