//! Starting a program with nothing of this process that it was not meant to have.

use std::ffi::OsStr;
use std::fs::File;
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::process::CommandExt;
use std::process::Command;

use nix::sys::resource::{Resource, setrlimit};

use super::open_files;

/// In place of `Command::new`. The program gets the limit on open files that this process was
/// started with, and no descriptor that another thread has just opened.
pub fn command(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(program);
    if !cfg!(target_os = "linux") {
        shed_descriptors(&mut command);
    }
    if let Some((soft, hard)) = open_files::inherited() {
        let restore = move || {
            // It fails only if the hard limit was lowered from outside, which must not stop the program.
            let _ = setrlimit(Resource::RLIMIT_NOFILE, soft, hard);
            Ok(())
        };
        // SAFETY: between fork and exec this makes a system call only, and allocates nothing.
        unsafe { command.pre_exec(restore) };
    }
    command
}

/// The same for tokio.
pub fn async_command(program: impl AsRef<OsStr>) -> tokio::process::Command {
    command(program).into()
}

/// Gives the program `file` under this number, unless its limit on open files is lower than that.
pub fn hand_over(command: &mut Command, file: File, number: RawFd) {
    let place = move || {
        // SAFETY: takes no pointer, and only the new program's descriptor of that number is replaced.
        unsafe { libc::dup2(file.as_raw_fd(), number) };
        Ok(())
    };
    // SAFETY: between fork and exec this makes a system call only, and allocates nothing.
    unsafe { command.pre_exec(place) };
}

/// macOS opens a pipe or a socket in one call, and marks it close-on-exec in a second. A program
/// that starts between the two would hold it open, and its reader would wait for that program's end.
fn shed_descriptors(command: &mut Command) {
    let shed = || {
        for descriptor in libc::STDERR_FILENO + 1..open_files::MOST as RawFd {
            // SAFETY: takes no pointer; a number that is not open only gives an error.
            unsafe { libc::fcntl(descriptor, libc::F_SETFD, libc::FD_CLOEXEC) };
        }
        Ok(())
    };
    // SAFETY: between fork and exec this makes system calls only, and allocates nothing.
    unsafe { command.pre_exec(shed) };
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pipe_that_is_not_yet_marked_stays_behind() {
        let (_reader, writer) = nix::unistd::pipe().unwrap();
        let has_it = |prepare: fn(&mut Command)| {
            let mut test = Command::new("/bin/sh");
            prepare(test.args(["-c", &format!("test -e /dev/fd/{}", writer.as_raw_fd())]));
            test.status().unwrap().success()
        };
        assert!(has_it(|_| {}));
        assert!(!has_it(shed_descriptors));
    }
}
