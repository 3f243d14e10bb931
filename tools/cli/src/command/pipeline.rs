//! What `run` and `exec` share: it makes a whole system of one program, and boots that or saves it.

use std::fs;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io::{self, Write};
use std::path::{self, Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use clap::Parser;
use microkit_futex_cli::board::{Board, Config, Platform, SMP_CORES, SdkBoard};
use microkit_futex_cli::boot::{Guest, Image};
use microkit_futex_cli::build::{
    BoardDir, Compiler, PARTS, Part, Sdk, read, reuse_part, write_if_changed,
};
use microkit_futex_cli::folder_lock::FolderLock;
use microkit_futex_cli::wire;
use tempfile::TempDir;

use super::{debugging, loading, tree};

/// The name of the program's PD.
pub const PD: &str = "app";
/// The whole system, before wiring.
const DESCRIPTION: &str = r#"<system>
    <protection_domain name="app" priority="100">
        <program_image path="app.elf" />
    </protection_domain>
</system>
"#;
/// It leaves a program POSIX's usual 99 levels above the one at which it starts.
const PRIORITY_LIMIT: u8 = 200;
/// QEMU's usual machine has this much memory free for a program's regions, on every board.
const SURELY_FREE: u64 = 1 << 30;

/// The defaults here are those of `run`.
#[derive(clap::Args)]
#[group(id = "system")]
pub struct Options {
    /// How many threads it can start
    #[arg(long, env = "THREADS", value_name = "N", default_value_t = 8)]
    pub threads: u16,
    /// The size of its heap
    #[arg(long, env = "HEAP", value_name = "SIZE", default_value = "16M")]
    heap: String,
    /// The size of each stack [default: 2M]
    #[arg(long, env = "THREAD_STACK", value_name = "SIZE")]
    thread_stack: Option<String>,
    /// The board. One that QEMU does not boot needs -o [default: qemu_virt_aarch64]
    #[arg(long, env = "MICROKIT_BOARD")]
    pub board: Option<SdkBoard>,
    /// The kernel's configuration [default: debug]
    #[arg(long, env = "MICROKIT_CONFIG")]
    pub config: Option<Config>,
    /// Write a bootable image and say how to load it, in place of booting it
    #[arg(short, long, value_name = "IMAGE")]
    output: Option<PathBuf>,
    /// Take timeouts from a tick with this period, and not from a device
    #[arg(long, env = "TICK", value_name = "MICROSECONDS", value_parser = wire::BoardOptions::parse_tick)]
    tick: Option<u32>,
    /// How many cores get threads [default: all of the kernel's, and on x86 at most 4]
    #[arg(long, env = "MFUTEX_CORES", value_name = "N", value_parser = clap::value_parser!(u8).range(1..))]
    pub cores: Option<u8>,
    /// Seconds to wait for it to exit
    #[arg(long, env = "TIME_LIMIT", value_name = "SECONDS", default_value_t = Image::TIME_LIMIT as u32)]
    time_limit: u32,
    /// Keep what is built below this folder [default: a temporary one]
    #[arg(long, env = "BUILD_DIR", value_name = "DIR")]
    build_dir: Option<PathBuf>,
    #[command(flatten)]
    pub debugging: debugging::Options,
}

/// A system that lacks only its program's image, which belongs at [`program`](Self::program).
pub struct Pipeline {
    pub compiler: Compiler,
    pub on: BoardDir,
    pub folder: PathBuf,
    pub settings: wire::Settings,
    /// The ELF files that the program's threads run, each with what loading adds to its addresses.
    pub programs: Vec<(PathBuf, u64)>,
    /// What messages call the program's image.
    pub name: String,
    options: Options,
    board: SdkBoard,
    platform: Platform,
    _folder: (FolderLock, TempDir),
}

impl Pipeline {
    /// `source` is the user's file, after which the folder is named. The `board` and `config` are for
    /// when the options have none.
    pub fn new(options: Options, source: &Path, board: SdkBoard, config: Config) -> Result<Self> {
        let (board, config) = (options.board.unwrap_or(board), options.config.unwrap_or(config));
        let (root, platform) = (tree::root()?, Platform { board: board.alike(), config });
        ensure!(
            options.output.is_some() || board == platform.board.into(),
            "QEMU boots only {}\n  fix: add -o IMAGE, to write an image for {board}",
            Board::ALL.map(|it| it.to_string()).join(", ")
        );
        ensure!(
            options.debugging.trace.is_none() || config.is_debug(),
            "only a debug kernel can print a trace\n  fix: add --config debug, or --config smp-debug"
        );
        let mut settings = options.wire_settings(board, platform)?;
        let on = Sdk::require(&root)?.board(format!("{board}/{config}"))?;
        settings.threads.cores.push((PD.into(), (0..options.cores(&on)?).collect()));
        let temporary = tempfile::tempdir()?;
        let build_dir = options.build_dir.as_deref().unwrap_or(temporary.path());
        let (folder, lock) = take_folder(&build_dir.join(format!("{board}/{config}")), source)?;
        settings.options.search_paths.push(folder.clone());
        Ok(Self {
            compiler: Compiler::new(&root),
            on,
            programs: vec![(folder.join("app.elf"), 0)],
            name: "app.elf".into(),
            folder,
            settings,
            options,
            board,
            platform,
            _folder: (lock, temporary),
        })
    }

    pub fn program(&self) -> &Path {
        &self.programs[0].0
    }

    /// Puts one of the product's images in `folder`, and returns its path.
    pub fn add_part(&mut self, part: &Part, folder: &Path) -> Result<PathBuf> {
        let path = folder.join(part.file);
        let name = part.name_for(self.options.debugging.trace.is_some());
        reuse_part(&mut self.compiler, name, &self.on, &path).map(|()| path)
    }

    /// Builds the system, and gives it to `watch` once it is booting. With -o, only saves it.
    pub fn finish<T: Default>(mut self, watch: impl FnOnce(Guest) -> Result<T>) -> Result<T> {
        let image = self.pack()?;
        let Some(output) = &self.options.output else {
            return self.options.debugging.boot(image, &self.programs, watch);
        };
        write_if_changed(output, &read(&image.path)?)?;
        // The image is written, so a closed pipe is no failure.
        let instructions = loading::instructions(self.board, &self.on, output);
        let _ = io::stdout().write_all(instructions.as_bytes());
        Ok(T::default())
    }

    fn pack(&mut self) -> Result<Image> {
        let (description, wired) = (self.folder.join("app.system"), self.folder.join("wired"));
        fs::write(&description, DESCRIPTION)?;
        // `wire` checks these two, and would otherwise find any of their names in the working directory.
        for part in PARTS.iter().filter(|part| ["server", "timer"].contains(&part.name)) {
            self.add_part(part, &wired)?;
        }
        // The user has not seen the description, and writes each option without the PD's name.
        wire::wire_file_with(&description, &wired, self.settings.clone()).map_err(|error| {
            let cause = error.cause.replacen("app.elf", &self.name, 1);
            anyhow!("{cause}\n  fix: {}", error.fix.replace(" app:", " "))
        })?;
        let description = wired.join("app.system");
        let text = fs::read_to_string(&description)?;
        for part in PARTS.iter().filter(|part| text.contains(&format!("\"{}\"", part.file))) {
            self.add_part(part, &wired)?;
        }

        let mut image = Image::new(self.folder.join("loader.img"), self.platform, self.on.clone());
        image.time_limit = Duration::from_secs(self.options.time_limit.into());
        image.exits = true;
        let packed = self.on.pack(&description, &[&wired], &image.path);
        let needs = MemoryNeeds::of(&text)?;
        if needs.total <= SURELY_FREE {
            packed?;
        } else if self.platform.board.architecture() == "x86_64" {
            // The x86 kernel uses whatever memory it finds, so the machine can grow to fit the program.
            packed?;
            let size = format!("{}G", needs.total.div_ceil(1 << 30) + 1);
            image.qemu_options = vec!["-m".into(), size];
        } else {
            packed.map_err(|_| anyhow!(needs.advice(self.board)))?;
        }
        Ok(image)
    }
}

/// The sizes of a wired system's regions.
struct MemoryNeeds {
    total: u64,
    heap: u64,
}

impl MemoryNeeds {
    fn of(description: &str) -> Result<Self> {
        let mut needs = Self { total: 0, heap: 0 };
        for region in roxmltree::Document::parse(description)?.root_element().children() {
            let digits = region.attribute("size").and_then(|size| size.strip_prefix("0x"));
            let size = u64::from_str_radix(digits.unwrap_or("0"), 16)?;
            needs.total += size;
            needs.heap += if region.attribute("name") == Some("app.heap") { size } else { 0 };
        }
        Ok(needs)
    }

    fn advice(&self, board: SdkBoard) -> String {
        let Self { total, heap } = *self;
        let fix = match SURELY_FREE.saturating_sub(total - heap) >> 21 {
            0 => "use a smaller --thread-stack, fewer --threads, or smaller static arrays".into(),
            large_pages => format!("use --heap {}M or less", 2 * large_pages),
        };
        format!(
            "the program needs {} MiB, {} of them for its heap, and the kernel of {board} has less \
             to give\n  fix: {fix}",
            total >> 20,
            heap >> 20,
        )
    }
}

/// Each program has its own, since many are called `main.c`. A run that finds it in use takes the
/// next, so runs of one program with different options cannot boot each other's images.
fn take_folder(parent: &Path, source: &Path) -> Result<(PathBuf, FolderLock)> {
    let source = path::absolute(source)?;
    let hash = BuildHasherDefault::<DefaultHasher>::default().hash_one(&source) as u32;
    let name = format!("{}-{hash:08x}", source.file_stem().unwrap_or_default().display());
    let programs = parent.join("programs");
    let (mut folder, mut number) = (programs.join(&name), 1);
    loop {
        if let Some(lock) = FolderLock::try_take(&folder)? {
            return Ok((folder, lock));
        }
        number += 1;
        folder = programs.join(format!("{name}-{number}"));
    }
}

impl Options {
    fn wire_settings(&self, board: SdkBoard, platform: Platform) -> Result<wire::Settings> {
        let mut arguments = vec![
            "wire".to_owned(),
            format!("--threads=app:{}", self.threads),
            format!("--heap=app:{}", self.heap),
            format!("--priority-limit=app:{PRIORITY_LIMIT}"),
            format!("--add-timer={board}"),
            format!("--console={board}"),
        ];
        arguments.extend(self.thread_stack.iter().map(|size| format!("--thread-stack=app:{size}")));
        arguments.extend(platform.needs_heartbeats().then(|| "--heartbeat=10000".into()));
        let mut settings = (wire::Settings::try_parse_from(arguments).ok())
            .context("a size is a number of bytes from 1 to 1024G, as in 512K, 64M or 0x80000")?;
        settings.boards.tick = self.tick;
        settings.threads.is_emulated = self.output.is_none();
        settings.boards.console_keys = board.number("uart_irq").is_some();
        Ok(settings)
    }

    fn cores(&self, on: &BoardDir) -> Result<u8> {
        let built_for = on.option("MAX_NUM_NODES").and_then(|it| it.parse().ok()).unwrap_or(1);
        // An x86 kernel uses however many cores it finds, and QEMU gives it only so many.
        let usual = if on.alike == Board::X86_64Generic {
            built_for.min(SMP_CORES as u8)
        } else {
            built_for
        };
        let (cores, most) =
            (self.cores.unwrap_or(usual), if self.output.is_some() { built_for } else { usual });
        ensure!(cores <= most, "--cores is {cores}, but {} has {most}", on.names().join("/"));
        Ok(cores)
    }
}
