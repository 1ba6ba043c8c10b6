//! The few calls that gnnc makes into an MPI library, which is loaded at run time.
//!
//! There are two binary interfaces. Open MPI's handles are the addresses of its symbols, and MPICH's, which Intel
//! MPI, MVAPICH and Cray MPI share, are the integers of its `mpi.h`. Only collectives are used, since the layout of
//! a status differs too.
#![allow(unsafe_code)]

use std::ffi::{OsStr, c_char, c_int, c_void};
use std::ptr::null_mut;

use libloading::Library;

const THREAD_MULTIPLE: c_int = 3;
const MPICH_COMM_WORLD: c_int = 0x4400_0000;
const MPICH_UINT32_T: c_int = 0x4c00_043d;
const MPICH_ERRORS_RETURN: c_int = 0x5400_0001;
/// This buffer size exceeds the longest error message or host name of either MPI library.
const TEXT_BYTES: usize = 1024;
pub const COMMUNICATORS: usize = 4;

/// One buffer of words for each rank, concatenated. `counts` has their lengths.
pub struct RankBuffers {
    pub words: Vec<u32>,
    pub counts: Vec<usize>,
}

/// An initialised MPI library, with [`COMMUNICATORS`] duplicates of `MPI_COMM_WORLD`.
pub trait Mpi: Send + Sync {
    fn rank_info(&self) -> &RankInfo;

    /// Sends piece `k` to rank `k`, which expects its length in `counts`. While the words are on their way, `wait`
    /// is called until it gives false. That abandons the exchange, and the result is then None.
    ///
    /// One thread at a time may use a communicator, and one in all unless [`RankInfo::is_thread_safe`].
    fn all_to_all(
        &self,
        communicator: usize,
        sent: RankBuffers,
        counts: Vec<usize>,
        wait: &mut dyn FnMut() -> bool,
    ) -> Result<Option<RankBuffers>, String>;

    fn finalize(&self);

    fn abort(&self, status: u8) -> !;
}

pub struct RankInfo {
    pub rank: usize,
    pub size: usize,
    pub host: String,
    pub is_thread_safe: bool,
}

/// An MPI library that is loaded but not yet initialised.
pub struct MpiLibrary(Library);

impl MpiLibrary {
    pub fn open(path: &OsStr) -> Result<Self, String> {
        let describe = |error: libloading::Error| {
            std::error::Error::source(&error).map_or_else(|| error.to_string(), ToString::to_string)
        };
        // Open MPI's plug-ins look its symbols up globally.
        #[cfg(unix)]
        // SAFETY: the file is an MPI library, whose initialisers have no preconditions.
        let library = unsafe {
            use libloading::os::unix::{Library, RTLD_GLOBAL, RTLD_NOW};
            Library::open(Some(path), RTLD_NOW | RTLD_GLOBAL).map(Into::into)
        };
        #[cfg(not(unix))]
        // SAFETY: as above.
        let library = unsafe { Library::new(path) };
        library.map(Self).map_err(describe)
    }

    /// Calls `MPI_Init_thread`, which a process may do only once.
    pub fn initialize(self) -> Result<Box<dyn Mpi>, String> {
        // The library stays until the process ends, since it has threads of its own.
        let library: &'static Library = Box::leak(Box::new(self.0));
        // SAFETY: the symbols' addresses are only handed back to the library.
        let address =
            |name| unsafe { symbol::<*const c_void>(library, name).map(|it| it.expose_provenance()) };
        if let Ok(group) = address("ompi_mpi_comm_world") {
            let handles = [group, address("ompi_mpi_uint32_t")?, address("ompi_mpi_errors_return")?];
            // SAFETY: the library is Open MPI, whose handles are as wide as a pointer.
            return unsafe { MpiFunctions::<usize>::initialize(library, handles) };
        }
        // SAFETY: every MPI 3 library has this signature, and fills at most `MPI_MAX_LIBRARY_VERSION_STRING` bytes.
        let version = unsafe { text(symbol(library, "MPI_Get_library_version")?, 1 << 16) };
        let is_standard_abi = address("MPI_Abi_get_version").is_ok() && address("MPIR_Dup_fn").is_err();
        if is_standard_abi || !["MPICH", "Intel(R) MPI", "MVAPICH"].iter().any(|name| version.contains(name))
        {
            return Err(format!("it has neither Open MPI's interface nor MPICH's: {}", version.trim()));
        }
        // SAFETY: the library has MPICH's interface, whose handles are these integers.
        unsafe {
            MpiFunctions::<c_int>::initialize(
                library,
                [MPICH_COMM_WORLD, MPICH_UINT32_T, MPICH_ERRORS_RETURN],
            )
        }
    }
}

