//! A layered layout of a small DAG.
//!
//! Boxes go to the earliest layer that their inputs allow. An edge that skips layers gets a narrow slot in
//! each, so it never crosses a box, and edges from one box share their slots.

use std::collections::{BTreeMap, BTreeSet};

pub const BOX_WIDTH: f64 = 300.0;
const WIRE_WIDTH: f64 = 4.0;
const GAP: f64 = 14.0;
const MAX_BOXES_ABREAST: usize = 3;

/// The positions of a DAG's boxes in a layered drawing.
pub struct LayeredLayout {
    /// The layer of each box.
    pub layer_of: Vec<usize>,
    /// The edges to draw. An edge is left out if a longer path joins the same two boxes.
    pub edges: Vec<(usize, usize)>,
    pub width: f64,
    /// The horizontal centre of each box, or of its wire in a later layer, by layer and box. The drawing's
    /// middle is 0.
    centres: Vec<BTreeMap<usize, f64>>,
}

impl LayeredLayout {
    /// Places the boxes. Edges must lead to higher numbers. Each band's boxes are consecutive, and lie below the
    /// previous band.
    pub fn arrange<Band: PartialEq>(bands: &[Band], edges: &BTreeSet<(usize, usize)>) -> Self {
        let mut inputs = vec![Vec::new(); bands.len()];
        edges.iter().for_each(|&(from, to)| inputs[to].push(from));
        drop_implied(&mut inputs);
        let layer_of = assign_layers(bands, &inputs);
        let edges = inputs.iter().enumerate().flat_map(|(to, from)| from.iter().map(move |&from| (from, to)));
        let mut layers = Self { edges: edges.collect(), layer_of, width: 0.0, centres: Vec::new() };
        for layer in 0..=layers.layer_of.iter().copied().max().unwrap_or(0) {
            layers.place(layer, &inputs);
        }
        layers
    }

    /// The centre of a box, or of the wire that leaves it, in a layer.
    pub fn centre(&self, layer: usize, item: usize) -> f64 {
        self.centres[layer][&item]
    }

    /// Orders a layer's boxes and wires by the mean position of their inputs.
    fn place(&mut self, layer: usize, inputs: &[Vec<usize>]) {
        let passing =
            self.edges.iter().filter(|&&(from, to)| self.layer_of[from] < layer && layer < self.layer_of[to]);
        let wires: BTreeSet<usize> = passing.map(|edge| edge.0).collect();
        let wires = wires.into_iter().map(|item| (self.centre(layer - 1, item), item, WIRE_WIDTH));
        let boxes = (0..inputs.len()).filter(|&item| self.layer_of[item] == layer).map(|item| {
            let total: f64 = inputs[item].iter().map(|&from| self.centre(layer - 1, from)).sum();
            (total / inputs[item].len().max(1) as f64, item, BOX_WIDTH)
        });
        let mut slots: Vec<_> = boxes.chain(wires).collect();
        slots.sort_by(|a, b| a.0.total_cmp(&b.0));

        // The boxes are centred, and the wires keep to their sides.
        let mut right = 0.0;
        for slot in &mut slots {
            (slot.0, right) = (right + slot.2 / 2.0, right + slot.2 + GAP);
        }
        let boxes: Vec<f64> = slots.iter().filter(|slot| slot.2 == BOX_WIDTH).map(|slot| slot.0).collect();
        let middle = boxes.iter().sum::<f64>() / boxes.len().max(1) as f64;
        self.width = self.width.max(2.0 * middle.max(right - GAP - middle));
        self.centres.push(slots.into_iter().map(|(centre, item, _)| (item, centre - middle)).collect());
    }
}

/// Takes the transitive reduction: drops each edge that a longer path implies.
fn drop_implied(inputs: &mut [Vec<usize>]) {
    let mut ancestors: Vec<BTreeSet<usize>> = Vec::with_capacity(inputs.len());
    for inputs in inputs {
        let mut above: BTreeSet<usize> = inputs.iter().flat_map(|&from| &ancestors[from]).copied().collect();
        inputs.retain(|from| !above.contains(from));
        above.extend(inputs.iter());
        ancestors.push(above);
    }
}

fn assign_layers<Band: PartialEq>(bands: &[Band], inputs: &[Vec<usize>]) -> Vec<usize> {
    let (mut layer_of, mut abreast, mut top) = (Vec::<usize>::new(), Vec::<usize>::new(), 0);
    for (item, inputs) in inputs.iter().enumerate() {
        if item > 0 && bands[item] != bands[item - 1] {
            top = abreast.len();
        }
        let earliest = inputs.iter().map(|&from| layer_of[from] + 1).fold(top, usize::max);
        let layer = (earliest..abreast.len()).find(|&layer| abreast[layer] < MAX_BOXES_ABREAST);
        let layer = layer.unwrap_or_else(|| {
            abreast.push(0);
            abreast.len() - 1
        });
        abreast[layer] += 1;
        layer_of.push(layer);
    }
    layer_of
}
