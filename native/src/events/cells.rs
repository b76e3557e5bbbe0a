//! One field's values in a batch.

use std::net::IpAddr;
use std::sync::Arc;

use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyIndexError;
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyList, PyString};

#[derive(Clone, Copy)]
pub enum Cell {
    Missing,
    /// A span of the batch's texts.
    Text {
        start: usize,
        length: u32,
    },
    Integer(i64),
    Boolean(bool),
    Float(f64),
    /// An index among the objects that Python has put in.
    Object(usize),
}

impl Cell {
    pub fn kind(self) -> u8 {
        match self {
            Cell::Missing => 0,
            Cell::Text { .. } => 1,
            Cell::Integer(_) => 2,
            Cell::Boolean(_) => 3,
            Cell::Float(_) => 4,
            Cell::Object(_) => 5,
        }
    }
}

/// Arrays go in and out as the bytes of native-endian numbers; rows are 64-bit.
#[pyclass]
pub struct Cells {
    cells: Vec<Cell>,
    texts: Arc<String>,
    objects: Vec<Py<PyAny>>,
}

impl Cells {
    pub fn new(cells: Vec<Cell>, texts: Arc<String>) -> Self {
        Self {
            cells,
            texts,
            objects: Vec::new(),
        }
    }

    fn pick(&self, rows: &[u8]) -> PyResult<Vec<Cell>> {
        let (rows, _) = rows.as_chunks::<8>();
        rows.iter()
            .map(|row| self.cells.get(u64::from_ne_bytes(*row) as usize).copied())
            .collect::<Option<_>>()
            .ok_or_else(no_such_row)
    }

    fn array<'py, const WIDTH: usize>(
        &self,
        py: Python<'py>,
        element: impl Fn(Cell) -> [u8; WIDTH],
    ) -> PyResult<Bound<'py, PyByteArray>> {
        PyByteArray::new_with(py, WIDTH * self.cells.len(), |bytes| {
            for (slot, cell) in bytes.as_chunks_mut().0.iter_mut().zip(&self.cells) {
                *slot = element(*cell);
            }
            Ok(())
        })
    }

    fn text(&self, start: usize, length: u32) -> &str {
        &self.texts[start..start + length as usize]
    }

    fn value<'py>(&self, py: Python<'py>, cell: Cell) -> PyResult<Bound<'py, PyAny>> {
        match cell {
            Cell::Missing => Ok(py.None().into_bound(py)),
            Cell::Text { start, length } => {
                Ok(PyString::new(py, self.text(start, length)).into_any())
            }
            Cell::Integer(number) => number.into_bound_py_any(py),
            Cell::Boolean(truth) => truth.into_bound_py_any(py),
            Cell::Float(number) => number.into_bound_py_any(py),
            Cell::Object(index) => Ok(self.objects[index].bind(py).clone()),
        }
    }
}

#[pymethods]
impl Cells {
    fn kinds<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyByteArray>> {
        self.array(py, |cell| [cell.kind()])
    }

