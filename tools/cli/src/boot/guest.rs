//! A running QEMU.

use std::io::{BufWriter, Write};
use std::sync::mpsc::RecvTimeoutError;
use std::time::{Duration, Instant};
use std::{fmt, mem};

use anyhow::{Result, anyhow, bail};
use microkit_futex_abi::dump::STOP_KEY;
use microkit_futex_abi::output::Stream;

use super::barrier::BarrierWatch;
use super::decoder::Output;
use super::interrupt::{Interruptible, was_interrupted};
use super::process::Process;
use super::protocol::{Line, OUT_OF_MEMORY, exit_status};
use super::qemu::Image;
use super::rotation::Rotation;

/// How long the rest of a fault report may take to follow its first line.
const REPORT_TIME: Duration = Duration::from_millis(300);

/// How long a guest may be silent before its kernel is looked at.
const SILENCE: Duration = Duration::from_secs(5);

/// How often a guest's watcher looks for Ctrl-C, and presses a key again that has had no answer.
const POLL: Duration = Duration::from_millis(200);

/// How long a program may take to begin the dump that it is asked for, and then to finish it.
const ANSWER_TIME: Duration = Duration::from_secs(30);
const DUMP_TIME: Duration = Duration::from_secs(120);

/// What a debug kernel says when a core has stalled its idle thread.
const STALE_CALL_ASSERTION: &str = "seL4 failed assertion 'isSchedulable(tcb)'";

/// The error of a guest with several cores whose kernel has halted with that line.
#[derive(Debug)]
pub struct StaleRemoteCall(String);

impl fmt::Display for StaleRemoteCall {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}: see docs/kernel-defects.md#a-stale-remote-call", self.0)
    }
}

impl std::error::Error for StaleRemoteCall {}

/// A running QEMU, which ends when this is dropped.
pub struct Guest {
    /// Boots it again.
    restart: Box<dyn Fn() -> Result<Process> + Send>,
    qemu: Process,
    time_limit: Duration,
    exits: bool,
    answers_keys: bool,
    rotation: Option<Rotation>,
    barrier: Option<BarrierWatch>,
}

impl Guest {
    pub fn boot(image: &Image) -> Result<Self> {
        let barrier = BarrierWatch::new(image)?;
        let mut command_line = image.command_line("stdio");
        command_line.extend(barrier.iter().flat_map(BarrierWatch::qemu_options));
        let (programs, log) = (image.programs.clone(), image.trace_log.clone());
        let start = move || Process::start(&command_line, &programs, log.as_deref());
        let mut guest = Self::start(Box::new(start), image.time_limit)?;
        guest.answers_keys = image.answers_keys;
        guest.barrier = barrier;
        guest.exits = image.exits;
        guest.rotation = (image.platform.config.cores() > 1).then(Rotation::start);
        Ok(guest)
    }

    fn start(
        restart: Box<dyn Fn() -> Result<Process> + Send>,
        time_limit: Duration,
    ) -> Result<Self> {
        let (qemu, exits, answers_keys) = (restart()?, false, false);
        Ok(Self { restart, qemu, time_limit, exits, answers_keys, rotation: None, barrier: None })
    }

    /// Gives each line to `show` until the guest passes. Anything else is an error that says why.
    pub fn watch(self, mut show: impl FnMut(&str)) -> Result<()> {
        self.watch_outputs(|output, _| match output {
            Output::Line(line) => show(&String::from_utf8_lossy(line)),
            Output::WrittenLine(line) => show(line),
            Output::Written(..) => {}
        })
    }

    /// Like [`watch`](Self::watch), but `to` gets what a threaded program writes at once and unchanged.
    pub fn copy_to(self, to: impl Write) -> Result<()> {
        let mut to = BufWriter::new(to);
        self.watch_outputs(|output, is_last_for_now| {
            // A reader that has seen enough and closed the pipe does not change the verdict.
            let _ = output.write_to(&mut to);
            let _ = is_last_for_now.then(|| to.flush());
        })
    }

