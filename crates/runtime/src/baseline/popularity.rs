//! The baseline for links: a pair is as likely as its ends were busy in training.

use gnnc_dsl::spec::{LinkPrediction, Task};
use gnnc_store::LabelValues;

use crate::data::Data;
use crate::evaluate::Outputs;
use crate::pairs::{PairList, ranking};
use crate::{Error, Scores};

pub(super) struct Popularity {
    /// Each node's training links or, on events, the training events that led to it.
    counts: Vec<u32>,
    /// An event's source is given, and only its destination is in question.
    reads_head: bool,
}

impl Popularity {
    pub fn fit(data: &Data, train: &[u32]) -> Self {
        let (mut counts, reads_head) = (vec![0u32; data.dataset.adjacency.nodes()], data.stream.is_none());
        for pair in train.iter().map(|&row| data.pairs[row as usize]) {
            counts[pair.tail as usize] += 1;
            counts[pair.head as usize] += u32::from(reads_head);
        }
        Self { counts, reads_head }
    }

    /// One more than each count lets a new node rank the others too.
    fn score(&self, head: u32, tail: u32) -> f32 {
        let weight = |node: u32| self.counts[node as usize] as f32 + 1.0;
        if self.reads_head { weight(head) * weight(tail) } else { weight(tail) }
    }

    /// It has no loss, because counts are no chances.
    pub fn scores(&self, task: &Task, data: &Data, rows: &[u32]) -> Result<Scores, Error> {
        let pair = |row: &u32| data.pairs[*row as usize];
        let mut outputs = Outputs::default();
        outputs.values = rows.iter().map(pair).map(|pair| self.score(pair.head, pair.tail)).collect();
        outputs.stream.clone_from(&data.stream);
        let mut scores = outputs.scores(task.metrics(), &data.labels, rows)?;
        if let (
            Task::LinkPrediction(LinkPrediction { candidates: Some(candidates), .. }),
            Some(links),
            LabelValues::MultiLabel { values, .. },
        ) = (task, &data.links, &data.labels.values)
        {
            let held_out = Vec::from_iter(rows.iter().filter(|&&row| values[row as usize] != 0.0).map(pair));
            let score = |list: PairList| {
                Ok(list
                    .heads
                    .iter()
                    .zip(list.tails.iter())
                    .map(|(&head, &tail)| self.score(head, tail))
                    .collect())
            };
            scores.extend(ranking::scores(
                task.metrics(),
                &ranking::ranks(links, &held_out, *candidates, score)?,
            ));
        }
        Ok(scores)
    }
}
