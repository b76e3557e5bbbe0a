//! Probing a Bloom filter. The twin is `sketches/membership/bloom.py`.

use numpy::{IntoPyArray, PyReadwriteArray1};
use pyo3::prelude::*;

use super::arguments::{Array, Flat, require};
use super::hashing::mix;

const MULTIPLIER: u64 = 0xD134_2543_DE82_EF95;
const KEYS_AT_ONCE: usize = 256;
/// These rule out most absent keys.
const FIRST_PROBES: usize = 3;

/// The attributes of a `BloomFilter` that place its bits.
#[derive(Clone, Copy, FromPyObject)]
pub struct Shape {
    bits: u64,
    hashes: usize,
    /// With which the filter remixes a key.
    #[pyo3(attribute("_offset"))]
    offset: u64,
}

impl Shape {
    fn check(self, bitmap: &[u8]) -> PyResult<()> {
        let fits = 0 < self.bits && self.bits <= 8 * bitmap.len() as u64;
        require(fits, "the bitmap is not of the filter's size")
    }

    #[inline]
    fn probes(self, [first, step]: [u64; 2]) -> Probes {
        let state = mix(first.wrapping_add(self.offset));
        Probes { state, step }
    }

    /// The byte and the place in it of a key's next bit.
    #[inline]
    fn next(self, probes: &mut Probes) -> (usize, usize) {
        let scale = self.bits as f64 / (1u64 << 52) as f64;
        let share = (probes.state >> 12) as i64 as f64 * scale;
        // SAFETY: the share lies from 0 to `bits`, which `check` has bounded by a slice's size.
        let position = unsafe { share.to_int_unchecked::<i64>() } as usize;
        probes.state = probes
            .state
            .wrapping_mul(MULTIPLIER)
            .wrapping_add(probes.step);
        (position >> 3, position & 7)
    }

    #[inline]
    fn has_next(self, bitmap: &[u8], probes: &mut Probes, count: usize) -> bool {
        let (mut own, mut all) = (*probes, 1);
        for _ in 0..count {
            let (byte, bit) = self.next(&mut own);
            all &= u32::from(bitmap[byte]) >> bit;
        }
        *probes = own;
        all == 1
    }
}

/// A key's sequence.
#[derive(Clone, Copy, Default)]
struct Probes {
    state: u64,
    step: u64,
}

#[pyfunction]
pub fn bloom_contains<'py>(
    py: Python<'py>,
    shape: Shape,
    hashes: Flat<'py, u64>,
    bitmap: Flat<'py, u8>,
) -> PyResult<Array<'py, bool>> {
    let (keys, bitmap) = (hashes.as_chunks().0, &*bitmap);
    shape.check(bitmap)?;
    let mut contained = vec![false; keys.len()];
    let (mut probes, mut left) = ([Probes::default(); KEYS_AT_ONCE], [0; KEYS_AT_ONCE]);
    let first = shape.hashes.min(FIRST_PROBES);
    // No branch depends on a bit, so that cache misses overlap.
    let blocks = keys.chunks(KEYS_AT_ONCE);
    for (keys, contained) in blocks.zip(contained.chunks_mut(KEYS_AT_ONCE)) {
        for ((key, probes), contained) in keys.iter().zip(&mut probes).zip(&mut *contained) {
            *probes = shape.probes(*key);
            *contained = shape.has_next(bitmap, probes, first);
        }
        let mut count = 0;
        for (row, contained) in contained.iter().enumerate() {
            left[count] = row;
            count += usize::from(*contained);
        }
        for &row in &left[..count] {
            contained[row] = shape.has_next(bitmap, &mut probes[row], shape.hashes - first);
        }
    }
    Ok(contained.into_pyarray(py))
}

/// Returns the new rows, and how many bits they have set.
#[pyfunction]
pub fn bloom_add_new<'py>(
    py: Python<'py>,
    shape: Shape,
    hashes: Flat<'py, u64>,
    mut wanted: i64,
    asked: Option<Flat<'py, bool>>,
    mut bitmap: PyReadwriteArray1<'py, u8>,
) -> PyResult<(Array<'py, i64>, u64)> {
    let (keys, asked) = (hashes.as_chunks().0, asked.as_deref());
    let bitmap = bitmap.as_slice_mut()?;
    shape.check(bitmap)?;
    let covered = asked.is_none_or(|asked| asked.len() >= keys.len());
    require(covered, "`asked` is shorter than the hashes")?;
    let (mut new, mut ones) = (Vec::new(), 0);
    for (row, key) in keys.iter().enumerate() {
        if wanted <= 0 {
            break;
        }
        let mut probes = shape.probes(*key);
        let is_new = if asked.is_some_and(|asked| asked[row]) {
            !shape.has_next(bitmap, &mut probes, shape.hashes)
        } else {
            let before = ones;
            for (byte, bit) in (0..shape.hashes).map(|_| shape.next(&mut probes)) {
                ones += u64::from(!bitmap[byte] >> bit & 1);
                bitmap[byte] |= 1 << bit;
            }
            wanted -= i64::from(ones > before);
            ones > before
        };
        if is_new {
            new.push(row as i64);
        }
    }
    Ok((new.into_pyarray(py), ones))
}
