//! A pool of helper threads, which join the calling thread's job in well under a microsecond.
//!
//! Waking a sleeping thread takes longer than a small kernel runs. So the caller starts each job
//! itself, helpers watch for the next job for a while before they sleep, and nobody waits for a helper
//! that has not joined.

#![allow(unsafe_code, reason = "helpers outlive the jobs that they borrow")]

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::Error;

/// How long a helper watches for another job.
const PATIENCE: Duration = Duration::from_micros(200);

/// Work that threads share. It takes the number of the thread, and returns when nothing is left to claim.
type ParallelJob<'a> = &'a (dyn Fn(usize) + Sync);

/// The calling thread and its helper threads.
pub struct WorkerPool {
    helpers: Option<ThreadPool>,
    board: Arc<PoolState>,
}

/// The job on offer, and the counts of the helpers that may take it.
#[derive(Default)]
struct PoolState {
    job: Mutex<Option<ParallelJob<'static>>>,
    jobs_posted: AtomicUsize,
    /// The number of helpers that are polling for a job, or have been woken to do so.
    awake: AtomicUsize,
    /// The number of helpers that are running the job.
    working: AtomicUsize,
    panic: Mutex<Option<Box<dyn Any + Send>>>,
}

/// Locks a mutex whose contents stay valid through a panic.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl WorkerPool {
    pub fn new(threads: usize) -> Result<Self, Error> {
        let builder = ThreadPoolBuilder::new().thread_name(|index| format!("gnnc-cpu-{}", index + 1));
        let helpers = (threads > 1).then(|| builder.num_threads(threads - 1).build()).transpose();
        let helpers =
            helpers.map_err(|cause| Error::Device(format!("cannot start {threads} threads: {cause}")))?;
        Ok(Self { helpers, board: Arc::default() })
    }

    pub fn threads(&self) -> usize {
        1 + self.helpers.as_ref().map_or(0, ThreadPool::current_num_threads)
    }

    /// Runs `job` on the calling thread as thread 0, and on every helper that joins before that call returns.
    /// Wakes enough helpers to make `threads` threads in all.
    pub fn share(&mut self, threads: usize, job: ParallelJob<'_>) {
        let Some(helpers) = self.helpers.as_ref().filter(|_| threads > 1) else { return job(0) };
        let board = &self.board;
        // SAFETY: the job is withdrawn below, and every helper has let go of it, before this function
        // returns or unwinds. `&mut self` keeps other jobs off the board until then.
        *lock(&board.job) =
            Some(unsafe { std::mem::transmute::<ParallelJob<'_>, ParallelJob<'static>>(job) });
        board.jobs_posted.fetch_add(1, Ordering::Release);
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            for _ in board.awake.load(Ordering::Relaxed)..helpers.current_num_threads().min(threads - 1) {
                board.awake.fetch_add(1, Ordering::Relaxed);
                let board = board.clone();
                helpers.spawn(move || board.help());
            }
            job(0);
        }));
        *lock(&board.job) = None;
        while board.working.load(Ordering::Acquire) > 0 {
            pause(|| board.working.load(Ordering::Relaxed) == 0);
        }
        if let Some(panic) = outcome.err().or(lock(&board.panic).take()) {
            resume_unwind(panic);
        }
    }
}

impl PoolState {
    fn help(&self) {
        let thread = 1 + rayon::current_thread_index().expect("helpers run in the pool");
        let (mut seen, mut idle_since) = (0, Instant::now());
        loop {
            let posted = self.jobs_posted.load(Ordering::Acquire);
            if posted != seen {
                self.join(thread);
                (seen, idle_since) = (posted, Instant::now());
            } else if idle_since.elapsed() < PATIENCE {
                pause(|| self.jobs_posted.load(Ordering::Relaxed) != seen);
            } else {
                self.awake.fetch_sub(1, Ordering::Relaxed);
                return;
            }
        }
    }

    fn join(&self, thread: usize) {
        // A helper is counted under the lock, so that whoever withdraws the job sees everyone who took it.
        let job = lock(&self.job).inspect(|_| {
            self.working.fetch_add(1, Ordering::Relaxed);
        });
        let Some(job) = job else { return };
        if let Err(panic) = catch_unwind(AssertUnwindSafe(|| job(thread))) {
            *lock(&self.panic) = Some(panic);
        }
        self.working.fetch_sub(1, Ordering::Release);
    }
}

/// Spins for a few microseconds at most, then offers the core to threads with work, such as a sampler.
fn pause(ready: impl Fn() -> bool) {
    for _ in 0..256 {
        if ready() {
            return;
        }
        std::hint::spin_loop();
    }
    std::thread::yield_now();
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;

    use super::*;

    #[test]
    fn a_helpers_panic_reaches_the_caller_and_spares_the_team() {
        let mut pool = WorkerPool::new(3).unwrap();
        let everyone = Barrier::new(3);
        let job = |thread| {
            everyone.wait();
            assert_ne!(thread, 2);
        };
        assert!(catch_unwind(AssertUnwindSafe(|| pool.share(3, &job))).is_err());
        let calls = AtomicUsize::new(0);
        pool.share(3, &|thread| {
            calls.fetch_add(usize::from(thread == 0), Ordering::Relaxed);
        });
        assert_eq!(calls.into_inner(), 1);
    }
}
