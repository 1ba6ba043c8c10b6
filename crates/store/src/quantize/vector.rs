//! Vector quantisation of features: product quantisation, with k-means on a sample of the rows.

use std::ops::Range;

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::{FeatureSource, read};
use crate::features::Features;
use crate::random::Rng;

const ITERATIONS: usize = 10;
/// The sample has this many rows, or more if that would leave too few for each centre.
const SAMPLE_ROWS: usize = 8192;
const MIN_ROWS_PER_CENTRE: usize = 4;
/// The number of centres scored together: enough to fill the vector units, and few enough to stay in
/// registers.
const LANES: usize = 32;

/// The distance by which a row's nearest centre is chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Distance {
    /// The angle between rows. A centre is still the mean of its rows, and rows of zeros have their own
    /// centre.
    Cosine,
    Euclidean,
}

/// The code for one group of columns.
pub(super) enum ColumnGroupCode {
    /// Every distinct value is a centre, found by its bits.
    Exact {
        centres: Vec<f32>,
        codes: FxHashMap<Vec<u32>, u16>,
    },
    Clustered(KMeansCentres),
}

pub(super) fn fit<M: FeatureSource>(
    matrix: &M,
    width: usize,
    length: usize,
    distance: Distance,
    seed: u64,
) -> Result<Vec<ColumnGroupCode>, M::Error> {
    let [rows, columns] = matrix.shape();
    let mut order: Vec<u32> = (0..rows as u32).collect();
    Rng::keyed(&[seed]).shuffle(&mut order);
    let starts = (0..columns).step_by(width);
    let mut surveys: Vec<DistinctVectors> =
        starts.map(|start| DistinctVectors::new(start..columns.min(start + width))).collect();
    let sample_rows = SAMPLE_ROWS.max(MIN_ROWS_PER_CENTRE * length);
    for rows in order.chunks(sample_rows) {
        if surveys.iter().all(|survey| !survey.is_exact) {
            break;
        }
        let block = matrix.pick(rows)?;
        surveys.par_iter_mut().for_each(|survey| survey.find_values(&block, length));
    }
    if distance == Distance::Cosine && surveys.iter().any(|survey| !survey.is_exact) {
        matrix.blocks(|block| {
            surveys.par_iter_mut().for_each(|survey| survey.find_zeros(block));
            Ok(())
        })?;
    }
    let sample = matrix.pick(&order[..rows.min(sample_rows)])?;
    Ok(surveys.into_par_iter().map(|survey| ColumnGroupCode::fit(survey, &sample, distance)).collect())
}

/// The distinct values found so far in one group of feature columns.
struct DistinctVectors {
    columns: Range<usize>,
    /// The first distinct values.
    centres: Vec<f32>,
    /// The code of each of those values.
    codes: FxHashMap<Vec<u32>, u16>,
    /// Whether `centres` holds every distinct value.
    is_exact: bool,
    keeps_zero: bool,
}

impl DistinctVectors {
    fn new(columns: Range<usize>) -> Self {
        Self { columns, centres: Vec::new(), codes: FxHashMap::default(), is_exact: true, keeps_zero: false }
    }

    fn find_values(&mut self, block: &Features, length: usize) {
        let Self { columns, centres, codes, is_exact, .. } = self;
        let (mut part, mut key) = (vec![0.0; columns.len()], Vec::new());
        *is_exact = *is_exact
            && (0..block.rows()).all(|row| {
                read(block, row, columns.clone(), &mut part);
                key.clear();
                key.extend(bits(&part));
                codes.contains_key(&key)
                    || codes.len() < length && {
                        codes.insert(key.clone(), codes.len() as u16);
                        centres.extend_from_slice(&part);
                        true
                    }
            });
    }

    fn find_zeros(&mut self, block: &Features) {
        let mut part = vec![0.0; self.columns.len()];
        self.keeps_zero = self.keeps_zero
            || (0..block.rows()).any(|row| {
                read(block, row, self.columns.clone(), &mut part);
                is_zero(&part)
            });
    }
}

impl ColumnGroupCode {
    fn fit(survey: DistinctVectors, rows: &Features, distance: Distance) -> Self {
        let DistinctVectors { columns, mut centres, codes, is_exact, keeps_zero } = survey;
        if is_exact {
            return Self::Exact { centres, codes };
        }

        // The distinct values met so far, in random order, are the first centres.
        let width = columns.len();
        if keeps_zero {
            let zero = centres.chunks(width).position(is_zero).unwrap_or(0);
            centres.copy_within(..width, zero * width);
            centres[..width].fill(0.0);
        }
        let mut sample = vec![0.0; rows.rows() * width];
        for (row, part) in sample.chunks_mut(width).enumerate() {
            read(rows, row, columns.clone(), part);
        }
        let mut clusters = KMeansCentres::new(centres, width, distance, keeps_zero);
        for _ in 0..ITERATIONS {
            let next = clusters.refined(&sample);
            if next.centres == clusters.centres {
                break;
            }
            clusters = next;
        }
        Self::Clustered(clusters)
    }