    /// Copies a threaded program's two streams, and returns its exit status. What the firmware and the
    /// kernel print goes to `errors` only if the program never exits.
    pub fn copy_streams(self, output: impl Write, errors: impl Write) -> Result<i32> {
        let (mut output, mut errors) = (BufWriter::new(output), BufWriter::new(errors));
        let (mut status, mut held_back, mut has_written) = (None, Vec::new(), false);
        let verdict = self.watch_outputs(|piece, is_last_for_now| {
            // The boot's messages would bury the report on a program that has plainly started.
            if matches!(piece, Output::Written(..)) && !mem::replace(&mut has_written, true) {
                held_back.clear();
            }
            // Each stream is flushed before the other is written, since they may share a terminal.
            let _ = match piece {
                Output::Written(Stream::Output, byte) => {
                    let _ = errors.flush();
                    output.write_all(&[*byte])
                }
                Output::Written(_, byte) => {
                    let _ = output.flush();
                    errors.write_all(&[*byte])
                }
                Output::Line(line) => {
                    let text = String::from_utf8_lossy(line);
                    if let Some(exited_with) = exit_status(&text) {
                        status = status.or(Some(exited_with));
                    } else if text.starts_with("microkit-futex: ") || text.starts_with("futex_") {
                        let _ = (output.flush(), writeln!(errors, "{text}"));
                    } else if !text.is_empty() {
                        held_back.push(text.into_owned());
                    }
                    Ok(())
                }
                Output::WrittenLine(_) => Ok(()),
            };
            let _ = is_last_for_now.then(|| (output.flush(), errors.flush()));
        });
        let _ = output.flush();
        status.ok_or_else(|| {
            let _ = held_back.iter().try_for_each(|line| writeln!(errors, "{line}"));
            verdict.err().unwrap_or(anyhow!("the program gave no exit status"))
        })
    }

    /// `show` is also told whether the output is the last that has come so far.
    fn watch_outputs(mut self, mut show: impl FnMut(&Output, bool)) -> Result<()> {
        let verdict = self.await_verdict(&mut show);
        if verdict.is_err() {
            self.qemu.unfinished().iter().for_each(|output| show(output, true));
        }
        verdict
    }

    fn await_verdict(&mut self, mut show: impl FnMut(&Output, bool)) -> Result<()> {
        let deadline = Instant::now() + self.time_limit;
        let _interruptible = self.answers_keys.then(Interruptible::begin);
        let mut silent_since = Instant::now();
        loop {
            if was_interrupted() || Instant::now() >= deadline {
                return Err(self.give_up(show));
            }
            let output = match self.qemu.output_before(deadline.min(Instant::now() + POLL)) {
                Ok(output) => output,
                Err(RecvTimeoutError::Timeout) => {
                    if silent_since.elapsed() >= SILENCE {
                        self.barrier.iter_mut().try_for_each(BarrierWatch::look)?;
                        silent_since = Instant::now();
                    }
                    continue;
                }
                Err(RecvTimeoutError::Disconnected) => bail!("QEMU ended before the guest passed"),
            };
            self.barrier.iter_mut().for_each(BarrierWatch::note_progress);
            silent_since = Instant::now();
            show(&output, self.qemu.decoded.is_empty());
            match self.judge(&output) {
                (Line::Pass, _) => return Ok(()),
                (Line::Failure, text) => {
                    let end = Instant::now() + REPORT_TIME;
                    while let Ok(more) = self.qemu.output_before(end) {
                        // After a failure, a claim of success is worth nothing.
                        if !matches!(self.judge(&more).0, Line::Ok | Line::Pass) {
                            show(&more, self.qemu.decoded.is_empty());
                        }
                    }
                    if text.contains(OUT_OF_MEMORY) {
                        bail!("the system needs more memory than QEMU has: try QEMU_FLAGS='-m 8G'");
                    }
                    if self.rotation.is_some() && text.contains(STALE_CALL_ASSERTION) {
                        bail!(StaleRemoteCall(text.to_string()));
                    }
                    bail!("{text}");
                }
                (Line::UnsafeBoot, _) => {
                    let notice = b"booting again, since the loader is safe only on hart 0";
                    show(&Output::Line(notice.into()), true);
                    self.qemu = (self.restart)()?;
                }
                _ => {}
            }
        }
    }

