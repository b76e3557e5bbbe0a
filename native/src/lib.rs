//! Streamgauge's compiled core. Everything here has a twin in Python, which it must equal.
//!
//! Each submodule is described for Python by the stub of its name in `streamgauge/compiled/`.

mod byte_strings;
mod events;
mod kafka;
mod padded;
mod sketches;

use pyo3::prelude::*;

type Register = fn(&Bound<'_, PyModule>) -> PyResult<()>;

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    let parts: [(&str, Register); 4] = [
        ("byte_strings", byte_strings::register),
        ("events", events::register),
        ("kafka", kafka::register),
        ("sketches", sketches::register),
    ];
    for (name, register) in parts {
        let part = PyModule::new(module.py(), name)?;
        register(&part)?;
        module.add(name, part)?;
    }
    Ok(())
}
