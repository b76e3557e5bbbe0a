//! Records to columns, without a Python object for each value.
//!
//! Only plain records are read. Whatever needs a rule or a message is declined and left to the
//! Python decoder, which thus remains the one definition of what a record means.

mod cells;
mod formats;
mod found;
mod json_lines;
mod murmur;
mod partitioner;
mod reader;
mod table;
mod texts;
mod times;

use pyo3::prelude::*;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(partitioner::murmur2, module)?)?;
    module.add_function(wrap_pyfunction!(json_lines::object_lines, module)?)?;
    module.add_class::<cells::Cells>()?;
    module.add_class::<reader::Reader>()?;
    module.add_class::<table::Rows>()
}
