//! Collective operations. Every rank must make the same calls on a channel, in the same order.
//!
//! All rest on one exchange of words, and sums are taken here in the order of the ranks. So no bit depends on the
//! MPI library or on the network.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Mpi, RankBuffers};
use crate::error::{Error, Result};

/// A rank that has waited this long sleeps between polls, and leaves its core to those that it waits for.
const BUSY_WAIT: Duration = Duration::from_micros(500);
/// A waiting rank sleeps for its wait so far divided by this, within `SLEEP_BOUNDS`.
const SLEEP_DIVISOR: u32 = 16;
const SLEEP_BOUNDS: [Duration; 2] = [Duration::from_micros(50), Duration::from_millis(1)];

pub(crate) struct Communicator {
    mpi: Arc<dyn Mpi>,
    communicator: Mutex<usize>,
    /// Set once the run has failed, so that no thread waits for ranks that will not come.
    abandoned: AtomicBool,
    bytes_sent: AtomicU64,
    nanoseconds_waited: AtomicU64,
}

impl RankBuffers {
    pub fn join(pieces: impl IntoIterator<Item = impl AsRef<[u32]>>) -> Self {
        let mut joined = Self { words: Vec::new(), counts: Vec::new() };
        for piece in pieces {
            joined.words.extend_from_slice(piece.as_ref());
            joined.counts.push(piece.as_ref().len());
        }
        joined
    }

    /// Each rank's words, in rank order.
    pub fn iter(&self) -> impl Iterator<Item = &[u32]> {
        self.counts.iter().scan(&self.words[..], |rest, &count| rest.split_off(..count))
    }
}

impl Communicator {
    pub fn new(mpi: Arc<dyn Mpi>, communicator: usize) -> Self {
        let (bytes_sent, nanoseconds_waited) = Default::default();
        Self {
            mpi,
            communicator: communicator.into(),
            abandoned: false.into(),
            bytes_sent,
            nanoseconds_waited,
        }
    }

    pub fn rank(&self) -> usize {
        self.mpi.rank_info().rank
    }

    pub fn size(&self) -> usize {
        self.mpi.rank_info().size
    }

    pub fn abandon(&self) {
        self.abandoned.store(true, Relaxed);
    }

    pub fn is_abandoned(&self) -> bool {
        self.abandoned.load(Relaxed)
    }

    /// The payload bytes that were sent to other ranks since the last call.
    pub fn take_bytes_sent(&self) -> u64 {
        self.bytes_sent.swap(0, Relaxed)
    }

    pub fn waited(&self) -> Duration {
        Duration::from_nanos(self.nanoseconds_waited.load(Relaxed))
    }

    /// An all-to-all exchange that does not count as payload, and that fails once `patience` has passed.
    pub fn signal(&self, sent: RankBuffers, counts: Vec<usize>, patience: Duration) -> Result<RankBuffers> {
        let (communicator, started) =
            (self.communicator.lock().unwrap_or_else(PoisonError::into_inner), Instant::now());
        let mut wait = || {
            let waited = started.elapsed();
            if waited < BUSY_WAIT {
                std::thread::yield_now()
            } else {
                std::thread::sleep((waited / SLEEP_DIVISOR).clamp(SLEEP_BOUNDS[0], SLEEP_BOUNDS[1]))
            }
            waited < patience && !self.is_abandoned()
        };
        let received = match self.is_abandoned() {
            true => Ok(None),
            false => self.mpi.all_to_all(*communicator, sent, counts, &mut wait),
        };
        self.nanoseconds_waited.fetch_add(started.elapsed().as_nanos() as u64, Relaxed);
        let received = received.and_then(|it| it.ok_or_else(|| "the exchange was abandoned".into()));
        received.map_err(Error::Ranks).inspect_err(|_| self.abandon())
    }

