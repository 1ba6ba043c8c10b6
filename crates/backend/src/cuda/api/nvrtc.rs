//! Compiles CUDA C. This needs no driver and no device.

use std::ffi::{CString, c_char, c_int};
use std::ptr::{null, null_mut};
use std::sync::LazyLock;

use cudarc::nvrtc::sys::{nvrtcProgram, nvrtcResult};

use super::Version;
use super::loader::{self, functions};
use super::search::LibraryNames;
use crate::Error;

pub(super) const NAMES: LibraryNames =
    LibraryNames { stem: "nvrtc", dll_suffix: "0_0", companion: "nvrtc-builtins", wheel: "cuda_nvrtc" };

/// The compiler's options. Implicit FMA is off, so that rounding does not depend on what the compiler fuses,
/// and subnormals are zero as on the CPU. The last option logs each kernel's registers and spills.
const OPTIONS: [&str; 4] = ["--std=c++17", "--fmad=false", "--ftz=true", "--ptxas-options=-v"];

functions!(Functions {
    nvrtcVersion(*mut c_int, *mut c_int) -> nvrtcResult;
    nvrtcGetNumSupportedArchs(*mut c_int) -> nvrtcResult;
    nvrtcGetSupportedArchs(*mut c_int) -> nvrtcResult;
    nvrtcCreateProgram(
        *mut nvrtcProgram, *const c_char, *const c_char, c_int, *const *const c_char, *const *const c_char
    ) -> nvrtcResult;
    nvrtcDestroyProgram(*mut nvrtcProgram) -> nvrtcResult;
    nvrtcCompileProgram(nvrtcProgram, c_int, *const *const c_char) -> nvrtcResult;
    nvrtcGetProgramLogSize(nvrtcProgram, *mut usize) -> nvrtcResult;
    nvrtcGetProgramLog(nvrtcProgram, *mut c_char) -> nvrtcResult;
    nvrtcGetCUBINSize(nvrtcProgram, *mut usize) -> nvrtcResult;
    nvrtcGetCUBIN(nvrtcProgram, *mut c_char) -> nvrtcResult;
    nvrtcGetPTXSize(nvrtcProgram, *mut usize) -> nvrtcResult;
    nvrtcGetPTX(nvrtcProgram, *mut c_char) -> nvrtcResult;
});

static LIBRARY: LazyLock<Result<Functions, String>> = LazyLock::new(|| loader::load(&NAMES, Functions::of));

fn library() -> Result<&'static Functions, Error> {
    let missing = |versions| format!("libnvrtc was not found; it comes with NVRTC from CUDA {versions}");
    LIBRARY.as_ref().map_err(|versions| Error::Device(missing(versions)))
}

fn check(name: &str, result: nvrtcResult) -> Result<(), Error> {
    match result {
        nvrtcResult::NVRTC_SUCCESS => Ok(()),
        _ => Err(Error::Device(format!("{name} failed: {result:?}"))),
    }
}

macro_rules! call {
    ($name:ident($($argument:expr),*)) => {
        // SAFETY: the program is alive, strings end in zero, and arrays have the lengths that NVRTC asked for.
        library().and_then(|library| check(stringify!($name), unsafe { (library.$name)($($argument),*) }))
    };
}

pub(super) fn version() -> Result<Version, Error> {
    let (mut major, mut minor) = (0, 0);
    call!(nvrtcVersion(&mut major, &mut minor))?;
    Ok(Version(major as u32, minor as u32))
}

/// The machine code or PTX that NVRTC made.
pub struct Compiled {
    pub image: Vec<u8>,
    /// The compiler's log, with each kernel's registers and spills.
    pub log: String,
}

/// The owner of an NVRTC program.
struct NvrtcProgram(nvrtcProgram);

impl Drop for NvrtcProgram {
    fn drop(&mut self) {
        call!(nvrtcDestroyProgram(&mut self.0)).ok();
    }
}

impl NvrtcProgram {
    fn fetch(
        &self,
        size: unsafe extern "C" fn(nvrtcProgram, *mut usize) -> nvrtcResult,
        contents: unsafe extern "C" fn(nvrtcProgram, *mut c_char) -> nvrtcResult,
    ) -> Result<Vec<u8>, Error> {
        let mut len = 0;
        // SAFETY: the program is alive, and the call writes only `len`.
        check("reading NVRTC's output", unsafe { size(self.0, &mut len) })?;
        let mut bytes = vec![0_u8; len];
        // SAFETY: the call writes the `len` bytes that NVRTC reported above.
        check("reading NVRTC's output", unsafe { contents(self.0, bytes.as_mut_ptr().cast()) })?;
        Ok(bytes)
    }
}

/// Compiles `source` to machine code for `architecture`, which even a driver older than NVRTC can load. For a
/// device newer than NVRTC the result is PTX, which the driver compiles.
pub fn compile(source: &str, architecture: u32) -> Result<Compiled, Error> {
    let (library, version) = (library()?, version()?);
    let mut count = 0;
    call!(nvrtcGetNumSupportedArchs(&mut count))?;
    let mut known = vec![0; count as usize];
    call!(nvrtcGetSupportedArchs(known.as_mut_ptr()))?;
    let nearest = known.into_iter().map(|known| known as u32).filter(|&known| known <= architecture).max();
    let nearest = nearest
        .ok_or_else(|| Error::Device(format!("NVRTC {version} no longer compiles for sm_{architecture}")))?;
    let is_exact = nearest == architecture;

    let target = format!("--gpu-architecture={}_{nearest}", if is_exact { "sm" } else { "compute" });
    let terminated = |text: &str| CString::new(text).expect("generated text holds no zero");
    let options: Vec<CString> = OPTIONS.into_iter().chain([&*target]).map(terminated).collect();
    let options: Vec<*const c_char> = options.iter().map(|option| option.as_ptr()).collect();
    let (source, mut program) = (terminated(source), null_mut());
    call!(nvrtcCreateProgram(&mut program, source.as_ptr(), c"kernels.cu".as_ptr(), 0, null(), null()))?;
    let program = NvrtcProgram(program);

    let outcome = call!(nvrtcCompileProgram(program.0, options.len() as i32, options.as_ptr()));
    let log = program.fetch(library.nvrtcGetProgramLogSize, library.nvrtcGetProgramLog)?;
    let log = String::from_utf8_lossy(&log).trim_end_matches(['\0', '\n']).to_owned();
    outcome.map_err(|error| Error::Device(format!("{error}\n{log}")))?;
    let image = if is_exact {
        program.fetch(library.nvrtcGetCUBINSize, library.nvrtcGetCUBIN)?
    } else {
        program.fetch(library.nvrtcGetPTXSize, library.nvrtcGetPTX)?
    };
    Ok(Compiled { image, log })
}
