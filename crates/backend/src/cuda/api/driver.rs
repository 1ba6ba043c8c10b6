//! Wrappers that own CUDA driver objects. Their context must be current on the thread that uses or drops
//! them.

use std::ffi::{CStr, CString, c_void};
use std::io::ErrorKind;
use std::ptr::{null, null_mut};
use std::sync::{PoisonError, RwLock};

use cudarc::driver::sys::{self, CUdevice_attribute as Attribute, CUresult};

use super::{Library, Version};
use crate::Error;

/// An address in device memory. 0 is the null address.
pub type DevicePointer = u64;

/// Waiting for the whole device breaks any thread's capture, so a capture reads this lock and such a wait writes it.
static CAPTURES: RwLock<()> = RwLock::new(());

/// Runs `work`, which may wait for the whole device, while no thread is capturing.
pub(super) fn between_captures<T>(work: impl FnOnce() -> T) -> T {
    let _alone = CAPTURES.write().unwrap_or_else(PoisonError::into_inner);
    work()
}

pub(super) fn check(name: &str, result: CUresult) -> Result<(), Error> {
    if result == CUresult::CUDA_SUCCESS {
        return Ok(());
    }
    let mut text = null();
    // SAFETY: the call sets `text` to a static string, or to null for an unknown code.
    let text = unsafe {
        sys::cuGetErrorString(result, &mut text);
        if text.is_null() { c"unknown error" } else { CStr::from_ptr(text) }
    };
    Err(Error::Device(format!("{name} failed: {} (CUDA error {})", text.to_string_lossy(), result as u32)))
}

macro_rules! call {
    ($name:ident($($argument:expr),*)) => {
        // SAFETY: handles are alive, since their owners are borrowed, and host pointers come from
        // references that outlast the call.
        check(stringify!($name), unsafe { sys::$name($($argument),*) })
    };
}

pub(super) use call;

