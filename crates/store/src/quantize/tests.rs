use super::vector::KMeansCentres;
use super::*;
use crate::random::Rng;
use crate::{Adjacency, CsrMatrix, DenseMatrix};

const DISTANCES: [Distance; 2] = [Distance::Cosine, Distance::Euclidean];

fn dense(width: usize, values: &[f32]) -> Features {
    Features::Dense(DenseMatrix { rows: values.len() / width, width, values: values.to_vec() })
}

fn sparse(width: usize, values: &[f32]) -> Features {
    let mut sparse = CsrMatrix { width, offsets: vec![0], columns: Vec::new(), values: Vec::new() };
    for row in values.chunks(width) {
        for (column, &value) in (0..).zip(row).filter(|&(_, &value)| value != 0.0) {
            sparse.columns.push(column);
            sparse.values.push(value);
        }
        sparse.offsets.push(sparse.values.len());
    }
    Features::Sparse(sparse)
}

fn normals(count: usize) -> Vec<f32> {
    let mut rng = Rng::keyed(&[count as u64]);
    (0..count).map(|_| rng.normal() as f32).collect()
}

fn decoded(quantized: &QuantizedFeatures) -> Vec<f32> {
    let mut out = vec![f32::NAN; quantized.rows() * quantized.width()];
    quantized.gather(&(0..quantized.rows() as u32).collect::<Vec<_>>(), &mut out);
    out
}

fn squared_error(a: &[f32], b: &[f32]) -> f64 {
    a.iter().zip(b).map(|(a, b)| f64::from((a - b) * (a - b))).sum()
}

#[test]
fn two_bits_hold_a_sign_and_half_of_the_range() {
    let quantized = QuantizedFeatures::scalar(&dense(6, &[-0.5, -0.1, 0.1, 0.5, 1.0, 0.0625]), 2, 0.0);
    assert_eq!(quantized.codes, [0b11_10_01_00, 0b10_11]);
    assert_eq!(decoded(&quantized), [-0.5, -0.125, 0.125, 0.5, 0.5, 0.125]);
}

#[test]
fn scalar_codes_keep_the_sign_and_bound_the_error_within_the_clipped_range() {
    let values = normals(13 * 100);
    let mut magnitudes: Vec<f32> = values.iter().map(|value| value.abs()).collect();
    magnitudes.sort_by(f32::total_cmp);
    let (low, high) = (magnitudes[13], magnitudes[1286]);
    for bits in 2..=8 {
        let quantized = QuantizedFeatures::scalar(&dense(13, &values), bits, 0.01);
        assert_eq!(quantized.row_bytes(), (13 * bits as usize).div_ceil(8));
        let bound = libm::log2f(high / low) / (1 << bits) as f32;
        for (value, decoded) in values.iter().zip(decoded(&quantized)) {
            let clipped = value.abs().clamp(low, high).copysign(*value);
            assert!(libm::log2f(decoded / clipped).abs() <= bound + 1e-5, "{bits} bits: {value}, {decoded}");
        }
    }
}

#[test]
fn one_bit_keeps_the_sign_and_the_mean_magnitude() {
    let quantized = QuantizedFeatures::scalar(&dense(4, &[-0.25, 0.75, 3.0, -4.0]), 1, 0.0);
    assert_eq!((quantized.row_bytes(), decoded(&quantized)), (1, vec![-2.0, 2.0, 2.0, -2.0]));
}

#[test]
fn zeros_and_one_other_value_survive_any_scalar_code() {
    for one in [1.0, 0.3, 0.0] {
        let values: Vec<f32> = normals(11 * 9).iter().map(|&x| if x > 0.5 { one } else { 0.0 }).collect();
        for bits in [1, 3, 8] {
            let quantized = QuantizedFeatures::scalar(&sparse(11, &values), bits, 0.01);
            assert_eq!((decoded(&quantized), quantized.erases_features()), (values.clone(), false));
        }
    }
}

