//! Flajolet-Martin bitmaps. The twin is `sketches/cardinality/bitmaps.py`.

use numpy::prelude::*;
use numpy::{PyArray1, PyReadwriteArray2};
use pyo3::exceptions::PyIndexError;
use pyo3::prelude::*;

use super::arguments::{Array, Flat, require};

#[pyfunction]
pub fn fingerprints<'py>(py: Python<'py>, hashes: Flat<'py, u64>) -> Array<'py, u64> {
    let keys = hashes.as_chunks().0.iter();
    let keys = keys.map(|[address, tail]| address << 6 | u64::from((tail | 2).leading_zeros()));
    PyArray1::from_iter(py, keys)
}

#[pyfunction]
pub fn set_cells(
    mut arena: PyReadwriteArray2<'_, u8>,
    slots: Flat<'_, i64>,
    cells: Flat<'_, i64>,
) -> PyResult<()> {
    require(slots.len() == cells.len(), "each cell needs a slot")?;
    let width = arena.shape()[1];
    let octets = arena.as_slice_mut()?;
    for (&slot, &cell) in slots.iter().zip(cells.iter()) {
        let offset = (slot as usize * width).wrapping_add(cell as usize >> 3);
        let octet = octets.get_mut(offset);
        *octet.ok_or_else(|| PyIndexError::new_err("a cell is out of range"))? |= 1 << (cell & 7);
    }
    Ok(())
}
