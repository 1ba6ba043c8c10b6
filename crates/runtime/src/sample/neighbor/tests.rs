use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use gnnc_backend::Simd;
use gnnc_dsl::Document;
use gnnc_planner::LoaderSettings;
use gnnc_store::disk::IoCounter;
use gnnc_store::{Adjacency, DerivedCache};

use super::{NeighborLists, NeighborLoader};
use crate::batch::MiniBatch;
use crate::context::Context;
use crate::graph::{BufferWorkload, GraphStore};
use crate::sample::EpochParams;
use crate::sample::Sampler;

struct Fixture {
    document: Document,
    store: GraphStore,
    train: Vec<u32>,
    _cache: tempfile::TempDir,
}

/// A fixture in which every node is a training node. Without `edges`, the graph is the generated one.
fn fixture(nodes: u32, edges: Option<&[(u32, u32)]>, rest: &str) -> Fixture {
    let text = format!(
        "dataset: {{generate: {{nodes: {nodes}, homophily: 0.9}}}}\ntask: node_classification\nmodel: [relu]\n{rest}"
    );
    let document =
        gnnc_dsl::parse("spec", &text, Path::new("."), &[]).unwrap_or_else(|error| panic!("{error}"));
    let folder = tempfile::tempdir().unwrap();
    let cache = DerivedCache::at(folder.path());
    let mut store = crate::task::data::TaskData::load(&document, &Context::new(cache.clone(), Simd::Scalar))
        .unwrap()
        .store;
    edges.inspect(|edges| store.dataset.adjacency = Arc::new(Adjacency::from_edges(nodes as usize, edges)));
    store
        .prepare_buffer(
            &document,
            BufferWorkload { training_rows: 0, pairs: None, learned_per_node: 0 },
            &cache,
        )
        .unwrap();
    Fixture { document, store, train: (0..nodes).collect(), _cache: folder }
}

impl Fixture {
    fn sampler(&self) -> NeighborLoader<'_> {
        NeighborLoader::new(self.document.spec.neighbor().unwrap(), &self.store, &self.train, None)
    }

    fn draw(&self, epoch: u32) -> EpochParams {
        let hops = self.document.spec.neighbor().unwrap().fanout.len();
        EpochParams {
            seed: 0,
            epoch,
            loading: LoaderSettings { hops, macrobatch: 1, ..LoaderSettings::default() },
            with_edge_ids: true,
            feed: Default::default(),
        }
    }

    fn epoch(&self, epoch: u32) -> Vec<MiniBatch> {
        self.sampler().epoch(self.draw(epoch)).map(Result::unwrap).collect()
    }

    /// The share of the edges that an epoch's states keep for their own training nodes.
    fn kept_share(&self) -> f64 {
        let (sampler, graph, mut kept) = (self.sampler(), &self.store.dataset.adjacency, 0);
        for state in sampler.buffer.as_ref().unwrap().states(self.draw(1), &IoCounter::default()).unwrap() {
            let (state, rows) = state.unwrap();
            let resident = BTreeSet::from_iter(state.nodes());
            for &node in &resident {
                let places = Vec::from_iter(state.edges_into(node).map(|place| place as u64));
                let sources = state.sources_at(&places).unwrap();
                assert!(sources.iter().eq(graph.of(node as usize).iter().filter(|it| resident.contains(it))));
                assert!(places.iter().map(|&place| graph.sources[state.number(place)]).eq(sources));
            }
            kept += rows.iter().map(|&node| state.edges_into(node).len()).sum::<usize>();
        }
        kept as f64 / graph.edges() as f64
    }
}

