//! Turns a decoder's panic into an error. The Arrow and Parquet readers panic on some damaged files.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use super::BoxedError;

thread_local! {
    static DECODING: Cell<bool> = const { Cell::new(false) };
}

/// Sets a panic hook that passes on all panics but those that `guarded` turns into errors.
pub fn silence_decoder_panics() {
    static QUIET_HOOK: Once = Once::new();
    QUIET_HOOK.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !DECODING.get() {
                report(info);
            }
        }));
    });
}

/// Runs `decode`, whose state must be dropped if it fails.
pub fn guarded<T>(decode: impl FnOnce() -> Result<T, BoxedError>) -> Result<T, BoxedError> {
    let outer = DECODING.replace(true);
    let result = panic::catch_unwind(AssertUnwindSafe(decode));
    DECODING.set(outer);
    result.unwrap_or_else(|_| Err("the file is damaged".into()))
}