    /// Shows the program's threads, if it can be asked for them, and says why it was not waited for.
    fn give_up(&mut self, mut show: impl FnMut(&Output, bool)) -> anyhow::Error {
        let (asked, earlier_dumps) = (Instant::now(), self.qemu.symbolizer.dumps_begun());
        let mut next_press = asked;
        while self.answers_keys || !self.qemu.decoded.is_empty() {
            let has_begun = self.qemu.symbolizer.dumps_begun() > earlier_dumps;
            if asked.elapsed() > if has_begun { DUMP_TIME } else { ANSWER_TIME } {
                break;
            }
            // A guest that is still booting may lose the key.
            if Instant::now() >= next_press {
                self.qemu.press(STOP_KEY);
                next_press = Instant::now() + POLL;
            }
            match self.qemu.output_before(next_press) {
                // The status that it ends with is of our making.
                Ok(Output::Line(line))
                    if exit_status(&String::from_utf8_lossy(&line)).is_some() =>
                {
                    break;
                }
                Ok(output) => show(&output, self.qemu.decoded.is_empty()),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
        }
        match self.exits {
            _ if was_interrupted() => anyhow!("interrupted"),
            true => {
                anyhow!("the program did not exit within {:?}: see TIME_LIMIT", self.time_limit)
            }
            false => anyhow!("no PASS within {:?}", self.time_limit),
        }
    }

    /// What an output means, and its text if it can mean anything.
    fn judge(&self, output: &Output) -> (Line, String) {
        let text = match output {
            Output::Line(line) => String::from_utf8_lossy(line).into_owned(),
            // Where a line PASS decides, a threaded program may be the one to print it.
            Output::WrittenLine(line) if !self.exits => line.clone(),
            _ => return (Line::Other, String::new()),
        };
        (if self.exits { Line::of_program(&text) } else { Line::of(&text) }, text)
    }
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;

    /// A shell script in QEMU's place.
    fn guest(script: &str, time_limit: Duration) -> Guest {
        let command_line = ["sh", "-c", script].map(String::from);
        Guest::start(Box::new(move || Process::start(&command_line, &[], None)), time_limit)
            .unwrap()
    }

    fn verdict(script: &str) -> Result<(), String> {
        guest(script, Duration::from_secs(60)).watch(|_| {}).map_err(|error| error.to_string())
    }

    #[test]
    fn the_first_verdict_counts() {
        assert_eq!(verdict("echo PASS; echo FAIL a: late"), Ok(()));
        assert_eq!(verdict("echo FAIL a: early; echo PASS"), Err("FAIL a: early".into()));
    }

    #[test]
    fn a_guest_is_booted_again_until_it_is_on_hart_0() {
        let boots = tempfile::NamedTempFile::new().unwrap();
        let path = boots.path().display();
        let script = format!(
            "echo >>{path}; hart=$((3 - $(wc -l <{path}))); echo Boot HART ID : $hart
             if [ $hart = 0 ]; then echo PASS; else echo FAIL a: hung; fi"
        );
        assert_eq!(verdict(&script), Ok(()));
        assert_eq!(std::fs::read(&boots).unwrap().len(), 3);
    }

    #[test]
    fn a_stale_remote_call_is_named_only_for_its_assertion_on_several_cores() {
        let is_named = |line: &str, has_cores: bool| {
            let mut guest = guest(&format!("echo \"{line}\""), Duration::from_secs(60));
            guest.rotation = has_cores.then(Rotation::start);
            guest.watch(|_| {}).unwrap_err().is::<StaleRemoteCall>()
        };
        let line = "seL4 failed assertion 'isSchedulable(tcb)' at src/object/tcb.c:118";
        assert!(is_named(line, true) && !is_named(line, false));
        assert!(!is_named("seL4 failed assertion 'tcb != NULL'", true));
    }

    #[test]
    fn a_guest_that_ends_without_a_verdict_has_failed() {
        assert!(verdict("echo ok one").unwrap_err().contains("QEMU ended"));
    }

    #[test]
    fn a_line_that_is_never_finished_is_shown_and_decides_nothing() {
        for script in ["printf PASS", "printf '\\034PASS'"] {
            let mut lines = Vec::new();
            let verdict =
                guest(script, Duration::from_secs(60)).watch(|it| lines.push(it.to_owned()));
            assert!(verdict.is_err() && lines == ["PASS"], "{lines:?}");
        }
    }

    #[test]
    fn a_guest_runs_out_of_time_whether_or_not_it_prints() {
        for script in ["exec sleep 600", "exec yes"] {
            let error = guest(script, Duration::from_millis(100)).watch(|_| {}).unwrap_err();
            assert!(error.to_string().contains("no PASS within"), "{error}");
        }
    }

    #[test]
    fn qemu_ends_when_its_guest_is_dropped() {
        let exists = |pid: &str| {
            let probe = Command::new("sh").args(["-c", "kill -0 $0", pid]).output();
            probe.unwrap().status.success()
        };
        let guest = guest("echo $$; exec sleep 600", Duration::ZERO);
        let pid = String::from_utf8(guest.qemu.pieces.recv().unwrap()).unwrap();
        assert!(exists(&pid));
        drop(guest);
        assert!(!exists(&pid));
    }
}
