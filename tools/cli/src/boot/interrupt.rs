//! Lets the first Ctrl-C wait until a guest has shown its threads.

use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::SeqCst;

const NO_GUEST: u8 = 0;
const RUNNING: u8 = 1;
const INTERRUPTED: u8 = 2;

static STATE: AtomicU8 = AtomicU8::new(NO_GUEST);

/// Asks the guest that is being watched to print its threads and end. Returns false if there is no guest
/// that can, or if it has been asked already.
pub fn interrupt() -> bool {
    STATE.compare_exchange(RUNNING, INTERRUPTED, SeqCst, SeqCst).is_ok()
}

/// Whether [`interrupt`] has ever returned true.
pub fn was_interrupted() -> bool {
    STATE.load(SeqCst) == INTERRUPTED
}

/// While this exists, a guest can be interrupted.
pub struct Interruptible;

impl Interruptible {
    pub fn begin() -> Self {
        let _ = STATE.compare_exchange(NO_GUEST, RUNNING, SeqCst, SeqCst);
        Self
    }
}

impl Drop for Interruptible {
    fn drop(&mut self) {
        let _ = STATE.compare_exchange(RUNNING, NO_GUEST, SeqCst, SeqCst);
    }
}
