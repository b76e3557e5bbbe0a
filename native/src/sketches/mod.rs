//! The inner loops of the sketches and the engine.
//!
//! They hold no state. Floating-point steps come in the order of their twins', so every bit agrees.

mod arguments;
mod bitmaps;
mod bloom;
mod clock;
mod counter_rows;
mod decay;
mod encoding;
mod hash_order;
mod hashing;
mod histogram;
mod key_counts;
mod log_buckets;
mod misra_gries;
mod owners;
mod spans;
mod word_index;

use pyo3::prelude::*;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    let functions = [
        wrap_pyfunction!(bitmaps::fingerprints, module),
        wrap_pyfunction!(bitmaps::set_cells, module),
        wrap_pyfunction!(bloom::bloom_add_new, module),
        wrap_pyfunction!(bloom::bloom_contains, module),
        wrap_pyfunction!(clock::follow_times, module),
        wrap_pyfunction!(encoding::encode_spans, module),
        wrap_pyfunction!(hashing::remix, module),
        wrap_pyfunction!(histogram::compact_histograms, module),
        wrap_pyfunction!(key_counts::count_keys, module),
        wrap_pyfunction!(log_buckets::bucket_keys, module),
        wrap_pyfunction!(misra_gries::count_and_prune, module),
        wrap_pyfunction!(owners::count_and_bound, module),
        wrap_pyfunction!(spans::bisect_spans, module),
        wrap_pyfunction!(spans::move_spans, module),
        wrap_pyfunction!(word_index::index_groups, module),
    ];
    functions
        .into_iter()
        .try_for_each(|function| module.add_function(function?))
}
