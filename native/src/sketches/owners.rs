//! Putting rows in the order of their owners, by counting.

use pyo3::prelude::*;

use super::arguments::require;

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
