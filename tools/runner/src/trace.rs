//! Boots a system whose server keeps a trace, and has `microkit-futex trace` report on it.

use std::fs;

use anyhow::{Result, ensure};

use crate::{Builder, Guest, Platform, System, host_program, output_of, qemu};

/// Leaves `serial.log` and the folder `trace` beside the image, even if the system fails.
pub fn run(builder: Builder, system: &System, platform: Platform, argument: &str) -> Result<()> {
    ensure!(platform.config.is_debug(), "only a debug kernel prints a trace: set MICROKIT_CONFIG");
    eprintln!("building {} for {platform}, with a trace", system.name());
    let image = builder.with_trace().build(system, platform, argument)?;

    let mut log = String::new();
    let verdict = Guest::boot(&image)?.watch(|line| {
        log.extend([line, "\n"]);
        if !line.starts_with("futex-trace ") {
            println!("{line}");
        }
    });
    let path = image.path.with_file_name("serial.log");
    fs::write(&path, log)?;

    let mut command = host_program("microkit-futex-cli");
    command.arg("trace").arg(&path).arg("-o").arg(path.with_file_name("trace"));
    command.arg("--system").arg(&image.wired);
    command.arg(format!("--frequency={}", qemu::counter_frequency(platform, image.icount)));
    let reported = output_of(&mut command).map(|summary| print!("\n{summary}"));
    verdict.and(reported)
}
