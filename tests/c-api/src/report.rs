//! What `report.h` declares. Every pointer is a string constant.

use core::ffi::{CStr, c_char, c_int};

#[repr(transparent)]
struct Text(*const c_char);

impl Text {
    fn get(&self) -> &str {
        // SAFETY: only C makes a `Text`, from a string constant.
        unsafe { CStr::from_ptr(self.0) }.to_str().unwrap()
    }
}

#[unsafe(no_mangle)]
extern "C" fn report_wants(name: Text) -> bool {
    pd::cases::is_selected("c-api", name.get())
}

#[unsafe(no_mangle)]
extern "C" fn report_ok(name: Text) {
    pd::println!("ok c-api::{}", name.get());
}

#[unsafe(no_mangle)]
extern "C" fn report_pass() {
    pd::pass();
}

#[unsafe(no_mangle)]
extern "C" fn report_compare(found: i64, expected: i64, what: Text, file: Text, line: c_int) {
    assert!(found == expected, "{}:{line}: {} is {found}, not {expected},", file.get(), what.get());
}
