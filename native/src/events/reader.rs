//! The loop over a batch's records, for every format.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::cells::{Cell, Cells};
use super::formats::access_log::AccessLog;
use super::formats::json::Json;
use super::formats::logfmt;
use super::formats::registry::{SchemaType, Schemas, json_payload};
use super::found::{Found, Paths, ROOT, require, utf8};
use super::table::Rows;
use crate::byte_strings::ByteStrings;

/// A column for each field, and the rows that were declined. Those are missing in all.
type Columns = (Vec<Cells>, Vec<usize>);

#[pyclass]
pub struct Reader {
    paths: Paths,
    longest: usize,
    schemas: Schemas,
}

#[pymethods]
impl Reader {
    /// `fields` has each field's chains of keys. Records over `longest` bytes are declined.
    #[new]
    fn new(fields: Vec<Vec<Vec<String>>>, longest: usize) -> Self {
        Self {
            paths: Paths::new(&fields),
            longest,
            schemas: Schemas::default(),
        }
    }

    /// The records that start with `prefix` go on with a value of the first of these types.
    fn add_schema(&mut self, prefix: Vec<u8>, format: &str, types: Vec<SchemaType>) {
        let names = types
            .iter()
            .flat_map(|one| &one.members)
            .map(|member| &member.name);
        // A symbol is a value that the record's own size does not bound.
        if names.into_iter().all(|name| name.len() <= self.longest) {
            self.schemas.add(prefix, format, &types, &self.paths);
        }
    }

    fn read(&self, format: &str, records: &ByteStrings) -> PyResult<Columns> {
        let records = records
            .padded()
            .map(|one| one.filter(|record| record.len() <= self.longest));
        let (mut json, mut buffer) = (Json::default(), Vec::new());
        Ok(match format {
            "json" => self.columns(records, |record, found| json.read(record, found)),
            "json_schema" => self.columns(records, |record, found| {
                json.read(json_payload(record)?, found)
            }),
            "avro" | "protobuf" => {
                let mut last = None;
                self.columns(records, |record, found| {
                    self.schemas.read(record, &mut last, &mut json, found)
                })
            }
            "access_log" => {
                let log = AccessLog::new(&self.paths);
                self.columns(records, |line, found| log.read(line, &mut buffer, found))
            }
            "logfmt" => self.columns(records, |line, found| {
                logfmt::read(line, &mut buffer, found)
            }),
            "text" => {
                let node = self.paths.child(ROOT, b"value");
                self.columns(records, |line, found| {
                    node.map_or(Some(()), |node| found.text(node, utf8(line.record())?))
                })
            }
            _ => return Err(PyValueError::new_err("unknown format")),
        })
    }

    /// The rows of a table whose columns have these names. An empty cell is missing.
    fn read_table(&self, rows: &Rows, names: Vec<String>) -> Columns {
        let named = names
            .iter()
            .enumerate()
            .filter(|(_, name)| !name.is_empty());
        let in_use = |(column, name): (usize, &String)| {
            Some((column, self.paths.child(ROOT, name.as_bytes())?))
        };
        let nodes: Vec<_> = named.filter_map(in_use).collect();
        let header: usize = names.iter().map(|name| name.len() + 1).sum();
        self.columns(rows.iter().map(Some), |row, found| {
            require(header + row.size() <= self.longest)?;
            nodes
                .iter()
                .try_for_each(|(column, node)| match row.cell(*column)? {
                    [] => found.set(*node, Cell::Missing),
                    text => found.text(*node, text),
                })
        })
    }
}

impl Reader {
    fn columns<Record>(
        &self,
        records: impl ExactSizeIterator<Item = Option<Record>>,
        mut read: impl FnMut(Record, &mut Found) -> Option<()>,
    ) -> Columns {
        let (mut found, mut declined) = (Found::new(&self.paths, records.len()), Vec::new());
        for (row, record) in records.enumerate() {
            found.row = row;
            if record.and_then(|record| read(record, &mut found)).is_none() {
                found.clear();
                declined.push(row);
            }
        }
        (found.finish(), declined)
    }
}
