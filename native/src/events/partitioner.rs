//! Kafka's 32-bit MurmurHash2. The twin is in `events/partitioner.py`.

use numpy::PyArray1;
use pyo3::prelude::*;

use crate::byte_strings::ByteStrings;

const SEED: u32 = 0x9747_b28c;
const MULTIPLIER: u32 = 0x5bd1_e995;

#[pyfunction]
pub fn murmur2<'py>(py: Python<'py>, keys: &ByteStrings) -> Bound<'py, PyArray1<u32>> {
    PyArray1::from_iter(py, keys.iter().map(|key| hash(key.unwrap_or_default())))
}

fn hash(key: &[u8]) -> u32 {
    let (words, tail) = key.as_chunks();
    let mut hash = words.iter().fold(SEED ^ key.len() as u32, |hash, word| {
        let word = u32::from_le_bytes(*word).wrapping_mul(MULTIPLIER);
        hash.wrapping_mul(MULTIPLIER) ^ (word ^ word >> 24).wrapping_mul(MULTIPLIER)
    });
    if !tail.is_empty() {
        let word = tail
            .iter()
            .rfold(0, |word, byte| word << 8 | u32::from(*byte));
        hash = (hash ^ word).wrapping_mul(MULTIPLIER);
    }
    hash = (hash ^ hash >> 13).wrapping_mul(MULTIPLIER);
    hash ^ hash >> 15
}
