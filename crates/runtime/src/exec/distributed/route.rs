//! Moves rows between their owners and the ranks that read them.

use gnnc_store::random::{Rng, mix};

use crate::context::{Communicator, RankBuffers};
use crate::error::Result;
use crate::graph::Shard;

/// A plan for exchanging the rows of one list of nodes between this rank and their owners.
pub(crate) struct RowRoute {
    /// For each other rank, the local rows that it reads.
    outgoing: Vec<Vec<RoutedRow>>,
    /// For each other rank, the list positions of the nodes that it owns.
    incoming: Vec<Vec<RoutedRow>>,
    /// The list position and the local row of each node that this rank owns.
    own: Vec<[u32; 2]>,
    pub rows: usize,
}

#[derive(Clone, Copy)]
struct RoutedRow {
    at: u32,
    node: u32,
}

/// Selects which columns of each row are sent. Both ranks derive it from a key, so no indices are sent.
pub(crate) struct ColumnMask {
    width: usize,
    kept: usize,
    key: u64,
    /// A random order of the columns, repeated twice. Each node keeps `kept` consecutive entries from its own offset.
    order: Vec<u32>,
}

impl ColumnMask {
    pub fn whole(width: usize) -> Self {
        Self { width, kept: width, key: 0, order: Vec::new() }
    }

    pub fn random(width: usize, kept: usize, key: &[u64]) -> Self {
        let (mut order, mut rng) = (Vec::from_iter(0..width as u32), Rng::keyed(key));
        rng.shuffle(&mut order);
        Self { width, kept, key: rng.next_u64(), order: order.repeat(2) }
    }

    fn columns(&self, node: u32) -> impl Iterator<Item = usize> {
        let first = mix(self.key ^ u64::from(node)) % self.width as u64;
        self.order[first as usize..][..self.kept].iter().map(|&column| column as usize)
    }

    fn pack<'a>(&self, values: &[f32], lists: impl Iterator<Item = &'a [RoutedRow]> + Clone) -> RankBuffers {
        let counts: Vec<usize> = lists.clone().map(|rows| rows.len() * self.kept).collect();
        let mut words = Vec::with_capacity(counts.iter().sum());
        for &RoutedRow { at, node } in lists.flatten() {
            let row: &[u32] = bytemuck::cast_slice(&values[at as usize * self.width..][..self.width]);
            match self.kept == self.width {
                true => words.extend_from_slice(row),
                false => words.extend(self.columns(node).map(|column| row[column])),
            }
        }
        RankBuffers { words, counts }
    }

    fn unpack<'a>(
        &self,
        words: &[u32],
        rows: impl Iterator<Item = &'a RoutedRow>,
        values: &mut [f32],
        put: impl Fn(&mut f32, f32),
    ) {
        for (&RoutedRow { at, node }, sent) in
            rows.zip(bytemuck::cast_slice(words).chunks_exact(self.kept.max(1)))
        {
            let row = &mut values[at as usize * self.width..][..self.width];
            match self.kept == self.width {
                true => row.iter_mut().zip(sent).for_each(|(cell, &value)| put(cell, value)),
                false => {
                    self.columns(node).zip(sent).for_each(|(column, &value)| put(&mut row[column], value))
                }
            }
        }
    }
}

impl RowRoute {
    /// Tells the owners of `nodes` that this rank reads them.
    pub fn new(nodes: &[u32], shard: &Shard, channel: &Communicator) -> Result<Self> {
        let (mut incoming, mut own) = (vec![Vec::new(); channel.size()], Vec::new());
        for (at, &node) in (0..).zip(nodes) {
            match shard.owner(node) {
                owner if owner == channel.rank() => own.push([at, shard.row(node)]),
                owner => incoming[owner].push(RoutedRow { at, node }),
            }
        }
        let asked =
            incoming.iter().map(|rows: &Vec<RoutedRow>| Vec::from_iter(rows.iter().map(|row| row.node)));
        let asked = channel.all_to_all(RankBuffers::join(asked))?;
        let outgoing = asked
            .iter()
            .map(|nodes| nodes.iter().map(|&node| RoutedRow { at: shard.row(node), node }).collect());
        Ok(Self { outgoing: outgoing.collect(), incoming, own, rows: nodes.len() })
    }

    /// Writes the list's rows over `out`, and gives the number that came from other ranks. The rows of a rank that
    /// does not `send`, and the values that `mask` drops, stay as they were.
    pub fn fetch(
        &self,
        owned: &[f32],
        mask: &ColumnMask,
        sends: impl Fn(usize) -> bool,
        out: &mut [f32],
        channel: &Communicator,
    ) -> Result<usize> {
        let width = mask.width;
        for [at, row] in self.own.iter().map(|pair| pair.map(|row| row as usize * width)) {
            out[at..][..width].copy_from_slice(&owned[row..][..width]);
        }
        if mask.kept == 0 {
            return Ok(0);
        }
        let is_sending = sends(channel.rank());
        let sent =
            mask.pack(owned, self.outgoing.iter().map(|rows| if is_sending { &rows[..] } else { &[] }));
        let coming =
            || self.incoming.iter().enumerate().map(|(rank, rows)| if sends(rank) { &rows[..] } else { &[] });
        let received =
            channel.all_to_all_sized(sent, coming().map(|rows| rows.len() * mask.kept).collect())?;
        mask.unpack(&received.words, coming().flatten(), out, |cell, value| *cell = value);
        Ok(coming().map(<[RoutedRow]>::len).sum())
    }

    /// Adds each listed row into its owner's row, as the gradient of `fetch`: local rows first, then by rank.
    pub fn return_sums(
        &self,
        listed: &[f32],
        mask: &ColumnMask,
        owned: &mut [f32],
        channel: &Communicator,
    ) -> Result {
        let width = mask.width;
        for [at, row] in self.own.iter().map(|pair| pair.map(|row| row as usize * width)) {
            owned[row..][..width].iter_mut().zip(&listed[at..]).for_each(|(cell, value)| *cell += value);
        }
        if mask.kept > 0 {
            let sent = mask.pack(listed, self.incoming.iter().map(Vec::as_slice));
            let received = channel
                .all_to_all_sized(sent, self.outgoing.iter().map(|rows| rows.len() * mask.kept).collect())?;
            mask.unpack(&received.words, self.outgoing.iter().flatten(), owned, |cell, value| *cell += value);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_ends_keep_the_same_values_and_each_column_is_kept_as_often() {
        let rows: Vec<RoutedRow> = (0..4000).map(|at| RoutedRow { at, node: 7 * at }).collect();
        let values: Vec<f32> = (1..=4000 * 12).map(|cell| cell as f32).collect();
        let sent = ColumnMask::random(12, 3, &[5]).pack(&values, [&rows[..]].into_iter());
        assert_eq!(sent.counts, [4000 * 3]);
        let mut received = vec![0.0; values.len()];
        ColumnMask::random(12, 3, &[5])
            .unpack(&sent.words, rows.iter(), &mut received, |cell, value| *cell = value);
        assert!(received.iter().zip(&values).all(|(got, value)| *got == 0.0 || got == value));
        for column in 0..12 {
            let kept = received.iter().skip(column).step_by(12).filter(|&&value| value != 0.0).count();
            assert!((900..1100).contains(&kept), "{kept}");
        }
    }
}
