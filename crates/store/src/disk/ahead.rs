//! Prefetches an iterator's items on another thread.

use std::sync::mpsc::{Receiver, sync_channel};
use std::thread::JoinHandle;

use super::rows::{no_thread, reader};
use crate::error::Result;

/// Prefetches an iterator: if `wanted`, a thread makes each item while the one before it is in use.
pub fn ahead<T: Send + 'static>(
    wanted: bool,
    mut items: impl Iterator<Item = Result<T>> + Send + 'static,
) -> Box<dyn Iterator<Item = Result<T>>> {
    if !wanted {
        return Box::new(items);
    }
    let (sender, receiver) = sync_channel(0);
    match reader().spawn(move || items.try_for_each(|item| sender.send(item).ok())) {
        Ok(thread) => Box::new(PrefetchReceiver(Some((receiver, thread)))),
        Err(cause) => Box::new(std::iter::once(Err(no_thread(cause)))),
    }
}

/// The receiving end of a prefetching thread.
struct PrefetchReceiver<T>(Option<(Receiver<T>, JoinHandle<Option<()>>)>);

impl<T> Iterator for PrefetchReceiver<T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        let item = self.0.as_ref()?.0.recv().ok();
        // A panic in the thread must not be mistaken for the end of the items.
        if item.is_none()
            && let Err(panic) = self.0.take()?.1.join()
        {
            std::panic::resume_unwind(panic);
        }
        item
    }
}

impl<T> Drop for PrefetchReceiver<T> {
    fn drop(&mut self) {
        if let Some((receiver, thread)) = self.0.take() {
            drop(receiver);
            thread.join().ok();
        }
    }
}
