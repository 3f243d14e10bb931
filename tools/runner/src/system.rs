//! An example or test system.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use recipe::Recipe;
use walkdir::WalkDir;

use crate::{Board, Image, Platform, root};

/// A system description, and the nearest Cargo package above it.
pub struct System {
    pub recipe: Recipe,
    /// Whether QEMU counts each instruction as one nanosecond.
    pub icount: bool,
    pub time_limit: Duration,
    /// The period of the tick, in microseconds, that takes the place of its `add-timer`'s device.
    pub tick: Option<u32>,
}

impl System {
    /// Opens the example `system/NAME/NAME.system`, or a path that ends in `.system`.
    pub fn open(name: &str) -> Result<Self> {
        if name.ends_with(".system") {
            return Self::read(Path::new(name));
        }
        let example = |name: &str| root().join(format!("system/{name}/{name}.system"));
        if !example(name).is_file() {
            let mut names: Vec<_> = (root().join("system").read_dir()?)
                .filter_map(|entry| entry.ok()?.file_name().into_string().ok())
                .filter(|name| example(name).is_file())
                .collect();
            names.sort();
            bail!("no system '{name}': give the path of a .system file, or one of {names:?}");
        }
        Self::read(&example(name))
    }

    /// Every system below a folder, in the order of their paths.
    pub fn all_below(folder: &Path) -> Result<Vec<Self>> {
        let mut systems = Vec::new();
        for entry in WalkDir::new(folder).sort_by_file_name() {
            let path = entry?.into_path();
            if path.extension().is_some_and(|extension| extension == "system") {
                systems.push(Self::read(&path)?);
            }
        }
        Ok(systems)
    }

    fn read(path: &Path) -> Result<Self> {
        let named = || path.display().to_string();
        let recipe = Recipe::read(path.canonicalize().with_context(named)?)?;
        for need in recipe.words("needs") {
            let known = [
                "smp",
                "one-core",
                "icount",
                "sel4",
                "debug",
                "every-pd",
                "kernel-timer",
                "device",
            ];
            ensure!(known.contains(&need), "{}: needs '{need}', not one of {known:?}", named());
        }
        let time_limit = match recipe.words("time-limit").next() {
            Some(seconds) => Duration::from_secs(
                seconds.parse().with_context(|| format!("{}: bad time-limit", named()))?,
            ),
            None => Duration::from_secs(Image::TIME_LIMIT),
        };
        Ok(Self { icount: recipe.needs("icount"), time_limit, tick: None, recipe })
    }

    /// Its path in the repository, without `.system`. Outside the repository, its file's name.
    pub fn name(&self) -> String {
        let path = self.recipe.path.with_extension("");
        let outside = Path::new(path.file_name().unwrap_or_default());
        path.strip_prefix(root()).unwrap_or(outside).display().to_string()
    }

    /// The `Cargo.toml` of its package.
    pub fn manifest(&self) -> Result<PathBuf> {
        (self.recipe.path.ancestors().map(|folder| folder.join("Cargo.toml")))
            .find(|manifest| manifest.is_file())
            .with_context(|| format!("no Cargo package above {}", self.recipe.path.display()))
    }

    /// Whether it runs under `icount` on a platform.
    pub fn counts_instructions(&self, platform: Platform) -> bool {
        let preferred = self.recipe.words("prefers").any(|word| word == "icount");
        self.icount || preferred && platform.config.cores() == 1 && !self.icount_stops_it(platform)
    }

    fn icount_stops_it(&self, platform: Platform) -> bool {
        (self.recipe.needs("kernel-timer") || self.has_tick())
            && platform.board == Board::X86_64Generic
    }

    /// Whether `wire` adds our timer to it.
    pub fn adds_timer(&self) -> bool {
        self.recipe.words("wire").any(|word| word.starts_with("add-timer="))
    }

    /// Whether that timer is the tick.
    pub fn has_tick(&self) -> bool {
        self.tick.is_some() || self.recipe.words("wire").any(|word| word.starts_with("tick="))
    }

    /// Whether its program has a `main` and an exit status, and does not use `pd`.
    pub fn has_own_runtime(&self) -> bool {
        self.recipe.words("runtime").any(|word| word == "own")
    }

    /// The Makefile beside it, if it builds its image itself.
    pub fn makefile(&self) -> Option<PathBuf> {
        Some(self.recipe.path.with_file_name("Makefile")).filter(|path| path.is_file())
    }

    /// The name of its Linux executable, if it has one, and the command that builds that for a board
    /// into the file that is its last argument. Without a file, the command looks for the toolchain.
    pub fn linux_program(&self, board: Board) -> Option<(&str, Command)> {
        let name = self.recipe.words("linux").next()?;
        let mut command = Command::new(self.recipe.path.with_file_name("build.sh"));
        command.args([name, board.architecture()]);
        Some((name, command))
    }

    /// Why it cannot run on a platform, if it cannot.
    pub fn unmet_need(&self, platform: Platform) -> Option<&'static str> {
        let config = platform.config;
        let one_core = config.cores() == 1;
        let lacks_toolchain =
            |(_, mut command): (_, Command)| !command.status().is_ok_and(|it| it.success());
        if self.linux_program(platform.board).is_some_and(lacks_toolchain) {
            Some("needs a Linux toolchain that this host lacks for the board")
        } else if self.recipe.needs("smp") && one_core {
            Some("needs an SMP configuration")
        } else if self.recipe.needs("one-core") && !one_core {
            Some("needs a configuration with one core")
        } else if self.recipe.needs("debug") && !config.is_debug() {
            Some("needs a debug configuration")
        } else if self.recipe.needs("device") && self.has_tick() {
            Some("needs the board's timer device, and not the tick")
        } else if self.icount && !one_core {
            Some("needs icount, under which QEMU does not boot an SMP kernel")
        } else if self.icount && self.icount_stops_it(platform) {
            Some("needs icount, under which the x86 kernel gets no timer interrupts")
        } else if self.recipe.needs("every-pd") && platform.needs_heartbeats() {
            Some("needs all 63 PDs, which leaves none for RISC-V's heartbeats")
        } else if self.recipe.needs("every-pd") && self.has_tick() {
            Some("needs all 63 PDs, which leaves none for the tick")
        } else {
            None
        }
    }
}
