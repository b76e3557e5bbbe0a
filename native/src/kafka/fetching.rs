//! Copying a consumer's records into columns.
//!
//! The partitions' queues are forwarded to one of our own. The consumer's queue would also run
//! confluent-kafka's callbacks, which work only inside one of its own calls.

use std::collections::HashMap;
use std::ffi::{CStr, CString};
use std::ptr::{null, null_mut};
use std::time::{Duration, Instant};

use numpy::IntoPyArray;
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use super::headers;
use super::librdkafka::{ErrorCode, Handle, Message, NO_ERROR, api, optional_bytes};
use crate::byte_strings::Builder;

/// Longer than librdkafka takes to parse one partition's part of a response.
const LULL: Duration = Duration::from_millis(1);

struct Queue(Handle);

impl Queue {
    /// Until it has messages and has stopped growing. Taking them while librdkafka's thread makes
    /// more costs both threads half as much again, in contended locks and cache lines.
    fn await_lull(&self, deadline: Instant) {
        // SAFETY: the queue is open.
        let length = || unsafe { (api().rd_kafka_queue_length)(self.0) };
        let mut before = length();
        while Instant::now() + LULL < deadline {
            std::thread::sleep(LULL);
            match length() {
                now if now == before && now > 0 => return,
                now => before = now,
            }
        }
    }
}

impl Drop for Queue {
    fn drop(&mut self) {
        // SAFETY: queues are dropped before their client is destroyed.
        unsafe { (api().rd_kafka_queue_destroy)(self.0) }
    }
}

#[derive(Default)]
pub struct Queues {
    /// Those that have stopped too. A response that is being parsed at the stop still reaches the
    /// partition's queue, and librdkafka frees its outdated messages only when they are asked for.
    partitions: HashMap<(CString, i32), Queue>,
    joint: Option<Queue>,
    /// The most bytes of values in one of the latest fetches, by which the next buffer is sized.
    usual_bytes: usize,
    /// Whether the last call got all that it wanted.
    is_busy: bool,
}

impl Queues {
    /// # Safety
    /// `client` must be open, and the same in every call.
    pub unsafe fn claim(&mut self, client: Handle, topic: CString, partition: i32) {
        let api = api();
        let new = || Queue(unsafe { (api.rd_kafka_queue_new)(client) });
        let joint = self.joint.get_or_insert_with(new);
        let queue =
            unsafe { (api.rd_kafka_queue_get_partition)(client, topic.as_ptr(), partition) };
        if !queue.is_null() {
            unsafe { (api.rd_kafka_queue_forward)(queue, joint.0) };
            self.partitions.insert((topic, partition), Queue(queue));
        }
    }

    /// Waits for `wanted` messages, but takes all that are there: librdkafka's bound on its queue
    /// would not hold if some were put back. No fetch has more than `rows`.
    pub fn fetch(
        &mut self,
        timeout: Duration,
        wanted: usize,
        rows: usize,
        headers: bool,
    ) -> Vec<Fetch> {
        let (api, deadline) = (api(), Instant::now() + timeout);
        let Some(joint) = &self.joint else {
            std::thread::sleep(timeout);
            return Vec::new();
        };
        for queue in self.partitions.values() {
            // A partition's stop undoes this, and may come after the partition is claimed again.
            unsafe { (api.rd_kafka_queue_forward)(queue.0, joint.0) };
        }
        let mut collected = Collected {
            fetches: Vec::new(),
            topic: null_mut(),
            current: 0,
            messages: 0,
            rows,
            headers,
            usual_bytes: self.usual_bytes,
        };
        loop {
            if self.is_busy {
                joint.await_lull(deadline);
            }
            let left = deadline.saturating_duration_since(Instant::now());
            let (wait, target) = (left.as_millis() as i32, (&raw mut collected).cast());
            // SAFETY: the callback runs within the call, while nothing else uses `collected`.
            unsafe { (api.rd_kafka_consume_callback_queue)(joint.0, wait, collect, target) };
            if collected.messages >= wanted || wait == 0 {
                let sizes = collected.fetches.iter().map(|fetch| fetch.value_bytes);
                self.usual_bytes = sizes.max().unwrap_or(self.usual_bytes);
                self.is_busy = collected.messages >= wanted;
                return collected.fetches;
            }
        }
    }
}

struct Collected {
    fetches: Vec<Fetch>,
    /// The topic of the last message, and its fetch.
    topic: Handle,
    current: usize,
    messages: usize,
    rows: usize,
    headers: bool,
    usual_bytes: usize,
}

unsafe extern "C" fn collect(message: *const Message, collected: Handle) {
    let (message, collected) = unsafe { (&*message, &mut *collected.cast::<Collected>()) };
    collected.messages += 1;
    let headers = collected.headers;
    collected.fetch_for(message).add(message, headers);
}

