//! Loads the first copy of NVRTC or cuBLAS that suits the driver and the devices.

use libloading::Library;

use super::driver;
use super::search::{LibraryNames, prefixes, suitable_majors};
use crate::cuda::gpu::OLDEST_ARCHITECTURE;

/// Defines a struct of a library's functions. A library that lacks one of them is not used.
macro_rules! functions {
    ($table:ident { $($name:ident($($parameter:ty),*) -> $result:ty;)* }) => {
        #[allow(non_snake_case, reason = "the names of the C functions")]
        struct $table {
            $($name: unsafe extern "C" fn($($parameter),*) -> $result,)*
        }

        impl $table {
            fn of(library: &libloading::Library) -> Option<Self> {
                // SAFETY: the signatures are those of NVIDIA's headers, and `load` never unloads the library.
                Some(unsafe { Self { $($name: *library.get(stringify!($name)).ok()?,)* } })
            }
        }
    };
}
pub(super) use functions;

/// Gives the functions of the library, or says which versions were looked for.
pub fn load<T>(names: &LibraryNames, functions: fn(&Library) -> Option<T>) -> Result<T, String> {
    let driver = driver::version().ok().flatten().map(|version| version.0);
    let architectures = driver::devices().into_iter().flatten().map(|device| device.architecture);
    let oldest = architectures.filter(|&architecture| architecture >= OLDEST_ARCHITECTURE).min();
    let (majors, prefixes) = (suitable_majors(driver, oldest), prefixes());
    // SAFETY: loading one of NVIDIA's libraries runs only its initialisers.
    let open = |path: &std::path::PathBuf| unsafe { Library::new(path) }.ok();
    for &major in &majors {
        for path in names.candidates(major, &prefixes) {
            let companions = Vec::from_iter(names.companions(&path, major).iter().filter_map(open));
            if let Some(library) = open(&path)
                && let Some(found) = functions(&library)
            {
                std::mem::forget((library, companions));
                return Ok(found);
            }
        }
    }
    let wanted = Vec::from_iter(majors.iter().rev().map(u32::to_string));
    Err(if wanted.is_empty() { "12 or 13, and needs a newer driver".into() } else { wanted.join(" or ") })
}