    pub(super) fn centres(&self) -> &[f32] {
        match self {
            Self::Exact { centres, .. } | Self::Clustered(KMeansCentres { centres, .. }) => centres,
        }
    }

    /// Returns the distance that picks a centre, and whether centre 0 is kept for zeros. An exact group
    /// reports the Euclidean distance, which is 0 from each row to its centre.
    pub(super) fn rule(&self) -> (Distance, bool) {
        match self {
            Self::Exact { .. } => (Distance::Euclidean, false),
            Self::Clustered(clusters) => (clusters.distance, clusters.keeps_zero),
        }
    }

    /// Returns the code for this group's columns of a row that it was fitted to. `key` is scratch space.
    pub(super) fn code(&self, part: &[f32], key: &mut Vec<u32>) -> u16 {
        match self {
            Self::Exact { codes, .. } => {
                key.clear();
                key.extend(bits(part));
                codes[key]
            }
            Self::Clustered(clusters) => clusters.nearest(part) as u16,
        }
    }
}

/// The k-means centres of one group of columns.
pub(super) struct KMeansCentres {
    centres: Vec<f32>,
    width: usize,
    distance: Distance,
    /// Whether centre 0 is kept for rows of zeros, which have no angle.
    keeps_zero: bool,
    /// The other centres in blocks of `LANES`, column by column, and of unit length for the cosine.
    blocks: Vec<[f32; LANES]>,
}

impl KMeansCentres {
    pub(super) fn new(centres: Vec<f32>, width: usize, distance: Distance, keeps_zero: bool) -> Self {
        let candidates = centres.chunks(width).skip(keeps_zero.into());
        // Lanes without a centre hold NaN, which is never the nearest.
        let mut blocks = vec![[f32::NAN; LANES]; candidates.len().div_ceil(LANES) * width];
        for (index, centre) in candidates.enumerate() {
            let norm = match distance {
                Distance::Cosine => libm::sqrt(centre.iter().map(|&x| f64::from(x) * f64::from(x)).sum()),
                Distance::Euclidean => 1.0,
            };
            for (lanes, &value) in blocks[index / LANES * width..].iter_mut().zip(centre) {
                lanes[index % LANES] = (f64::from(value) / norm.max(f64::MIN_POSITIVE)) as f32;
            }
        }
        Self { centres, width, distance, keeps_zero, blocks }
    }

    /// One step of Lloyd's algorithm. A centre without rows stays where it is.
    pub(super) fn refined(&self, sample: &[f32]) -> Self {
        let mut sums = vec![0.0f64; self.centres.len()];
        let mut counts = vec![0u32; self.centres.len() / self.width];
        let nearest: Vec<usize> = sample.par_chunks(self.width).map(|part| self.nearest(part)).collect();
        for (part, centre) in sample.chunks(self.width).zip(nearest) {
            counts[centre] += 1;
            sums[centre * self.width..]
                .iter_mut()
                .zip(part)
                .for_each(|(sum, &value)| *sum += f64::from(value));
        }
        let means = sums.iter().zip(&self.centres).enumerate().map(|(index, (sum, &old))| {
            match counts[index / self.width] {
                0 => old,
                count => (sum / f64::from(count)) as f32,
            }
        });
        Self::new(means.collect(), self.width, self.distance, self.keeps_zero)
    }

    pub(super) fn nearest(&self, part: &[f32]) -> usize {
        if self.keeps_zero && is_zero(part) {
            return 0;
        }
        usize::from(self.keeps_zero)
            + match self.distance {
                Distance::Cosine => self.cheapest(part, |value, centre| -value * centre),
                Distance::Euclidean => {
                    self.cheapest(part, |value, centre| (value - centre) * (value - centre))
                }
            }
    }

    /// Returns the first centre with the least total `cost`. Columns are summed in order, so the result is
    /// the same on any processor.
    fn cheapest(&self, part: &[f32], cost: impl Fn(f32, f32) -> f32) -> usize {
        let (mut least, mut least_block) = ([f32::INFINITY; LANES], [0u32; LANES]);
        for (index, block) in (0..).zip(self.blocks.chunks_exact(self.width)) {
            let mut costs = [0.0; LANES];
            for (&value, centres) in part.iter().zip(block) {
                for lane in 0..LANES {
                    costs[lane] += cost(value, centres[lane]);
                }
            }
            for lane in 0..LANES {
                let cheaper = costs[lane] < least[lane];
                least_block[lane] = if cheaper { index } else { least_block[lane] };
                least[lane] = if cheaper { costs[lane] } else { least[lane] };
            }
        }
        let candidates = (0..LANES).map(|lane| (least[lane], least_block[lane] as usize * LANES + lane));
        candidates.fold((f32::INFINITY, 0), |best, next| if next < best { next } else { best }).1
    }
}

fn is_zero(part: &[f32]) -> bool {
    part.iter().all(|&value| value == 0.0)
}

/// The values' bits, made equal for equal values: adding zero turns -0 into 0.
fn bits(part: &[f32]) -> impl Iterator<Item = u32> {
    part.iter().map(|value| (value + 0.0).to_bits())
}