#[test]
fn one_bit_erases_positive_features() {
    let features = dense(2, &[1.0, 2.0, 8.0, 4.0]);
    assert!(QuantizedFeatures::scalar(&features, 1, 0.0).erases_features());
    assert!(!QuantizedFeatures::scalar(&features, 2, 0.0).erases_features());
}

#[test]
fn one_bit_is_thirty_times_smaller_with_its_codebook() {
    let features = dense(128, &normals(128 * 50));
    assert!(30 * QuantizedFeatures::scalar(&features, 1, 0.01).bytes() <= features.bytes());
}

#[test]
fn vector_codes_take_the_logarithm_of_their_length() {
    for (width, length, row_bytes) in
        [(16, 2048, 11), (100, 16384, 14), (51, 1024, 10), (37, 256, 8), (7, 4, 2)]
    {
        let quantized = QuantizedFeatures::vector(
            &dense(8 * width, &normals(8 * width)),
            width,
            length,
            Distance::Cosine,
            0,
        );
        assert_eq!((quantized.row_bytes(), quantized.bytes()), (row_bytes, row_bytes + 32 * width));
    }
}

#[test]
fn groups_with_few_distinct_values_lose_nothing() {
    // One row in many differs, and only in its length.
    let mut rare = vec![1.0; 7 * 20_000];
    rare[700..707].fill(2.0);
    for (values, length) in
        [(rare, 2), (normals(7 * 5), 5), (normals(7 * 300), 1 << 16), (vec![0.0; 21], 4), (vec![], 4)]
    {
        for (distance, width) in DISTANCES.into_iter().zip([3, 100]) {
            let quantized = QuantizedFeatures::vector(&dense(7, &values), width, length, distance, 0);
            assert!(decoded(&quantized) == values && !quantized.erases_features());
        }
    }
}

#[test]
fn euclidean_error_never_rises_between_iterations() {
    let sample = normals(3 * 600);
    let mut clusters = KMeansCentres::new(sample[..3 * 40].to_vec(), 3, Distance::Euclidean, false);
    let mut errors = Vec::new();
    for _ in 0..8 {
        let group = vector::ColumnGroupCode::Clustered(clusters);
        let error =
            |part| squared_error(part, &group.centres()[3 * group.code(part, &mut vec![]) as usize..]);
        errors.push(sample.chunks(3).map(error).sum::<f64>());
        clusters =
            KMeansCentres::new(group.centres().to_vec(), 3, Distance::Euclidean, false).refined(&sample);
    }
    assert!(errors.is_sorted_by(|a, b| a >= b) && errors[7] < 0.8 * errors[0], "{errors:?}");
}

#[test]
fn more_centres_mean_less_error() {
    let values = normals(5 * 1000);
    for distance in DISTANCES {
        let error = |length| {
            squared_error(
                &values,
                &decoded(&QuantizedFeatures::vector(&dense(5, &values), 3, length, distance, 1)),
            )
        };
        assert!(error(70) < 0.6 * error(3) && error(3) < 0.8 * values.len() as f64);
    }
}

#[test]
fn the_cosine_decodes_to_means_and_keeps_zeros_apart() {
    let values = [1.0, 0.0, 3.0, 0.0, 0.0, 0.0, 0.0, -2.0, 0.0, -6.0];
    for seed in 0..20 {
        let quantized = QuantizedFeatures::vector(&dense(2, &values), 2, 4, Distance::Cosine, seed);
        assert_eq!(decoded(&quantized), [2.0, 0.0, 2.0, 0.0, 0.0, 0.0, 0.0, -4.0, 0.0, -4.0], "seed {seed}");
    }
}

fn both_codes(features: &Features) -> [QuantizedFeatures; 2] {
    [
        QuantizedFeatures::scalar(features, 3, 0.01),
        QuantizedFeatures::vector(features, 4, 5, Distance::Cosine, 7),
    ]
}

