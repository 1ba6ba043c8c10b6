//! Reads a table on several threads, and hands the results to one consumer in order.

use std::sync::mpsc::sync_channel;
use std::thread;

use crate::error::{Error, Result};

/// The most items that a thread may prepare ahead of the consumer.
const AHEAD: usize = 4;

/// Reads pieces in parallel. `produce` sends the items of one piece, and `consume` gets all items piece by
/// piece, so the first fault in the input is the one that is reported.
pub fn ahead<T: Send>(
    pieces: usize,
    produce: impl Fn(usize, &dyn Fn(T) -> Result<()>) -> Result<()> + Sync,
    mut consume: impl FnMut(T) -> Result<()>,
) -> Result<()> {
    let (threads, produce) = (rayon::current_num_threads().min(pieces), &produce);
    thread::scope(|scope| {
        let spawn = |first| {
            // A worker sends `None` at the end of each piece of the table.
            let (sender, receiver) = sync_channel::<Result<Option<T>>>(AHEAD);
            scope.spawn(move || {
                // Sending fails once the consumer has stopped, and then nobody sees this error.
                let send = |item| sender.send(Ok(Some(item))).map_err(|_| Error::Invalid("stopped".into()));
                for piece in (first..pieces).step_by(threads) {
                    if sender.send(produce(piece, &send).map(|()| None)).is_err() {
                        break;
                    }
                }
            });
            receiver
        };
        let receivers: Vec<_> = (0..threads).map(spawn).collect();
        for receiver in receivers.iter().cycle().take(pieces) {
            // A channel closes early only if its worker panics, and the thread scope passes that panic on.
            while let Some(item) = receiver.recv().unwrap_or(Ok(None))? {
                consume(item)?;
            }
        }
        Ok(())
    })
}
