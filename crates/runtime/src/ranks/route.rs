//! Moves rows between their owners and the ranks that read them.

use gnnc_store::random::{Rng, mix};

use super::channel::Channel;
use super::mpi::Pieces;
use super::shard::Shard;
use crate::Error;

/// The rows of one list of nodes.
pub(crate) struct Route {
    /// For each rank, the rows that it reads of this one's. This rank's own list is empty.
    lent: Vec<Vec<Row>>,
    /// For each rank, the places in the list of the nodes that it owns.
    borrowed: Vec<Vec<Row>>,
    /// The place in the list, and the row here, of each node that this rank owns.
    own: Vec<[u32; 2]>,
    pub rows: usize,
}

#[derive(Clone, Copy)]
struct Row {
    at: u32,
    node: u32,
}

/// Which values of a row travel. Both ends work it out, so no index is sent.
pub(crate) struct Mask {
    width: usize,
    kept: usize,
    key: u64,
    /// A random order of the columns, twice over. Each node keeps a run of it from a place of its own.
    order: Vec<u32>,
}

impl Mask {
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

    fn pack<'a>(&self, values: &[f32], lists: impl Iterator<Item = &'a [Row]> + Clone) -> Pieces {
        let counts: Vec<usize> = lists.clone().map(|rows| rows.len() * self.kept).collect();
        let mut words = Vec::with_capacity(counts.iter().sum());
        for &Row { at, node } in lists.flatten() {
            let row: &[u32] = bytemuck::cast_slice(&values[at as usize * self.width..][..self.width]);
            match self.kept == self.width {
                true => words.extend_from_slice(row),
                false => words.extend(self.columns(node).map(|column| row[column])),
            }
        }
        Pieces { words, counts }
    }

    fn unpack<'a>(
        &self,
        words: &[u32],
        rows: impl Iterator<Item = &'a Row>,
        values: &mut [f32],
        put: impl Fn(&mut f32, f32),
    ) {
        for (&Row { at, node }, sent) in rows.zip(bytemuck::cast_slice(words).chunks_exact(self.kept.max(1)))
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

impl Route {
    /// Tells the owners of `nodes` that this rank reads them.
    pub fn new(nodes: &[u32], shard: &Shard, channel: &Channel) -> Result<Self, Error> {
        let (mut borrowed, mut own) = (vec![Vec::new(); channel.size()], Vec::new());
        for (at, &node) in (0..).zip(nodes) {
            match shard.owner(node) {
                owner if owner == channel.rank() => own.push([at, shard.row(node)]),
                owner => borrowed[owner].push(Row { at, node }),
            }
        }
        let asked = borrowed.iter().map(|rows: &Vec<Row>| Vec::from_iter(rows.iter().map(|row| row.node)));
        let asked = channel.swap(Pieces::join(asked))?;
        let lent =
            asked.iter().map(|nodes| nodes.iter().map(|&node| Row { at: shard.row(node), node }).collect());
        Ok(Self { lent: lent.collect(), borrowed, own, rows: nodes.len() })
    }

    /// Writes the list's rows over `out`, and gives the number that came from other ranks. The rows of a rank that
    /// does not `send`, and the values that `mask` drops, stay as they were.
    pub fn fetch(
        &self,
        owned: &[f32],
        mask: &Mask,
        sends: impl Fn(usize) -> bool,
        out: &mut [f32],
        channel: &Channel,
    ) -> Result<usize, Error> {
        let width = mask.width;
        for [at, row] in self.own.iter().map(|pair| pair.map(|row| row as usize * width)) {
            out[at..][..width].copy_from_slice(&owned[row..][..width]);
        }
        if mask.kept == 0 {
            return Ok(0);
        }
        let is_sending = sends(channel.rank());
        let sent = mask.pack(owned, self.lent.iter().map(|rows| if is_sending { &rows[..] } else { &[] }));
        let coming =
            || self.borrowed.iter().enumerate().map(|(rank, rows)| if sends(rank) { &rows[..] } else { &[] });
        let received = channel.swap_known(sent, coming().map(|rows| rows.len() * mask.kept).collect())?;
        mask.unpack(&received.words, coming().flatten(), out, |cell, value| *cell = value);
        Ok(coming().map(<[Row]>::len).sum())
    }

    /// Adds each row of the list to its owner's row: this rank's own first, then the others' in order.
    pub fn give_back(
        &self,
        listed: &[f32],
        mask: &Mask,
        owned: &mut [f32],
        channel: &Channel,
    ) -> Result<(), Error> {
        let width = mask.width;
        for [at, row] in self.own.iter().map(|pair| pair.map(|row| row as usize * width)) {
            owned[row..][..width].iter_mut().zip(&listed[at..]).for_each(|(cell, value)| *cell += value);
        }
        if mask.kept > 0 {
            let sent = mask.pack(listed, self.borrowed.iter().map(Vec::as_slice));
            let received =
                channel.swap_known(sent, self.lent.iter().map(|rows| rows.len() * mask.kept).collect())?;
            mask.unpack(&received.words, self.lent.iter().flatten(), owned, |cell, value| *cell += value);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_ends_keep_the_same_values_and_each_column_is_kept_as_often() {
        let rows: Vec<Row> = (0..4000).map(|at| Row { at, node: 7 * at }).collect();
        let values: Vec<f32> = (1..=4000 * 12).map(|cell| cell as f32).collect();
        let sent = Mask::random(12, 3, &[5]).pack(&values, [&rows[..]].into_iter());
        assert_eq!(sent.counts, [4000 * 3]);
        let mut received = vec![0.0; values.len()];
        Mask::random(12, 3, &[5])
            .unpack(&sent.words, rows.iter(), &mut received, |cell, value| *cell = value);
        assert!(received.iter().zip(&values).all(|(got, value)| *got == 0.0 || got == value));
        for column in 0..12 {
            let kept = received.iter().skip(column).step_by(12).filter(|&&value| value != 0.0).count();
            assert!((900..1100).contains(&kept), "{kept}");
        }
    }
}