#[test]
fn neither_the_layout_nor_the_thread_count_changes_a_code() {
    let values: Vec<f32> = normals(10 * 200).iter().map(|&x| if x.abs() > 1.0 { x } else { 0.0 }).collect();
    let on = |threads, features: Features| {
        rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .unwrap()
            .install(|| both_codes(&features))
    };
    assert_eq!(on(1, dense(10, &values)), on(5, sparse(10, &values)));
}

#[test]
fn a_selection_decodes_as_its_rows_did() {
    for quantized in both_codes(&dense(10, &normals(200))) {
        let (selection, all) = (quantized.select(&[19, 2, 2]), decoded(&quantized));
        assert_eq!(decoded(&selection), [&all[190..], &all[20..30], &all[20..30]].concat());
        assert!(Arc::ptr_eq(&selection.codebook, &quantized.codebook));
    }
}

#[test]
fn a_matrix_may_have_no_columns() {
    for quantized in both_codes(&Features::Dense(DenseMatrix { rows: 3, width: 0, values: vec![] })) {
        assert_eq!((quantized.rows(), decoded(&quantized)), (3, vec![]));
        assert_eq!(QuantizedFeatures::decode(&quantized.encode()), Some(quantized));
    }
}

#[test]
fn damaged_encodings_are_refused_or_safe_to_gather() {
    for quantized in both_codes(&dense(10, &normals(200))) {
        let bytes = quantized.encode();
        assert_eq!(QuantizedFeatures::decode(&bytes), Some(quantized));
        for end in 0..bytes.len() {
            assert_eq!(QuantizedFeatures::decode(&bytes[..end]), None);
            let mut damaged = bytes.clone();
            damaged[end] ^= 0xff;
            assert!(
                QuantizedFeatures::decode(&damaged).is_none_or(|quantized| decoded(&quantized).len() == 200)
            );
        }
    }
}

#[test]
fn averaging_m_rows_scales_noise_by_the_inverse_root_of_m() {
    let edges: Vec<_> =
        (0..2000).flat_map(|node| (1..49).map(move |step| ((node + step) % 2000, node))).collect();
    let graph = Adjacency::from_edges(2000, &edges);

    let smooth = tolerance(&graph, 1, &sparse(100, &normals(100).repeat(2000)));
    assert!((smooth.noise_scale - 1.0 / 7.0).abs() < 0.005 && (smooth.feature_scale - 1.0).abs() < 1e-5);
    assert_eq!(
        smooth.to_string(),
        "Averaging over 1 hop scales quantisation error by 0.14 relative to the features, which suggests \
         1 bit a value, or 32x compression."
    );

    // Features that are themselves noise shrink as fast as the error does.
    let rough = tolerance(&graph, 2, &dense(100, &normals(100 * 2000)));
    assert!((rough.error_factor - 1.0).abs() < 0.05 && rough.bits == 4, "{rough:?}");
    assert_eq!(tolerance(&graph, 0, &dense(1, &[0.0; 2000])).error_factor, 1.0);
}

#[test]
fn a_saved_code_gives_some_of_the_rows_the_codes_that_they_had() {
    let mut values = normals(7 * 200);
    values[..7].fill(0.0);
    let (features, rows) = (dense(7, &values), [0, 5, 199]);
    let vectors = DISTANCES
        .map(|distance| [4, 256].map(|length| QuantizedFeatures::vector(&features, 3, length, distance, 0)));
    for fitted in [1, 4]
        .map(|bits| QuantizedFeatures::scalar(&features, bits, 0.01))
        .iter()
        .chain(vectors.as_flattened())
    {
        let saved = fitted.save_code();
        assert_eq!(
            QuantizedFeatures::with_saved_code(&saved, &features.select(&rows)),
            Some(fitted.select(&rows))
        );
        assert_eq!(QuantizedFeatures::with_saved_code(&saved, &dense(1, &[1.0])), None);
        assert_eq!(QuantizedFeatures::with_saved_code(&saved[..saved.len() - 1], &features), None);
    }
}
