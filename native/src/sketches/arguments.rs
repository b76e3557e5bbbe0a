//! NumPy arrays as slices, and checks that turn wrong arguments into errors.

use std::ops::Deref;

use numpy::prelude::*;
use numpy::{Element, PyArray1, PyArrayDyn, PyReadonlyArrayDyn, PyReadwriteArray1};
use pyo3::exceptions::PyValueError;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::PyDict;

pub type Array<'py, T> = Bound<'py, PyArray1<T>>;

/// The elements of an array of this type, row by row. A strided or unaligned one is copied.
pub struct Flat<'py, T: Element>(PyReadonlyArrayDyn<'py, T>);

impl<'py, T: Element> FromPyObject<'_, 'py> for Flat<'py, T> {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let array = object.cast::<PyArrayDyn<T>>()?;
        if array.is_c_contiguous() && array.data().is_aligned() {
            return Ok(Self(array.try_readonly()?));
        }
        let copy = array.call_method0("copy")?;
        Ok(Self(copy.cast::<PyArrayDyn<T>>()?.try_readonly()?))
    }
}

impl<T: Element> Deref for Flat<'_, T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        self.0.as_slice().expect("contiguous and aligned")
    }
}

/// Named columns of equal length, like Python's `Rows`.
pub struct Rows<'a, 'py> {
    columns: &'a Bound<'py, PyDict>,
    pub len: usize,
}

impl<'a, 'py> Rows<'a, 'py> {
    pub fn new(columns: &'a Bound<'py, PyDict>) -> PyResult<Self> {
        let first = columns.iter().next();
        let len = first.map_or(Ok(0), |(_, column)| column.len())?;
        Ok(Self { columns, len })
    }

    pub fn optional<T: Element>(&self, name: &str) -> PyResult<Option<Flat<'py, T>>> {
        let Some(column) = self.columns.get_item(name)? else {
            return Ok(None);
        };
        let column: Flat<T> = column.extract()?;
        require(column.len() == self.len, "the columns differ in length")?;
        Ok(Some(column))
    }

    pub fn column<T: Element>(&self, name: &str) -> PyResult<Flat<'py, T>> {
        let column = self.optional(name)?;
        column.ok_or_else(|| PyValueError::new_err(format!("there is no column {name}")))
    }

    pub fn writable<T: Element>(&self, name: &str) -> PyResult<PyReadwriteArray1<'py, T>> {
        let column: Array<T> = self.columns.as_any().get_item(name)?.cast_into()?;
        require(column.len() == self.len, "the columns differ in length")?;
        Ok(column.try_readwrite()?)
    }
}

/// Stores one field of some rows as a column.
pub fn set_column<R, T: Element>(
    columns: &Bound<'_, PyDict>,
    name: &str,
    rows: &[R],
    field: impl Fn(&R) -> T,
) -> PyResult<()> {
    columns.set_item(
        name,
        PyArray1::from_iter(columns.py(), rows.iter().map(field)),
    )
}

/// A view of an array that holds no objects.
pub fn bytes_of<'py>(array: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyArrayDyn<u8>>> {
    let py = array.py();
    let view = array.call_method1(intern!(py, "view"), (u8::get_dtype(py),))?;
    Ok(view.cast_into()?)
}

pub fn require(holds: bool, otherwise: &'static str) -> PyResult<()> {
    if holds {
        Ok(())
    } else {
        Err(PyValueError::new_err(otherwise))
    }
}
