//! Added to the crate under test, which may be `no_std`. It is no module of this program.

extern crate std;

use std::boxed::Box;
use std::io::Write;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// The mutant that `MUTANT` selects. With none, this notes in the file `REACHED` that a test has
/// entered the function whose first mutant is `function`.
#[inline(never)]
pub fn selected(function: usize) -> Option<usize> {
    static SELECTED: LazyLock<Option<usize>> =
        LazyLock::new(|| std::env::var("MUTANT").ok()?.parse().ok());
    static NOTED: [AtomicBool; 1 << 16] = [const { AtomicBool::new(false) }; 1 << 16];
    if SELECTED.is_none()
        && !NOTED[function].load(Relaxed)
        && let Some(path) = std::env::var_os("REACHED")
    {
        NOTED[function].store(true, Relaxed);
        let mut file = std::fs::File::options().append(true).open(path).unwrap();
        file.write_all(std::format!("{function}\n").as_bytes()).unwrap();
    }
    *SELECTED
}

/// Gives the copies of a body that returns `impl Iterator` one type.
pub fn boxed<'a, T>(items: impl Iterator<Item = T> + 'a) -> Box<dyn Iterator<Item = T> + 'a> {
    Box::new(items)
}
