//! Whole training runs on a CUDA device, against the reference.

use super::case::{Case, ROUNDING, assert_close};
use super::programs::cases;

/// Compiling a case takes seconds, so only every so many run unless this variable is set to 1.
const STRIDE: (&str, usize) = ("GNNC_TEST_STRIDE", 7);

fn agrees(case: &Case) {
    let expected = case.with(&["run.device=reference"]).numbers();
    assert_close(&case.with(&["run.device=cuda"]), &expected, ROUNDING);
}

#[test]
#[ignore = "needs CUDA, or scripts/with-emulated-cuda"]
fn library_layers_and_random_programs() {
    let stride = std::env::var(STRIDE.0).map_or(STRIDE.1, |text| text.parse().unwrap());
    cases(12).skip(1 % stride).step_by(stride).for_each(|case| agrees(&case));
}

#[test]
#[ignore = "needs CUDA, or scripts/with-emulated-cuda"]
fn deep_continuous_and_spiking_models() {
    super::deep::one_of_each().for_each(|case| agrees(&case));
}

#[test]
#[ignore = "needs CUDA, or scripts/with-emulated-cuda"]
fn codes_that_straddle_bytes_are_decoded() {
    let case =
        Case::new("model: [{sage: classes}]", 0).with(&["sampler.neighbor={fanout: [3], batch_size: 2}"]);
    for codes in
        ["{scalar: {bits: 3}}", "{vector: {width: 6, length: 32}}", "{vector: {width: 3, length: 2048}}"]
    {
        agrees(&case.with(&[&format!("cache.quantize={codes}")]));
    }
}

#[test]
#[ignore = "needs CUDA, or scripts/with-emulated-cuda"]
fn an_alignment_with_tiles_and_maps() {
    agrees(&super::alignment::cases()[0]);
}
