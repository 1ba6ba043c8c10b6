//! Splits a stream by time.

use gnnc_dsl::spec::ChronologicalSplit;
use gnnc_store::random::Rng;
use gnnc_store::{Labels, Split};

use crate::sample::{EventLog, RandomStream};

/// Where validation and test begin, and the nodes that training never sees.
pub(super) struct TimeSplit {
    pub borders: [u32; 2],
    is_hidden: Vec<bool>,
}

impl TimeSplit {
    pub fn chronological(log: &EventLog, shares: &ChronologicalSplit) -> Self {
        let count = log.ends.len();
        // The margin keeps 0.7 + 0.15 from falling short of 0.85.
        let border =
            |share: f64| log.events.through((share.min(1.0) * (count - 1) as f64 + 1e-6) as usize) as u32;
        let borders = [border(shares.train), border(shares.train + shares.val)];
        let active = |ends: &[[u32; 2]]| {
            let mut is_active = vec![false; log.nodes];
            ends.as_flattened().iter().for_each(|&node| is_active[node as usize] = true);
            Vec::from_iter((0..log.nodes as u32).filter(|&node| is_active[node as usize]))
        };
        let (mut later, mut is_hidden) = (active(&log.ends[borders[0] as usize..]), vec![false; log.nodes]);
        Rng::keyed(&[shares.seed, RandomStream::NewNodes as u64]).shuffle(&mut later);
        let hidden = (shares.new_nodes * active(&log.ends).len() as f64) as usize;
        later.iter().take(hidden).for_each(|&node| is_hidden[node as usize] = true);
        Self { borders, is_hidden }
    }

    /// The borders of a stored split. If its parts overlap in time, the error has the first early event and the earlier
    /// part.
    pub fn stored(log: &EventLog, split: &Split) -> Result<Self, (u32, &'static str)> {
        let end =
            |part: &[u32]| part.iter().max().map_or(0, |&last| log.events.through(last as usize) as u32);
        let borders = [end(&split.train), end(&split.train).max(end(&split.val))];
        for (part, border, earlier) in
            [(&split.val, borders[0], "training"), (&split.test, borders[1], "training or validation")]
        {
            if let Some(&early) = part.iter().find(|&&event| event < border) {
                return Err((early, earlier));
            }
        }
        Ok(Self { borders, is_hidden: vec![false; log.nodes] })
    }

    /// The events that training may read.
    pub fn training_events(&self, log: &EventLog) -> Vec<u32> {
        (0..self.borders[0])
            .filter(|&event| !log.sides(event).any(|(node, _)| self.is_hidden[node as usize]))
            .collect()
    }

    /// Divides the labelled events into training, validation and test.
    pub fn split(&self, log: &EventLog, labels: &Labels) -> Split {
        let known =
            |events: Vec<u32>| events.into_iter().filter(|&event| labels.known[event as usize]).collect();
        let [val, test] =
            [self.borders[0]..self.borders[1], self.borders[1]..log.ends.len() as u32].map(Vec::from_iter);
        Split { train: known(self.training_events(log)), val: known(val), test: known(test) }
    }
}
