//! Greedy matching: the best pair whose nodes are both free is fixed, again and again.
//!
//! Sorting all pairs would take memory of nodes × nodes. But two nodes that are each other's best are fixed
//! whatever comes before them, and following best choices from any node leads to two such.

use super::{MatchCandidate, UnitVectors, best};

/// The number of best unmatched candidates that are kept for each node.
const SHORTLIST: usize = 32;
/// The number of shortlists that are refilled together, since a few cost about as much as one.
const REFILL: usize = 192;

struct GreedySearch<'a> {
    sides: &'a [UnitVectors; 2],
    partners: [Vec<Option<MatchCandidate>>; 2],
    /// Each node's best candidates on the other side, with the best last.
    shortlists: [Vec<Vec<MatchCandidate>>; 2],
}

/// Each source node's matched target. If the source graph is the larger, some nodes get none.
pub fn partners(sides: &[UnitVectors; 2]) -> Vec<Option<MatchCandidate>> {
    let sizes = sides.each_ref().map(UnitVectors::len);
    let (partners, shortlists) =
        (sizes.map(|size| vec![None; size]), sizes.map(|size| vec![Vec::new(); size]));
    let mut search = GreedySearch { sides, partners, shortlists };
    let smaller = usize::from(sizes[1] < sizes[0]);
    for start in 0..sizes[smaller] as u32 {
        let mut chain = Vec::from_iter(search.partners[smaller][start as usize].is_none().then_some(start));
        while let Some(&node) = chain.last() {
            let side = (smaller + chain.len() - 1) % 2;
            let choice = search.choice(side, node);
            if chain.len() > 1 && chain[chain.len() - 2] == choice.row {
                let mut back = choice;
                back.row = node;
                search.partners[side][node as usize] = Some(choice);
                search.partners[1 - side][choice.row as usize] = Some(back);
                chain.truncate(chain.len() - 2);
            } else {
                chain.push(choice.row);
            }
        }
    }
    let [of_sources, _] = search.partners;
    of_sources
}

impl GreedySearch<'_> {
    fn remembered(&mut self, side: usize, node: u32) -> Option<MatchCandidate> {
        let list = &mut self.shortlists[side][node as usize];
        while list.pop_if(|last| self.partners[1 - side][last.row as usize].is_some()).is_some() {}
        list.last().copied()
    }

    /// The best unmatched node on the other side for an unmatched node.
    fn choice(&mut self, side: usize, node: u32) -> MatchCandidate {
        if let Some(known) = self.remembered(side, node) {
            return known;
        }
        let from_here = (node..self.sides[side].len() as u32).chain(0..node);
        let is_spent =
            |&it: &u32| self.partners[side][it as usize].is_none() && self.remembered(side, it).is_none();
        let spent: Vec<u32> = from_here.filter(is_spent).take(REFILL).collect();
        let taken = &self.partners[1 - side];
        let lists = self.sides[side].compare(&spent, &self.sides[1 - side], |own, scores| {
            let pair = |other| if side == 0 { [own, other] } else { [other, own] };
            best(scores, SHORTLIST, |other| taken[other as usize].is_none().then(|| pair(other)))
        });
        for (node, mut list) in spent.into_iter().zip(lists) {
            list.reverse();
            self.shortlists[side][node as usize] = list;
        }
        self.remembered(side, node).expect("while the smaller side has a free node, so has the larger")
    }
}
