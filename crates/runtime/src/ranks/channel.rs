//! Collective operations. Every rank must make the same calls on a channel, in the same order.
//!
//! All rest on one exchange of words, and sums are taken here in the order of the ranks. So no bit depends on the
//! MPI library or on the network.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::mpi::{Mpi, Pieces};
use crate::Error;

/// A rank that has waited this long sleeps between polls, and leaves its core to those that it waits for.
const BUSY_WAIT: Duration = Duration::from_micros(500);
/// It then sleeps for this share of its wait so far, within the bounds.
const NAP_DIVISOR: u32 = 16;
const NAPS: [Duration; 2] = [Duration::from_micros(50), Duration::from_millis(1)];

pub(crate) struct Channel {
    mpi: &'static dyn Mpi,
    communicator: Mutex<usize>,
    /// Set once the run has failed, so that no thread waits for ranks that will not come.
    abandoned: AtomicBool,
    bytes_sent: AtomicU64,
    nanoseconds_waited: AtomicU64,
}

impl Pieces {
    pub fn join(pieces: impl IntoIterator<Item = impl AsRef<[u32]>>) -> Self {
        let mut joined = Self { words: Vec::new(), counts: Vec::new() };
        for piece in pieces {
            joined.words.extend_from_slice(piece.as_ref());
            joined.counts.push(piece.as_ref().len());
        }
        joined
    }

    /// In the order of the ranks.
    pub fn iter(&self) -> impl Iterator<Item = &[u32]> {
        self.counts.iter().scan(&self.words[..], |rest, &count| rest.split_off(..count))
    }
}

impl Channel {
    pub fn new(mpi: &'static dyn Mpi, communicator: usize) -> Self {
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
        self.mpi.place().rank
    }

    pub fn size(&self) -> usize {
        self.mpi.place().size
    }

    pub fn abandon(&self) {
        self.abandoned.store(true, Relaxed);
    }

    pub fn is_abandoned(&self) -> bool {
        self.abandoned.load(Relaxed)
    }

    /// The payload that has gone to other ranks since the last call.
    pub fn take_bytes_sent(&self) -> u64 {
        self.bytes_sent.swap(0, Relaxed)
    }

    pub fn waited(&self) -> Duration {
        Duration::from_nanos(self.nanoseconds_waited.load(Relaxed))
    }

    /// Not counted as payload. It fails once `patience` has passed.
    pub fn signal(&self, sent: Pieces, counts: Vec<usize>, patience: Duration) -> Result<Pieces, Error> {
        let (communicator, started) =
            (self.communicator.lock().unwrap_or_else(PoisonError::into_inner), Instant::now());
        let mut wait = || {
            let waited = started.elapsed();
            if waited < BUSY_WAIT {
                std::thread::yield_now()
            } else {
                std::thread::sleep((waited / NAP_DIVISOR).clamp(NAPS[0], NAPS[1]))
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
    pub fn swap_known(&self, sent: Pieces, counts: Vec<usize>) -> Result<Pieces, Error> {
        self.bytes_sent.fetch_add(4 * (sent.words.len() - sent.counts[self.rank()]) as u64, Relaxed);
        self.signal(sent, counts, Duration::MAX)
    }

    /// The same where the lengths must first be told.
    pub fn swap(&self, sent: Pieces) -> Result<Pieces, Error> {
        let lengths = Pieces::join(sent.counts.iter().map(|&count| [count as u32]));
        let counts = self.signal(lengths, vec![1; self.size()], Duration::MAX)?.words;
        self.swap_known(sent, counts.into_iter().map(|count| count as usize).collect())
    }

    /// Each rank's word. Not counted as payload.
    pub fn poll(&self, word: u32) -> Result<Vec<u32>, Error> {
        let sent = Pieces::join(vec![[word]; self.size()]);
        Ok(self.signal(sent, vec![1; self.size()], Duration::MAX)?.words)
    }

    /// Each rank's words.
    pub fn share(&self, words: &[u32]) -> Result<Pieces, Error> {
        self.swap(Pieces::join(vec![words; self.size()]))
    }

    /// Gives rank `to` the words of rank `from`, and the others none.
    pub fn pass(&self, from: usize, to: usize, words: Vec<u32>) -> Result<Vec<u32>, Error> {
        let words = if self.rank() == from { words } else { Vec::new() };
        let counts = (0..self.size()).map(|rank| if rank == to { words.len() } else { 0 }).collect();
        Ok(self.swap(Pieces { words, counts })?.words)
    }

    /// Each rank's value.
    pub fn share_values<T: Serialize + DeserializeOwned>(&self, value: &T) -> Result<Vec<T>, Error> {
        let all = self.share(&words_of(serde_json::json!(value).to_string().as_bytes()))?;
        let read = |words| serde_json::from_slice(bytes_of(words));
        all.iter()
            .map(read)
            .collect::<Result<_, _>>()
            .map_err(|it| Error::Ranks(format!("another gnnc sent {it}")))
    }

    /// Replaces `values` with the sum of every rank's. Each rank sums one piece, and hands it round.
    pub fn sum(&self, values: &mut Vec<f32>) -> Result<(), Error> {
        let (size, length) = (self.size(), values.len());
        let counts: Vec<usize> =
            (0..size).map(|rank| (rank + 1) * length / size - rank * length / size).collect();
        let (own, words) = (counts[self.rank()], bytemuck::cast_vec(std::mem::take(values)));
        let terms = self.swap_known(Pieces { words, counts: counts.clone() }, vec![own; size])?;
        let mut total = vec![0f32; own];
        for term in terms.iter() {
            total.iter_mut().zip(term).for_each(|(total, &bits)| *total += f32::from_bits(bits));
        }
        let total: &[u32] = bytemuck::cast_slice(&total);
        *values = bytemuck::cast_vec(self.swap_known(Pieces::join(vec![total; size]), counts)?.words);
        Ok(())
    }
}

/// The bytes padded to whole words, and then the length of the padding.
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
