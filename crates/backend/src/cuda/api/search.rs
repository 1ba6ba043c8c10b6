//! Where NVRTC and cuBLAS may be installed, and which of their versions suit a driver and its devices.

use std::path::{Path, PathBuf};

/// The major versions of CUDA that work, newest first, each with the oldest architecture that it serves.
const MAJORS: [(u32, u32); 2] = [(13, 75), (12, 50)];

/// How one library's files are named.
pub struct LibraryNames {
    /// The library's name without a prefix or a version, such as `nvrtc`.
    pub stem: &'static str,
    /// What follows the major version in the name of the DLL.
    pub dll_suffix: &'static str,
    /// The library that this one loads by name, and that is installed beside it.
    pub companion: &'static str,
    /// The library's folder in pip's `nvidia` package for CUDA 12.
    pub wheel: &'static str,
}

/// The major versions to try, best first. A library that is newer than the driver cannot use it.
pub fn suitable_majors(driver: Option<u32>, oldest_device: Option<u32>) -> Vec<u32> {
    let suits = |&(major, oldest): &(u32, u32)| {
        driver.is_none_or(|driver| major <= driver) && oldest_device.is_none_or(|device| device >= oldest)
    };
    MAJORS.into_iter().filter(suits).map(|(major, _)| major).collect()
}

impl LibraryNames {
    /// The name always has the version, since a link without one may lead to any release.
    pub fn file(&self, major: u32, on_windows: bool) -> String {
        let Self { stem, dll_suffix, .. } = self;
        if on_windows { format!("{stem}64_{major}{dll_suffix}.dll") } else { format!("lib{stem}.so.{major}") }
    }

    /// The paths to try, in order: the bare name for the system's own search, and then each installed copy.
    pub fn candidates(&self, major: u32, prefixes: &[PathBuf]) -> Vec<PathBuf> {
        let file = self.file(major, cfg!(windows));
        let packages = prefixes.iter().flat_map(|prefix| site_packages(prefix));
        let wheels = packages.flat_map(|site| {
            let nvidia = site.join("nvidia");
            [nvidia.join(self.wheel), nvidia.join(format!("cu{major}")), site.join("torch")]
        });
        let folders = prefixes.iter().cloned().chain(wheels).flat_map(|root| {
            ["lib64", "lib", "bin", "bin/x64", "bin/x86_64", "Library/bin"].map(|folder| root.join(folder))
        });
        let installed = folders.map(|folder| folder.join(&file)).filter(|path| path.is_file());
        [PathBuf::from(&file)].into_iter().chain(installed).collect()
    }

    /// The files to load before `library`, because the system's search would not find them.
    pub fn companions(&self, library: &Path, major: u32) -> Vec<PathBuf> {
        let name = self.companion;
        let start = if cfg!(windows) { format!("{name}64_{major}") } else { format!("lib{name}.so.{major}") };
        library.parent().map_or_else(Vec::new, |folder| entries(folder, &start))
    }
}

/// The installations to search: conda, Python environments, and CUDA toolkits.
pub fn prefixes() -> Vec<PathBuf> {
    let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty());
    let named = ["VIRTUAL_ENV", "CONDA_PREFIX", "CUDA_HOME", "CUDA_PATH"].into_iter().filter_map(variable);
    let mut prefixes: Vec<PathBuf> = named.map(PathBuf::from).collect();
    // pip puts gnnc beside the interpreter, so the binary's own prefix is a Python environment too.
    let own = std::env::current_exe().ok().and_then(|path| Some(path.parent()?.to_owned()));
    let on_path = variable("PATH").map_or_else(Vec::new, |path| std::env::split_paths(&path).collect());
    let has_python = |folder: &PathBuf| ["python3", "python.exe"].iter().any(|it| folder.join(it).is_file());
    for folder in own.into_iter().chain(on_path.into_iter().filter(has_python)) {
        prefixes.extend(folder.ancestors().take(if cfg!(windows) { 2 } else { 0 }).map(Path::to_owned));
        prefixes.extend(folder.parent().map(Path::to_owned));
    }
    prefixes.extend(variable("HOME").map(|home| Path::new(&home).join(".local")));
    prefixes.extend(entries(Path::new("/usr/local"), "cuda"));
    // A relative prefix would load code from wherever gnnc happens to be started.
    prefixes.retain(|prefix| prefix.is_absolute());
    prefixes
}

fn site_packages(prefix: &Path) -> Vec<PathBuf> {
    let roots = ["lib", "local/lib"].into_iter().flat_map(|lib| entries(&prefix.join(lib), "python3"));
    let roots = roots.chain([prefix.join("Lib")]);
    roots.flat_map(|root| ["site-packages", "dist-packages"].map(|name| root.join(name))).collect()
}

/// The entries of a folder whose names begin with `start`, in order of name.
fn entries(folder: &Path, start: &str) -> Vec<PathBuf> {
    let all = std::fs::read_dir(folder).into_iter().flatten().flatten();
    let wanted = all.filter(|entry| entry.file_name().to_string_lossy().starts_with(start));
    let mut paths: Vec<PathBuf> = wanted.map(|entry| entry.path()).collect();
    paths.sort();
    paths
}

#[cfg(test)]
mod tests {
    use super::super::{blas, nvrtc};
    use super::*;

    #[test]
    fn a_version_suits_the_driver_and_the_device() {
        assert_eq!(suitable_majors(Some(13), Some(90)), [13, 12]);
        assert_eq!(suitable_majors(Some(12), Some(90)), [12]);
        assert_eq!(suitable_majors(Some(13), Some(70)), [12]);
        assert_eq!(suitable_majors(None, None), [13, 12]);
        assert!(suitable_majors(Some(11), Some(80)).is_empty());
    }

    #[test]
    fn the_names_are_those_of_nvidias_packages() {
        let names = [true, false].map(|windows| [nvrtc::NAMES, blas::NAMES].map(|it| it.file(12, windows)));
        assert_eq!(names, [["nvrtc64_120_0.dll", "cublas64_12.dll"], ["libnvrtc.so.12", "libcublas.so.12"]]);
    }

    #[cfg(target_os = "linux")]
    #[test]
    fn wheels_and_conda_are_searched_and_unversioned_links_are_not() {
        let root = tempfile::tempdir().unwrap();
        let [twelve, conda, thirteen, builtins, _] = [
            "venv/lib/python3.12/site-packages/nvidia/cuda_nvrtc/lib/libnvrtc.so.12",
            "conda/lib/libnvrtc.so.12",
            "venv/lib/python3.12/site-packages/nvidia/cu13/lib/libnvrtc.so.13",
            "conda/lib/libnvrtc-builtins.so.12.9",
            "conda/lib/libnvrtc.so",
        ]
        .map(|name| {
            let path = root.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(&path, "").unwrap();
            path
        });
        let prefixes = ["venv", "conda"].map(|name| root.path().join(name));
        assert_eq!(nvrtc::NAMES.companions(&conda, 12), [builtins]);
        assert_eq!(nvrtc::NAMES.candidates(12, &prefixes), ["libnvrtc.so.12".into(), conda, twelve]);
        assert_eq!(nvrtc::NAMES.candidates(13, &prefixes), ["libnvrtc.so.13".into(), thirteen]);
    }
}
