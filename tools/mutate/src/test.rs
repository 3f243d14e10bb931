//! Runs one test. The limit is on its CPU time, so a busy host does not change the outcome.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result};

/// Linux counts a process's CPU time in these.
pub const TICKS_PER_SECOND: u64 = 100;
const POLL_INTERVAL: Duration = Duration::from_millis(5);
/// A test is blocked for good if none of its threads could run at this many polls in a row.
const BLOCKED_POLLS: u32 = 1000;

pub struct Test {
    /// `/PACKAGE'S FOLDER/PROGRAM/TEST`.
    pub name: String,
    program: PathBuf,
    folder: PathBuf,
    function: String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Passed { ticks: u64 },
    Failed,
    OutOfTime,
    Blocked,
}

impl Test {
    pub fn list((name, program, folder): (&str, &Path, &Path)) -> Result<Vec<Self>> {
        let list = Command::new(program).args(["--list", "--format=terse"]).output()?.stdout;
        let package = folder.file_name().unwrap_or_default().display();
        let test = |function: &str| Self {
            name: format!("/{package}/{name}/{function}"),
            program: program.to_owned(),
            folder: folder.to_owned(),
            function: function.to_owned(),
        };
        let list = String::from_utf8(list)?;
        Ok(list.lines().filter_map(|line| line.strip_suffix(": test")).map(test).collect())
    }

    /// Runs it with one more variable in its environment, for at most `limit` ticks.
    pub fn run(&self, (variable, value): (&str, &str), limit: u64) -> Result<Outcome> {
        let mut child = Command::new(&self.program)
            .args(["--exact", &self.function])
            .envs([(variable, value), ("RUST_BACKTRACE", "0")])
            .current_dir(&self.folder)
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()?;
        let process = PathBuf::from(format!("/proc/{}", child.id()));
        let (mut blocked_polls, mut ticks) = (0, 0);
        loop {
            std::thread::sleep(POLL_INTERVAL);
            let before = ticks;
            // Until it has been waited for, a process that has ended is a zombie with its final times.
            let fields = status(&process).context("this needs Linux's /proc")?;
            ticks = fields[11].parse::<u64>()? + fields[12].parse::<u64>()?;
            if fields[0] == "Z" {
                let has_passed = child.wait()?.success();
                return Ok(if has_passed { Outcome::Passed { ticks } } else { Outcome::Failed });
            }
            blocked_polls = if ticks > before || can_run(&process) { 0 } else { blocked_polls + 1 };
            if ticks > limit || blocked_polls == BLOCKED_POLLS {
                child.kill()?;
                child.wait()?;
                return Ok(if ticks > limit { Outcome::OutOfTime } else { Outcome::Blocked });
            }
        }
    }
}

/// The fields of a task's `stat` from the third on. Its state is at 0, and its CPU times at 11 and 12.
fn status(task: &Path) -> Option<Vec<String>> {
    let text = fs::read_to_string(task.join("stat")).ok()?;
    Some(text.rsplit_once(')')?.1.split_whitespace().map(String::from).collect())
}

/// Whether any thread is other than asleep. One that waits for the CPU or the disk is not.
fn can_run(process: &Path) -> bool {
    let tasks = fs::read_dir(process.join("task")).into_iter().flatten().flatten();
    tasks.filter_map(|task| status(&task.path())).any(|fields| fields[0] != "S")
}
