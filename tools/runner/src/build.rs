//! From a system to an image that boots.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, bail};

use crate::description::{self, SETTINGS_FILE};
use crate::{Compiler, Platform, Sdk, System, c, host_program, output_of};

/// A system that is ready to boot.
#[derive(Clone, Debug)]
pub struct Image {
    pub path: PathBuf,
    pub platform: Platform,
    pub time_limit: Duration,
    pub(crate) icount: bool,
    /// The description that the Microkit tool was given.
    pub(crate) wired: PathBuf,
    pub(crate) sdk_folder: PathBuf,
    pub(crate) console_ports: Vec<u16>,
}

pub struct Builder {
    sdk: Sdk,
    build_dir: PathBuf,
    compiler: Compiler,
}

impl Builder {
    pub fn new(sdk: Sdk, build_dir: &Path) -> Self {
        Self { sdk, build_dir: build_dir.to_owned(), compiler: Compiler::default() }
    }

    /// Builds the server to keep a trace.
    pub(crate) fn with_trace(mut self) -> Self {
        self.compiler.trace = true;
        self
    }

    /// Builds in `BUILD_DIR/BOARD/CONFIG/NAME`. The PDs get `argument` from `pd::argument`.
    pub fn build(&mut self, system: &System, platform: Platform, argument: &str) -> Result<Image> {
        if let Some(need) = system.unmet_need(platform) {
            bail!("{} {need}: set MICROKIT_CONFIG", system.name());
        }
        let sdk_folder = self.sdk.folder(platform)?;
        let folder = self.build_dir.join(platform.to_string()).join(system.name());
        fs::create_dir_all(folder.join("unwired")).with_context(|| folder.display().to_string())?;

        let image = Image {
            path: folder.join("loader.img"),
            platform,
            time_limit: system.time_limit,
            icount: system.counts_instructions(platform.config),
            // Where `microkit_futex.mk` puts it.
            wired: folder.join("futex").join(system.recipe.path.file_name().unwrap_or_default()),
            sdk_folder,
            console_ports: Vec::new(),
        };
        if let Some(makefile) = system.makefile() {
            c::make(&self.sdk, platform, self.compiler.trace, &makefile, &folder)?;
            return Ok(image);
        }

        let source = &system.recipe.path;
        let equipped =
            description::equip(&system.recipe.system(platform.config.cores()), platform.board)
                .with_context(|| source.display().to_string())?;
        let settings = description::settings(platform, image.icount, argument)?;
        fs::write(folder.join(SETTINGS_FILE), settings)?;
        let wired = wire(system, platform, &equipped.text, &folder)?;

        let text = fs::read_to_string(&wired)?;
        let symbols = description::written_symbols(&text)?;
        for image in description::image_names(&text)? {
            (self.compiler.program(system, &image, &self.sdk, platform, &folder))
                .and_then(|program| {
                    program.link(&self.sdk, platform, &symbols, &folder.join(&image))
                })
                .with_context(|| format!("cannot make {image}"))?;
        }

        output_of(
            Command::new(self.sdk.tool())
                .arg(&wired)
                .args(["--board", &platform.board.to_string()])
                .args(["--config", &platform.config.to_string()])
                .arg("--output")
                .arg(&image.path)
                .arg("--report")
                .arg(folder.join("report.txt"))
                .arg("--search-path")
                .arg(&folder)
                .args(source.parent()),
        )?;
        Ok(Image { wired, console_ports: equipped.console_ports, ..image })
    }
}

/// Runs `microkit-futex wire`, and returns the description that it wrote. A system without a `wire`
/// comment has no futexes, and gets no server.
fn wire(system: &System, platform: Platform, text: &str, folder: &Path) -> Result<PathBuf> {
    let name = system.recipe.path.file_name().context("the system has no file name")?;
    let unwired = folder.join("unwired").join(name);
    fs::write(&unwired, text)?;
    let mut options = system.recipe.wire_arguments(&platform.board.to_string());
    if options.is_empty() {
        return Ok(unwired);
    }
    options.extend(platform.needs_heartbeats().then(|| "--heartbeat=10000".into()));
    let mut command = host_program("microkit-futex-cli");
    output_of(command.arg("wire").arg(unwired).args(options).arg("-o").arg(folder))
        .context("cannot wire the system")?;
    Ok(folder.join(name))
}
