//! Records that start with the id of a schema, and the schemas that Python has described.

use std::collections::BTreeMap;
use std::ops::Bound;

use pyo3::prelude::*;

use super::cursor::Cursor;
use super::json::Json;
use super::{avro, protobuf};
use crate::events::found::{Found, Paths};
use crate::padded::Padded;

/// Records with more levels or more values are declined. Python's limits are higher.
pub const MOST_LEVELS: usize = 32;
pub const MOST_VALUES: usize = 100_000;

/// As `schema_types.py` describes it.
#[derive(FromPyObject)]
pub struct SchemaType {
    pub kind: String,
    pub members: Vec<Member>,
    pub size: usize,
}

#[derive(FromPyObject)]
pub struct Member {
    pub name: String,
    pub of: usize,
    pub number: i32,
    pub label: String,
    pub oneof: Option<u32>,
}

pub enum Schema {
    Avro(avro::Schema),
    Protobuf(protobuf::Schema),
    Json,
}

/// By the prefix of their records. No prefix starts with another.
#[derive(Default)]
pub struct Schemas(BTreeMap<Vec<u8>, Schema>);

impl Schemas {
    pub fn add(&mut self, prefix: Vec<u8>, format: &str, types: &[SchemaType], paths: &Paths) {
        let schema = match format {
            "avro" => Schema::Avro(avro::Schema::new(types, paths)),
            "protobuf" => Schema::Protobuf(protobuf::Schema::new(types, paths)),
            _ => Schema::Json,
        };
        self.0.insert(prefix, schema);
    }

    /// `last` remembers the schema of the record before.
    #[inline]
    pub fn read<'a>(
        &'a self,
        padded: Padded,
        last: &mut Option<(&'a Vec<u8>, &'a Schema)>,
        json: &mut Json,
        found: &mut Found,
    ) -> Option<()> {
        let record = padded.record();
        let fits = |(prefix, _): &(&Vec<u8>, _)| record.starts_with(prefix);
        let (prefix, schema) = last.filter(fits).or_else(|| {
            let mut before = self
                .0
                .range::<[u8], _>((Bound::Unbounded, Bound::Included(record)));
            before.next_back().filter(fits)
        })?;
        *last = Some((prefix, schema));
        let payload = padded.without(prefix.len())?;
        match schema {
            Schema::Avro(schema) => schema.read(Cursor::new(payload), found),
            Schema::Protobuf(schema) => schema.read(Cursor::new(payload), found),
            Schema::Json => json.read(payload, found),
        }
    }
}

pub fn json_payload(record: Padded) -> Option<Padded> {
    match record.record().first()? {
        0 => record.without(5),
        1 => record.without(17),
        _ => Some(record),
    }
}

#[inline(always)]
pub fn zigzag(number: u64) -> i64 {
    (number >> 1).cast_signed() ^ -(number & 1).cast_signed()
}