    /// Sends piece `k` to rank `k`, and receives pieces of these lengths.
    pub fn all_to_all_sized(&self, sent: RankBuffers, counts: Vec<usize>) -> Result<RankBuffers> {
        self.bytes_sent.fetch_add(4 * (sent.words.len() - sent.counts[self.rank()]) as u64, Relaxed);
        self.signal(sent, counts, Duration::MAX)
    }

    /// An all-to-all exchange in which the receivers do not know the lengths, so those are exchanged first.
    pub fn all_to_all(&self, sent: RankBuffers) -> Result<RankBuffers> {
        let lengths = RankBuffers::join(sent.counts.iter().map(|&count| [count as u32]));
        let counts = self.signal(lengths, vec![1; self.size()], Duration::MAX)?.words;
        self.all_to_all_sized(sent, counts.into_iter().map(|count| count as usize).collect())
    }

    /// Gathers one word from every rank, without counting it as payload.
    pub fn all_gather_word(&self, word: u32) -> Result<Vec<u32>> {
        let sent = RankBuffers::join(vec![[word]; self.size()]);
        Ok(self.signal(sent, vec![1; self.size()], Duration::MAX)?.words)
    }

    pub fn all_gather(&self, words: &[u32]) -> Result<RankBuffers> {
        self.all_to_all(RankBuffers::join(vec![words; self.size()]))
    }

    /// Sends the words of rank `from` to rank `to`. Every rank must call it, and the others receive nothing.
    pub fn send(&self, from: usize, to: usize, words: Vec<u32>) -> Result<Vec<u32>> {
        let words = if self.rank() == from { words } else { Vec::new() };
        let counts = (0..self.size()).map(|rank| if rank == to { words.len() } else { 0 }).collect();
        Ok(self.all_to_all(RankBuffers { words, counts })?.words)
    }

    /// Gathers one value from every rank, sent as JSON.
    pub fn all_gather_values<T: Serialize + DeserializeOwned>(&self, value: &T) -> Result<Vec<T>> {
        let all = self.all_gather(&words_of(serde_json::json!(value).to_string().as_bytes()))?;
        let read = |words| serde_json::from_slice(bytes_of(words));
        all.iter()
            .map(read)
            .collect::<Result<_, _>>()
            .map_err(|it| Error::Ranks(format!("another gnnc sent {it}")))
    }

    /// Replaces `values` with their sum over all ranks, by a reduce-scatter and then an all-gather.
    pub fn all_reduce_sum(&self, values: &mut Vec<f32>) -> Result {
        let (size, length) = (self.size(), values.len());
        let counts: Vec<usize> =
            (0..size).map(|rank| (rank + 1) * length / size - rank * length / size).collect();
        let (own, words) = (counts[self.rank()], bytemuck::cast_vec(std::mem::take(values)));
        let terms = self.all_to_all_sized(RankBuffers { words, counts: counts.clone() }, vec![own; size])?;
        let mut total = vec![0f32; own];
        for term in terms.iter() {
            total.iter_mut().zip(term).for_each(|(total, &bits)| *total += f32::from_bits(bits));
        }
        let total: &[u32] = bytemuck::cast_slice(&total);
        *values =
            bytemuck::cast_vec(self.all_to_all_sized(RankBuffers::join(vec![total; size]), counts)?.words);
        Ok(())
    }
}

/// Packs bytes into words for sending. The last word is the length of the padding.
pub(crate) fn words_of(bytes: &[u8]) -> Vec<u32> {
    let mut words = vec![0u32; bytes.len().div_ceil(4)];
    bytemuck::cast_slice_mut(&mut words)[..bytes.len()].copy_from_slice(bytes);
    words.push((4 * words.len() - bytes.len()) as u32);
    words
}

pub(crate) fn bytes_of(words: &[u32]) -> &[u8] {
    let Some((&padding, words)) = words.split_last() else { return &[] };
    let bytes: &[u8] = bytemuck::cast_slice(words);
    &bytes[..bytes.len().saturating_sub(padding as usize)]
}
