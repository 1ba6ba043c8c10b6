//! Every decoder and every link loss, against finite differences, the reference and the whole graph.

use super::case::{Case, assert_close};
use super::gradients;

fn cases() -> impl Iterator<Item = Case> {
    let models = [
        ("gcn: 8, relu, gcn: 20", "negatives: {count: 2}"),
        ("embedding: 20, distmult", "loss: cross_entropy, negatives: {count: 4, sampling: degree}"),
        ("embedding: 6, rgcn: 8, complex", "loss: cross_entropy, negatives: {count: 3, sampling: fixed}"),
        ("sage: 6, transe", "loss: margin"),
        ("gat: 6, dropout: 0.2, transe: {norm: 2}", "loss: margin, candidates: 5"),
        ("gcn: 8, pair_mlp", "loss: binary_cross_entropy"),
    ];
    models.into_iter().map(|(model, settings)| Case::of_links(model, settings))
}

#[test]
fn a_decoder_and_its_loss_add_no_hop() {
    let hops: Vec<usize> = cases().map(|case| case.hops()).collect();
    assert_eq!(hops, [2, 0, 1, 1, 1, 1]);
}

#[test]
fn gradients_match_finite_differences() {
    cases().for_each(|case| gradients::check(&case));
}

#[test]
fn passes_and_full_neighbourhoods_agree_with_the_plain_reference() {
    for case in cases() {
        let batched = case.with(&["sampler.edges.batch_size=30"]);
        let expected = batched.with(&["run.device=reference", "plan.disable=all"]).numbers();
        assert_close(&batched, &expected, 2e-4);
        assert_close(&batched.with(&["plan.force=[hag, edge_to_node, reorder]"]), &expected, 2e-4);
        let fanout = vec![-1; case.hops()];
        assert_close(
            &case.with(&[&format!("sampler.neighbor={{fanout: {fanout:?}, batch_size: 30}}")]),
            &expected,
            2e-4,
        );
    }
}
