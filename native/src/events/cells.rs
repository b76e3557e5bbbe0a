//! One field's values in a batch. The views leave out the objects that Python has put in.

use std::hint::black_box;
use std::net::IpAddr;
use std::sync::Arc;

use numpy::{Element, IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyIndexError;
use pyo3::prelude::*;
use pyo3::types::{PyList, PyString};

use super::murmur::hash;
use super::texts::{write_json_string, write_number};
use super::times::{Timestamp, read_epoch, read_time};
use crate::byte_strings::{Builder, ByteStrings};

type Array<'py, T> = Bound<'py, PyArray1<T>>;
type Rows<'py> = PyReadonlyArray1<'py, i64>;

const RECENT_INTEGERS: usize = 512;

#[derive(Clone, Copy)]
pub enum Cell {
    Missing,
    /// A span of UTF-8 in one of the column's buffers.
    Text {
        buffer: u32,
        start: u32,
        length: u32,
    },
    Integer(i64),
    Boolean(bool),
    Float(f64),
    /// A text that is yet to be written.
    Timestamp(Timestamp),
    /// An index among the objects.
    Object(usize),
}

#[pyclass]
pub struct Cells {
    cells: Vec<Cell>,
    /// Each has the texts of one batch, and is shared by its columns.
    buffers: Vec<Arc<Vec<u8>>>,
    objects: Vec<Py<PyAny>>,
}

impl Cells {
    pub fn new(cells: Vec<Cell>, buffers: Vec<Arc<Vec<u8>>>) -> Self {
        Self {
            cells,
            buffers,
            objects: Vec::new(),
        }
    }

    fn pick(&self, rows: &Rows) -> PyResult<Vec<Cell>> {
        let rows = rows.as_array();
        let cells = rows
            .iter()
            .map(|row| self.cells.get(*row as usize).copied());
        cells.collect::<Option<_>>().ok_or_else(no_such_row)
    }

    /// Takes more cells, whose buffers and objects are those of `source`.
    fn extend(&mut self, py: Python<'_>, source: &Self, cells: &[Cell]) {
        let first = self.buffers.len() as u32;
        self.buffers.extend_from_slice(&source.buffers);
        self.cells.extend(cells.iter().map(|cell| match *cell {
            Cell::Text {
                buffer,
                start,
                length,
            } => Cell::Text {
                buffer: first + buffer,
                start,
                length,
            },
            Cell::Object(index) => {
                self.objects.push(source.objects[index].clone_ref(py));
                Cell::Object(self.objects.len() - 1)
            }
            plain => plain,
        }));
    }

    /// The text of a number is written into `scratch`.
    #[inline(always)]
    fn text<'a>(&'a self, cell: Cell, scratch: &'a mut Vec<u8>) -> Option<&'a [u8]> {
        scratch.clear();
        match cell {
            Cell::Missing | Cell::Object(_) => return None,
            Cell::Text {
                buffer,
                start,
                length,
            } => return Some(&self.buffers[buffer as usize][start as usize..][..length as usize]),
            Cell::Boolean(truth) => return Some(if truth { b"true" } else { b"false" }),
            Cell::Integer(number) => {
                scratch.extend_from_slice(itoa::Buffer::new().format(number).as_bytes())
            }
            Cell::Float(number) => write_number(number, scratch),
            Cell::Timestamp(timestamp) => timestamp.write(scratch),
        }
        Some(scratch)
    }

    /// What `view` makes of each cell's text, or else `otherwise`.
    #[inline(always)]
    fn each_text<T: Copy>(&self, otherwise: T, view: impl Fn(&[u8]) -> Option<T>) -> Vec<T> {
        let mut scratch = Vec::new();
        let each = |cell: &Cell| {
            self.text(*cell, &mut scratch)
                .and_then(&view)
                .unwrap_or(otherwise)
        };
        self.cells.iter().map(each).collect()
    }

    fn array<'py, T: Element>(
        &self,
        py: Python<'py>,
        element: impl FnMut(&Cell) -> T,
    ) -> Array<'py, T> {
        self.cells
            .iter()
            .map(element)
            .collect::<Vec<_>>()
            .into_pyarray(py)
    }

    fn list<'py>(
        &self,
        py: Python<'py>,
        rows: Option<Rows>,
        as_texts: bool,
    ) -> PyResult<Bound<'py, PyList>> {
        let picked = rows.map(|rows| self.pick(&rows)).transpose()?;
        let mut scratch = Vec::new();
        // Scattered texts are touched first, so that their cache misses overlap.
        for cell in picked.iter().flatten() {
            if let Cell::Text { buffer, start, .. } = *cell {
                black_box(self.buffers[buffer as usize].get(start as usize).copied());
            }
        }
        let objects = picked
            .as_ref()
            .unwrap_or(&self.cells)
            .iter()
            .map(|cell| match *cell {
                Cell::Object(index) => Ok(self.objects[index].bind(py).clone()),
                Cell::Integer(number) if !as_texts => number.into_bound_py_any(py),
                Cell::Boolean(truth) if !as_texts => truth.into_bound_py_any(py),
                Cell::Float(number) if !as_texts => number.into_bound_py_any(py),
                _ => match self.text(*cell, &mut scratch) {
                    Some(text) => PyString::from_bytes(py, text).map(Bound::into_any),
                    None => Ok(py.None().into_bound(py)),
                },
            });
        PyList::new(py, objects.collect::<PyResult<Vec<_>>>()?)
    }
}

