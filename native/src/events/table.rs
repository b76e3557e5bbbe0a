//! The rows of CSV and TSV, split as Python's `csv` splits them when it is strict.
//!
//! csv-core does not fit: it accepts broken quotes without a sign.

use std::ops::Range;
use std::sync::Arc;

use memchr::memchr;
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList, PyString};

use super::cells::no_such_row;
use super::found::require;
use super::padded::{Padded, equal};

/// Cells without their quotes, each followed by one byte that is no part of it.
struct Buffer {
    text: Vec<u8>,
    /// Where each cell starts, and where one more would.
    starts: Vec<u32>,
}

impl Buffer {
    fn end_cell(&mut self) {
        self.text.push(b'\n');
        self.starts.push(self.text.len() as u32);
    }

    /// Takes a line that has no quote, or else nothing.
    #[inline]
    fn unquoted_line(&mut self, line: Padded, delimiter: u8) -> bool {
        let (first, offset) = (self.starts.len(), self.text.len());
        for at in (0..line.len()).step_by(16) {
            let block = line.block(at);
            if equal(block, b'"').any() {
                self.starts.truncate(first);
                return false;
            }
            let mut delimiters = equal(block, delimiter).move_mask();
            while delimiters != 0 {
                self.starts
                    .push((offset + at + 1) as u32 + delimiters.trailing_zeros());
                delimiters &= delimiters - 1;
            }
        }
        self.text.extend_from_slice(line.record());
        self.end_cell();
        true
    }

    /// Takes any line, which may start inside a quoted cell. Gives whether it ends inside one.
    fn any_line(&mut self, mut rest: &[u8], delimiter: u8, mut in_quotes: bool) -> Option<bool> {
        loop {
            if !in_quotes && let Some(inside) = rest.strip_prefix(b"\"") {
                (rest, in_quotes) = (inside, true);
            }
            if in_quotes {
                let Some(quote) = memchr(b'"', rest) else {
                    self.text.extend_from_slice(rest);
                    return Some(true);
                };
                in_quotes = rest.get(quote + 1) == Some(&b'"');
                self.text
                    .extend_from_slice(&rest[..quote + usize::from(in_quotes)]);
                rest = &rest[quote + 1 + usize::from(in_quotes)..];
                if in_quotes {
                    continue;
                }
            } else {
                let length = memchr(delimiter, rest).unwrap_or_else(|| without_ending(rest).len());
                self.text.extend_from_slice(rest.split_off(..length)?);
            }
            self.end_cell();
            match rest.strip_prefix(&[delimiter]) {
                Some(next) => rest = next,
                None => return without_ending(rest).is_empty().then_some(false),
            }
        }
    }

    fn row(&self, cells: &Range<usize>) -> Row<'_> {
        Row {
            text: &self.text,
            starts: &self.starts[cells.start..=cells.end],
        }
    }
}

#[inline]
fn without_ending(line: &[u8]) -> &[u8] {
    let line = line.strip_suffix(b"\n").unwrap_or(line);
    line.strip_suffix(b"\r").unwrap_or(line)
}

#[derive(Clone, Copy)]
pub struct Row<'a> {
    text: &'a [u8],
    starts: &'a [u32],
}

impl<'a> Row<'a> {
    #[inline]
    pub fn cell(self, column: usize) -> Option<&'a [u8]> {
        let end = *self.starts.get(column + 1)? as usize - 1;
        Some(&self.text[self.starts[column] as usize..end])
    }

    #[inline]
    fn cells(self) -> impl ExactSizeIterator<Item = &'a [u8]> {
        self.starts
            .windows(2)
            .map(|ends| &self.text[ends[0] as usize..ends[1] as usize - 1])
    }

    pub fn size(self) -> usize {
        (self.starts[self.starts.len() - 1] - self.starts[0]) as usize
    }

    fn list(self, py: Python<'_>) -> PyResult<Bound<'_, PyList>> {
        let cells = self.cells().map(|cell| PyString::from_bytes(py, cell));
        PyList::new(py, cells.collect::<PyResult<Vec<_>>>()?)
    }
}

/// Its twin is a list of lists of texts.
#[pyclass(frozen, sequence)]
pub struct Rows {
    buffer: Arc<Buffer>,
    /// The cells of each row.
    rows: Vec<Range<usize>>,
}

