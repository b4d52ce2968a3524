//! How much disk and memory are left.

use std::path::Path;

use sysinfo::{MemoryRefreshKind, System};

/// What an ordinary user may still write there. `None` where the file system does not say.
#[allow(clippy::useless_conversion, reason = "these types differ between platforms")]
pub fn free_disk_bytes(path: &Path) -> Option<u64> {
    let found = nix::sys::statvfs::statvfs(path).ok().filter(|found| found.blocks() > 0)?;
    let has_inodes = found.files() == 0 || found.files_available() > 0;
    Some(if has_inodes {
        u64::from(found.blocks_available()).saturating_mul(found.fragment_size().into())
    } else {
        0
    })
}

/// What could be had without swapping, in the machine and in this container.
pub fn free_memory_bytes() -> Option<u64> {
    let mut system = System::new().ok()?;
    system.refresh_memory_specifics(MemoryRefreshKind::nothing().with_ram());
    // On macOS, `available_memory` counts the pages that programs are using right now.
    let (total, used) = (system.total_memory(), system.used_memory());
    let in_machine = (0 < used && used < total).then(|| total - used);
    in_machine.into_iter().chain(free_in_container()).min()
}

fn free_in_container() -> Option<u64> {
    let read = |name: &str| std::fs::read_to_string(Path::new("/sys/fs/cgroup").join(name)).ok();
    let most: u64 = read("memory.max")?.trim().parse().ok()?;
    // The rest of its use is mostly cache, which gives way.
    let held: u64 =
        read("memory.stat")?.lines().find_map(|line| line.strip_prefix("anon ")?.parse().ok())?;
    Some(most.saturating_sub(held))
}

pub fn load_average() -> f32 {
    System::load_average().map_or(0.0, |load| load.one as f32)
}