/// # Safety
///
/// `T` must be the symbol's type.
unsafe fn symbol<T: Copy>(library: &'static Library, name: &str) -> Result<T, String> {
    // SAFETY: the caller vouches for the type, and the library is never unloaded.
    unsafe { library.get::<T>(name.as_bytes()) }.map(|found| *found).map_err(|_| format!("it has no {name}"))
}

/// # Safety
///
/// `get` must write at most `most` bytes.
unsafe fn text(get: unsafe extern "C" fn(*mut c_char, *mut c_int) -> c_int, most: usize) -> String {
    let (mut bytes, mut length) = (vec![0u8; most], 0);
    // SAFETY: the buffer has the size that the caller vouches for.
    unsafe { get(bytes.as_mut_ptr().cast(), &mut length) };
    until_zero(&bytes)
}

fn until_zero(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next().unwrap_or_default()).into()
}

type MpiCounts = *const c_int;

/// The MPI functions and handles that gnnc uses. `H` is the library's type of handle.
struct MpiFunctions<H> {
    start: unsafe extern "C" fn(
        *const u32,
        MpiCounts,
        MpiCounts,
        H,
        *mut u32,
        MpiCounts,
        MpiCounts,
        H,
        H,
        *mut H,
    ) -> c_int,
    test: unsafe extern "C" fn(*mut H, *mut c_int, *mut c_void) -> c_int,
    error_string: unsafe extern "C" fn(c_int, *mut c_char, *mut c_int) -> c_int,
    finalize: unsafe extern "C" fn() -> c_int,
    abort: unsafe extern "C" fn(H, c_int) -> c_int,
    group: H,
    word: H,
    communicators: [H; COMMUNICATORS],
    info: RankInfo,
}

impl<H: Copy + Default + Send + Sync + 'static> MpiFunctions<H> {
    /// # Safety
    ///
    /// The handles must be the library's `MPI_COMM_WORLD`, `MPI_UINT32_T` and `MPI_ERRORS_RETURN`.
    unsafe fn initialize(
        library: &'static Library,
        [group, word, returns]: [H; 3],
    ) -> Result<Box<dyn Mpi>, String> {
        type Init = unsafe extern "C" fn(*mut c_int, *mut c_void, c_int, *mut c_int) -> c_int;
        type Query<H, T> = unsafe extern "C" fn(H, *mut T) -> c_int;
        let check = |status| {
            if status == 0 { Ok(()) } else { Err(format!("it failed to start, with code {status}")) }
        };
        let ([mut level, mut rank, mut size], mut communicators) = ([0; 3], [H::default(); COMMUNICATORS]);
        // SAFETY: each type is the signature that the MPI standard gives, and each pointer is to a live local.
        unsafe {
            check(symbol::<Init>(library, "MPI_Init_thread")?(
                null_mut(),
                null_mut(),
                THREAD_MULTIPLE,
                &mut level,
            ))?;
            check(symbol::<unsafe extern "C" fn(H, H) -> c_int>(library, "MPI_Comm_set_errhandler")?(
                group, returns,
            ))?;
            check(symbol::<Query<H, c_int>>(library, "MPI_Comm_rank")?(group, &mut rank))?;
            check(symbol::<Query<H, c_int>>(library, "MPI_Comm_size")?(group, &mut size))?;
            for communicator in &mut communicators {
                check(symbol::<Query<H, H>>(library, "MPI_Comm_dup")?(group, communicator))?;
            }
            let host = text(symbol(library, "MPI_Get_processor_name")?, TEXT_BYTES);
            Ok(Box::new(Self {
                start: symbol(library, "MPI_Ialltoallv")?,
                test: symbol(library, "MPI_Test")?,
                error_string: symbol(library, "MPI_Error_string")?,
                finalize: symbol(library, "MPI_Finalize")?,
                abort: symbol(library, "MPI_Abort")?,
                group,
                word,
                communicators,
                info: RankInfo {
                    rank: rank as usize,
                    size: size as usize,
                    host,
                    is_thread_safe: level == THREAD_MULTIPLE,
                },
            }))
        }
    }

    fn check(&self, status: c_int) -> Result<(), String> {
        if status == 0 {
            return Ok(());
        }
        let (mut bytes, mut length) = ([0u8; TEXT_BYTES], 0);
        // SAFETY: the buffer is longer than `MPI_MAX_ERROR_STRING`.
        unsafe { (self.error_string)(status, bytes.as_mut_ptr().cast(), &mut length) };
        Err(until_zero(&bytes))
    }
}

