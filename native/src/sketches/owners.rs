//! Putting rows in the order of their owners, by counting, and finding each owner's extremes.

use numpy::prelude::*;
use numpy::{Element, PyArray1, PyUntypedArray};
use pyo3::prelude::*;

use super::arguments::{Flat, require};

/// The rows of each owner, in their order.
pub struct ByOwner {
    rows: Vec<usize>,
    edges: Vec<usize>,
}

impl ByOwner {
    pub fn new(owners: &[i64], groups: usize) -> PyResult<Self> {
        let highest = owners.iter().map(|owner| *owner as usize).max();
        require(highest < Some(groups), "an owner is out of range")?;
        let mut rows: Vec<usize> = (0..owners.len()).collect();
        if groups == 1 {
            let edges = vec![0, rows.len()];
            return Ok(Self { rows, edges });
        }
        let mut edges = vec![0; groups + 2];
        for owner in owners {
            edges[*owner as usize + 2] += 1;
        }
        for owner in 2..edges.len() {
            edges[owner] += edges[owner - 1];
        }
        for (row, owner) in owners.iter().enumerate() {
            let next = &mut edges[*owner as usize + 1];
            rows[*next] = row;
            *next += 1;
        }
        Ok(Self { rows, edges })
    }

    pub fn of(&mut self, owner: usize) -> &mut [usize] {
        &mut self.rows[self.edges[owner]..self.edges[owner + 1]]
    }
}

/// Each owner's number of values, its least and its greatest. The twin is in `core/rows.py`.
#[pyfunction]
pub fn count_and_bound<'py>(
    owners: Flat<'py, i64>,
    values: &Bound<'py, PyUntypedArray>,
    groups: usize,
) -> PyResult<[Bound<'py, PyAny>; 3]> {
    match values.dtype().kind() {
        b'i' => bound(&owners, values, vec![(0, i64::MAX, i64::MIN); groups]),
        _ => bound(&owners, values, vec![(0, f64::MAX, f64::MIN); groups]),
    }
}

fn bound<'py, T: Element + Copy + PartialOrd>(
    owners: &[i64],
    values: &Bound<'py, PyUntypedArray>,
    mut found: Vec<(i64, T, T)>,
) -> PyResult<[Bound<'py, PyAny>; 3]> {
    let (py, values): (_, Flat<T>) = (values.py(), values.extract()?);
    require(owners.len() == values.len(), "each value needs an owner")?;
    for (&owner, &value) in owners.iter().zip(values.iter()) {
        require((owner as usize) < found.len(), "an owner is out of range")?;
        let (count, least, greatest) = &mut found[owner as usize];
        *count += 1;
        if value < *least {
            *least = value;
        }
        if value > *greatest {
            *greatest = value;
        }
    }
    Ok([
        PyArray1::from_iter(py, found.iter().map(|one| one.0)).into_any(),
        PyArray1::from_iter(py, found.iter().map(|one| one.1)).into_any(),
        PyArray1::from_iter(py, found.iter().map(|one| one.2)).into_any(),
    ])
}
