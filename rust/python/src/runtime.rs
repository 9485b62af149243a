//! Errors, and running the core without the GIL so that Ctrl-C still works.

use std::sync::Mutex;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use pyo3::exceptions::{PyKeyboardInterrupt, PyMemoryError, PyValueError};
use pyo3::prelude::*;
use qgt_core::{Error, Result, Stop};

const TICK: Duration = Duration::from_millis(50);
/// Work of fewer nanoseconds than this needs no interrupting.
pub(crate) const BRIEF: f64 = 2e7;

/// The one place where the core's errors become exceptions.
pub(crate) trait OrRaise<T> {
    fn or_raise(self) -> PyResult<T>;
}

impl<T> OrRaise<T> for Result<T> {
    fn or_raise(self) -> PyResult<T> {
        self.map_err(|error| match error {
            Error::Invalid(message) => PyValueError::new_err(message),
            Error::OutOfMemory(_) => PyMemoryError::new_err(error.to_string()),
            Error::Interrupted => PyKeyboardInterrupt::new_err(()),
        })
    }
}

/// Runs `work` on a thread of its own. Python handles signals only on its main thread, so the
/// caller stays behind to check for them and to call `tick`. An exception from either stops the
/// work and is raised.
pub(crate) fn watched<T: Send>(
    py: Python<'_>,
    mut tick: impl FnMut() -> PyResult<()>,
    work: impl FnOnce(&Stop) -> Result<T> + Send,
) -> PyResult<T> {
    let stop = &Stop::default();
    let (running, ended) = channel::<()>();
    let ended = Mutex::new(ended);
    let is_running = || {
        ended.lock().is_ok_and(|ended| ended.recv_timeout(TICK) == Err(RecvTimeoutError::Timeout))
    };
    std::thread::scope(|scope| {
        let worker = std::thread::Builder::new().spawn_scoped(scope, move || {
            let _running = running;
            work(stop)
        })?;
        let mut watch = Ok(());
        while watch.is_ok() && py.detach(is_running) {
            watch = py.check_signals().and_then(|()| tick());
        }
        stop.raise();
        let result = py.detach(|| worker.join());
        watch?;
        result.unwrap_or_else(|panic| std::panic::resume_unwind(panic)).or_raise()
    })
}

/// Runs `work` without the GIL. If its `size`, roughly in nanoseconds, is too small to need
/// interrupting, it stays on this thread.
pub(crate) fn detached<T: Send>(
    py: Python<'_>,
    size: f64,
    work: impl FnOnce(&Stop) -> Result<T> + Send,
) -> PyResult<T> {
    if size < BRIEF {
        py.detach(|| work(&Stop::default())).or_raise()
    } else {
        watched(py, || Ok(()), work)
    }
}
