//! The twin is `sketches/core/hashing.py`.

use numpy::PyArray1;
use pyo3::prelude::*;

use super::arguments::{Array, Flat};

/// The SplitMix64 finaliser.
#[inline]
pub fn mix(word: u64) -> u64 {
    let word = (word ^ word >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let word = (word ^ word >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
    word ^ word >> 31
}

#[pyfunction]
pub fn remix<'py>(py: Python<'py>, words: Flat<'py, u64>, offset: u64) -> Array<'py, u64> {
    PyArray1::from_iter(py, words.iter().map(|word| mix(word.wrapping_add(offset))))
}
