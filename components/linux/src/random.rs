//! Random numbers: the CPU's if it has a generator, and otherwise ones that are not secret.

use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicU64};

use linux_raw_sys::errno::EINVAL;
use linux_raw_sys::general::{GRND_INSECURE, GRND_NONBLOCK, GRND_RANDOM};

use crate::launch::launch;
use crate::user::{self, Result, require};
use crate::{arch, time};

/// How often a busy generator is asked before it counts as broken.
const TRIES: usize = 1000;

static HAS_GENERATOR: AtomicBool = AtomicBool::new(false);
static COUNTER: AtomicU64 = AtomicU64::new(0);

pub fn prepare() {
    HAS_GENERATOR.store(arch::has_generator(), Relaxed);
    // The seed is the same at every boot of an image, and the time may not be.
    let seed: [u64; 4] = zerocopy::transmute!(launch().seed);
    COUNTER.store(seed.into_iter().fold(time::now().unwrap_or(0), |all, it| all ^ it), Relaxed);
}

fn number() -> u64 {
    if HAS_GENERATOR.load(Relaxed) {
        // The program may be relying on secrecy, so it must not get other numbers instead.
        return (0..TRIES).find_map(|_| arch::random()).unwrap_or_else(|| {
            microkit_futex_thread::abort(format_args!("got no number from the CPU's generator"))
        });
    }
    // SplitMix64.
    let mut mixed = COUNTER.fetch_add(0x9e37_79b9_7f4a_7c15, Relaxed);
    mixed = (mixed ^ mixed >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    mixed ^ mixed >> 31
}

pub fn fill(bytes: &mut [u8]) {
    bytes
        .chunks_mut(8)
        .for_each(|chunk| chunk.copy_from_slice(&number().to_ne_bytes()[..chunk.len()]));
}

pub fn getrandom(address: usize, size: usize, flags: usize) -> Result {
    require(flags as u32 & !(GRND_NONBLOCK | GRND_RANDOM | GRND_INSECURE) == 0, EINVAL)?;
    fill(user::array_mut(address, size)?);
    Ok(size)
}
