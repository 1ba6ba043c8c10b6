//! Numbers distinct byte strings in the order in which they come.

use std::hash::Hasher;
use std::hint::black_box;

use rayon::slice::ParallelSliceMut;
use rustc_hash::FxHasher;

use super::budget::MemoryReservation;
use super::job::ImportJob;
use super::output::check_rows;
use crate::error::Result;

/// A slot has an entry's offset in its low bits, and the rest of the key's hash above. Zero is empty.
const OFFSET: u64 = (1 << 40) - 1;
/// The bytes before an entry's key, which hold the entry's number and the key's length.
const HEAD: usize = 8;
/// The number of keys that are prefetched together.
const GROUP: usize = 64;

/// A hash table with open addressing. A look-up touches one slot and one entry, and the time goes into waiting
/// for those two, so keys are looked up in groups whose waits overlap.
pub struct Interner {
    slots: Vec<u64>,
    entries: Vec<u8>,
    len: usize,
    hold: MemoryReservation,
}

impl Interner {
    pub fn new(job: &ImportJob) -> Result<Self> {
        let hold = job.budget.hold(0, "the ids")?;
        Ok(Self { slots: vec![0; 1024], entries: vec![0; HEAD], len: 0, hold })
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// Returns the number of each key. New keys get the next unused numbers.
    pub fn add(&mut self, keys: &[&[u8]]) -> Result<Vec<u32>> {
        let mut numbers = Vec::with_capacity(keys.len());
        for group in keys.chunks(GROUP) {
            if 2 * (self.len + GROUP) > self.slots.len() {
                self.grow()?;
            }
            for (key, hash) in group.iter().zip(self.fetch(group)) {
                numbers.push(self.probe(key, hash).unwrap_or_else(|slot| self.insert(key, hash, slot)));
            }
            check_rows("nodes", self.len)?;
        }
        self.hold.resize(self.bytes(self.slots.len()))?;
        Ok(numbers)
    }

    /// Returns the number of each key, or fails with the index of the first unknown key.
    pub fn find(&self, keys: &[&[u8]]) -> Result<Vec<u32>, usize> {
        let mut numbers = Vec::with_capacity(keys.len());
        for group in keys.chunks(GROUP) {
            for (key, hash) in group.iter().zip(self.fetch(group)) {
                numbers.push(self.probe(key, hash).map_err(|_| numbers.len())?);
            }
        }
        Ok(numbers)
    }

    /// Sorts the keys, reusing the slots' memory. No look-ups are possible afterwards.
    pub fn sorted(mut self) -> SortedKeys {
        self.slots = Vec::new();
        // Eight bytes of each key are stored beside its offset, from where the keys start to differ. They
        // decide most comparisons.
        let first = self.offsets().next().map_or(&[][..], |offset| self.entry(offset).1);
        let shared = self.offsets().fold(first.len(), |shared, offset| {
            first[..shared].iter().zip(self.entry(offset).1).take_while(|(a, b)| a == b).count()
        });
        let start = |offset| {
            let (key, mut start) = (&self.entry(offset).1[shared..], [0; 8]);
            start[..key.len().min(8)].copy_from_slice(&key[..key.len().min(8)]);
            u64::from_be_bytes(start)
        };
        let mut order = Vec::with_capacity(self.len);
        order.extend(self.offsets().map(|offset| (start(offset), offset)));
        let entries = &self.entries;
        order.par_sort_unstable_by(|a, b| {
            a.0.cmp(&b.0).then_with(|| entry(entries, a.1).1.cmp(entry(entries, b.1).1))
        });
        let mut ranks = vec![0; self.len];
        for (rank, &(_, offset)) in order.iter().enumerate() {
            ranks[self.entry(offset).0 as usize] = rank as u32;
        }
        SortedKeys { ranks, order, interner: self }
    }

    /// The table's size, with room for `SortedKeys::ranks`. The entries' spare capacity is never touched, so it
    /// takes no memory.
    fn bytes(&self, slots: usize) -> usize {
        8 * slots + self.entries.len() + 4 * self.len
    }

    /// Hashes the keys, and brings their slots and entries into the cache.
    fn fetch(&self, keys: &[&[u8]]) -> [u64; GROUP] {
        let (mut hashes, mut offsets) = ([0; GROUP], [0; GROUP]);
        for (hash, key) in hashes.iter_mut().zip(keys) {
            *hash = hash_of(key);
        }
        for (offset, &hash) in offsets.iter_mut().zip(&hashes) {
            *offset = self.slots[hash as usize & (self.slots.len() - 1)] & OFFSET;
        }
        let last = self.entries.len() - 1;
        let touch = |sum, offset: u64| {
            sum ^ self.entries[offset as usize] ^ self.entries[last.min(offset as usize + 23)]
        };
        black_box(offsets.into_iter().fold(0, touch));
        hashes
    }

    /// Returns the key's number, or fails with the empty slot where the key belongs.
    #[inline]
    fn probe(&self, key: &[u8], hash: u64) -> Result<u32, usize> {
        let mut at = hash as usize;
        loop {
            at &= self.slots.len() - 1;
            match self.slots[at] {
                0 => return Err(at),
                slot if (slot ^ hash) & !OFFSET == 0 => {
                    let (number, other) = self.entry((slot & OFFSET) as usize);
                    if other == key {
                        return Ok(number);
                    }
                }
                _ => {}
            }
            at += 1;
        }
    }

    fn insert(&mut self, key: &[u8], hash: u64, slot: usize) -> u32 {
        let number = self.len as u32;
        self.slots[slot] = hash & !OFFSET | self.entries.len() as u64;
        self.entries.extend_from_slice([number, key.len() as u32].map(u32::to_le_bytes).as_flattened());
        self.entries.extend_from_slice(key);
        self.len += 1;
        number
    }

    fn grow(&mut self) -> Result<()> {
        let size = 2 * self.slots.len();
        self.hold.resize(self.bytes(size))?;
        self.slots = Vec::new();
        let mut slots = vec![0; size];
        let (mut offsets, mut group) = (self.offsets().peekable(), Vec::with_capacity(GROUP));
        while offsets.peek().is_some() {
            group.extend(offsets.by_ref().take(GROUP).map(|offset| (hash_of(self.entry(offset).1), offset)));
            black_box(group.iter().fold(0, |sum, &(hash, _)| sum ^ slots[hash as usize & (size - 1)]));
            for (hash, offset) in group.drain(..) {
                let mut at = hash as usize & (size - 1);
                while slots[at] != 0 {
                    at = (at + 1) & (size - 1);
                }
                slots[at] = hash & !OFFSET | offset as u64;
            }
        }
        drop(offsets);
        self.slots = slots;
        Ok(())
    }

    fn offsets(&self) -> impl Iterator<Item = usize> {
        let mut next = HEAD;
        (0..self.len).map(move |_| {
            let offset = next;
            next += HEAD + self.entry(offset).1.len();
            offset
        })
    }

    #[inline]
    fn entry(&self, offset: usize) -> (u32, &[u8]) {
        entry(&self.entries, offset)
    }
}

#[inline]
fn entry(entries: &[u8], offset: usize) -> (u32, &[u8]) {
    let (head, rest) = entries[offset..].split_at(HEAD);
    let words = head.as_chunks().0;
    (u32::from_le_bytes(words[0]), &rest[..u32::from_le_bytes(words[1]) as usize])
}

#[inline]
fn hash_of(key: &[u8]) -> u64 {
    let mut hasher = FxHasher::default();
    hasher.write(key);
    crate::random::mix(hasher.finish())
}

/// An interner's keys in ascending order.
pub struct SortedKeys {
    /// The position of each key in that order, indexed by the key's number.
    pub ranks: Vec<u32>,
    order: Vec<(u64, usize)>,
    interner: Interner,
}

impl SortedKeys {
    pub fn key(&self, rank: usize) -> &[u8] {
        self.interner.entry(self.order[rank].1).1
    }
}