/// The counts and the offsets, as MPI takes them.
fn layout(counts: &[usize]) -> Result<[Vec<c_int>; 2], String> {
    if c_int::try_from(counts.iter().sum::<usize>()).is_err() {
        return Err(
            "one exchange would carry more than 8 GiB; use more ranks, or a smaller macrobatch".into()
        );
    }
    let counts: Vec<c_int> = counts.iter().map(|&count| count as c_int).collect();
    let offsets = counts.iter().scan(0, |next, count| Some(std::mem::replace(next, *next + count))).collect();
    Ok([counts, offsets])
}

impl<H: Copy + Default + Send + Sync + 'static> Mpi for MpiFunctions<H> {
    fn rank_info(&self) -> &RankInfo {
        &self.info
    }

    fn all_to_all(
        &self,
        communicator: usize,
        sent: RankBuffers,
        counts: Vec<usize>,
        wait: &mut dyn FnMut() -> bool,
    ) -> Result<Option<RankBuffers>, String> {
        assert_eq!([sent.counts.len(), counts.len()], [self.info.size; 2], "each rank has a piece");
        assert_eq!(sent.counts.iter().sum::<usize>(), sent.words.len(), "the pieces fill the buffer");
        let (from, to, total) = (layout(&sent.counts)?, layout(&counts)?, counts.iter().sum::<usize>());
        // Empty buffers would share an address, which MPICH refuses.
        let mut words = vec![0; total.max(1)];
        let (mut request, mut is_done, mut status) = (H::default(), 0, [0u64; 8]);
        // SAFETY: both buffers cover their layouts. They and the layouts outlive the exchange: unless it is seen to
        // end, they are leaked below. `status` is larger than either library's.
        let mut outcome = self.check(unsafe {
            (self.start)(
                sent.words.as_ptr(),
                from[0].as_ptr(),
                from[1].as_ptr(),
                self.word,
                words.as_mut_ptr(),
                to[0].as_ptr(),
                to[1].as_ptr(),
                self.word,
                self.communicators[communicator],
                &mut request,
            )
        });
        while outcome.is_ok() && is_done == 0 {
            // SAFETY: the request is in progress.
            outcome =
                self.check(unsafe { (self.test)(&mut request, &mut is_done, status.as_mut_ptr().cast()) });
            if outcome.is_err() || is_done == 0 && !wait() {
                std::mem::forget((sent, words, from, to));
                return outcome.map(|()| None);
            }
        }
        words.truncate(total);
        outcome.map(|()| Some(RankBuffers { words, counts }))
    }

    fn finalize(&self) {
        // SAFETY: it has no arguments. A failure this late changes nothing.
        unsafe { (self.finalize)() };
    }

    fn abort(&self, status: u8) -> ! {
        // SAFETY: the handle is the library's own.
        unsafe { (self.abort)(self.group, status.into()) };
        std::process::exit(status.into())
    }
}
