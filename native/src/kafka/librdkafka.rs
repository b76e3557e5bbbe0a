//! The part of `rdkafka.h` that is in use, bound to the library that confluent-kafka has loaded.

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::path::PathBuf;
use std::sync::OnceLock;

use libloading::Library;
use pyo3::exceptions::PyOSError;
use pyo3::prelude::*;

/// Any of librdkafka's opaque types.
pub type Handle = *mut c_void;
pub type ErrorCode = c_int;

pub const NO_ERROR: ErrorCode = 0;
pub const COPY_VALUE: c_int = 2;

#[repr(C)]
pub struct Message {
    pub error: ErrorCode,
    pub topic: Handle,
    pub partition: i32,
    value: *const u8,
    value_length: usize,
    key: *const u8,
    key_length: usize,
    pub offset: i64,
    /// Of a produced message, what its producer attached to it.
    pub opaque: Handle,
}

impl Message {
    /// Of a consumer's error, its text.
    pub fn value(&self) -> Option<&[u8]> {
        // SAFETY: a message is only ever borrowed from librdkafka, which keeps its parts alive.
        unsafe { optional_bytes(self.value, self.value_length) }
    }

    pub fn key(&self) -> Option<&[u8]> {
        // SAFETY: as for the value.
        unsafe { optional_bytes(self.key, self.key_length) }
    }

    pub fn topic_name(&self) -> String {
        if self.topic.is_null() {
            return String::new();
        }
        // SAFETY: the message holds a reference to its topic, which owns the name.
        let name = unsafe { CStr::from_ptr((api().rd_kafka_topic_name)(self.topic)) };
        name.to_string_lossy().into_owned()
    }
}

/// # Safety
/// Unless it is null, `start` must point to `length` bytes that last for `'a`.
pub unsafe fn optional_bytes<'a>(start: *const u8, length: usize) -> Option<&'a [u8]> {
    (!start.is_null()).then(|| unsafe { std::slice::from_raw_parts(start, length) })
}

/// `rd_kafka_vu_t`: one argument of `rd_kafka_produceva`.
#[repr(C)]
pub struct Argument {
    kind: c_int,
    value: ArgumentValue,
}

#[repr(C)]
union ArgumentValue {
    pointer: Handle,
    int: c_int,
    long: i64,
    bytes: Bytes,
    padding: [u8; 64],
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct Bytes {
    pub start: *const u8,
    pub length: usize,
}

impl From<Option<&[u8]>> for Bytes {
    fn from(bytes: Option<&[u8]>) -> Self {
        Self {
            start: bytes.map_or(std::ptr::null(), <[u8]>::as_ptr),
            length: bytes.map_or(0, <[u8]>::len),
        }
    }
}

macro_rules! arguments {
    ($($name:ident = $kind:literal($field:ident: $type:ty)),*) => {
        impl Argument {
            $(pub fn $name($field: $type) -> Self {
                Self { kind: $kind, value: ArgumentValue { $field } }
            })*
        }
    };
}

arguments! {
    topic = 2(pointer: Handle),
    partition = 3(int: c_int),
    value = 4(bytes: Bytes),
    key = 5(bytes: Bytes),
    flags = 7(int: c_int),
    timestamp = 8(long: i64),
    headers = 10(pointer: Handle)
}

type Text = *const c_char;
type OnNew = unsafe extern "C" fn(Handle, Handle, Handle, *mut c_char, usize) -> ErrorCode;
type OnDestroy = unsafe extern "C" fn(Handle, Handle) -> ErrorCode;
type OnReport = unsafe extern "C" fn(Handle, *const Message, Handle) -> ErrorCode;
type OnMessage = unsafe extern "C" fn(*const Message, Handle);

macro_rules! functions {
    ($($name:ident($($argument:ty),*) $(-> $result:ty)?;)*) => {
        pub struct Api {
            $(pub $name: unsafe extern "C" fn($($argument),*) $(-> $result)?,)*
            _library: Library,
        }

        impl Api {
            unsafe fn of(library: Library) -> Result<Self, libloading::Error> {
                Ok(Self {
                    $($name: *unsafe { library.get(stringify!($name)) }?,)*
                    _library: library,
                })
            }
        }
    };
}

functions! {
    rd_kafka_conf_new() -> Handle;
    rd_kafka_conf_set(Handle, Text, Text, *mut c_char, usize) -> c_int;
    rd_kafka_conf_destroy(Handle);
    rd_kafka_conf_interceptor_add_on_new(Handle, Text, OnNew, Handle) -> ErrorCode;
    rd_kafka_interceptor_add_on_destroy(Handle, Text, OnDestroy, Handle) -> ErrorCode;
    rd_kafka_interceptor_add_on_acknowledgement(Handle, Text, OnReport, Handle) -> ErrorCode;
    rd_kafka_queue_new(Handle) -> Handle;
    rd_kafka_queue_get_partition(Handle, Text, i32) -> Handle;
    rd_kafka_queue_forward(Handle, Handle);
    rd_kafka_queue_length(Handle) -> usize;
    rd_kafka_queue_destroy(Handle);
    rd_kafka_consume_callback_queue(Handle, c_int, OnMessage, Handle) -> c_int;
    rd_kafka_message_timestamp(*const Message, *mut c_int) -> i64;
    rd_kafka_message_headers(*const Message, *mut Handle) -> ErrorCode;
    rd_kafka_header_get_all(Handle, usize, *mut Text, *mut *const u8, *mut usize) -> ErrorCode;
    rd_kafka_headers_new(usize) -> Handle;
    rd_kafka_header_add(Handle, *const u8, isize, *const u8, isize) -> ErrorCode;
    rd_kafka_headers_destroy(Handle);
    rd_kafka_topic_new(Handle, Text, Handle) -> Handle;
    rd_kafka_topic_name(Handle) -> Text;
    rd_kafka_topic_destroy(Handle);
    rd_kafka_produceva(Handle, *const Argument, usize) -> Handle;
    rd_kafka_error_destroy(Handle);
}

static API: OnceLock<Api> = OnceLock::new();

pub fn is_loaded() -> bool {
    API.get().is_some()
}

/// For code that has a client, which the plugin gives only after `load`.
pub fn api() -> &'static Api {
    API.get().expect("librdkafka is loaded before any client")
}

/// Finds librdkafka among what `binding` links to, and checks that it accepts `plugin`.
#[pyfunction]
pub fn load(binding: PathBuf, plugin: CString) -> PyResult<()> {
    // SAFETY: Python has loaded the binding already, and the signatures are those of `rdkafka.h`.
    let found = unsafe { Library::new(&binding).and_then(|library| Api::of(library)) };
    let found = found.map_err(|error| PyOSError::new_err(error.to_string()))?;
    let api = API.get_or_init(|| found);
    let mut cause = [0; 512];
    // SAFETY: the texts end in zeros, and the buffer is as long as is said.
    unsafe {
        let settings = (api.rd_kafka_conf_new)();
        let (key, room) = (c"plugin.library.paths".as_ptr(), cause.len() - 1);
        let outcome =
            (api.rd_kafka_conf_set)(settings, key, plugin.as_ptr(), cause.as_mut_ptr(), room);
        (api.rd_kafka_conf_destroy)(settings);
        if outcome != 0 {
            let cause = CStr::from_ptr(cause.as_ptr()).to_string_lossy();
            return Err(PyOSError::new_err(cause.into_owned()));
        }
    }
    Ok(())
}
