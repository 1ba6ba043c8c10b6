//! The random numbers that METIS draws.
//!
//! GKlib's `random.c` calls `rand`, and each C library has a generator of its own, so partitions would differ between
//! systems. This module defines the three functions of that file, so the linker leaves the file out. The generator is
//! the additive one of glibc. Its state is a thread's own, and the process's `rand` is neither called nor replaced.

#![allow(unsafe_code, reason = "the functions take the names and types of GKlib's")]

use std::cell::RefCell;

/// The generator's lags: each number is the sum of those that came this many before it.
const LAGS: [usize; 2] = [31, 3];

struct MetisRng {
    recent: [u32; LAGS[0]],
    at: usize,
}

thread_local! {
    static GENERATOR: RefCell<MetisRng> = RefCell::new(MetisRng::new(1));
}

impl MetisRng {
    fn new(seed: u32) -> Self {
        let mut recent = [seed.max(1); LAGS[0]];
        for at in 1..recent.len() {
            recent[at] = (16_807 * i64::from(recent[at - 1] as i32)).rem_euclid(i32::MAX.into()) as u32;
        }
        let mut generator = Self { recent, at: LAGS[1] };
        (0..10 * LAGS[0]).for_each(|_| _ = generator.draw());
        generator
    }

    fn draw(&mut self) -> u32 {
        let sum = self.recent[self.at].wrapping_add(self.recent[(self.at + LAGS[0] - LAGS[1]) % LAGS[0]]);
        (self.recent[self.at], self.at) = (sum, (self.at + 1) % LAGS[0]);
        sum >> 1
    }
}

#[unsafe(no_mangle)]
extern "C" fn gk_randinit(seed: u64) {
    GENERATOR.set(MetisRng::new(seed as u32));
}

#[unsafe(no_mangle)]
extern "C" fn gk_randint32() -> u32 {
    GENERATOR.with_borrow_mut(MetisRng::draw)
}

#[unsafe(no_mangle)]
extern "C" fn gk_randint64() -> u64 {
    u64::from(gk_randint32()) << 32 | u64::from(gk_randint32())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::Adjacency;

    #[test]
    fn it_draws_what_glibc_does() {
        gk_randinit(1);
        assert_eq!(
            [gk_randint32(), gk_randint32(), gk_randint32()],
            [1_804_289_383, 846_930_886, 1_681_692_777]
        );
    }

    #[test]
    fn metis_draws_from_it() {
        gk_randinit(1);
        let ring =
            Adjacency { offsets: (0..=50).collect(), sources: (0..50).map(|node| (node + 1) % 50).collect() };
        crate::partition::metis(&ring, 2, 0).unwrap();
        assert_ne!(gk_randint32(), 1_804_289_383);
    }
}
