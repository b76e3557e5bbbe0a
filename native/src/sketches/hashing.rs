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

/// A quick hash for a table in memory, whose low bits depend on all of the word's.
#[inline]
pub fn scatter(word: u64) -> usize {
    let product = u128::from(word) * 0x9E37_79B9_7F4A_7C15;
    (product ^ product >> 64) as usize
}

#[pyfunction]
pub fn remix<'py>(py: Python<'py>, words: Flat<'py, u64>, offset: u64) -> Array<'py, u64> {
    PyArray1::from_iter(py, words.iter().map(|word| mix(word.wrapping_add(offset))))
}