#[pymethods]
impl Cells {
    fn present<'py>(&self, py: Python<'py>) -> Array<'py, bool> {
        self.array(py, |cell| !matches!(cell, Cell::Missing))
    }

    /// The rows that have objects.
    fn others<'py>(&self, py: Python<'py>) -> Array<'py, i64> {
        let cells = if self.objects.is_empty() {
            &[]
        } else {
            &self.cells[..]
        };
        let rows = (0..)
            .zip(cells)
            .filter(|(_, cell)| matches!(cell, Cell::Object(_)));
        rows.map(|(row, _)| row)
            .collect::<Vec<_>>()
            .into_pyarray(py)
    }

    /// Two words for each cell.
    fn hashes<'py>(&self, py: Python<'py>, seed: u32) -> Array<'py, u64> {
        let mut scratch = Vec::new();
        // Integers that are hashed are mostly a few codes, and writing their texts is slow.
        let mut recent = [None; RECENT_INTEGERS];
        let hashes = self.cells.iter().map(|cell| match *cell {
            Cell::Integer(number) => match &mut recent[number as usize % RECENT_INTEGERS] {
                Some((held, words)) if *held == number => *words,
                entry => {
                    let mut digits = itoa::Buffer::new();
                    let text = digits.format(number).as_bytes();
                    entry.insert((number, hash(text, text.len(), seed))).1
                }
            },
            Cell::Text {
                buffer,
                start,
                length,
            } => hash(
                &self.buffers[buffer as usize][start as usize..],
                length as usize,
                seed,
            ),
            other => self
                .text(other, &mut scratch)
                .map_or([0; 2], |text| hash(text, text.len(), seed)),
        });
        hashes.collect::<Vec<_>>().into_flattened().into_pyarray(py)
    }

    /// Of each row's texts in these columns, as a JSON array.
    #[staticmethod]
    fn tuple_hashes<'py>(
        py: Python<'py>,
        parts: Vec<PyRef<'py, Self>>,
        seed: u32,
    ) -> Array<'py, u64> {
        let (mut json, mut scratch) = (Vec::new(), Vec::new());
        let count = parts.iter().map(|part| part.cells.len()).min().unwrap_or(0);
        let hashes = (0..count).map(|row| {
            json.clear();
            write_tuple(&parts, row, &mut json, &mut scratch);
            hash(&json, json.len(), seed)
        });
        hashes.collect::<Vec<_>>().into_flattened().into_pyarray(py)
    }

    /// Each row's text in one column, which is empty if missing, or its JSON array in several.
    #[staticmethod]
    fn record_keys(parts: Vec<PyRef<'_, Self>>) -> ByteStrings {
        let count = parts.iter().map(|part| part.cells.len()).min().unwrap_or(0);
        let (mut keys, mut scratch) = (Builder::with_capacity(count, 16 * count), Vec::new());
        for row in 0..count {
            match &parts[..] {
                [one] => keys.push(one.text(one.cells[row], &mut scratch).or(Some(b""))),
                several => keys.push_with(|json| write_tuple(several, row, json, &mut scratch)),
            }
        }
        keys.finish()
    }

    /// NaN for all that is not just a finite number.
    fn numbers<'py>(&self, py: Python<'py>) -> Array<'py, f64> {
        let mut scratch = Vec::new();
        self.array(py, |cell| match *cell {
            Cell::Integer(number) => number as f64,
            Cell::Float(number) => number,
            _ => self
                .text(*cell, &mut scratch)
                .and_then(parse::<f64>)
                .filter(|number| number.is_finite())
                .unwrap_or(f64::NAN),
        })
    }

    fn truths<'py>(&self, py: Python<'py>) -> Array<'py, f64> {
        let truth = |text: &[u8]| {
            [&b"false"[..], b"true"]
                .iter()
                .position(|word| text.eq_ignore_ascii_case(word))
        };
        self.each_text(f64::NAN, |text| Some(truth(text)? as f64))
            .into_pyarray(py)
    }

    /// Three words for each cell: the halves of an IP address, with IPv4 mapped, and then 1.
    /// Zeros for all that is not just an address.
    fn addresses<'py>(&self, py: Python<'py>) -> Array<'py, u64> {
        let words = |text: &[u8]| {
            let number = match parse(text)? {
                IpAddr::V4(address) => address.to_ipv6_mapped().to_bits(),
                IpAddr::V6(address) => address.to_bits(),
            };
            Some([(number >> 64) as u64, number as u64, 1])
        };
        self.each_text([0; 3], words)
            .into_flattened()
            .into_pyarray(py)
    }

    /// Milliseconds, whether each has a zone, and whether it was read.
    fn times<'py>(
        &self,
        py: Python<'py>,
        unit: Option<i64>,
    ) -> (Array<'py, i64>, Array<'py, bool>, Array<'py, bool>) {
        let (count, mut scratch) = (self.cells.len(), Vec::new());
        let (mut times, mut zoned, mut read) =
            (vec![0; count], vec![true; count], vec![false; count]);
        for (row, cell) in self.cells.iter().enumerate() {
            let time = match *cell {
                Cell::Integer(ticks) => read_epoch(ticks, 0, unit),
                Cell::Timestamp(timestamp) => unit.is_none().then(|| timestamp.time()),
                _ => self
                    .text(*cell, &mut scratch)
                    .and_then(|text| read_time(text, unit)),
            };
            if let Some(time) = time {
                ((times[row], zoned[row]), read[row]) = (time, true);
            }
        }
        (
            times.into_pyarray(py),
            zoned.into_pyarray(py),
            read.into_pyarray(py),
        )
    }

    /// Whether each cell has one of these texts.
    fn among<'py>(&self, py: Python<'py>, texts: Vec<String>) -> Array<'py, bool> {
        self.each_text(false, |text| {
            Some(texts.iter().any(|one| one.as_bytes() == text))
        })
        .into_pyarray(py)
    }

    #[pyo3(signature = (rows=None))]
    fn values<'py>(&self, py: Python<'py>, rows: Option<Rows>) -> PyResult<Bound<'py, PyList>> {
        self.list(py, rows, false)
    }

    /// The objects come as they are.
    #[pyo3(signature = (rows=None))]
    fn texts<'py>(&self, py: Python<'py>, rows: Option<Rows>) -> PyResult<Bound<'py, PyList>> {
        self.list(py, rows, true)
    }

    fn take(&self, py: Python<'_>, rows: Rows) -> PyResult<Self> {
        let mut taken = Self::new(Vec::new(), Vec::new());
        taken.extend(py, self, &self.pick(&rows)?);
        Ok(taken)
    }

    /// The rows from `start` to `stop` of each of these, concatenated.
    #[staticmethod]
    fn spliced(py: Python<'_>, spans: Vec<(PyRef<'_, Self>, usize, usize)>) -> PyResult<Self> {
        let count = spans
            .iter()
            .map(|(_, start, stop)| stop.saturating_sub(*start))
            .sum();
        let mut spliced = Self::new(Vec::with_capacity(count), Vec::new());
        for (source, start, stop) in spans {
            spliced.extend(
                py,
                &source,
                source.cells.get(start..stop).ok_or_else(no_such_row)?,
            );
        }
        Ok(spliced)
    }

    /// The memory in use, without the objects. Columns that share a buffer count equal parts.
    fn nbytes(&self) -> usize {
        let shares = self
            .buffers
            .iter()
            .map(|one| one.len() / Arc::strong_count(one));
        size_of_val(&*self.cells) + shares.sum::<usize>()
    }

    /// Make these rows missing.
    fn clear(&mut self, rows: Rows) -> PyResult<()> {
        for row in rows.as_array() {
            *self.cells.get_mut(*row as usize).ok_or_else(no_such_row)? = Cell::Missing;
        }
        Ok(())
    }

    /// Give objects to rows that are missing. None leaves one so.
    fn put(&mut self, rows: Vec<usize>, values: Vec<Option<Py<PyAny>>>) -> PyResult<()> {
        for (row, value) in rows.into_iter().zip(values) {
            if let Some(object) = value {
                *self.cells.get_mut(row).ok_or_else(no_such_row)? =
                    Cell::Object(self.objects.len());
                self.objects.push(object);
            }
        }
        Ok(())
    }
}

#[inline]
fn write_tuple(parts: &[PyRef<'_, Cells>], row: usize, json: &mut Vec<u8>, scratch: &mut Vec<u8>) {
    for (index, part) in parts.iter().enumerate() {
        json.push(if index == 0 { b'[' } else { b',' });
        match part.text(part.cells[row], scratch) {
            Some(text) => write_json_string(text, json),
            None => json.extend_from_slice(b"null"),
        }
    }
    json.push(b']');
}

fn parse<T: std::str::FromStr>(text: &[u8]) -> Option<T> {
    str::from_utf8(text).ok()?.parse().ok()
}

pub fn no_such_row() -> PyErr {
    PyIndexError::new_err("row out of range")
}
