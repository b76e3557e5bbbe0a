//! Records between librdkafka and columns, through its public C interface.
//!
//! confluent-kafka makes and owns every client, so settings, sign-in, logs and transactions are
//! its own. librdkafka loads this library as a plugin, and thereby tells it of the client.

mod client;
mod fetching;
mod headers;
mod librdkafka;
mod producing;

use pyo3::prelude::*;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<client::Client>()?;
    module.add_function(wrap_pyfunction!(librdkafka::load, module)?)?;
    module.add_function(wrap_pyfunction!(headers::pack_headers, module)?)?;
    module.add_function(wrap_pyfunction!(headers::unpack_headers, module)?)?;
    module.add_function(wrap_pyfunction!(headers::header_values, module)?)?;
    module.add_function(wrap_pyfunction!(headers::split_last_header, module)?)
}
