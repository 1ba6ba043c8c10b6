//! The other tests' kernels in their CUDA form: cut on the CPU always, and compiled on a device here.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock, Mutex};

use gnnc_ir::*;

use super::case::{Case, bits};
use super::{members, tiles};
use crate::cuda::{self, Cuda, Formats, Gpu, KernelCache};
use crate::{Error, IndexMapping, InputData, Simd};

#[derive(Default)]
struct InMemory(Mutex<BTreeMap<Vec<u8>, Vec<u8>>>);

impl KernelCache for InMemory {
    fn get_or_compile(
        &self,
        key: &[&[u8]],
        compile: &dyn Fn() -> Result<Vec<u8>, Error>,
    ) -> Result<Vec<u8>, Error> {
        let known = self.0.lock().unwrap().get(&key.concat()).cloned();
        let image = known.map_or_else(compile, Ok)?;
        self.0.lock().unwrap().insert(key.concat(), image.clone());
        Ok(image)
    }
}

static GPU: LazyLock<Gpu> = LazyLock::new(|| Gpu::open(0, Box::<InMemory>::default()).unwrap());

thread_local! {
    static USES_DEVICE: Cell<bool> = const { Cell::new(false) };
}

pub fn outputs(case: &Case) -> Vec<Vec<f32>> {
    if !USES_DEVICE.get() {
        let cut = cuda::cut(&case.catalog, &case.executable, true).executable;
        return case.run_as(cut, &mut case.cpu(1, Simd::available()[0])).unwrap();
    }
    let run = || case.run(&mut Cuda::new(&GPU, Arc::new(case.catalog.clone()), 0).unwrap()).unwrap();
    let (first, second) = (run(), run());
    assert!(bits(&first.concat()) == bits(&second.concat()), "two runs differ");
    first
}

macro_rules! on_device {
    ($($name:ident = $test:path;)*) => {$(
        #[test]
        #[ignore = "needs CUDA, or scripts/with-emulated-cuda"]
        fn $name() {
            USES_DEVICE.set(true);
            $test();
            USES_DEVICE.set(false);
        }
    )*};
}

on_device! {
    elementwise = tiles::elementwise_operators_take_rows_constants_and_broadcasts;
    rearrangements = tiles::rows_are_rearranged_and_reduced;
    products = tiles::products_and_sums_have_any_shape;
    random_numbers = tiles::a_sparse_cell_draws_what_the_dense_cell_does;
    gathers = tiles::gathers_follow_every_kind_of_map;
    tables = tiles::outputs_take_effect_together_and_views_are_free;
    aggregates = members::an_aggregate_has_the_bits_of_its_parts;
    attention = members::attention_passes_values_from_block_to_block;
    any_members = members::members_run_any_instruction_under_any_map;
    scans = members::scans_run_a_level_at_a_time;
    unary = unary_operators_agree;
    split_hubs = hubs_of_thousands_agree;
    extremes = wide_rows_and_large_products_among_members_agree;
}

#[test]
#[ignore = "needs CUDA, or scripts/with-emulated-cuda"]
fn a_shared_device_closes_with_its_last_back_end_and_opens_again() {
    let case = extreme();
    let open_and_run = || {
        let gpu = Arc::new(Gpu::open(0, Box::<InMemory>::default()).unwrap());
        let watcher = Arc::downgrade(&gpu);
        let mut backend = Cuda::shared(gpu, Arc::new(case.catalog.clone()), 0).unwrap();
        let outputs = case.run(&mut backend).unwrap();
        drop(backend);
        assert!(watcher.upgrade().is_none(), "the device is still open");
        bits(&outputs.concat())
    };
    assert!(open_and_run() == open_and_run(), "two runs differ");
}

#[test]
fn unary_operators_agree() {
    use UnaryOp::*;
    let mut case = Case::default();
    let set = case.set(40);
    case.kernel(set);
    let x = case.input(set, 9);
    let x = case.load(x);
    let x = case.elementwise(Op::Binary(BinaryOp::Mul), &[Ok(x), Err(-4.0)], 9);
    let slopes =
        [0.0, 0.2].into_iter().flat_map(|slope| [Rectify(HashableFloat(slope)), Step(HashableFloat(slope))]);
    for op in
        [Abs, Sign, Sqrt, Exp, Log, Sigmoid, Tanh, Softplus, Sin, Cos, Erf, Bf16].into_iter().chain(slopes)
    {
        let y = case.unary(op, x);
        case.output(y);
    }
    case.check();
}

