//! One boot of a guest: the QEMU process, and both directions of its console.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, PipeWriter, Read, Write};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Instant;
use std::{mem, thread};

use anyhow::{Context, Result};

use super::decoder::{Decoder, Output};
use crate::debug::Symbolizer;
use crate::trace;

/// Runs its arguments until its input closes. That happens however this process ends, even by SIGKILL,
/// so no QEMU is ever left behind. QEMU's own input comes as the script's descriptor 2.
const WATCHDOG: &str = r#"
    trap '' HUP INT QUIT TERM
    "$@" <&2 2>&1 &
    exec >/dev/null 2>&1
    read -r _
    kill -KILL $!
    wait
"#;

pub struct Process {
    watchdog: Child,
    keys: PipeWriter,
    pub pieces: Receiver<Vec<u8>>,
    decoder: Decoder,
    hides_trace: bool,
    pub symbolizer: Symbolizer,
    pub decoded: VecDeque<Output>,
}

impl Process {
    /// `programs` are for the [`Symbolizer`]. The file `log` gets all the console's bytes, and the lines
    /// of a trace then go only there.
    pub fn start(
        command_line: &[String],
        programs: &[PathBuf],
        log: Option<&Path>,
    ) -> Result<Self> {
        let hides_trace = log.is_some();
        let mut log = log.map(File::create).transpose().context("cannot write the log")?;
        let (input, keys) = io::pipe()?;
        // In a group of its own, QEMU outlives the terminal's Ctrl-C, and can be asked for a dump.
        let mut watchdog = Command::new("sh")
            .args(["-c", WATCHDOG, "sh"])
            .args(command_line)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(input)
            .process_group(0)
            .spawn()
            .context("cannot start QEMU")?;
        let mut output = watchdog.stdout.take().context("QEMU has no output")?;
        let (sender, pieces) = mpsc::channel();
        thread::spawn(move || {
            let mut piece = [0; 4096];
            while let Ok(length @ 1..) = output.read(&mut piece)
                && log.iter_mut().all(|log| log.write_all(&piece[..length]).is_ok())
                && sender.send(piece[..length].to_vec()).is_ok()
            {}
        });
        let (decoder, decoded) = Default::default();
        let symbolizer = Symbolizer::new(programs.into());
        Ok(Self { watchdog, keys, pieces, decoder, hides_trace, symbolizer, decoded })
    }

    /// A QEMU that has ended takes no key, and its console closes too.
    pub fn press(&mut self, key: u8) {
        let _ = self.keys.write_all(&[key]);
    }

    pub fn output_before(&mut self, deadline: Instant) -> Result<Output, RecvTimeoutError> {
        loop {
            if let Some(output) = self.decoded.pop_front() {
                return Ok(output);
            }
            // Checked first, or a guest that never stops printing would never run out of time.
            let left = deadline.checked_duration_since(Instant::now());
            let mut outputs = Vec::new();
            for byte in self.pieces.recv_timeout(left.ok_or(RecvTimeoutError::Timeout)?)? {
                self.decoder.push(byte, &mut outputs);
            }
            let is_traced = |line: &[u8]| String::from_utf8_lossy(line).contains(trace::MARKER);
            outputs.retain(
                |it| !matches!(it, Output::Line(line) if self.hides_trace && is_traced(line)),
            );
            outputs.into_iter().for_each(|output| self.symbolizer.push(output, &mut self.decoded));
        }
    }

    pub fn unfinished(&mut self) -> Vec<Output> {
        let mut outputs = Vec::new();
        mem::take(&mut self.decoder).finish().for_each(|it| self.symbolizer.push(it, &mut outputs));
        self.symbolizer.finish(&mut outputs);
        outputs
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Closes the watchdog's input first.
        let _ = self.watchdog.wait();
    }
}
