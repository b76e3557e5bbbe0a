//! The buckets of doubles. The twin is `sketches/numeric/log_buckets.py`.

use numpy::PyArray1;
use pyo3::prelude::*;

use super::arguments::{Array, Flat, require};

const EXPONENT_BIAS: i64 = 1_074;

/// As C's `frexp`, of a positive number.
#[inline]
pub fn fraction_and_exponent(number: f64) -> (f64, i64) {
    const SCALE: i64 = 64;
    let (bits, scaled_by) = match number {
        f64::MIN_POSITIVE.. => (number.to_bits(), 0),
        _ => ((number * (1u128 << SCALE) as f64).to_bits(), SCALE),
    };
    let fraction = f64::from_bits(bits & ((1 << 52) - 1) | 1_022 << 52);
    (fraction, (bits >> 52) as i64 - 1_022 - scaled_by)
}

#[pyfunction]
pub fn bucket_keys<'py>(
    py: Python<'py>,
    numbers: Flat<'py, f64>,
    edges: Flat<'py, f64>,
    step_of_cell: Flat<'py, i64>,
) -> PyResult<Array<'py, i32>> {
    let (edges, step_of_cell) = (&*edges, &*step_of_cell);
    let (cells, per_doubling) = (step_of_cell.len(), edges.len() as i64 - 1);
    require(cells.is_power_of_two(), "the cells must halve evenly")?;
    let keys = numbers.iter().map(|&number| {
        let (fraction, exponent) = fraction_and_exponent(number.abs());
        let step = step_of_cell[(fraction * cells as f64) as i64 as usize];
        let passed = edges
            .get(step as usize + 1)
            .is_some_and(|edge| fraction >= *edge);
        let key = step + i64::from(passed) + (exponent + EXPONENT_BIAS) * per_doubling;
        key as i32 * (i32::from(number > 0.0) - i32::from(number < 0.0))
    });
    Ok(PyArray1::from_iter(py, keys))
}