#[test]
fn dense_draws_each_list_once_as_in_the_published_example() {
    let [a, b, c, d, e] = [0, 1, 2, 3, 4];
    let edges = [(c, a), (d, a), (a, b), (e, c), (c, d)];
    let mut fixture = fixture(5, Some(&edges), "sampler: {neighbor: {fanout: [2, 2], dense: true}}");
    fixture.train = vec![a, b];
    let hops = fixture.epoch(1).remove(0).hops;
    assert_eq!((&hops.sizes[..], &hops.nodes[2..]), (&[2, 4, 5][..], &[c, d, e][..]));
    assert_eq!(hops.edges[1].adjacency.edges(), 5);
    // Two layers of a node's own value plus the sum of its neighbours'.
    let outputs = hops.edges.iter().rev().fold(vec![1; 5], |x, edges| {
        let layer = |node| x[node] + edges.adjacency.of(node).iter().map(|&at| x[at as usize]).sum::<u32>();
        (0..edges.adjacency.nodes()).map(layer).collect()
    });
    assert_eq!(BTreeSet::from_iter(hops.nodes.into_iter().zip(outputs)), [(a, 7), (b, 5)].into());
}

#[test]
fn dense_keeps_a_list_at_every_hop_and_draws_fewer_edges() {
    let [apart, dense] = [false, true].map(|dense| {
        let rest = format!("sampler: {{neighbor: {{fanout: [3, 3, 3], batch_size: 20, dense: {dense}}}}}");
        fixture(2000, None, &rest).epoch(1).remove(0).hops
    });
    assert!(
        dense.edges.windows(2).all(|pair| pair[1].adjacency.sources.starts_with(&pair[0].adjacency.sources))
    );
    assert_eq!(BTreeSet::from_iter(&dense.nodes).len(), dense.nodes.len());
    assert!(dense.edges[2].adjacency.edges() < apart.edges.iter().map(|it| it.adjacency.edges()).sum());
}

#[test]
fn replay_repeats_a_draw_for_so_many_epochs() {
    let fixture = fixture(100, None, "sampler: {neighbor: {fanout: [2], batch_size: 9, replay: 2}}");
    let [first, second, third, fourth] = [1, 2, 3, 4].map(|epoch| fixture.epoch(epoch).remove(0).hops.nodes);
    assert!(first == second && second != third && third == fourth);
}

#[test]
fn each_node_is_a_seed_once_in_each_pass() {
    for buffer in ["parts: 4, pinned: 0.05", "parts: 4, swap: 1", "parts: 10, order: sequential"] {
        let rest = format!(
            "sampler: {{neighbor: {{fanout: [2], batch_size: 16, buffer: {{passes: 3, {buffer}}}}}}}\n\
             partition: {{streaming: {{parts: 15}}}}"
        );
        let mut fixture = fixture(300, None, &rest);
        fixture.train.retain(|node| node % 2 == 0);
        let mut seeds =
            Vec::from_iter(fixture.epoch(1).iter().flat_map(|it| it.hops.nodes[..it.hops.sizes[0]].to_vec()));
        seeds.sort_unstable();
        assert!(seeds.into_iter().eq(fixture.train.iter().flat_map(|&node| [node; 3])), "{buffer}");
    }
}

#[test]
fn states_are_induced_subgraphs_that_keep_more_with_good_cuts_and_pinned_nodes() {
    let [random, cut, pinned] = [("random", 0.0), ("metis", 0.0), ("metis", 0.02)].map(|(method, pinned)| {
        let rest = format!(
            "sampler: {{neighbor: {{fanout: [2], buffer: {{parts: 4, pinned: {pinned}}}}}}}\n\
             partition: {{{method}: {{parts: 16}}}}"
        );
        fixture(2000, None, &rest).kept_share()
    });
    assert!(
        (random - 0.25).abs() < 0.03 && cut > random + 0.1 && pinned > cut + 0.03,
        "{random} {cut} {pinned}"
    );
}

#[test]
fn pinning_the_hub_of_a_star_regains_the_edges_outside_its_part() {
    let star = Vec::from_iter((1..9).map(|leaf| (0, leaf)));
    let [without, with] = [0.0, 0.1].map(|pinned| {
        let rest = format!(
            "sampler: {{neighbor: {{fanout: [2], buffer: {{parts: 1, pinned: {pinned}}}}}}}\npartition: {{random: {{parts: 3}}}}"
        );
        8.0 * fixture(9, Some(&star), &rest).kept_share()
    });
    assert_eq!((without, with - without), (2.0, 6.0));
}
