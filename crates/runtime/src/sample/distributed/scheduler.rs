//! ByteGNN's two levels of scheduling (Zheng et al. 2022): when a batch starts, and which of its tasks runs next.
//! They read the clock, and change only how long things take.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use rayon::iter::{ParallelBridge, ParallelIterator};

/// The maximum number of batches that are sampled at once.
const MAX_IN_FLIGHT: usize = 16;

/// The count and the total time of the training steps so far, which the trainer shares with the sampler.
#[derive(Default)]
pub(crate) struct StepTimes(Mutex<(usize, Duration)>);

impl StepTimes {
    pub fn record(&self, step: Duration) {
        self.0.lock().iter_mut().for_each(|pace| **pace = (pace.0 + 1, pace.1 + step));
    }

    fn read(&self) -> (usize, Duration) {
        self.0.lock().map_or_else(|_| Default::default(), |pace| *pace)
    }
}

/// The measurements that decide whether to start sampling another batch.
#[derive(Clone, Copy)]
struct SamplerLoad {
    seconds_since_launch: f64,
    /// The share of its time in which the sampler was not waiting, in percent.
    busy: f64,
    sampling_seconds: f64,
    training_seconds: f64,
    ready: usize,
}

impl SamplerLoad {
    fn score(self) -> f64 {
        let spare = 101.0 - libm::pow(101.0, self.busy / 100.0);
        self.seconds_since_launch * spare * self.sampling_seconds
            / (self.training_seconds * self.ready.max(1) as f64)
    }
}

/// The first scheduling level, which decides when to start a batch during one epoch.
pub(crate) struct LaunchScheduler<'a> {
    threshold: f64,
    pace: &'a StepTimes,
    /// The step count and the sampler's waiting time at the start of this epoch.
    before: (usize, Duration),
    started: Instant,
    last_launch: Instant,
    working: Duration,
    finished: usize,
}

impl<'a> LaunchScheduler<'a> {
    pub fn new(threshold: f64, pace: &'a StepTimes, waited: Duration) -> Self {
        let (now, before) = (Instant::now(), (pace.read().0, waited));
        Self { threshold, pace, before, started: now, last_launch: now, working: Duration::ZERO, finished: 0 }
    }

    /// `waited` is all the time that the sampler has spent waiting for other ranks.
    pub fn wants_launch(&self, in_flight: usize, waited: Duration) -> bool {
        let (steps, training) = self.pace.read();
        let busy = self.working.saturating_sub(waited.saturating_sub(self.before.1));
        let load = SamplerLoad {
            seconds_since_launch: self.last_launch.elapsed().as_secs_f64(),
            busy: 100.0 * busy.div_duration_f64(self.started.elapsed()),
            sampling_seconds: self.working.as_secs_f64() / self.finished.max(1) as f64,
            training_seconds: training.as_secs_f64() / steps.max(1) as f64,
            ready: self.finished.saturating_sub(steps - self.before.0),
        };
        // Before the first step there is nothing to compare with, and the trainer is waiting.
        in_flight < MAX_IN_FLIGHT && (steps == 0 || load.score() >= self.threshold)
    }

    pub fn record(&mut self, launched: bool, round: Duration, finished: usize) {
        if launched {
            self.last_launch = Instant::now();
        }
        (self.working, self.finished) = (self.working + round, self.finished + finished);
    }
}

/// The second scheduling level: runs the tasks on the pool in ascending `priority`, which is their batch and then their
/// cost. The results are in the order of `tasks`.
pub(crate) fn run_tasks<T: Sync, R: Send>(
    pool: &rayon::ThreadPool,
    tasks: &[T],
    priority: impl Fn(&T) -> (usize, usize),
    work: impl Fn(&T) -> R + Sync,
) -> Vec<R> {
    let mut order: Vec<usize> = (0..tasks.len()).collect();
    order.sort_by_cached_key(|&at| priority(&tasks[at]));
    let mut done: Vec<_> =
        pool.install(|| order.into_iter().par_bridge().map(|at| (at, work(&tasks[at]))).collect());
    done.sort_unstable_by_key(|done| done.0);
    done.into_iter().map(|done| done.1).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_score_falls_with_the_load_and_the_queue() {
        let idle = SamplerLoad {
            seconds_since_launch: 1.0,
            busy: 0.0,
            sampling_seconds: 2.0,
            training_seconds: 2.0,
            ready: 0,
        };
        let scores =
            [0.0, 50.0, 100.0].map(|busy| (SamplerLoad { busy, ..idle }.score() * 100.0).round() / 100.0);
        assert_eq!(scores, [100.0, 90.95, 0.0]);
        assert_eq!(SamplerLoad { ready: 4, sampling_seconds: 4.0, ..idle }.score(), 50.0);
    }

    #[test]
    fn one_thread_takes_tasks_by_batch_and_then_by_cost() {
        let (tasks, seen) = ([(1, 2), (0, 9), (1, 1), (0, 3)], Mutex::new(Vec::new()));
        let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
        let results =
            run_tasks(&pool, &tasks, |&task| task, |&task| (seen.lock().unwrap().push(task), task).1);
        assert_eq!(
            (results, seen.into_inner().unwrap()),
            (tasks.to_vec(), vec![(0, 3), (0, 9), (1, 1), (1, 2)])
        );
    }
}
