//! Runs a chain of cheap elementwise operators in one loop, keeping intermediate results in CPU registers.

#![allow(unsafe_code, reason = "a link has as few instructions as its bounds checks would")]

use super::elementwise::{rectify, step};
use crate::cpu::memory::{LINE, MatrixView};
use crate::cpu::simd::{SimdVector, TailMask, prefetch, vectorised};

pub const MAX_LINKS: usize = 12;

/// The operation that one link of a chain applies to the running result.
#[derive(Clone, Copy, PartialEq)]
pub enum ChainOp {
    Set,
    Add,
    Sub,
    Mul,
    Div,
    Rectify(f32),
    Step(f32),
}

/// One operator of a chain, with its other operand.
#[derive(Clone, Copy)]
pub struct ChainStep<'a> {
    pub action: ChainOp,
    /// The other operand. A row of one float stands for every column.
    pub rows: MatrixView<'a>,
    /// For each row of the result, the index of the operand's row.
    pub picks: &'a [u32],
    /// For each row of the result, an operand row to prefetch. This list may be shorter than `picks`.
    pub ahead: &'a [u32],
}

/// An action combined with whether its operand is a row or one float, so the inner loop branches once.
#[derive(Clone, Copy)]
enum ChainOpcode {
    Set,
    SetFloat,
    Add,
    AddFloat,
    Sub,
    SubFloat,
    Mul,
    MulFloat,
    Div,
    DivFloat,
    Relu,
    Rectify,
    Step,
}

/// A link whose row indices have been bounds-checked.
#[derive(Clone, Copy)]
struct CheckedChainStep {
    code: ChainOpcode,
    slope: f32,
    origin: *const f32,
    stride: usize,
    picks: *const u32,
}

impl CheckedChainStep {
    fn new(link: &ChainStep, rows: usize, width: usize) -> Self {
        let (origin, stride) = link.rows.holding(&link.picks[..rows]);
        let is_float = link.rows.width() == 1;
        assert!(is_float || link.rows.width() == width);
        let either = |row, float| (if is_float { float } else { row }, 0.0);
        let (code, slope) = match link.action {
            ChainOp::Set => either(ChainOpcode::Set, ChainOpcode::SetFloat),
            ChainOp::Add => either(ChainOpcode::Add, ChainOpcode::AddFloat),
            ChainOp::Sub => either(ChainOpcode::Sub, ChainOpcode::SubFloat),
            ChainOp::Mul => either(ChainOpcode::Mul, ChainOpcode::MulFloat),
            ChainOp::Div => either(ChainOpcode::Div, ChainOpcode::DivFloat),
            ChainOp::Rectify(0.0) => (ChainOpcode::Relu, 0.0),
            ChainOp::Rectify(slope) => (ChainOpcode::Rectify, slope),
            ChainOp::Step(slope) => (ChainOpcode::Step, slope),
        };
        Self { code, slope, origin, stride, picks: link.picks.as_ptr() }
    }
}

/// Runs a chain, whose first link must be a `Set`.
pub fn run<'a, V: SimdVector>(links: impl Iterator<Item = ChainStep<'a>>, width: usize, out: &mut [f32]) {
    let unused = CheckedChainStep {
        code: ChainOpcode::Relu,
        slope: 0.0,
        origin: std::ptr::null(),
        stride: 0,
        picks: std::ptr::null(),
    };
    let (mut checked, mut count, rows) = ([unused; MAX_LINKS], 0, out.len() / width);
    let (mut far, mut far_count) = ([(unused, &[][..]); 2], 0);
    for link in links {
        checked[count] = vectorised!(V, CheckedChainStep::new(&link, rows, width));
        if !link.ahead.is_empty() && far_count < far.len() {
            (far[far_count], far_count) = ((checked[count], link.ahead), far_count + 1);
        }
        count += 1;
    }
    let most = V::TOTALS * V::LANES;
    for (start, turns, len) in [(0, width / most, most), (width / most * most, 1, width % most)] {
        if turns * len == 0 {
            continue;
        }
        let (sweep, out) = (
            ColumnPass { links: &checked[..count], far: &far[..far_count], width, start, turns, len },
            &mut *out,
        );
        macro_rules! with_vectors {
            ($($count:literal)*) => {
                match len.div_ceil(V::LANES) {
                    $($count if const { $count <= V::TOTALS } => vectorised!(V, sweep.run::<V, $count>(out)),)*
                    _ => unreachable!("a sweep is no wider than its totals"),
                }
            };
        }
        with_vectors!(1 2 3 4 5 6 7 8);
    }
}

