use std::path::Path;

use petgraph::algo::has_path_connecting;
use petgraph::visit::EdgeRef;

use super::Explanation;
use super::layers::{BOX_WIDTH, LayeredLayout};
use crate::layout::Schema;
use crate::{DagAction, GraphSize, HagForecast, HostStage, LazyStatistics, Plan, RunPhase, Statistics};

struct NothingShared;

impl LazyStatistics for NothingShared {
    fn hag(&self, _: bool) -> HagForecast {
        HagForecast::default()
    }

    fn distinct_prefixes(&self, _: bool) -> usize {
        0
    }
}

fn plan(overrides: &[&str]) -> Plan {
    let spec = "{dataset: {name: toy}, task: node_classification, model: [gcn: 16, relu, gcn: classes]}";
    let overrides: Vec<_> = overrides.iter().map(|text| text.to_string()).collect();
    let document = gnnc_dsl::parse("spec", spec, Path::new(""), &overrides).unwrap();
    let extent = |nodes| GraphSize { nodes, edges: 10 * nodes, graphs: 1 };
    let statistics = Statistics {
        whole: extent(1000),
        widths: Schema {
            features: 32,
            edge_features: 0,
            graph_features: None,
            nodes: 1000,
            node_types: 1,
            edge_types: 1,
            relations: 1,
            outputs: 4,
            single_class: true,
            sides: None,
            gaps: None,
            window: None,
        },
        feature_entries: None,
        feature_bytes: 128_000,
        graph_bytes: 50_000,
        batches: 1,
        pairs: Default::default(),
        mean_batch: extent(1000),
        largest_batch: extent(1000),
        evaluation: extent(1000),
        hops: [600, 900, 1000].map(extent).into(),
        disk: None,
        buffer: None,
        ranks: None,
        stream: None,
        types: None,
        hop_types: Vec::new(),
    };
    crate::compile(&document, &statistics, &NothingShared).unwrap()
}

fn hosts(overrides: &[&str]) -> Vec<HostStage> {
    let host =
        |step: &crate::DagNode| if let DagAction::Host(host) = step.action { Some(host) } else { None };
    plan(overrides).dag().node_weights().filter_map(host).collect()
}

#[test]
fn host_stages_follow_the_spec() {
    use HostStage::*;
    assert_eq!(hosts(&[]), [Load]);
    assert_eq!(hosts(&["partition=metis"]), [Load]);
    assert_eq!(hosts(&["plan.force=[hag]"]), [Load, HagSearch]);
    assert_eq!(hosts(&["sampler=cluster", "partition.metis.parts=4"]), [Load, Partition, Sample, Fetch]);
    let sampled = ["sampler.neighbor.fanout=[5, 5]", "cache.quantize=scalar"];
    assert_eq!(hosts(&sampled), [Load, Quantize, Sample, Fetch]);
}

#[test]
fn every_step_feeds_a_later_one_or_writes_a_table() {
    for overrides in
        [&[][..], &["plan.force=[hag]"], &["sampler.neighbor.fanout=[5, 5]", "cache.quantize=scalar"]]
    {
        let plan = plan(overrides);
        let (dag, explanation) = (plan.dag(), Explanation::new(&plan, Vec::new(), false));
        assert!(dag.edge_references().all(|edge| edge.source() < edge.target() && !edge.weight().is_empty()));
        for (node, step) in dag.node_indices().zip(&explanation.steps) {
            let writes = step.kernel.as_ref().is_some_and(|kernel| !kernel.writes.is_empty());
            assert!(writes || dag.neighbors(node).count() > 0, "{step:?}");
        }
        let last = dag.node_indices().next_back().unwrap();
        let weights = dag.edge_references().find(|edge| edge.weight().contains(&"0.W".to_string())).unwrap();
        assert_eq!(
            (dag[weights.source()].phase, dag[weights.target()].phase),
            (RunPhase::Train, RunPhase::Evaluate)
        );
        assert!(has_path_connecting(&dag, 0.into(), last, None));
    }
}

#[test]
fn users_text_is_escaped_in_every_format() {
    let explanation =
        Explanation::new(&plan(&[r#"dataset.name="<a>&\"\\\e\n""#]), vec!["\u{7}".into()], true);
    assert!(explanation.to_text().contains(r#"<a>&"\\u{1b}\n: 1,000 nodes"#));
    assert!(explanation.to_dot().contains(r#"<a>&amp;\"\\\\u{1b}\\n\l"#));
    assert!(explanation.to_svg().contains(r#"&lt;a&gt;&amp;"\\u{1b}\n</title>"#));
    assert_eq!(explanation.to_json()["data"]["source"], "<a>&\"\\\u{1b}\n");
    for text in [explanation.to_text(), explanation.to_dot(), explanation.to_svg()] {
        assert!(text.chars().all(|character| character == '\n' || !character.is_control()));
    }
}

#[test]
fn a_huge_plan_is_abridged_for_people_and_whole_for_tools() {
    let plan = plan(&[&format!("model=[{}gcn: classes]", "gcn: 8, ".repeat(200))]);
    let explanation = Explanation::new(&plan, Vec::new(), false);
    let steps = plan.dag().node_count();
    assert!(steps > 600);
    assert!(explanation.to_text().lines().count() < 450);
    assert!(explanation.to_svg().matches("<g>").count() < 190);
    assert_eq!(explanation.to_json()["steps"].as_array().unwrap().len(), steps);
}

#[test]
fn a_long_edge_passes_beside_the_boxes_and_an_implied_one_is_dropped() {
    let layers = LayeredLayout::arrange(&[0; 5], &[(0, 2), (2, 3), (3, 4), (0, 4), (1, 4)].into());
    assert_eq!(layers.layer_of, [0, 0, 1, 2, 3]);
    assert_eq!(layers.edges, [(0, 2), (2, 3), (1, 4), (3, 4)]);
    for (layer, item) in [(1, 2), (2, 3)] {
        assert!(layers.centre(layer, 1) - layers.centre(layer, item) > BOX_WIDTH / 2.0);
    }
}

#[test]
fn an_embedding_is_planned_whole_and_sampled_and_shows_its_width() {
    let task = ["task=node_embedding", "model=[cca_ssg: {body: [gcn: 16, relu, gcn: 12]}]"];
    for (sampler, hops) in [(&[][..], 0), (&["sampler.neighbor.fanout=[5, 5]"], 2)] {
        let plan = plan(&[&task, sampler].concat());
        assert_eq!((plan.model_hops, plan.loading.hops), (2, hops));
        assert_eq!(Explanation::new(&plan, Vec::new(), false).task.outputs, 12);
    }
}
