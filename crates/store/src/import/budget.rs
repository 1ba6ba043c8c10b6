//! Counts the memory that an import holds. All else streams through buffers of a fixed size.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::error::{Error, Result};

/// The bytes that are set aside for the program itself, and its readers' and writers' buffers.
const BUFFERS: u64 = 96 << 20;
const LEAST: u64 = 128 << 20;

/// The memory that an import may use.
#[derive(Clone)]
pub struct MemoryBudget {
    total: u64,
    free: Arc<AtomicU64>,
}

/// A share of the budget, which returns to it when dropped.
pub struct MemoryReservation {
    budget: MemoryBudget,
    bytes: u64,
    what: &'static str,
}

impl MemoryBudget {
    pub fn new(total: u64) -> Result<Self> {
        if total < LEAST {
            return Err(Error::Invalid(format!("an import needs at least {} MiB of memory", LEAST >> 20)));
        }
        Ok(Self { total, free: Arc::new(AtomicU64::new(total - BUFFERS)) })
    }

    pub fn free(&self) -> u64 {
        self.free.load(Relaxed)
    }

    pub fn hold(&self, bytes: usize, what: &'static str) -> Result<MemoryReservation> {
        let mut hold = MemoryReservation { budget: self.clone(), bytes: 0, what };
        hold.resize(bytes)?;
        Ok(hold)
    }
}

impl MemoryReservation {
    pub fn resize(&mut self, bytes: usize) -> Result<()> {
        let MemoryBudget { total, free } = &self.budget;
        let Some(left) = (free.load(Relaxed) + self.bytes).checked_sub(bytes as u64) else {
            return Err(Error::Invalid(format!(
                "{} do not fit in {} MiB of memory; allow more with `--memory`",
                self.what,
                total >> 20
            )));
        };
        free.store(left, Relaxed);
        self.bytes = bytes as u64;
        Ok(())
    }
}

impl Drop for MemoryReservation {
    fn drop(&mut self) {
        self.budget.free.fetch_add(self.bytes, Relaxed);
    }
}
