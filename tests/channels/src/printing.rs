//! A low thread prints without end on a slow port. The first thread, which is higher, never prints.

use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::SeqCst;
use core::time::Duration;

use microkit_futex::{Semaphore, now, region, shared, sleep};
use microkit_futex_std::{println, thread};
use pd::Program;

/// Ten bits at 115,200 baud.
const BYTE_TIME: Duration = Duration::from_nanos(86_806);
const SLOT: *mut u32 = 0x3000_0000 as _;
const LINE_LENGTH: usize = 60;
/// The port stalls at this byte of a line, if the first thread has asked for that.
const STALL_AT: usize = 20;

shared! {
    struct Stage {
        wants_stall: Semaphore,
        has_stalled: Semaphore,
        may_go_on: Semaphore,
        worst_lateness: AtomicU32,
    }
}

fn stage() -> &'static Stage {
    region("shared").unwrap()
}

/// The port stands still in the middle of a line until this has run. So it never returns if anything
/// above the caller waits for the port.
fn run_while_the_port_stands_still() {
    stage().wants_stall.release(1).unwrap();
    stage().has_stalled.acquire().unwrap();
    sleep(Duration::from_millis(1)).unwrap();
    stage().may_go_on.release(1).unwrap();
}

pub struct Printer;

impl Program for Printer {
    fn init() -> Self {
        let print = || loop {
            println!("{:a<LINE_LENGTH$}", "");
        };
        thread::Builder::new().priority(50).spawn::<_, ()>(print).unwrap();
        run_while_the_port_stands_still();
        // On one core the clock counts instructions. On several it is the host's, and proves nothing.
        for _ in 0..if pd::cores() == 1 { 30 } else { 0 } {
            let due = now().unwrap() + Duration::from_millis(1);
            sleep(due).unwrap();
            stage().worst_lateness.fetch_max((now().unwrap() - due).as_nanos() as u32, SeqCst);
        }
        run_while_the_port_stands_still();
        // The program ends with the other thread in the middle of its line.
        pd::crash()
    }
}

/// Takes a line from the port, and leaves out the control characters.
fn read_line(line: &mut [u8; 256]) -> &str {
    let mut length = 0;
    loop {
        sleep(BYTE_TIME).unwrap();
        // SAFETY: the system maps the slot there.
        let byte = unsafe { SLOT.read_volatile() } as u8;
        if byte == 0 {
            continue;
        }
        if length == STALL_AT && stage().wants_stall.try_acquire().is_ok() {
            stage().has_stalled.release(1).unwrap();
            stage().may_go_on.acquire().unwrap();
        }
        // SAFETY: as above.
        unsafe { SLOT.write_volatile(0) };
        if byte == b'\n' {
            return str::from_utf8(&line[..length]).unwrap();
        }
        line[length] = byte;
        length += usize::from(!byte.is_ascii_control());
    }
}

pub struct Port;

impl Program for Port {
    fn init() -> Self {
        let mut buffer = [0; 256];
        let mut line = read_line(&mut buffer);
        while line.len() == LINE_LENGTH && line.bytes().all(|byte| byte == b'a') {
            line = read_line(&mut buffer);
        }
        assert!(line.starts_with("microkit-futex: thread app "), "{line}");
        line = read_line(&mut buffer);
        while line.starts_with("futex-dump ") {
            line = read_line(&mut buffer);
        }
        assert_eq!(line, "microkit-futex: app exited with status 139");

        let lateness = Duration::from_nanos(stage().worst_lateness.load(SeqCst).into());
        assert!(lateness < BYTE_TIME, "the first thread woke {lateness:?} late");
        pd::println!("worst lateness: {lateness:?}");
        pd::cases::report("channels", "printing_delays_no_higher_thread");
        pd::cases::report("channels", "a_fault_report_gets_out_past_a_thread_that_died_printing");
        pd::pass();
        Self
    }
}
