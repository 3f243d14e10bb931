//! What a guest's output means.

/// What the system's initialiser says in `debug` on x86, where the Microkit tool cannot check the memory.
pub const OUT_OF_MEMORY: &str = "Error: ran out of untypeds";

/// One line of a guest's output.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Line {
    /// `ok NAME`: a case passed.
    Ok,
    /// `skip NAME: why`.
    Skip,
    /// `PASS`: the system has finished.
    Pass,
    /// `FAIL ...`, a fault that reached the monitor, a halted kernel, or a system or server that
    /// cannot start.
    Failure,
    /// RISC-V's firmware has picked a boot hart other than 0. The Microkit's loader then starts that
    /// hart again without waiting for it to stop, and the kernel may wait for it for ever.
    UnsafeBoot,
    Other,
}

impl Line {
    pub fn of(text: &str) -> Self {
        // The kernel prints for the monitor and the server, so their text may start inside a PD's.
        let reports =
            ["MON|ERROR", "seL4 failed assertion", "futex_server: cannot start", OUT_OF_MEMORY];
        if text.starts_with("FAIL") || reports.iter().any(|report| text.contains(report)) {
            Self::Failure
        } else if text == "PASS" {
            Self::Pass
        } else if text.starts_with("ok ") {
            Self::Ok
        } else if text.starts_with("skip ") {
            Self::Skip
        } else if text.starts_with("Boot HART ID") && !text.ends_with(": 0") {
            Self::UnsafeBoot
        } else {
            Self::Other
        }
    }

    /// Like [`of`](Self::of), where a threaded program's exit status is the verdict. It is not for the
    /// lines that the program wrote.
    pub fn of_program(text: &str) -> Self {
        match exit_status(text) {
            Some(0) => Self::Pass,
            Some(_) => Self::Failure,
            None if text == "PASS" || text.starts_with("FAIL") => Self::Other,
            None => Self::of(text),
        }
    }
}

/// The status in the line with which a supervisor reports the end of its program.
pub fn exit_status(text: &str) -> Option<i32> {
    text.strip_prefix("microkit-futex: ")?.rsplit_once(" exited with status ")?.1.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_client_that_faults_is_no_failure_but_a_server_that_cannot_start_is() {
        assert_eq!(Line::of("futex_server: worker0 faulted"), Line::Other);
        assert_eq!(Line::of("futex_server: cannot start: bad magic"), Line::Failure);
        assert_eq!(Line::of("ERROR [x] Error: ran out of untypeds for allocating"), Line::Failure);
        assert_eq!(Line::of("ok halfMON|ERROR: faulting PD: worker0"), Line::Failure);
    }

    #[test]
    fn a_program_is_judged_by_its_exit_status_alone() {
        assert_eq!(Line::of_program("microkit-futex: app exited with status 0"), Line::Pass);
        assert_eq!(Line::of_program("microkit-futex: app exited with status 10"), Line::Failure);
        assert_eq!(["PASS", "FAILED: 0"].map(Line::of_program), [Line::Other; 2]);
        assert_eq!(Line::of_program("MON|ERROR: faulting PD: futex_timer"), Line::Failure);
    }

    #[test]
    fn only_the_bare_word_passes() {
        assert_eq!(Line::of("PASS"), Line::Pass);
        assert_eq!(Line::of("PASSIVE"), Line::Other);
    }
}
