//! Small dense symmetric matrices, row-major in f64.

/// A column whose squares add up to less than this is already reduced. The matrices here have norms near 1.
const NEGLIGIBLE_SQUARES: f64 = 1e-60;
/// The most QL sweeps for one eigenvalue. Two or three are usual.
const MAX_SWEEPS_A_VALUE: usize = 100;

/// Returns the eigenvalues in ascending order, and a matrix with an eigenvector in each row.
pub fn eigenpairs(matrix: Vec<f64>, n: usize) -> (Vec<f64>, Vec<f64>) {
    let mut form = Tridiagonal::of(matrix, n);
    form.diagonalise();
    let mut order: Vec<usize> = (0..n).collect();
    order.sort_by(|&a, &b| form.diagonal[a].total_cmp(&form.diagonal[b]));
    let vectors = order.iter().flat_map(|&row| &form.basis[row * n..][..n]).copied().collect();
    (order.iter().map(|&row| form.diagonal[row]).collect(), vectors)
}

/// Returns a matrix whose rows combine vectors into orthonormal ones, given their inner products `gram`. The
/// diagonal of `gram` is scaled by `1 + shift`, so that nearly dependent vectors can be handled.
pub fn orthonormaliser(gram: &[f64], n: usize, shift: f64) -> Vec<f64> {
    // Compute the Cholesky factor and its inverse, a row at a time.
    let (mut lower, mut inverse) = (vec![0.0; n * n], vec![0.0; n * n]);
    for row in 0..n {
        let mut own = vec![0.0; row + 1];
        let mut combination = vec![0.0; n];
        combination[row] = 1.0;
        for earlier in 0..row {
            let other = &lower[earlier * n..][..=earlier];
            own[earlier] = (gram[row * n + earlier] - dot(&own[..earlier], other)) / other[earlier];
            add_multiple(&mut combination, -own[earlier], &inverse[earlier * n..][..=earlier]);
        }
        let squares = gram[row * n + row];
        let rest = squares * (1.0 + shift) - dot(&own, &own);
        own[row] = rest.max(squares * f64::from(f32::EPSILON)).max(NEGLIGIBLE_SQUARES).sqrt();
        add_multiple(&mut inverse[row * n..], 1.0 / own[row], &combination);
        lower[row * n..][..=row].copy_from_slice(&own);
    }
    inverse
}

/// A symmetric matrix in tridiagonal form, with the `basis` that brings it there.
struct Tridiagonal {
    diagonal: Vec<f64>,
    /// The off-diagonal: item `i` joins `i` and `i + 1`, and the last is 0.
    beside: Vec<f64>,
    basis: Vec<f64>,
}

impl Tridiagonal {
    /// Reduces a matrix to tridiagonal form by Householder reflections.
    fn of(mut matrix: Vec<f64>, n: usize) -> Self {
        let mut form = Self { diagonal: vec![0.0; n], beside: vec![0.0; n], basis: vec![0.0; n * n] };
        form.basis.iter_mut().step_by(n + 1).for_each(|one| *one = 1.0);
        for at in 0..n {
            form.diagonal[at] = matrix[at * n + at];
            let (next, mut normal) = (at + 1, matrix[at * n..][at + 1..n].to_vec());
            let Some(&first) = normal.first() else { break };
            if dot(&normal[1..], &normal[1..]) < NEGLIGIBLE_SQUARES {
                form.beside[at] = first;
                continue;
            }
            form.beside[at] = -dot(&normal, &normal).sqrt().copysign(first);
            normal[0] -= form.beside[at];
            let length = dot(&normal, &normal).sqrt();
            normal.iter_mut().for_each(|value| *value /= length);

            let mut image = combine(&normal, &matrix[next * n..], n, next);
            let along = dot(&normal, &image);
            add_multiple(&mut image, -along, &normal);
            for (row, cells) in matrix[next * n..].chunks_exact_mut(n).enumerate() {
                add_multiple(&mut cells[next..], -2.0 * normal[row], &image);
                add_multiple(&mut cells[next..], -2.0 * image[row], &normal);
            }
            let shadow = combine(&normal, &form.basis[next * n..], n, 0);
            for (cells, part) in form.basis[next * n..].chunks_exact_mut(n).zip(&normal) {
                add_multiple(cells, -2.0 * part, &shadow);
            }
        }
        form
    }

    /// Diagonalises the matrix by the QL algorithm with implicit shifts.
    fn diagonalise(&mut self) {
        let n = self.diagonal.len();
        let norm = self.diagonal.iter().chain(&self.beside).fold(0f64, |most, value| most.max(value.abs()));
        for first in 0..n {
            for _ in 0..MAX_SWEEPS_A_VALUE {
                let last = (first..n).find(|&at| self.beside[at].abs() <= f64::EPSILON * norm);
                let Some(last) = last.filter(|&last| last > first) else { break };
                self.sweep(first, last);
            }
        }
    }

    /// Chases one shift from `last` up to `first` with plane rotations.
    fn sweep(&mut self, first: usize, last: usize) {
        let (n, Self { diagonal, beside, basis }) = (self.diagonal.len(), self);
        let slope = (diagonal[first + 1] - diagonal[first]) / (2.0 * beside[first]);
        let shift = diagonal[first] - beside[first] / (slope + length(slope, 1.0).copysign(slope));
        let (mut pivot, mut sine, mut cosine, mut moved) = (diagonal[last] - shift, 1.0, 1.0, 0.0);
        for at in (first..last).rev() {
            let (bulge, kept) = (sine * beside[at], cosine * beside[at]);
            let radius = length(bulge, pivot);
            beside[at + 1] = radius;
            if radius == 0.0 {
                diagonal[at + 1] -= moved;
                beside[last] = 0.0;
                return;
            }
            (sine, cosine) = (bulge / radius, pivot / radius);
            let below = diagonal[at + 1] - moved;
            let turned = (diagonal[at] - below) * sine + 2.0 * cosine * kept;
            moved = sine * turned;
            diagonal[at + 1] = below + moved;
            pivot = cosine * turned - kept;
            let (upper, lower) = basis[at * n..][..2 * n].split_at_mut(n);
            for (x, y) in upper.iter_mut().zip(lower) {
                (*x, *y) = (cosine * *x - sine * *y, sine * *x + cosine * *y);
            }
        }
        diagonal[first] -= moved;
        (beside[first], beside[last]) = (pivot, 0.0);
    }
}

/// The length of `(x, y)`. The platform's `hypot` rounds differently from one machine to the next.
fn length(x: f64, y: f64) -> f64 {
    (x * x + y * y).sqrt()
}

fn dot(x: &[f64], y: &[f64]) -> f64 {
    x.iter().zip(y).map(|(x, y)| x * y).sum()
}

fn add_multiple(total: &mut [f64], factor: f64, x: &[f64]) {
    total.iter_mut().zip(x).for_each(|(total, x)| *total += factor * x);
}

/// The weighted sum of rows of `n` numbers, from column `start` on.
fn combine(weights: &[f64], rows: &[f64], n: usize, start: usize) -> Vec<f64> {
    let mut total = vec![0.0; n - start];
    for (&weight, row) in weights.iter().zip(rows.chunks_exact(n)) {
        add_multiple(&mut total, weight, &row[start..]);
    }
    total
}
