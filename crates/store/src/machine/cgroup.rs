//! The memory limit of the process's control group on Linux, in version 1 or 2. Each ancestor's limit applies too.

use std::fs::read_to_string;
use std::path::{Component, Path, PathBuf};

/// The cgroups' limit on memory and swap together. `root` is the file system's root, and `swap` is all that
/// the machine has.
pub fn limit(root: &Path, swap: u64) -> Option<u64> {
    let [groups, mounts] =
        ["cgroup", "mountinfo"].map(|file| read_to_string(root.join("proc/self").join(file)));
    let (groups, mounts) = (groups.ok()?, mounts.ok()?);
    let of_mount = |line: &str| {
        let mount = CgroupMount::parse(line)?;
        let folders = mount.folders(root, group_path(&groups, mount.is_version_2)?);
        // A group without a limit has no file, or the word `max`.
        let least = |file: &str| {
            folders
                .iter()
                .filter_map(|it| read_to_string(it.join(file)).ok()?.trim().parse::<u64>().ok())
                .min()
        };
        Some(if mount.is_version_2 {
            least("memory.max")?.saturating_add(least("memory.swap.max").unwrap_or(swap).min(swap))
        } else {
            let with_swap = least("memory.memsw.limit_in_bytes").unwrap_or(u64::MAX);
            least("memory.limit_in_bytes")?.saturating_add(swap).min(with_swap)
        })
    };
    mounts.lines().filter_map(of_mount).min()
}

/// Finds the process's group among lines of `number:controllers:path`. The line of version 2 names no
/// controller.
fn group_path(groups: &str, is_version_2: bool) -> Option<&str> {
    groups.lines().find_map(|line| {
        let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
        let wanted = if is_version_2 { "" } else { "memory" };
        controllers.split(',').any(|controller| controller == wanted).then_some(path)
    })
}

/// A mounted hierarchy that may limit memory.
struct CgroupMount<'a> {
    /// The group that appears at `point`. In a container it is often the process's own.
    top: &'a str,
    point: &'a str,
    is_version_2: bool,
}

impl<'a> CgroupMount<'a> {
    /// Reads a line of `mountinfo`, as proc(5) describes it.
    fn parse(line: &'a str) -> Option<Self> {
        let (place, system) = line.split_once(" - ")?;
        let (mut place, mut system) = (place.split(' ').skip(3), system.split(' '));
        let (kind, options) = (system.next()?, system.nth(1)?);
        let is_version_2 = kind == "cgroup2";
        let mount = Self { top: place.next()?, point: place.next()?, is_version_2 };
        (is_version_2 || kind == "cgroup" && options.split(',').any(|it| it == "memory")).then_some(mount)
    }

    /// The folders of a group and of its ancestors, as far as this mount shows them.
    fn folders(&self, root: &Path, group: &str) -> Vec<PathBuf> {
        let point = root.join(self.point.trim_start_matches('/'));
        let inside = Path::new(group).strip_prefix(self.top).ok();
        let inside = inside.filter(|path| path.components().all(|part| matches!(part, Component::Normal(_))));
        inside.into_iter().flat_map(Path::ancestors).map(|path| point.join(path)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const VERSION_1: &str = "31 25 0:27 / /cg/cpu rw - cgroup cgroup rw,cpu\n\
                             32 25 0:28 / /cg/memory rw shared:9 - cgroup cgroup rw,memory\n";
    const VERSION_2: &str = "30 25 0:26 / /cg rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n";

    fn limit_with(groups: &str, mounts: &str, files: &[(&str, &str)], swap: u64) -> Option<u64> {
        let root = tempfile::tempdir().unwrap();
        for (path, text) in
            [("proc/self/cgroup", groups), ("proc/self/mountinfo", mounts)].iter().chain(files)
        {
            let path = root.path().join(path);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
        }
        limit(root.path(), swap)
    }

    #[test]
    fn the_least_limit_of_a_group_and_its_ancestors_applies() {
        let files = [
            ("cg/a/b/memory.max", "max\n"),
            ("cg/a/memory.max", "500\n"),
            ("cg/a/memory.swap.max", "30\n"),
            ("cg/other/memory.max", "7\n"),
        ];
        assert_eq!(
            [0, 100].map(|swap| limit_with("0::/a/b\n", VERSION_2, &files, swap)),
            [Some(500), Some(530)]
        );
        assert_eq!(limit_with("0::/free\n", VERSION_2, &files, 0), None);

        let files = [
            ("cg/memory/a/b/memory.limit_in_bytes", "9223372036854771712\n"),
            ("cg/memory/a/memory.limit_in_bytes", "400\n"),
            ("cg/memory/a/memory.memsw.limit_in_bytes", "450\n"),
        ];
        let groups = "5:cpu:/\n4:memory:/a/b\n0::/\n";
        assert_eq!([0, 100].map(|swap| limit_with(groups, VERSION_1, &files, swap)), [Some(400), Some(450)]);
    }

    #[test]
    fn a_container_sees_its_own_group_at_the_mount_point() {
        let (mounts, files) = (
            "32 25 0:28 /docker/f00 /cg/memory ro - cgroup cgroup rw,memory\n",
            [("cg/memory/memory.limit_in_bytes", "64\n"), ("cg/memory.max", "32\n")],
        );
        assert_eq!(limit_with("4:memory:/docker/f00\n", mounts, &files, 0), Some(64));
        assert_eq!(limit_with("0::/\n", VERSION_2, &files, 0), Some(32));
        assert_eq!(limit_with("0::/../outside\n", VERSION_2, &files, 0), None);
    }
}