/// Rows of 600 outgrow the lanes' registers, and those of 2,100 shared memory. Node 1 is a hub.
fn extreme() -> Case {
    let mut case = Case::default();
    let (nodes, edges) = (case.set(11), case.set(300));
    let offsets: Vec<usize> = [0, 0].into_iter().chain(273..=300).take(11).chain([300]).collect();
    let (src, dst) =
        (case.random_map(edges, nodes), case.mapping(edges, nodes, IndexMapping::Offsets(Arc::new(offsets))));
    for width in [600, 2100] {
        let x = case.input(nodes, width);
        case.kernel(nodes);
        let totals =
            case.members(dst, |case| [Reducer::Sum, Reducer::Max].map(|by| case.aggregate(by, x, src, None)));
        let product = case.binary(BinaryOp::Mul, totals[0], totals[1]);
        let flipped = case.apply(Op::Transpose { rows: 3, columns: width / 3 }, &[product], width);
        case.output(flipped);
        case.output_sum(product);
    }
    let x = case.input(nodes, 40);
    case.kernel(nodes);
    let own = case.load(x);
    let own = case.matmul(own, 40, 40, true);
    let (before, after) = case.members(dst, |case| {
        let (theirs, own) = (case.gather(x, src), case.gather(own, dst));
        let before = case.reduce(Reducer::Sum, theirs);
        let message = case.binary(BinaryOp::Mul, theirs, own);
        let mixed = case.matmul(message, 40, 40, false);
        let mixed = case.binary(BinaryOp::Add, mixed, message);
        case.output_outer(mixed, theirs, 40, 40);
        (before, case.reduce(Reducer::Max, mixed))
    });
    let result = case.binary(BinaryOp::Sub, before, after);
    case.output(result);
    case
}

/// Targets 1 and 2 share a chunk of the members, and target 4 is just too small to split.
#[test]
fn hubs_of_thousands_agree() {
    let mut case = Case::default();
    let offsets = vec![0, 700, 3300, 5400, 5400, 7448, 7450];
    let (nodes, edges) = (case.set(6), case.set(7450));
    let dst = case.mapping(edges, nodes, IndexMapping::Offsets(Arc::new(offsets)));
    let ends = Vec::from_iter((0..7450).map(|edge| if edge % 3 == 0 { 5 } else { edge % 5 }));
    let src = case.mapping(edges, nodes, IndexMapping::Indices(Arc::new(ends)));
    let (x, weights) = (case.input(nodes, 36), case.input(edges, 36));
    case.kernel(nodes);
    let largest = case.members(dst, |case| case.aggregate(Reducer::Max, x, src, None));
    let sent = case.members(src, |case| case.aggregate(Reducer::Max, x, dst, None));
    // The first of these needs only its own map's passes, and the second needs the other map's too.
    for earlier in [largest, sent] {
        let total = case.members(dst, |case| {
            let (earlier, weights) = (case.gather(earlier, dst), case.load(weights));
            let product = case.binary(BinaryOp::Mul, earlier, weights);
            let message = case.unary(UnaryOp::Abs, product);
            case.output(message);
            case.output_sum(message);
            case.reduce(Reducer::Sum, message)
        });
        case.output(total);
        case.output_sum(total);
    }
    case.check();
}

#[test]
#[ignore = "needs CUDA, or scripts/with-emulated-cuda"]
fn a_hub_of_a_million_edges_is_spread_over_hundreds_of_blocks() {
    const EDGES: usize = 1_000_000;
    let mut case = Case::default();
    let (nodes, edges) = (case.set(1), case.set(EDGES));
    let dst = case.mapping(edges, nodes, IndexMapping::Offsets(Arc::new(vec![0, EDGES])));
    // Whole numbers add up exactly in any order.
    let values = Vec::from_iter((0..EDGES).map(|edge| (edge % 7) as f32));
    let (expected, x) = (values.iter().sum::<f32>(), case.data(edges, 1, InputData::Dense(Arc::new(values))));
    case.kernel(nodes);
    let total = case.members(dst, |case| {
        let x = case.load(x);
        case.reduce(Reducer::Sum, x)
    });
    case.output(total);
    let cut = cuda::cut(&case.catalog, &case.executable, false);
    let unit = cuda::TranslationUnit::of(&case.catalog, &cut, &Formats::new());
    let (cuda::KernelDispatch::Generated(entry), _) = &unit.dispatches[0] else { panic!("{}", unit.kernels) };
    assert_eq!((&entry.passes[..], entry.geometry(|set| case.rows[&set]).blocks), (&[dst][..], 977));
    let found = case.run(&mut Cuda::new(&GPU, Arc::new(case.catalog.clone()), 0).unwrap()).unwrap();
    assert_eq!(found, [[expected]]);
}

#[test]
fn wide_rows_and_large_products_among_members_agree() {
    extreme().check();
}

#[test]
fn large_products_are_cut_out_and_vast_scratch_leaves_shared_memory() {
    let case = extreme();
    let source = cuda::kernels(&case.catalog, &case.executable, &Formats::new()).unwrap();
    assert_eq!(source.matches("by cuBLAS").count(), 3);
    assert!(source.contains("memory = spill"));
}
