//! An alarm that needs no device: a second PD, whose budget is shorter than its period.
//!
//! When such a PD yields, the kernel wakes it a period later. It cannot answer a call meanwhile, which
//! is why it is not the timer itself. The timer writes the alarm's time to a page that the tick reads.
//! The tick looks at the counter once a period, and notifies the timer as an interrupt would. While
//! no alarm is set, the tick waits for a notification and takes no time.

use core::sync::atomic::{AtomicU64, Ordering::SeqCst};

use microkit_futex_kernel::counter::{self, Clock};
use microkit_futex_kernel::{sel4, setvar};

use crate::Alarm;
use crate::entry::{ALARM_ID, notify};

/// In the page, for no alarm. Any other value is a tick of the counter.
const OFF: u64 = 0;

// One page, under a name for each of the two PDs. So each PD knows which it is.
setvar!(fn page_in_timer = microkit_futex_timer_alarm);
setvar!(fn page_in_tick = microkit_futex_tick_alarm);

fn alarm_at(address: usize) -> Option<&'static AtomicU64> {
    // SAFETY: the address is zero, or that of the page that the system description maps.
    unsafe { (address as *const AtomicU64).as_ref() }
}

/// The timer's end.
pub struct Tick(&'static AtomicU64);

impl Tick {
    /// The tick, if `wire` gave the timer one.
    pub fn find() -> Option<Self> {
        alarm_at(page_in_timer()).map(Self)
    }
}

impl Alarm for Tick {
    fn arm(&mut self, ticks: u64, _: &Clock) {
        // The tick goes on for as long as it sees an alarm, so only the first needs to start it.
        if self.0.swap(ticks, SeqCst) == OFF {
            notify(ALARM_ID);
        }
    }

    fn disarm(&mut self) {
        self.0.store(OFF, SeqCst);
    }
}

/// Whether this PD is the tick, and not the timer.
pub fn is_this_pd() -> bool {
    page_in_tick() != 0
}

/// The tick's end: looks at the counter once a period, until no alarm is set.
pub fn run() {
    let Some(alarm) = alarm_at(page_in_tick()) else { return };
    loop {
        match alarm.load(SeqCst) {
            OFF => return,
            due if due <= counter::ticks() => notify(ALARM_ID),
            _ => {}
        }
        sel4::yield_now();
    }
}
