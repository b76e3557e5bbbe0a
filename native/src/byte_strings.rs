//! A column of byte strings in one buffer. Its twin is a list of `bytes | None`.
//!
//! A zero follows each string and `PADDING` more end the buffer, so that they are read in place.

use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyIndexError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList, PySlice};

use crate::padded::{PADDING, Padded};

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<ByteStrings>()
}

#[derive(Clone, Copy)]
struct Span {
    start: usize,
    /// -1 for a string that is absent.
    length: isize,
}

/// A `ByteStrings` that is being filled.
#[derive(Default)]
pub struct Builder {
    bytes: Vec<u8>,
    spans: Vec<Span>,
}

impl Builder {
    pub fn with_capacity(strings: usize, bytes: usize) -> Self {
        Self {
            bytes: Vec::with_capacity(if bytes > 0 {
                bytes + strings + PADDING
            } else {
                0
            }),
            spans: Vec::with_capacity(strings),
        }
    }

    #[inline]
    pub fn push(&mut self, string: Option<&[u8]>) {
        match string {
            Some(string) => self.push_with(|bytes| bytes.extend_from_slice(string)),
            None => self.spans.push(Span {
                start: 0,
                length: -1,
            }),
        }
    }

    /// The next string is whatever `write` appends.
    #[inline]
    pub fn push_with(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        let start = self.bytes.len();
        write(&mut self.bytes);
        let length = (self.bytes.len() - start) as isize;
        self.bytes.push(0);
        self.spans.push(Span { start, length });
    }

    pub fn finish(mut self) -> ByteStrings {
        self.bytes.reserve_exact(PADDING);
        self.bytes.extend_from_slice(&[0; PADDING]);
        self.spans.shrink_to_fit();
        if self.bytes.len() < self.bytes.capacity() / 4 * 3 {
            self.bytes.shrink_to_fit();
        }
        ByteStrings {
            bytes: Arc::new(self.bytes),
            spans: self.spans,
        }
    }
}

#[pyclass(frozen, sequence)]
pub struct ByteStrings {
    bytes: Arc<Vec<u8>>,
    spans: Vec<Span>,
}

impl ByteStrings {
    pub fn len(&self) -> usize {
        self.spans.len()
    }

    #[inline]
    pub fn get(&self, row: usize) -> Option<&[u8]> {
        self.string(self.spans[row])
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = Option<&[u8]>> {
        self.spans.iter().map(|span| self.string(*span))
    }

    pub fn padded(&self) -> impl ExactSizeIterator<Item = Option<Padded<'_>>> {
        self.spans.iter().map(|span| {
            let length = usize::try_from(span.length).ok()?;
            Some(Padded::in_place(&self.bytes[span.start..], length))
        })
    }

    #[inline]
    fn string(&self, span: Span) -> Option<&[u8]> {
        let length = usize::try_from(span.length).ok()?;
        Some(&self.bytes[span.start..span.start + length])
    }

    fn span(&self, row: isize) -> PyResult<Span> {
        let from_start = if row < 0 {
            row + self.len() as isize
        } else {
            row
        };
        let span = self.spans.get(from_start as usize).copied();
        span.ok_or_else(|| PyIndexError::new_err("row out of range"))
    }

    fn object<'py>(&self, py: Python<'py>, span: Span) -> Option<Bound<'py, PyBytes>> {
        self.string(span).map(|string| PyBytes::new(py, string))
    }
}

#[pymethods]
impl ByteStrings {
    #[new]
    fn new(strings: &Bound<'_, PyAny>) -> PyResult<Self> {
        let mut builder = Builder::default();
        for string in strings.try_iter()? {
            builder.push(string?.extract()?);
        }
        Ok(builder.finish())
    }

    /// Each row of the matrix.
    #[staticmethod]
    fn of_rows(matrix: PyReadonlyArray2<'_, u8>) -> PyResult<Self> {
        let (rows, width) = matrix.as_array().dim();
        let (bytes, mut builder) = (
            matrix.as_slice()?,
            Builder::with_capacity(rows, rows * width),
        );
        (0..rows).for_each(|row| builder.push(Some(&bytes[row * width..][..width])));
        Ok(builder.finish())
    }

    /// The numbers in decimal.
    #[staticmethod]
    fn of_numbers(numbers: PyReadonlyArray1<'_, i64>) -> Self {
        let (numbers, mut digits) = (numbers.as_array(), itoa::Buffer::new());
        let mut builder = Builder::with_capacity(numbers.len(), 8 * numbers.len());
        for number in numbers {
            builder.push(Some(digits.format(*number).as_bytes()));
        }
        builder.finish()
    }

    #[staticmethod]
    fn joined(parts: Vec<PyRef<'_, Self>>) -> Self {
        let rows = parts.iter().map(|part| part.len()).sum();
        let bytes = parts.iter().map(|part| part.total_size()).sum();
        let mut builder = Builder::with_capacity(rows, bytes);
        for string in parts.iter().flat_map(|part| part.iter()) {
            builder.push(string);
        }
        builder.finish()
    }

    fn total_size(&self) -> usize {
        self.iter().flatten().map(<[u8]>::len).sum()
    }

    fn __len__(&self) -> usize {
        self.len()
    }

    /// A slice shares the buffer.
    fn __getitem__<'py>(&self, index: &Bound<'py, PyAny>) -> PyResult<Option<Bound<'py, PyAny>>> {
        let py = index.py();
        let Ok(slice) = index.cast::<PySlice>() else {
            let string = self.object(py, self.span(index.extract()?)?);
            return Ok(string.map(Bound::into_any));
        };
        let rows = slice.indices(self.len() as isize)?;
        let picked = (0..rows.slicelength as isize).map(|n| rows.start + n * rows.step);
        let sliced = Self {
            bytes: Arc::clone(&self.bytes),
            spans: picked.map(|row| self.spans[row as usize]).collect(),
        };
        Ok(Some(Bound::new(py, sliced)?.into_any()))
    }

    fn __iter__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        Ok(self.tolist(py)?.try_iter()?.into_any())
    }

    fn tolist<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyList>> {
        PyList::new(py, self.spans.iter().map(|span| self.object(py, *span)))
    }

    /// -1 for an absent string.
    fn sizes<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<i64>> {
        let sizes = self.spans.iter().map(|span| span.length as i64);
        sizes.collect::<Vec<_>>().into_pyarray(py)
    }

    /// A copy, so that the other rows' memory can be freed.
    fn take(&self, rows: PyReadonlyArray1<'_, i64>) -> PyResult<Self> {
        let rows = rows.as_array();
        let spans = rows.iter().map(|row| self.span(*row as isize));
        let spans = spans.collect::<PyResult<Vec<_>>>()?;
        let bytes = spans.iter().map(|span| span.length.max(0) as usize).sum();
        let mut builder = Builder::with_capacity(spans.len(), bytes);
        for span in spans {
            builder.push(self.string(span));
        }
        Ok(builder.finish())
    }
}
