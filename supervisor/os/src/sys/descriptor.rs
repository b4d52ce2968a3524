//! Looking at a file that another process holds open.

use serde::{Deserialize, Serialize};

#[cfg(target_os = "macos")]
pub use self::darwin::look_at;
#[cfg(target_os = "linux")]
pub use super::procfs::look_at;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct FileId {
    pub device: u64,
    pub inode: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct OpenFile {
    pub file: FileId,
    pub position: u64,
}

#[cfg(target_os = "macos")]
mod darwin {
    use std::os::fd::RawFd;

    use super::{FileId, OpenFile};
    use crate::sys::process::Pid;

    const PROC_PIDFDVNODEINFO: libc::c_int = 1;

    /// `struct vnode_fdinfo` of `<sys/proc_info.h>`, which the libc crate lacks.
    #[repr(C)]
    struct Answer {
        _flags_and_status: [u32; 2],
        position: i64,
        _kind_and_guards: [u32; 2],
        vnode: libc::vnode_info,
    }

    const SIZE: libc::c_int = 176;
    const _: () = assert!(size_of::<Answer>() == SIZE as usize);

    /// `None` if that is no open file, or the process is another user's.
    pub fn look_at(pid: Pid, descriptor: RawFd) -> Option<OpenFile> {
        // SAFETY: it holds only integers, for which all zeroes is valid.
        let mut answer: Answer = unsafe { std::mem::zeroed() };
        let into = (&raw mut answer).cast();
        // SAFETY: `into` points to `SIZE` live bytes, which the call only writes.
        let filled =
            unsafe { libc::proc_pidfdinfo(pid, descriptor, PROC_PIDFDVNODEINFO, into, SIZE) };
        let stat = &answer.vnode.vi_stat;
        let file = FileId { device: stat.vst_dev.into(), inode: stat.vst_ino };
        (filled == SIZE).then_some(OpenFile { file, position: answer.position.cast_unsigned() })
    }
}
