//! Evaluates a rank's nodes a layer at a time, and within a layer a piece at a time. Each piece fetches only its own
//! senders' rows, so no rank ever holds its whole halo.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use gnnc_backend::{Backend, Shared, Step};
use gnnc_ir::TableId;
use gnnc_planner::PIECE;
use gnnc_planner::layout::{Input, Set};
use gnnc_store::Adjacency;
use gnnc_store::disk::Bits;

use super::Shard;
use super::route::{Mask, Route};
use crate::batch::{EdgeList, Hops, Materials, Piece, Sample, Subgraph};
use crate::evaluate::{Layer, Outputs};
use crate::readings::Readings;
use crate::{Error, Scores};

/// This rank's rows of some tables.
type Tables = BTreeMap<TableId, Vec<f32>>;

pub(crate) struct Piecewise<'a> {
    materials: Materials<'a>,
    shard: &'a Shard,
    layers: Vec<Layer<'a>>,
    /// Runs of this rank's rows. Every rank has as many, so the last may be empty.
    pieces: Vec<Range<usize>>,
    step: Step,
}

impl<'a> Piecewise<'a> {
    /// None unless this is a rank whose plan has layers.
    pub fn new(
        materials: Materials<'a>,
        step: Step,
        backend: &mut dyn Backend,
    ) -> Result<Option<Self>, Error> {
        let Materials { plan, data, .. } = materials;
        let Some(shard) = data.shard.as_deref().filter(|_| !plan.layers.is_empty()) else { return Ok(None) };
        let layers = Layer::all(materials, backend)?;
        let mut pieces = crate::evaluate::runs_within(&shard.edges.offsets, PIECE);
        let most = shard.world.control.poll(pieces.len() as u32)?.into_iter().fold(0, u32::max);
        pieces.resize(most as usize, 0..0);
        Ok(Some(Self { materials, shard, layers, pieces, step }))
    }

    /// Those of this rank's nodes, with what all the ranks recorded.
    pub fn outputs(&self, backend: &mut dyn Backend) -> Result<Outputs, Error> {
        let (plan, mut tables, mut recorded) = (self.materials.plan, Tables::new(), Scores::new());
        for (at, layer) in self.layers.iter().enumerate() {
            let mut readings = Readings::default();
            let written = self.run(layer, &tables, &mut readings, backend)?;
            tables.extend(written);
            let all = self.shard.world.control.share_values(&readings)?;
            recorded.extend(Readings::sum_of(all).means(&layer.probes));
            let later = || self.layers[at + 1..].iter().flat_map(|layer| &layer.inputs);
            tables.retain(|&table, _| {
                plan.evaluated.contains(&table)
                    || later().any(|input| [Input::Kept(table), Input::Sent(Some(table))].contains(input))
            });
        }
        let mut outputs = Outputs::default();
        [outputs.values, outputs.losses] =
            [plan.results.outputs, plan.results.row_losses].map(|it| tables.remove(&it).unwrap_or_default());
        outputs.recorded = recorded;
        Ok(outputs)
    }

    fn run(
        &self,
        layer: &Layer,
        tables: &Tables,
        readings: &mut Readings,
        backend: &mut dyn Backend,
    ) -> Result<Tables, Error> {
        let (catalog, mut values) = (&self.materials.plan.layout.catalog, Vec::new());
        let outputs = layer.stage.executable.program.outputs.iter().map(|output| output.0);
        let on_nodes = outputs.filter(|&table| catalog[catalog[table].set].fixed_rows.is_none());
        let room = |table: TableId| Vec::with_capacity(self.shard.own_nodes().len() * catalog[table].width);
        let mut written: Tables = on_nodes.map(|table| (table, room(table))).collect();
        for rows in &self.pieces {
            let sample = self.sample(layer, rows.clone(), tables)?;
            if rows.is_empty() {
                continue;
            }
            backend.run(layer.program, &layer.assembler.assemble(&sample)?, self.step)?;
            readings.take(&layer.probes, backend)?;
            for (&table, all) in &mut written {
                backend.read(table, &mut values)?;
                all.extend(&values);
            }
        }
        Ok(written)
    }

    /// Every rank takes part, to serve the others.
    fn sample(&self, layer: &Layer, rows: Range<usize>, tables: &Tables) -> Result<Sample, Error> {
        let (Materials { plan, data, .. }, shard) = (self.materials, self.shard);
        let (nodes, offsets) =
            (&shard.own_nodes()[rows.clone()], &shard.edges.offsets[rows.start..=rows.end]);
        let sources = shard.edges.sources[offsets[0]..offsets[rows.len()]].iter();
        let adjacency = Adjacency {
            offsets: offsets.iter().map(|at| at - offsets[0]).collect(),
            sources: sources.map(|&place| shard.near[place as usize]).collect(),
        };
        // A piece's own nodes are among them, for the self loops that a layer may add.
        let mut senders = Bits::new(shard.nodes());
        senders.extend(nodes.iter().chain(&adjacency.sources).copied());

        let (channel, mut inputs) = (&shard.world.control, Vec::new());
        let fetches = layer.inputs.iter().any(|input| matches!(input, Input::Sent(_)));
        let route = fetches.then(|| Route::new(&senders.to_vec(), shard, channel)).transpose()?;
        for &input in &layer.inputs {
            let (Input::Kept(table) | Input::Sent(Some(table))) = input else { continue };
            let (own, width) = (&tables[&table], plan.layout.catalog[table].width);
            let values = match route.as_ref().filter(|_| input != Input::Kept(table)) {
                Some(route) => {
                    let mut fetched = vec![0.0; route.rows * width];
                    route.fetch(own, &Mask::whole(width), |_| true, &mut fetched, channel)?;
                    fetched
                }
                None => own[rows.start * width..rows.end * width].to_vec(),
            };
            inputs.push((input, Arc::new(values) as Shared<f32>));
        }

        let reads_features = layer.assembler.sets().any(|set| matches!(set, Set::Stored | Set::Entries(_)));
        let feature_rows =
            Vec::from_iter(if reads_features { rows.start as u32..rows.end as u32 } else { 0..0 });
        let ids = layer.assembler.reads_edge_ids().then(|| Arc::new(Shard::edge_ids(data, nodes)));
        Ok(Sample {
            graph: Subgraph {
                nodes: Some(nodes.to_vec()),
                edges: EdgeList { adjacency: Arc::new(adjacency), ids },
                graphs: Vec::new(),
                graph_offsets: vec![0, nodes.len()],
            },
            features: data.features.fetch(&feature_rows),
            piece: Some(Piece { senders: Some(senders.ranked()), inputs }),
            ..Sample::of_subgraph(data, Subgraph::whole(data), Hops::default())
        })
    }
}
