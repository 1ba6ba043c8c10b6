//! The settings that all of a caller's work shares.

use std::fmt;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use gnnc_runtime::Context;
use gnnc_store::DerivedCache;

use crate::process::ProcessGroup;
use crate::tables::BoundTables;
use crate::{Message, Result};

/// The entry to the API. It owns the number of threads, the cache folder and cancellation.
///
/// Sessions share nothing, so several can work at once in one process, and one can serve several threads. A clone
/// is cheap, and has the same [`CancelToken`]. No setting of a session changes a result, except its process group.
///
/// ```
/// use gnnc::Session;
///
/// let session = Session::new()
///     .with_threads(2.try_into()?)
///     .with_cache(std::env::temp_dir().join("gnnc-cache"))
///     .on_message(|message| eprintln!("{message:?}"));
/// # Ok::<(), std::num::TryFromIntError>(())
/// ```
#[derive(Clone)]
pub struct Session {
    /// A wrong `GNNC_SIMD` is reported by the first call that computes, since the other calls do not depend on it.
    base_context: Result<Context>,
    pub(crate) cache: Option<DerivedCache>,
    pub(crate) threads: Option<NonZeroUsize>,
    pub(crate) may_download: bool,
    group: Option<ProcessGroup>,
    cancel: CancelToken,
    handler: Arc<dyn Fn(Message) + Send + Sync>,
}

impl Session {
    /// A session that follows `GNNC_CACHE` and `GNNC_SIMD` as the command line does, and drops its messages.
    pub fn new() -> Self {
        Self {
            base_context: Context::from_env().map_err(crate::Error::from_runtime),
            cache: Some(DerivedCache::from_env()),
            threads: None,
            may_download: false,
            group: None,
            cancel: CancelToken::new(),
            handler: Arc::new(|_| {}),
        }
    }

    /// Computes on this many threads, whatever a spec's `run.threads` says.
    #[must_use]
    pub fn with_threads(self, threads: NonZeroUsize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// Keeps derived data, such as partitions and tables that outgrow memory, in this folder.
    ///
    /// Data sets that a spec names by `dataset.name` stay under `GNNC_DATA` or `GNNC_CACHE` for every session.
    #[must_use]
    pub fn with_cache(self, folder: impl Into<PathBuf>) -> Self {
        Self { cache: Some(DerivedCache::at(folder)), ..self }
    }

    /// Keeps no derived data, and computes it again whenever it is needed. Scratch files go to the system's
    /// temporary folder.
    #[must_use]
    pub fn without_cache(self) -> Self {
        Self { cache: None, ..self }
    }

    /// Sets whether a public data set that a spec names is downloaded when it is missing. By default it is not.
    #[must_use]
    pub fn with_downloads(self, may_download: bool) -> Self {
        Self { may_download, ..self }
    }

    /// Trains as one of the MPI ranks of `group`. Every rank must make the same calls, and only the first writes files.
    #[must_use]
    pub fn with_process_group(self, group: ProcessGroup) -> Self {
        Self { group: Some(group), ..self }
    }

    /// Obeys this token in place of the session's own.
    #[must_use]
    pub fn with_cancel_token(self, cancel: CancelToken) -> Self {
        Self { cancel, ..self }
    }

    /// Passes each note, warning and line of status to `handler`, which may be called on another thread.
    #[must_use]
    pub fn on_message(self, handler: impl Fn(Message) + Send + Sync + 'static) -> Self {
        Self { handler: Arc::new(handler), ..self }
    }

    /// The token that stops this session's fits.
    pub fn cancel_token(&self) -> CancelToken {
        self.cancel.clone()
    }

    /// The session's settings in the runtime's form, for work on `tables` by this process alone.
    pub(crate) fn context(&self, tables: &BoundTables) -> Result<Context> {
        let mut context = self.base_context.clone()?;
        // No system accepts this path, so nothing is found there or kept.
        context.cache = self.cache.clone().unwrap_or_else(|| DerivedCache::at("\0"));
        context.tables = tables.to_store()?;
        context.cancel = self.cancel.0.clone();
        Ok(context)
    }

    /// The session's settings for training on `tables`, which involves the other ranks if there are any.
    pub(crate) fn training_context(&self, tables: &BoundTables) -> Result<Context> {
        let mut context = self.context(tables)?;
        context.group = self.group.as_ref().map(|group| group.0.clone());
        Ok(context)
    }

    /// Whether this process writes the results. Of several ranks, only the first does.
    pub(crate) fn writes_files(&self) -> bool {
        self.group.as_ref().is_none_or(ProcessGroup::is_first)
    }

    /// Runs work that belongs to no spec on threads of its own, so that rayon's global pool stays the host's.
    pub(crate) fn on_own_threads<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads.map_or(0, usize::from)).build();
        pool.map_err(|cause| crate::Error::run(format!("cannot start threads: {cause}")))?.install(work)
    }

    pub(crate) fn send(&self, message: Message) {
        (self.handler)(message);
    }

    pub(crate) fn send_notes(&self, notes: &[String]) {
        notes.iter().for_each(|note| self.send(Message::Note(note)));
    }

    pub(crate) fn send_warnings(&self, warnings: &[String]) {
        warnings.iter().for_each(|warning| self.send(Message::Warning(warning)));
    }
}

impl Default for Session {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (cache, threads) = (self.cache.as_ref().and_then(DerivedCache::root), self.threads);
        f.debug_struct("Session").field("cache", &cache).field("threads", &threads).finish_non_exhaustive()
    }
}

/// Stops a session's fits from another thread or from a progress callback. Clones share one flag.
///
/// A fit ends with [`Error::Cancelled`](crate::Error::Cancelled) after the step that it is in. Loading and
/// planning are not interrupted, and nor is a fit on several ranks that has no run folder.
///
/// ```
/// use gnnc::{Error, FitOptions, Progress, Session, Spec};
///
/// let spec = Spec::from_file("examples/quickstart.yaml").with_override("train.epochs=5");
/// let session = Session::new().without_cache();
/// let token = session.cancel_token();
/// let options = FitOptions::new().on_progress(|progress| {
///     if let Progress::Epoch { epoch: 3, .. } = progress {
///         token.cancel();
///     }
/// });
/// assert!(matches!(session.fit(&spec, options), Err(Error::Cancelled)));
/// ```
#[derive(Clone, Debug, Default)]
pub struct CancelToken(Arc<AtomicBool>);

impl CancelToken {
    /// A token that has not been cancelled.
    pub fn new() -> Self {
        Self::default()
    }

    /// Stops the fits that are running, and each later one until [`reset`](Self::reset).
    pub fn cancel(&self) {
        self.0.store(true, Relaxed);
    }

    /// Lets fits run again.
    pub fn reset(&self) {
        self.0.store(false, Relaxed);
    }

    /// Whether fits are being stopped.
    pub fn is_cancelled(&self) -> bool {
        self.0.load(Relaxed)
    }
}

/// A token that is cancelled while the flag is true, for a flag that a signal handler sets.
impl From<Arc<AtomicBool>> for CancelToken {
    fn from(flag: Arc<AtomicBool>) -> Self {
        Self(flag)
    }
}
