//! The plugin, and the hold that it gives on a client for as long as confluent-kafka keeps that.

use std::cell::Cell;
use std::ffi::{CStr, CString, c_char};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

use super::fetching::{Fetch, Queues};
use super::librdkafka::{ErrorCode, Handle, Message, NO_ERROR, api, is_loaded};
use super::producing::{Batch, Failure};

const NAME: &CStr = c"streamgauge";
const NOT_IMPLEMENTED: ErrorCode = -170;

/// A client that librdkafka has not yet destroyed.
struct Open {
    client: Handle,
    queues: Queues,
}

// SAFETY: librdkafka's clients and queues may be used from any thread.
unsafe impl Send for Open {}

#[derive(Default)]
struct Shared {
    /// Held during each use, so that the client's destruction waits for it.
    open: Mutex<Option<Open>>,
    failures: Mutex<Vec<Failure>>,
}

thread_local! {
    static JUST_OPENED: Cell<Option<Arc<Shared>>> = const { Cell::new(None) };
    /// A record that is refused at once is also reported, on the thread that tried to queue it.
    static IS_PRODUCING: Cell<bool> = const { Cell::new(false) };
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// What librdkafka calls in a library that `plugin.library.paths` names.
#[unsafe(no_mangle)]
unsafe extern "C" fn conf_init(settings: Handle, _: Handle, _: Handle, _: usize) -> ErrorCode {
    if !is_loaded() {
        return NOT_IMPLEMENTED;
    }
    let add = api().rd_kafka_conf_interceptor_add_on_new;
    unsafe { add(settings, NAME.as_ptr(), on_new, std::ptr::null_mut()) }
}

unsafe extern "C" fn on_new(
    client: Handle,
    _: Handle,
    _: Handle,
    _: *mut c_char,
    _: usize,
) -> ErrorCode {
    let (shared, queues) = (Arc::new(Shared::default()), Queues::default());
    *locked(&shared.open) = Some(Open { client, queues });
    // librdkafka has no call after its last report, so these few bytes are never freed.
    let kept = Arc::into_raw(Arc::clone(&shared)) as Handle;
    let (api, name) = (api(), NAME.as_ptr());
    let outcomes = unsafe {
        [
            (api.rd_kafka_interceptor_add_on_destroy)(client, name, on_destroy, kept),
            (api.rd_kafka_interceptor_add_on_acknowledgement)(client, name, on_report, kept),
        ]
    };
    JUST_OPENED.set((outcomes == [NO_ERROR; 2]).then_some(shared));
    NO_ERROR
}

unsafe extern "C" fn on_destroy(_: Handle, shared: Handle) -> ErrorCode {
    let shared = unsafe { &*shared.cast::<Shared>() };
    *locked(&shared.open) = None;
    *locked(&shared.failures) = Vec::new();
    NO_ERROR
}

unsafe extern "C" fn on_report(_: Handle, message: *const Message, shared: Handle) -> ErrorCode {
    let (message, shared) = unsafe { (&*message, &*shared.cast::<Shared>()) };
    // confluent-kafka attaches a callback to its own records, and reports those itself.
    if message.error != NO_ERROR && message.opaque.is_null() && !IS_PRODUCING.get() {
        let mut failures = locked(&shared.failures);
        // A client that is being destroyed purges its queue, and nobody will ask about that.
        if !matches!(shared.open.try_lock().as_deref(), Ok(None)) {
            failures.push(Failure::of(message));
        }
    }
    NO_ERROR
}

#[pyclass(frozen)]
pub struct Client(Arc<Shared>);

impl Client {
    fn with_open<T>(&self, work: impl FnOnce(&mut Open) -> T) -> PyResult<T> {
        let found = locked(&self.0.open).as_mut().map(work);
        found.ok_or_else(|| PyRuntimeError::new_err("the Kafka client is closed"))
    }
}

#[pymethods]
impl Client {
    /// The client that this thread has just made, with the plugin among its settings.
    #[new]
    fn new() -> PyResult<Self> {
        let found = JUST_OPENED.take().map(Self);
        found.ok_or_else(|| PyRuntimeError::new_err("no Kafka client has loaded the plugin"))
    }

    fn claim(&self, topic: CString, partition: i32) -> PyResult<()> {
        // SAFETY: the client is open.
        self.with_open(|open| unsafe { open.queues.claim(open.client, topic, partition) })
    }

    fn fetch(
        &self,
        py: Python<'_>,
        seconds: f64,
        wanted: usize,
        rows: usize,
        headers: bool,
    ) -> PyResult<Vec<Fetch>> {
        let timeout = Duration::try_from_secs_f64(seconds).unwrap_or_default();
        py.detach(|| self.with_open(|open| open.queues.fetch(timeout, wanted, rows, headers)))
    }

    fn produce(&self, py: Python<'_>, batch: Batch<'_>) -> PyResult<usize> {
        let records = batch.checked()?;
        py.detach(|| {
            IS_PRODUCING.set(true);
            // SAFETY: the client is open.
            let stop = self.with_open(|open| unsafe { records.produce(open.client) });
            IS_PRODUCING.set(false);
            stop
        })
    }

    fn take_failures(&self) -> Vec<Failure> {
        std::mem::take(&mut locked(&self.0.failures))
    }
}
