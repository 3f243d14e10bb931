//! The one folder that holds all of a command's temporary files, and goes however the command ends.

use std::process::{Child, Command, Stdio};
use std::sync::{Mutex, PoisonError};
use std::thread;

use anyhow::{Context, Result};
use microkit_futex_cli::boot;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use signal_hook::low_level::emulate_default_handler;

/// Removes its argument once its input closes, which happens even after SIGKILL. A compiler that has
/// outlived the command may still be writing there, so it tries for a while.
const REMOVER: &str = r#"
    trap '' HUP INT QUIT TERM
    read -r _
    for _ in 1 2 3 4 5; do
        rm -rf "$0" 2>/dev/null && exit
        sleep 1
    done
"#;

static RUNNING_REMOVER: Mutex<Option<Child>> = Mutex::new(None);

/// Runs `work` with every file and folder of the crate `tempfile` in that folder. Call it only once.
pub fn with_scratch_folder<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    let mut signals = Signals::new([SIGINT, SIGTERM])?;
    let folder = tempfile::tempdir().context("cannot make a temporary folder")?;
    let mut remover = Command::new("sh");
    remover.args(["-c", REMOVER]).arg(folder.path()).stdin(Stdio::piped());
    let remover = remover.spawn().context("cannot run sh")?;
    *RUNNING_REMOVER.lock().unwrap_or_else(PoisonError::into_inner) = Some(remover);
    let _ = tempfile::env::override_temp_dir(&folder.keep());

    // So that the folder has gone by the time that the shell shows its prompt.
    thread::spawn(move || {
        // The first Ctrl-C goes to a guest that can show its threads, which then ends the work.
        let mut fatal = signals.forever().filter(|&signal| signal != SIGINT || !boot::interrupt());
        fatal.try_for_each(|signal| remove_and(|| emulate_default_handler(signal)))
    });
    let result = work();
    remove_and(|| {
        if boot::was_interrupted() {
            emulate_default_handler(SIGINT)?;
        }
        result
    })
}

/// The lock is held throughout, so that a command which a signal is ending does not first report that
/// its files are missing.
fn remove_and<T>(then: impl FnOnce() -> T) -> T {
    let mut remover = RUNNING_REMOVER.lock().unwrap_or_else(PoisonError::into_inner);
    // Waiting closes its input first.
    let _ = remover.take().map(|mut remover| remover.wait());
    then()
}