impl Rows {
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Row<'_>> {
        self.rows.iter().map(|cells| self.buffer.row(cells))
    }
}

#[pymethods]
impl Rows {
    /// The rows that are not blank, the line that each starts on, and how many lines they took:
    /// a last row that is not finished is left. None if any has broken quotes or is not UTF-8, or
    /// if the lines have more than `longest` bytes.
    #[staticmethod]
    fn split(
        lines: Vec<Bound<'_, PyBytes>>,
        first: usize,
        delimiter: u8,
        longest: u32,
    ) -> Option<(Self, Vec<usize>, usize)> {
        let size: usize = lines.iter().map(|line| line.as_bytes().len() + 1).sum();
        require(
            size <= longest as usize && delimiter.is_ascii() && !b"\0\r\n\"".contains(&delimiter),
        )?;
        let mut buffer = Buffer {
            text: Vec::with_capacity(size),
            starts: vec![0],
        };
        let (mut rows, mut numbers, mut scratch) = (Vec::new(), Vec::new(), Vec::new());
        let (mut used, mut first_cell) = (0, 0);
        for (at, line) in lines.iter().enumerate() {
            let (line, in_quotes) = (line.as_bytes(), at > used);
            let is_simple = !in_quotes
                && buffer.unquoted_line(Padded::new(without_ending(line), &mut scratch), delimiter);
            if !is_simple && buffer.any_line(line, delimiter, in_quotes)? {
                continue;
            }
            let cells = first_cell..buffer.starts.len() - 1;
            first_cell = cells.end;
            if buffer
                .row(&cells)
                .cells()
                .flatten()
                .any(|byte| !b" \t\x1a".contains(byte))
            {
                rows.push(cells);
                numbers.push(first + used);
            }
            used = at + 1;
        }
        str::from_utf8(&buffer.text).ok()?;
        Some((
            Self {
                buffer: Arc::new(buffer),
                rows,
            },
            numbers,
            used,
        ))
    }

    fn __len__(&self) -> usize {
        self.rows.len()
    }

    fn __getitem__<'py>(&self, py: Python<'py>, row: usize) -> PyResult<Bound<'py, PyList>> {
        self.buffer
            .row(self.rows.get(row).ok_or_else(no_such_row)?)
            .list(py)
    }

    fn take(&self, rows: PyReadonlyArray1<'_, i64>) -> PyResult<Self> {
        let rows = rows.as_array();
        let rows = rows.iter().map(|row| self.rows.get(*row as usize).cloned());
        Ok(Self {
            buffer: Arc::clone(&self.buffer),
            rows: rows.collect::<Option<_>>().ok_or_else(no_such_row)?,
        })
    }

    /// The first row from `start` that has one of these texts, fewer than `fewest` cells, or
    /// something in more than `most`. The number of rows if there is none.
    fn first_unusual(&self, start: usize, texts: Vec<String>, fewest: usize, most: usize) -> usize {
        // By their first byte, a bit for each length that the texts have.
        let mut lengths = [0u64; 256];
        let place = |text: &[u8]| {
            (
                usize::from(*text.first().unwrap_or(&0)),
                1 << (text.len() % 64),
            )
        };
        for (byte, bit) in texts.iter().map(|text| place(text.as_bytes())) {
            lengths[byte] |= bit;
        }
        let is_listed = |cell: &[u8]| {
            let (byte, bit) = place(cell);
            lengths[byte] & bit != 0 && texts.iter().any(|text| text.as_bytes() == cell)
        };
        let is_unusual = |at: &usize| {
            let row = self.buffer.row(&self.rows[*at]);
            row.cells().len() < fewest
                || row.cells().any(is_listed)
                || row.cells().skip(most).any(|cell| !cell.is_empty())
        };
        (start..self.rows.len())
            .find(is_unusual)
            .unwrap_or(self.rows.len())
    }

    /// The cells of these columns as one text.
    fn joined<'py>(&self, py: Python<'py>, columns: Vec<usize>) -> PyResult<Bound<'py, PyString>> {
        let mut text = Vec::new();
        for row in self.iter() {
            columns
                .iter()
                .filter_map(|column| row.cell(*column))
                .for_each(|cell| text.extend_from_slice(cell));
        }
        PyString::from_bytes(py, &text)
    }
}