impl Collected {
    #[inline]
    fn fetch_for(&mut self, message: &Message) -> &mut Fetch {
        let has_room = |fetch: &Fetch| fetch.offsets.len() < self.rows;
        // After an error the topic may be gone, and another could come to have its address.
        let is_same = message.topic == self.topic && message.error == NO_ERROR;
        if !(is_same && self.fetches.get(self.current).is_some_and(has_room)) {
            let topic = message.topic_name();
            let last = self.fetches.iter().rposition(|fetch| fetch.topic == topic);
            self.current = match last {
                Some(last) if has_room(&self.fetches[last]) => last,
                _ => {
                    let bytes = self.usual_bytes + self.usual_bytes / 16;
                    self.fetches.push(Fetch::new(topic, self.rows, bytes));
                    self.fetches.len() - 1
                }
            };
            self.topic = if message.error == NO_ERROR {
                message.topic
            } else {
                null_mut()
            };
        }
        &mut self.fetches[self.current]
    }
}

#[derive(IntoPyObject)]
enum Entry {
    /// A partition, and the first row and the end of its consecutive records.
    Run(i32, usize, usize),
    /// A partition, an offset, and an error with its text. The end of a partition is one too.
    Event(i32, i64, ErrorCode, String),
}

/// Messages of one topic.
pub struct Fetch {
    topic: String,
    entries: Vec<Entry>,
    values: Builder,
    keys: Builder,
    headers: Builder,
    offsets: Vec<i64>,
    timestamps: Vec<i64>,
    value_bytes: usize,
    /// The row and the partition of each header that was left out, as its name is not UTF-8.
    lost_headers: Vec<(usize, i32)>,
}

impl Fetch {
    fn new(topic: String, rows: usize, bytes: usize) -> Self {
        Self {
            topic,
            entries: Vec::new(),
            values: Builder::with_capacity(rows, bytes),
            keys: Builder::with_capacity(rows, 0),
            headers: Builder::with_capacity(rows, 0),
            offsets: Vec::with_capacity(rows),
            timestamps: Vec::with_capacity(rows),
            value_bytes: 0,
            lost_headers: Vec::new(),
        }
    }

    #[inline]
    fn add(&mut self, message: &Message, headers: bool) {
        let (partition, offset, value) = (message.partition, message.offset, message.value());
        if message.error != NO_ERROR {
            let text = String::from_utf8_lossy(value.unwrap_or_default()).into_owned();
            let event = Entry::Event(partition, offset, message.error, text);
            return self.entries.push(event);
        }
        let (row, rises) = (self.offsets.len(), self.offsets.last() < Some(&offset));
        match self.entries.last_mut() {
            Some(Entry::Run(last, _, stop)) if *last == partition && rises => *stop += 1,
            _ => self.entries.push(Entry::Run(partition, row, row + 1)),
        }
        self.values.push(value);
        self.value_bytes += value.map_or(0, <[u8]>::len);
        self.keys.push(message.key());
        self.offsets.push(offset);
        // SAFETY: the message is librdkafka's.
        let timestamp = unsafe { (api().rd_kafka_message_timestamp)(message, null_mut()) };
        self.timestamps.push(timestamp);
        if headers {
            self.add_headers(message, row);
        } else {
            self.headers.push(None);
        }
    }

    #[inline]
    fn add_headers(&mut self, message: &Message, row: usize) {
        let (api, mut list) = (api(), null_mut());
        // SAFETY: the message owns its headers, and outlasts this function.
        if unsafe { (api.rd_kafka_message_headers)(message, &mut list) } != NO_ERROR {
            return self.headers.push(None);
        }
        let nth = |index| unsafe {
            let (mut name, mut value, mut length) = (null(), null(), 0);
            let get = api.rd_kafka_header_get_all;
            (get(list, index, &mut name, &mut value, &mut length) == NO_ERROR).then(|| {
                (
                    CStr::from_ptr(name).to_bytes(),
                    optional_bytes(value, length),
                )
            })
        };
        let is_readable = |(name, _): &headers::Header<'_>| {
            let readable = name.is_ascii() || str::from_utf8(name).is_ok();
            if !readable {
                self.lost_headers.push((row, message.partition));
            }
            readable
        };
        let mut readable = (0..).map_while(nth).filter(is_readable).peekable();
        if readable.peek().is_none() {
            return self.headers.push(None);
        }
        let write = |bytes: &mut Vec<u8>| readable.for_each(|one| headers::write(bytes, one));
        self.headers.push_with(write);
    }
}

impl<'py> IntoPyObject<'py> for Fetch {
    type Target = PyTuple;
    type Output = Bound<'py, PyTuple>;
    type Error = PyErr;

    fn into_pyobject(mut self, py: Python<'py>) -> PyResult<Self::Output> {
        // Many small fetches may wait for a commit, and their spare room would not be counted.
        self.offsets.shrink_to_fit();
        self.timestamps.shrink_to_fit();
        let columns = (
            self.values.finish(),
            self.keys.finish(),
            self.headers.finish(),
            self.offsets.into_pyarray(py),
            self.timestamps.into_pyarray(py),
        );
        (self.topic, self.entries, columns, self.lost_headers).into_pyobject(py)
    }
}