/// One pass over the rows. In each row it takes `turns` groups of `len` columns, which fit in registers.
#[derive(Clone, Copy)]
struct ColumnPass<'a> {
    links: &'a [CheckedChainStep],
    far: &'a [(CheckedChainStep, &'a [u32])],
    width: usize,
    start: usize,
    turns: usize,
    len: usize,
}

impl ColumnPass<'_> {
    #[inline(always)]
    fn run<V: SimdVector, const N: usize>(self, out: &mut [f32]) {
        let Self { links, far, width, start, turns, len } = self;
        let (tail, mut results) = (TailMask::<V>::new(len - (N - 1) * V::LANES), [V::splat(0.0); N]);
        for (row, out) in out.chunks_exact_mut(width).enumerate() {
            for turn in 0..turns {
                let start = start + turn * len;
                for (link, ahead) in far {
                    if let Some(&next) = ahead.get(row) {
                        let first = link.origin.wrapping_add(next as usize * link.stride + start);
                        (0..(N * V::LANES).div_ceil(LINE))
                            .for_each(|line| prefetch(first.wrapping_add(line * LINE)));
                        prefetch(first.wrapping_add(len - 1));
                    }
                }
                for link in links {
                    macro_rules! each {
                    (|$x:ident| $result:expr) => {
                        for $x in &mut results {
                            *$x = $result;
                        }
                    };
                    (float |$x:ident, $y:ident| $result:expr) => {{
                        // SAFETY: `CheckedChainStep::new` saw a pick for each row of `out`, and a float for each pick.
                        let $y = V::splat(unsafe { *link.origin.wrapping_add(*link.picks.add(row) as usize * link.stride) });
                        each!(|$x| $result)
                    }};
                    (row |$x:ident, $y:ident| $result:expr) => {{
                        // SAFETY: `CheckedChainStep::new` saw a pick for each row of `out`, and `width` floats for each pick.
                        let floats = unsafe {
                            let first = link.origin.wrapping_add(*link.picks.add(row) as usize * link.stride + start);
                            std::slice::from_raw_parts(first, len)
                        };
                        for ($x, $y) in results.iter_mut().zip(tail.load::<N>(floats)) {
                            *$x = $result;
                        }
                    }};
                }
                    match link.code {
                        ChainOpcode::Set => each!(row | x, y | y),
                        ChainOpcode::SetFloat => each!(float | x, y | y),
                        ChainOpcode::Add => each!(row | x, y | *x + y),
                        ChainOpcode::AddFloat => each!(float | x, y | *x + y),
                        ChainOpcode::Sub => each!(row | x, y | *x - y),
                        ChainOpcode::SubFloat => each!(float | x, y | *x - y),
                        ChainOpcode::Mul => each!(row | x, y | *x * y),
                        ChainOpcode::MulFloat => each!(float | x, y | *x * y),
                        ChainOpcode::Div => each!(row | x, y | *x / y),
                        ChainOpcode::DivFloat => each!(float | x, y | *x / y),
                        ChainOpcode::Relu => each!(|x| rectify(*x, V::splat(0.0))),
                        ChainOpcode::Rectify => each!(|x| rectify(*x, *x * V::splat(link.slope))),
                        ChainOpcode::Step => each!(|x| step(*x, link.slope)),
                    }
                }
                tail.store(results, &mut out[start..]);
            }
        }
    }
}
