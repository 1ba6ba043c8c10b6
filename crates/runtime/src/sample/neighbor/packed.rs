//! DiskGNN (Liu et al. 2025): an episode's batches are all drawn and stored first, so that their rows can be
//! laid out for them. A loader, the assembler and the trainer then work on three batches at once.

use std::sync::Arc;

use gnnc_store::Adjacency;
use gnnc_store::disk::{
    IoCounter, PackedFeatures, PlainData, RowFile, SequentialWriter, ahead, bytes_of_mut,
};

use super::{FetchedBatches, HopSampler, NeighborLoader, SampledBatch, reorder_rows};
use crate::batch::{DiskTraffic, EdgeList, PairLabels, PairList, SampledNeighborhood};
use crate::error::{Error, Result};
use crate::sample::EpochParams;

pub(super) struct PackedEpisode {
    /// One file region for each macrobatch, with its sampled batches.
    samples: Vec<RowFile>,
    rows: PackedFeatures,
}

impl NeighborLoader<'_> {
    pub(super) fn packed(&self, draw: EpochParams) -> impl Iterator<Item = Result<FetchedBatches>> {
        let size = draw.loading.disk.map_or(1, |disk| disk.episode) * draw.loading.macrobatch;
        let mut batches = self.numbered_batches(draw).into_iter();
        let episodes = std::iter::from_fn(move || Some(Vec::from_iter(batches.by_ref().take(size))));
        episodes.take_while(|batches| !batches.is_empty()).flat_map(
            move |batches| -> Box<dyn Iterator<Item = _>> {
                let (packing, key) = (IoCounter::default(), (draw.seed, draw.epoch, batches[0].0));
                let pack = match self.episode.get(key, || self.pack(draw, batches, &packing)) {
                    Ok(pack) => pack,
                    Err(error) => return Box::new(std::iter::once(Err(error))),
                };
                let (template, read_meter, count) =
                    (self.store.features.clone(), IoCounter::default(), pack.samples.len());
                let load = move |fetch: usize| {
                    let mut batches = load_batches(&pack.samples[fetch].metered(&read_meter).read_all()?);
                    let fill = |out: &mut [u8]| pack.rows.fetch(fetch, out, &read_meter);
                    let (features, order) = template.filled(pack.rows.rows_of(fetch), fill)?;
                    reorder_rows(&mut batches, &order);
                    let traffic = DiskTraffic { read: read_meter.take(), packed: packing.take() };
                    Ok(FetchedBatches { batches, features, origins: order, traffic })
                };
                Box::new(
                    ahead(draw.loading.prefetch > 0, (0..count).map(load)).map(|it| it.map_err(Error::from)),
                )
            },
        )
    }

    fn pack(
        &self,
        draw: EpochParams,
        batches: Vec<(u64, Vec<u32>)>,
        meter: &IoCounter,
    ) -> Result<PackedEpisode> {
        let (Some(disk), Some(table), Some(scratch)) =
            (draw.loading.disk, self.store.feature_file(), self.store.scratch())
        else {
            unreachable!("the planner packs only features that are on disk");
        };
        let (scratch, graph) = (scratch.metered(meter), self.store.dataset.topology().metered(meter));
        let (mut samples, mut lists) = (scratch.spool(1)?, scratch.spool(size_of::<u32>())?);
        let mut hop_sampler = HopSampler::new(self, draw, batches);
        while let batches @ [_, ..] = &mut hop_sampler.macrobatch(&graph)?[..] {
            lists.end_with(&hop_sampler.ascending_rows(batches))?;
            batches.iter().try_for_each(|batch| store(batch, &mut samples))?;
            samples.end_with::<u8>(&[])?;
        }
        drop(hop_sampler);
        let (samples, lists) = (samples.regions(), lists.regions());
        let taken: usize = samples.iter().chain(&lists).map(RowFile::bytes).sum();
        let limits = [(disk.space as usize).saturating_sub(taken), disk.working_bytes as usize];
        Ok(PackedEpisode {
            rows: PackedFeatures::pack(&table.metered(meter), lists, disk.hot_rows, limits, &scratch)?,
            samples,
        })
    }
}

/// Writes a batch as length-prefixed lists, which [`load_batches`] reads in the same order.
fn store(
    SampledBatch { hops, pairs, rows, .. }: &SampledBatch,
    out: &mut SequentialWriter,
) -> gnnc_store::Result<()> {
    fn list<T: PlainData>(values: &[T], out: &mut SequentialWriter) -> gnnc_store::Result<()> {
        out.push(&[values.len()]).and_then(|()| out.push(values))
    }
    fn optional<T: PlainData>(values: Option<&Vec<T>>, out: &mut SequentialWriter) -> gnnc_store::Result<()> {
        list(&[u8::from(values.is_some())], out).and_then(|()| list(values.map_or(&[], |values| values), out))
    }
    [&hops.nodes, rows, &pairs.heads, &pairs.tails, &pairs.relations]
        .iter()
        .try_for_each(|it| list(it, out))?;
    [&hops.sizes, &pairs.groups].iter().try_for_each(|it| list(it, out))?;
    optional(if let PairLabels::Rows(rows) = &pairs.labels { Some(rows) } else { None }, out)?;
    hops.edges.iter().try_for_each(|EdgeList { adjacency, ids }| {
        list(&adjacency.offsets, out)?;
        list(&adjacency.sources, out)?;
        optional(ids.as_deref(), out)
    })
}

fn load_batches(mut bytes: &[u8]) -> Vec<SampledBatch> {
    fn take<T: PlainData>(count: usize, bytes: &mut &[u8]) -> Vec<T> {
        let (mut values, (own, rest)) =
            (vec![T::new_zeroed(); count], bytes.split_at(count * size_of::<T>()));
        bytes_of_mut(&mut values).copy_from_slice(own);
        *bytes = rest;
        values
    }
    fn list<T: PlainData>(bytes: &mut &[u8]) -> Vec<T> {
        take(take::<usize>(1, bytes)[0], bytes)
    }
    fn optional<T: PlainData>(bytes: &mut &[u8]) -> Option<Vec<T>> {
        let (is_present, values) = (list::<u8>(bytes) == [1], list(bytes));
        is_present.then_some(values)
    }
    let (bytes, mut batches) = (&mut bytes, Vec::new());
    while !bytes.is_empty() {
        let [nodes, rows, heads, tails, relations] = [(); 5].map(|()| list::<u32>(bytes));
        let [sizes, groups] = [(); 2].map(|()| list::<usize>(bytes));
        let labels = optional(bytes).map_or(PairLabels::FirstOfGroup, PairLabels::Rows);
        let edges = |_| EdgeList {
            adjacency: Arc::new(Adjacency { offsets: list(bytes), sources: list(bytes) }),
            ids: optional(bytes).map(Arc::new),
        };
        let hops = SampledNeighborhood { edges: (1..sizes.len()).map(edges).collect(), nodes, sizes };
        let pairs = PairList {
            heads: heads.into(),
            tails: tails.into(),
            relations: relations.into(),
            groups,
            labels,
        };
        batches.push(SampledBatch { hops, pairs, rows, slots: None });
    }
    batches
}