    /// MurmurHash3 x64 128 of the texts, integers and booleans. Zero for the other kinds.
    fn hashes<'py>(&self, py: Python<'py>, seed: u32) -> PyResult<Bound<'py, PyByteArray>> {
        let hash = |text: &str| {
            let (first, second) = mur3::murmurhash3_x64_128(text.as_bytes(), seed);
            (u128::from(second) << 64 | u128::from(first)).to_le_bytes()
        };
        self.array(py, |cell| match cell {
            Cell::Text { start, length } => hash(self.text(start, length)),
            Cell::Integer(number) => hash(itoa::Buffer::new().format(number)),
            Cell::Boolean(truth) => hash(if truth { "true" } else { "false" }),
            _ => [0; 16],
        })
    }

    /// The integers and floats as doubles. NaN for the other kinds.
    fn numbers<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyByteArray>> {
        self.array(py, |cell| {
            f64::to_ne_bytes(match cell {
                Cell::Integer(number) => number as f64,
                Cell::Float(number) => number,
                _ => f64::NAN,
            })
        })
    }

    /// Three words for each cell: the halves of an IP address, with IPv4 mapped, and then 1.
    /// Zeros for all that is not just an address.
    fn addresses<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyByteArray>> {
        self.array(py, |cell| {
            let mut words = [0; 24];
            let Cell::Text { start, length } = cell else {
                return words;
            };
            let number = match self.text(start, length).parse() {
                Ok(IpAddr::V4(address)) => address.to_ipv6_mapped().to_bits(),
                Ok(IpAddr::V6(address)) => address.to_bits(),
                Err(_) => return words,
            };
            words[..8].copy_from_slice(&((number >> 64) as u64).to_ne_bytes());
            words[8..16].copy_from_slice(&(number as u64).to_ne_bytes());
            words[16..].copy_from_slice(&1u64.to_ne_bytes());
            words
        })
    }

    #[pyo3(signature = (rows=None))]
    fn values<'py>(&self, py: Python<'py>, rows: Option<&[u8]>) -> PyResult<Bound<'py, PyList>> {
        let picked = rows.map(|rows| self.pick(rows)).transpose()?;
        let cells = picked.as_ref().unwrap_or(&self.cells);
        let values = cells.iter().map(|cell| self.value(py, *cell));
        PyList::new(py, values.collect::<PyResult<Vec<_>>>()?)
    }

    fn take(&self, py: Python<'_>, rows: &[u8]) -> PyResult<Self> {
        let mut taken = Self::new(self.pick(rows)?, Arc::clone(&self.texts));
        for cell in &mut taken.cells {
            if let Cell::Object(index) = cell {
                taken.objects.push(self.objects[*index].clone_ref(py));
                *index = taken.objects.len() - 1;
            }
        }
        Ok(taken)
    }

    /// The rows from `start` to `stop` of each of these, concatenated.
    #[staticmethod]
    fn spliced(py: Python<'_>, spans: Vec<(PyRef<'_, Self>, usize, usize)>) -> PyResult<Self> {
        let (mut cells, mut texts, mut objects) = (Vec::new(), String::new(), Vec::new());
        for (source, start, stop) in spans {
            let rows = source.cells.get(start..stop).ok_or_else(no_such_row)?;
            cells.extend(rows.iter().map(|cell| match *cell {
                Cell::Text { start, length } => {
                    texts.push_str(source.text(start, length));
                    let start = texts.len() - length as usize;
                    Cell::Text { start, length }
                }
                Cell::Object(index) => {
                    objects.push(source.objects[index].clone_ref(py));
                    Cell::Object(objects.len() - 1)
                }
                plain => plain,
            }));
        }
        let texts = Arc::new(texts);
        Ok(Self {
            cells,
            texts,
            objects,
        })
    }

    /// The memory in use, without the objects. Columns that share texts count equal parts.
    fn nbytes(&self) -> usize {
        size_of_val(&*self.cells) + self.texts.len() / Arc::strong_count(&self.texts)
    }

    fn objects(&self, py: Python<'_>) -> Vec<Py<PyAny>> {
        self.objects.iter().map(|one| one.clone_ref(py)).collect()
    }

    /// Replace the values of these rows. None is a missing value.
    fn put(&mut self, rows: Vec<usize>, values: Vec<Option<Py<PyAny>>>) -> PyResult<()> {
        for (row, value) in rows.into_iter().zip(values) {
            *self.cells.get_mut(row).ok_or_else(no_such_row)? = match value {
                None => Cell::Missing,
                Some(object) => {
                    self.objects.push(object);
                    Cell::Object(self.objects.len() - 1)
                }
            };
        }
        Ok(())
    }
}

fn no_such_row() -> PyErr {
    PyIndexError::new_err("row out of range")
}
