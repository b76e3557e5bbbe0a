//! Queueing columns of records in a producer.

use std::ffi::CString;
use std::ptr::null_mut;

use numpy::PyReadonlyArray1;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::headers::Headers;
use super::librdkafka::{Argument, Bytes, COPY_VALUE, ErrorCode, Handle, Message, api};
use crate::byte_strings::ByteStrings;

type Strings<'py> = PyRef<'py, ByteStrings>;

/// The topic, then the values, keys, packed headers, partitions and timestamps, and then the names
/// and values of headers to add.
#[derive(FromPyObject)]
pub struct Batch<'py>(
    CString,
    Strings<'py>,
    Strings<'py>,
    Strings<'py>,
    PyReadonlyArray1<'py, i64>,
    PyReadonlyArray1<'py, i64>,
    Vec<(String, Strings<'py>)>,
);

/// A `Batch` whose columns are equally long.
pub struct Records<'a> {
    topic: &'a CString,
    values: &'a ByteStrings,
    keys: &'a ByteStrings,
    headers: &'a ByteStrings,
    partitions: &'a [i64],
    timestamps: &'a [i64],
    added: Vec<(&'a [u8], &'a ByteStrings)>,
}

impl Batch<'_> {
    pub fn checked(&self) -> PyResult<Records<'_>> {
        let Self(topic, values, keys, headers, partitions, timestamps, added) = self;
        let (partitions, timestamps) = (partitions.as_slice()?, timestamps.as_slice()?);
        let added: Vec<_> = added.iter().map(|(n, v)| (n.as_bytes(), &**v)).collect();
        let fixed = [
            keys.len(),
            headers.len(),
            partitions.len(),
            timestamps.len(),
        ];
        let mut lengths = added.iter().map(|(_, one)| one.len()).chain(fixed);
        if lengths.any(|length| length != values.len()) {
            return Err(PyValueError::new_err("the columns differ in length"));
        }
        Ok(Records {
            topic,
            values,
            keys,
            headers,
            partitions,
            timestamps,
            added,
        })
    }
}

impl Records<'_> {
    /// Queues the rows. Returns the first that was refused, or else their count.
    ///
    /// # Safety
    /// `producer` must be open.
    pub unsafe fn produce(&self, producer: Handle) -> usize {
        let api = api();
        let topic = unsafe { (api.rd_kafka_topic_new)(producer, self.topic.as_ptr(), null_mut()) };
        if topic.is_null() {
            return 0;
        }
        let mut rows = 0..self.values.len();
        let refused = rows.find(|row| !unsafe { self.produce_one(producer, topic, *row) });
        unsafe { (api.rd_kafka_topic_destroy)(topic) };
        refused.unwrap_or(self.values.len())
    }

    unsafe fn produce_one(&self, producer: Handle, topic: Handle, row: usize) -> bool {
        let (api, own) = (api(), || Headers::of(self.headers.get(row)));
        let headers = unsafe { (api.rd_kafka_headers_new)(own().count() + self.added.len()) };
        let added = self.added.iter().map(|(name, one)| (*name, one.get(row)));
        for (name, value) in own().chain(added) {
            let (add, Bytes { start, length }) = (api.rd_kafka_header_add, value.into());
            let name_length = name.len() as isize;
            unsafe { add(headers, name.as_ptr(), name_length, start, length as isize) };
        }
        let arguments = [
            Argument::topic(topic),
            Argument::partition(self.partitions[row] as i32),
            Argument::flags(COPY_VALUE),
            Argument::value(self.values.get(row).into()),
            Argument::key(self.keys.get(row).into()),
            Argument::timestamp(self.timestamps[row]),
            Argument::headers(headers),
        ];
        // SAFETY: it copies the key and the value, and owns the headers unless it fails.
        unsafe {
            let error = (api.rd_kafka_produceva)(producer, arguments.as_ptr(), arguments.len());
            if !error.is_null() {
                (api.rd_kafka_error_destroy)(error);
                (api.rd_kafka_headers_destroy)(headers);
            }
            error.is_null()
        }
    }
}

/// The error, topic, key and value of a record that was queued and not delivered.
#[derive(IntoPyObject)]
pub struct Failure(ErrorCode, String, Option<Vec<u8>>, Option<Vec<u8>>);

impl Failure {
    pub fn of(message: &Message) -> Self {
        let (key, value) = (message.key().map(Vec::from), message.value().map(Vec::from));
        Self(message.error, message.topic_name(), key, value)
    }
}
