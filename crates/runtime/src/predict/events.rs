//! What `predict` makes of a stream.

use std::path::Path;

use gnnc_backend::{Backend, Step};
use gnnc_store::{Level, Pair, Sheet};

use super::{Product, state};
use crate::Error;
use crate::batch::Materials;
use crate::evaluate::Outputs;
use crate::pairs::listing::{Listing, with_scores};
use crate::pairs::suggest::{best_places, check_searches, find_nodes};
use crate::stream::{Position, Replay};

/// A replay that starts from a run's memories, where they stand for the first events.
pub(super) struct Continued<'a> {
    materials: Materials<'a>,
    replay: Replay<'a>,
}

impl<'a> Continued<'a> {
    /// None, unless the data is a stream.
    pub fn new(
        run: &Path,
        materials: Materials<'a>,
        step: Step,
        backend: &mut dyn Backend,
    ) -> Result<Option<Self>, Error> {
        let Some(mut replay) = Replay::new(materials, step, backend)? else { return Ok(None) };
        if materials.data.stream.as_ref().is_some_and(|stream| stream.resumed > 0) {
            replay.saved = state::memories(run, materials.plan)?;
        }
        Ok(Some(Self { materials, replay }))
    }

    /// Those of each row, as of just before its event.
    pub fn outputs(&self, backend: &mut dyn Backend) -> Result<Outputs, Error> {
        self.replay.outputs(&Vec::from_iter(0..self.materials.data.pairs.len() as u32), false, backend)
    }

    /// Embeddings and likely partners are as of just after the last event. None for the other products.
    pub fn at_the_end(&self, product: &Product, backend: &mut dyn Backend) -> Result<Option<Sheet>, Error> {
        if matches!(product, Product::Predictions | Product::Probabilities) {
            return Ok(None);
        }
        let (Materials { plan, data, .. }, mut end) =
            (self.materials, self.replay.run(&[], true, backend, &mut |_| Ok(()))?);
        if let Product::Links { top, from } = product {
            return self.partners(&mut end, *top, from.as_deref(), backend).map(Some);
        }
        let nodes = Vec::from_iter((0..plan.statistics.widths.nodes as u32).map(|node| [node; 2]));
        let (values, width) =
            (self.score(&mut end, &nodes, backend)?, plan.layout.catalog[plan.results.outputs].width);
        Ok(Some(data.dataset.sheet(Level::Nodes)?.with_lists("embedding", values, width, None)?))
    }

    fn score(
        &self,
        at: &mut Position,
        pairs: &[[u32; 2]],
        backend: &mut dyn Backend,
    ) -> Result<Vec<f32>, Error> {
        let (mut all, mut read) = (Vec::new(), Vec::new());
        self.replay.score(at, pairs, backend, &mut |backend| {
            backend.read(self.materials.plan.results.outputs, &mut read)?;
            all.append(&mut read);
            Ok(())
        })?;
        Ok(all)
    }

    /// Earlier partners are ranked too, as they are the likeliest to come again.
    fn partners(
        &self,
        at: &mut Position,
        top: usize,
        from: Option<&[String]>,
        backend: &mut dyn Backend,
    ) -> Result<Sheet, Error> {
        let (data, timeline) = (self.materials.data, &self.replay.stream.all);
        let sources = || std::collections::BTreeSet::from_iter(timeline.log.ends.iter().map(|ends| ends[0]));
        let heads = from.map_or_else(|| Ok(Vec::from_iter(sources())), |ids| find_nodes(data, ids))?;
        check_searches(heads.len(), timeline.destinations.len())?;
        let mut listing = Listing::new(data);
        for head in heads {
            let pairs = Vec::from_iter(
                timeline.destinations.iter().filter(|&&it| it != head).map(|&tail| [head, tail]),
            );
            let found = self.score(at, &pairs, backend)?;
            let best = best_places(&found, 0..pairs.len(), top).into_iter();
            listing.extend(
                best.map(|place| (Pair { head, tail: pairs[place][1], relation: 0 }, found[place])),
            )?;
        }
        listing.into_sheet(None, with_scores)
    }
}