/// Defines a type that owns a driver handle and releases it on drop. A failure to release is ignored, since
/// `drop` cannot return it and the next driver call reports it again.
macro_rules! handle {
    ($(#[$doc:meta])* $owner:ident($handle:ty), $release:ident) => {
        $(#[$doc])*
        pub struct $owner($handle);

        // SAFETY: any thread on which the context is current may use a handle.
        unsafe impl Send for $owner {}
        // SAFETY: the driver locks what threads share.
        unsafe impl Sync for $owner {}

        impl Drop for $owner {
            fn drop(&mut self) {
                call!($release(self.0)).ok();
            }
        }
    };
}

pub(super) fn version() -> Result<Option<Version>, Error> {
    // SAFETY: loading the library runs only its initialisers.
    if !unsafe { sys::is_culib_present() } {
        return Ok(None);
    }
    let mut version = 0;
    call!(cuDriverGetVersion(&mut version))?;
    Ok(Some(Version(version as u32 / 1000, version as u32 % 1000 / 10)))
}

/// The properties that the driver reports for one device.
#[derive(Clone, Debug)]
pub struct DeviceInfo {
    pub name: String,
    /// The compute capability, as in `sm_80`.
    pub architecture: u32,
    pub memory_bytes: u64,
    handle: sys::CUdevice,
}

/// The visible devices, by their numbers.
pub fn devices() -> Result<Vec<DeviceInfo>, Error> {
    Library::Driver.load()?;
    let mut count = 0;
    call!(cuInit(0))?;
    call!(cuDeviceGetCount(&mut count))?;
    let describe = |ordinal| {
        let (mut handle, mut name, mut major, mut minor, mut bytes) = (0, [0_u8; 256], 0, 0, 0);
        call!(cuDeviceGet(&mut handle, ordinal))?;
        call!(cuDeviceGetName(name.as_mut_ptr().cast(), name.len() as i32, handle))?;
        call!(cuDeviceGetAttribute(
            &mut major,
            Attribute::CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR,
            handle
        ))?;
        call!(cuDeviceGetAttribute(
            &mut minor,
            Attribute::CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR,
            handle
        ))?;
        call!(cuDeviceTotalMem_v2(&mut bytes, handle))?;
        let name = CStr::from_bytes_until_nul(&name).unwrap_or_default().to_string_lossy().into();
        Ok(DeviceInfo { name, architecture: (10 * major + minor) as u32, memory_bytes: bytes as u64, handle })
    };
    (0..count).map(describe).collect()
}

/// One reference to a device's primary context. The driver counts references, and frees the context with the last.
pub struct CudaContext {
    handle: sys::CUcontext,
    device: sys::CUdevice,
}

// SAFETY: a context may be current on many threads at once.
unsafe impl Send for CudaContext {}
// SAFETY: the argument for `Send` above also covers shared references.
unsafe impl Sync for CudaContext {}

impl CudaContext {
    pub fn of(device: &DeviceInfo) -> Result<Self, Error> {
        let (mut handle, device) = (null_mut(), device.handle);
        call!(cuDevicePrimaryCtxRetain(&mut handle, device)).map(|()| Self { handle, device })
    }

    /// Makes the context current on this thread.
    pub fn bind(&self) -> Result<(), Error> {
        call!(cuCtxSetCurrent(self.handle))
    }

    pub fn free_bytes(&self) -> Result<u64, Error> {
        let (mut free, mut total) = (0, 0);
        self.bind()?;
        call!(cuMemGetInfo_v2(&mut free, &mut total)).map(|()| free as u64)
    }
}

impl Drop for CudaContext {
    fn drop(&mut self) {
        call!(cuDevicePrimaryCtxRelease_v2(self.device)).ok();
    }
}

/// Device memory. Work that uses it must have ended before it is dropped.
#[derive(Default)]
pub struct DeviceMemory {
    address: DevicePointer,
    len: usize,
}

impl DeviceMemory {
    /// Allocates at least one float, so that the address is never 0.
    pub fn new(bytes: usize) -> Result<Self, Error> {
        let (mut address, len) = (0, bytes.max(size_of::<f32>()));
        // SAFETY: the call writes only `address`.
        match unsafe { sys::cuMemAlloc_v2(&mut address, len) } {
            CUresult::CUDA_ERROR_OUT_OF_MEMORY => {
                let source = std::io::Error::new(ErrorKind::OutOfMemory, "the CUDA device is full");
                Err(Error::Memory { bytes: bytes as u128, source })
            }
            result => check("cuMemAlloc", result).map(|()| Self { address, len }),
        }
    }

    pub fn address(&self) -> DevicePointer {
        self.address
    }

    pub fn capacity(&self) -> usize {
        self.len
    }

    /// Makes room for `bytes`. Growing waits for the stream `user` to finish, and loses the contents.
    pub fn reserve(&mut self, bytes: usize, user: &CudaStream) -> Result<(), Error> {
        if bytes > self.len {
            // A buffer that had to grow once is likely to grow again, so it gets spare room.
            let spare = if self.len == 0 { 0 } else { bytes / 4 };
            user.synchronize()?;
            *self = Self::default();
            *self = Self::new(bytes.saturating_add(spare)).or_else(|_| Self::new(bytes))?;
        }
        Ok(())
    }
}

impl Drop for DeviceMemory {
    fn drop(&mut self) {
        if self.address != 0 {
            call!(cuMemFree_v2(self.address)).ok();
        }
    }
}

handle!(
    /// A CUDA event, which marks a point in a stream. One that was never recorded counts as complete.
    Event(sys::CUevent),
    cuEventDestroy_v2
);

impl Event {
    pub fn new() -> Result<Self, Error> {
        Self::with(sys::CUevent_flags::CU_EVENT_DISABLE_TIMING)
    }

    /// An event that also notes the time at which it passes.
    pub fn timed() -> Result<Self, Error> {
        Self::with(sys::CUevent_flags::CU_EVENT_DEFAULT)
    }

    fn with(flags: sys::CUevent_flags) -> Result<Self, Error> {
        let mut event = null_mut();
        call!(cuEventCreate(&mut event, flags as u32)).map(|()| Self(event))
    }

    /// The seconds between two timed events that have passed.
    pub fn seconds_since(&self, start: &Self) -> Result<f64, Error> {
        type Elapsed = unsafe extern "C" fn(*mut f32, sys::CUevent, sys::CUevent) -> CUresult;
        // cudarc binds only the second version of this call, which drivers before 12.8 lack.
        const NAME: &str = "cuEventElapsedTime";
        let mut milliseconds = 0.0;
        // SAFETY: the signature is that of NVIDIA's header, both events are alive, and the call writes one float.
        let result = unsafe {
            let elapsed = sys::culib().get::<Elapsed>(NAME).map_err(|it| Error::Device(it.to_string()))?;
            elapsed(&mut milliseconds, start.0, self.0)
        };
        check(NAME, result).map(|()| f64::from(milliseconds) / 1e3)
    }

    pub fn synchronize(&self) -> Result<(), Error> {
        call!(cuEventSynchronize(self.0))
    }
}

handle!(Module(sys::CUmodule), cuModuleUnload);

/// A kernel, which lives as long as its module.
#[derive(Clone, Copy, PartialEq)]
pub struct CudaFunction(sys::CUfunction);

// SAFETY: any thread on which the context is current may use a function handle.
unsafe impl Send for CudaFunction {}

impl Module {
    /// Loads an `image` that NVRTC made: a CUBIN, or PTX with its final zero.
    pub fn load(image: &[u8]) -> Result<Self, Error> {
        let mut module = null_mut();
        call!(cuModuleLoadData(&mut module, image.as_ptr().cast())).map(|()| Self(module))
    }

    pub fn function(&self, name: &str) -> Result<CudaFunction, Error> {
        let (mut function, name) = (null_mut(), CString::new(name).expect("generated names hold no zero"));
        call!(cuModuleGetFunction(&mut function, self.0, name.as_ptr())).map(|()| CudaFunction(function))
    }
}

handle!(Recording(sys::CUgraph), cuGraphDestroy);
handle!(Graph(sys::CUgraphExec), cuGraphExecDestroy);
handle!(CudaStream(sys::CUstream), cuStreamDestroy_v2);

impl CudaStream {
    pub fn new() -> Result<Self, Error> {
        let mut stream = null_mut();
        call!(cuStreamCreate(&mut stream, sys::CUstream_flags::CU_STREAM_NON_BLOCKING as u32))
            .map(|()| Self(stream))
    }

    pub(super) fn handle(&self) -> sys::CUstream {
        self.0
    }

    pub fn synchronize(&self) -> Result<(), Error> {
        call!(cuStreamSynchronize(self.0))
    }

    pub fn record(&self, event: &Event) -> Result<(), Error> {
        call!(cuEventRecord(event.0, self.0))
    }

    /// Makes later work on this stream wait for the event's latest recording to complete.
    pub fn wait(&self, event: &Event) -> Result<(), Error> {
        call!(cuStreamWaitEvent(self.0, event.0, 0))
    }

    /// Copies device memory into `out` after the work already on the stream, and waits for the copy.
    pub fn read<T: bytemuck::Pod>(&self, from: DevicePointer, out: &mut [T]) -> Result<(), Error> {
        if !out.is_empty() {
            call!(cuMemcpyDtoHAsync_v2(out.as_mut_ptr().cast(), from, size_of_val(out), self.0))?;
        }
        self.synchronize()
    }

    pub fn zero(&self, at: DevicePointer, bytes: usize) -> Result<(), Error> {
        call!(cuMemsetD8Async(at, 0, bytes, self.0))
    }

    /// Launches a kernel. `arguments` must match its parameters. A 32-bit parameter is read from the low half
    /// of its argument, and a last parameter that is an array of words takes all the arguments that are left.
    pub fn launch(
        &self,
        function: CudaFunction,
        blocks: u32,
        threads: u32,
        arguments: &[u64],
    ) -> Result<(), Error> {
        let mut pointers: Vec<*mut c_void> =
            arguments.iter().map(|argument| std::ptr::from_ref(argument).cast_mut().cast()).collect();
        call!(cuLaunchKernel(
            function.0,
            blocks,
            1,
            1,
            threads,
            1,
            1,
            0,
            self.0,
            pointers.as_mut_ptr(),
            null_mut()
        ))
    }

    /// Records what `work` puts on the stream as a CUDA graph, without running it.
    pub fn capture(&self, work: impl FnOnce() -> Result<(), Error>) -> Result<Graph, Error> {
        let _capturing = CAPTURES.read().unwrap_or_else(PoisonError::into_inner);
        let (mut recording, mut graph) = (null_mut(), null_mut());
        call!(cuStreamBeginCapture_v2(
            self.0,
            sys::CUstreamCaptureMode::CU_STREAM_CAPTURE_MODE_THREAD_LOCAL
        ))?;
        // The capture must end even if the work fails.
        let worked = work();
        let recording = call!(cuStreamEndCapture(self.0, &mut recording)).map(|()| Recording(recording));
        let recording = worked.and(recording)?;
        call!(cuGraphInstantiateWithFlags(&mut graph, recording.0, 0)).map(|()| Graph(graph))
    }

    pub fn replay(&self, graph: &Graph) -> Result<(), Error> {
        call!(cuGraphLaunch(graph.0, self.0))
    }
}
