//! Places an executable's temporaries in one arena.
//!
//! The planner calls this with estimated row counts and a back end with real ones, so an estimate and
//! a run differ only as far as their counts do.

use std::ops::RangeInclusive;

use crate::{Buffer, Executable, SetId, sweep};

/// The floats in a cache line. Every temporary starts on one.
const ALIGNMENT: usize = 16;

/// The lifetime of each temporary, from the kernel that first writes it to the last one that reads it.
#[derive(Clone, Debug)]
pub struct Lifetimes {
    temps: Vec<Lifetime>,
}

/// The first and the last kernel that use one temporary.
#[derive(Clone, Debug)]
struct Lifetime {
    set: SetId,
    width: usize,
    kernels: RangeInclusive<usize>,
}

/// The temporaries' offsets in their arena, and its total size, in floats.
#[derive(Clone, Debug, Default)]
pub struct Placement {
    pub offsets: Vec<usize>,
    pub len: usize,
}

impl Lifetimes {
    pub fn of(executable: &Executable) -> Self {
        let mut spans: Vec<Option<(usize, usize)>> = vec![None; executable.temps.len()];
        for (at, kernel) in executable.kernels.iter().enumerate() {
            for buffer in kernel.buffers_written().into_iter().chain(kernel.buffers_read()) {
                if let Buffer::Temp(temp) = buffer {
                    spans[temp].get_or_insert((at, at)).1 = at;
                }
            }
        }
        let temps = executable.temps.iter().zip(spans).map(|(ty, span)| {
            let (first, last) = span.filter(|_| executable.reuse_buffers).unwrap_or((0, usize::MAX));
            Lifetime { set: ty.set, width: ty.width, kernels: first..=last }
        });
        Self { temps: temps.collect() }
    }

    /// Gives each temporary, largest first, the lowest offset that is free throughout its life.
    pub fn place(&self, rows: impl Fn(SetId) -> usize) -> Placement {
        let size = |temp: &Lifetime| (rows(temp.set) * temp.width).next_multiple_of(ALIGNMENT);
        let sizes: Vec<usize> = self.temps.iter().map(size).collect();
        if sizes.len() > sweep::MAX_PAIRWISE {
            let lives = self.temps.iter().map(|temp| temp.kernels.clone());
            return sweep::place(&Vec::from_iter(sizes.into_iter().zip(lives)));
        }
        let mut by_size: Vec<usize> = (0..sizes.len()).collect();
        by_size.sort_by_key(|&temp| std::cmp::Reverse(sizes[temp]));

        let mut placement = Placement { offsets: vec![0; sizes.len()], len: 0 };
        let mut by_offset: Vec<usize> = Vec::with_capacity(sizes.len());
        for temp in by_size {
            let life = &self.temps[temp].kernels;
            let mut offset = 0;
            for &other in &by_offset {
                let other_life = &self.temps[other].kernels;
                if other_life.end() < life.start() || life.end() < other_life.start() {
                    continue;
                }
                if offset + sizes[temp] <= placement.offsets[other] {
                    break;
                }
                offset = offset.max(placement.offsets[other] + sizes[other]);
            }
            placement.offsets[temp] = offset;
            placement.len = placement.len.max(offset + sizes[temp]);
            let at = by_offset.partition_point(|&other| placement.offsets[other] <= offset);
            by_offset.insert(at, temp);
        }
        placement
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lifetimes(temps: &[(usize, usize, usize)]) -> Lifetimes {
        let temp = |&(width, first, last)| Lifetime { set: SetId::SHARED, width, kernels: first..=last };
        Lifetimes { temps: temps.iter().map(temp).collect() }
    }

    #[test]
    fn a_chain_needs_two_buffers() {
        let placement = lifetimes(&[(64, 0, 1), (64, 1, 2), (64, 2, 3), (64, 3, 4)]).place(|_| 1);
        assert_eq!(placement.offsets, [0, 64, 0, 64]);
        assert_eq!(placement.len, 128);
    }

    #[test]
    fn live_temporaries_never_overlap() {
        let temps: Vec<_> = (0..60).map(|i| (1 + i * 37 % 200, i * 7 % 20, i * 7 % 20 + i % 5)).collect();
        let Placement { offsets, len } = lifetimes(&temps).place(|_| 3);
        for (i, a) in temps.iter().enumerate() {
            assert!(offsets[i] + 3 * a.0 <= len);
            for (j, b) in temps.iter().enumerate().take(i) {
                let together = a.1 <= b.2 && b.1 <= a.2;
                let apart = offsets[i] + 3 * a.0 <= offsets[j] || offsets[j] + 3 * b.0 <= offsets[i];
                assert!(!together || apart, "temporaries {i} and {j} overlap");
            }
        }
    }
}
