//! The rows of CSV and TSV, split as Python's `csv` splits them when it is strict.
//!
//! csv-core does not fit: it accepts broken quotes without a sign.

use std::ops::Range;
use std::sync::Arc;

use memchr::{memchr, memchr2};
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;
use pyo3::types::{PyList, PyString};

use super::cells::no_such_row;
use super::found::{require, utf8};
use crate::padded::{PADDING, Padded, equal};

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

    /// Takes the line from `start` and gives where its ending starts, unless it has a quote.
    #[inline]
    fn unquoted_line(&mut self, lines: Padded, start: usize, delimiter: u8) -> Option<usize> {
        let (first, mut at) = (self.starts.len(), start);
        let end = loop {
            let block = lines.block(at);
            let stops =
                (equal(block, b'\n') | equal(block, b'\r') | equal(block, b'"')).move_mask();
            let mut delimiters = equal(block, delimiter).move_mask() & !stops & (stops - 1);
            while delimiters != 0 {
                let next = self.text.len() + at - start + 1;
                self.starts.push(next as u32 + delimiters.trailing_zeros());
                delimiters &= delimiters - 1;
            }
            if stops != 0 {
                break at + stops.trailing_zeros() as usize;
            }
            at += 16;
        };
        if lines.byte(end) == b'"' {
            self.starts.truncate(first);
            return None;
        }
        self.text.extend_from_slice(lines.span(start, end));
        self.end_cell();
        Some(end)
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
    /// The rows that are not blank, the line that each starts on, and the lines and bytes that they
    /// took: a last row that is not finished is left. None unless the text is whole lines of UTF-8,
    /// of at most `longest` bytes and without broken quotes.
    #[staticmethod]
    fn split(
        text: &[u8],
        first: usize,
        delimiter: u8,
        longest: u32,
    ) -> Option<(Self, Vec<usize>, usize, usize)> {
        require(text.len() <= longest as usize && matches!(text.last()?, b'\n' | b'\r'))?;
        require(delimiter.is_ascii() && !b"\r\n\"".contains(&delimiter))?;
        let mut buffer = Buffer {
            text: Vec::with_capacity(text.len()),
            starts: vec![0],
        };
        let (mut rows, mut numbers) = (Vec::new(), Vec::new());
        let mut copy = Vec::with_capacity(text.len() + PADDING);
        let lines = Padded::copied(utf8(text)?, &mut copy);
        let after_ending = |end| lines.after(end, b"\r\n").unwrap_or(end + 1);
        let (mut start, mut read, mut used, mut used_bytes, mut first_cell) = (0, 0, 0, 0, 0);
        while start < text.len() {
            let in_quotes = read > used;
            read += 1;
            if !in_quotes && let Some(end) = buffer.unquoted_line(lines, start, delimiter) {
                start = after_ending(end);
            } else {
                let line =
                    &text[start..after_ending(start + memchr2(b'\n', b'\r', &text[start..])?)];
                start += line.len();
                if buffer.any_line(line, delimiter, in_quotes)? {
                    continue;
                }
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
            (used, used_bytes) = (read, start);
        }
        Some((
            Self {
                buffer: Arc::new(buffer),
                rows,
            },
            numbers,
            used,
            used_bytes,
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
        // Few other cells have the first byte, the last and the length of one of the texts.
        let mut bits = [0u64; 256];
        let place = |text: &[u8]| match (text.first(), text.last()) {
            (Some(first), Some(last)) => (
                usize::from(*first),
                1 << ((7 * text.len() + usize::from(*last)) % 64),
            ),
            _ => (0, 1),
        };
        for (word, bit) in texts.iter().map(|text| place(text.as_bytes())) {
            bits[word] |= bit;
        }
        let is_listed = |cell: &[u8]| {
            let (word, bit) = place(cell);
            bits[word] & bit != 0 && texts.iter().any(|text| text.as_bytes() == cell)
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
