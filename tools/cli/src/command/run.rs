//! `microkit-futex run`.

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
    BoardDir, Compiler, PARTS, Sdk, make_part, read, write_if_changed,
};
use microkit_futex_cli::folder_lock::FolderLock;
use microkit_futex_cli::wire;

use super::{loading, tree};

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

#[derive(clap::Args)]
pub struct Options {
    /// C and assembly files, objects and static libraries; or the Cargo.toml of a Rust program
    #[arg(required = true, value_name = "FILE")]
    inputs: Vec<PathBuf>,
    /// How many threads it can start
    #[arg(long, env = "THREADS", value_name = "N", default_value_t = 8)]
    threads: u16,
    /// The size of its heap [default: 16M]
    #[arg(long, env = "HEAP", value_name = "SIZE")]
    heap: Option<String>,
    /// The size of each stack [default: 2M]
    #[arg(long, env = "THREAD_STACK", value_name = "SIZE")]
    thread_stack: Option<String>,
    /// More options for the C compiler, split at spaces
    #[arg(long, value_name = "OPTIONS", default_value = "", allow_hyphen_values = true)]
    cflags: String,
    /// The board. One that QEMU does not boot needs -o
    #[arg(long, env = "MICROKIT_BOARD", default_value = "qemu_virt_aarch64")]
    board: SdkBoard,
    /// The kernel's configuration
    #[arg(long, env = "MICROKIT_CONFIG", default_value = "debug")]
    config: Config,
    /// Write a bootable image and say how to load it, in place of booting it
    #[arg(short, long, value_name = "IMAGE")]
    output: Option<PathBuf>,
    /// Take timeouts from a tick with this period, and not from a device
    #[arg(long, env = "TICK", value_name = "MICROSECONDS", value_parser = wire::BoardOptions::parse_tick)]
    tick: Option<u32>,
    /// How many cores get threads [default: all of the kernel's, and on x86 at most 4]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..))]
    cores: Option<u8>,
    /// Seconds to wait for it to exit
    #[arg(long, env = "TIME_LIMIT", value_name = "SECONDS", default_value_t = Image::TIME_LIMIT as u32)]
    time_limit: u32,
    /// Keep what is built below this folder [default: a temporary one]
    #[arg(long, env = "BUILD_DIR", value_name = "DIR")]
    build_dir: Option<PathBuf>,
}

pub fn run(options: Options) -> Result<()> {
    for input in &options.inputs {
        ensure!(input.is_file(), "no file at {}", input.display());
    }
    let (root, board, config) = (tree::root()?, options.board, options.config);
    let platform = Platform { board: board.alike(), config };
    ensure!(
        options.output.is_some() || board == platform.board.into(),
        "QEMU boots only {}\n  fix: add -o IMAGE, to write an image for {board}",
        Board::ALL.map(|it| it.to_string()).join(", ")
    );
    let mut settings = options.wire_settings()?;
    let on = Sdk::require(&root)?.board(format!("{board}/{config}"))?;
    options.deal_to_cores(&on, &mut settings)?;
    let mut compiler = Compiler::new(&root);
    let temporary = tempfile::tempdir()?;
    let (folder, _lock) =
        options.folder(options.build_dir.as_deref().unwrap_or(temporary.path()))?;
    eprintln!("building {}", folder.join("app.elf").display());

    let cflags: Vec<_> = options.cflags.split_whitespace().map(String::from).collect();
    let link = compiler.threaded_program(&options.inputs, &cflags, &on, &folder)?;
    link.run(&on, &folder.join("app.elf"))?;

    let (description, wired) = (folder.join("app.system"), folder.join("wired"));
    fs::write(&description, DESCRIPTION)?;
    settings.options.search_paths.push(folder.clone());
    // The user has not seen the description, and writes each option without the PD's name.
    wire::wire_file_with(&description, &wired, settings)
        .map_err(|error| anyhow!("{}\n  fix: {}", error.cause, error.fix.replace(" app:", " ")))?;
    let description = wired.join("app.system");
    let text = fs::read_to_string(&description)?;
    for part in PARTS.iter().filter(|part| text.contains(&format!("\"{}\"", part.file))) {
        make_part(&mut compiler, part.name, &on, &wired.join(part.file))?;
    }

    let mut image = Image::new(folder.join("loader.img"), platform, on.clone());
    image.time_limit = Duration::from_secs(options.time_limit.into());
    image.exits = true;
    let (packed, needs) = (on.pack(&description, &[&wired], &image.path), MemoryNeeds::of(&text)?);
    if needs.total <= SURELY_FREE {
        packed?;
    } else if platform.board.architecture() == "x86_64" {
        // The x86 kernel uses whatever memory it finds, so the machine can grow to fit the program.
        packed?;
        image.qemu_options = vec!["-m".into(), format!("{}G", needs.total.div_ceil(1 << 30) + 1)];
    } else {
        packed.map_err(|_| anyhow!(needs.advice(board)))?;
    }
    let Some(output) = &options.output else { return Guest::boot(&image)?.copy_to(io::stdout()) };
    write_if_changed(output, &read(&image.path)?)?;
    // The image is written, so a closed pipe is no failure.
    let _ = io::stdout().write_all(loading::instructions(board, &on, output).as_bytes());
    Ok(())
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

impl Options {
    /// Each program has its own, since many are called `main.c`. A run that finds it in use takes the
    /// next, so runs of one program with different options cannot boot each other's images.
    fn folder(&self, build_dir: &Path) -> Result<(PathBuf, FolderLock)> {
        let first = path::absolute(&self.inputs[0])?;
        let hash = BuildHasherDefault::<DefaultHasher>::default().hash_one(&first) as u32;
        let name = format!("{}-{hash:08x}", first.file_stem().unwrap_or_default().display());
        let programs = build_dir.join(format!("{}/{}", self.board, self.config)).join("programs");
        let (mut folder, mut number) = (programs.join(&name), 1);
        loop {
            if let Some(lock) = FolderLock::try_take(&folder)? {
                return Ok((folder, lock));
            }
            number += 1;
            folder = programs.join(format!("{name}-{number}"));
        }
    }

    fn wire_settings(&self) -> Result<wire::Settings> {
        let board = self.board;
        let mut arguments = vec![
            "wire".to_owned(),
            format!("--threads=app:{}", self.threads),
            format!("--priority-limit=app:{PRIORITY_LIMIT}"),
            format!("--add-timer={board}"),
            format!("--console={board}"),
        ];
        arguments.extend(self.heap.iter().map(|size| format!("--heap=app:{size}")));
        arguments.extend(self.thread_stack.iter().map(|size| format!("--thread-stack=app:{size}")));
        let platform = Platform { board: board.alike(), config: self.config };
        arguments.extend(platform.needs_heartbeats().then(|| "--heartbeat=10000".into()));
        let mut settings = (wire::Settings::try_parse_from(arguments).ok())
            .context("a size is a number of bytes from 1 to 1024G, as in 512K, 64M or 0x80000")?;
        settings.boards.tick = self.tick;
        Ok(settings)
    }

    fn deal_to_cores(&self, on: &BoardDir, settings: &mut wire::Settings) -> Result<()> {
        let built_for = on.option("MAX_NUM_NODES").and_then(|it| it.parse().ok()).unwrap_or(1);
        // An x86 kernel uses however many cores it finds, and QEMU gives it only so many.
        let usual = if on.alike == Board::X86_64Generic {
            built_for.min(SMP_CORES as u8)
        } else {
            built_for
        };
        let (cores, most) =
            (self.cores.unwrap_or(usual), if self.output.is_some() { built_for } else { usual });
        ensure!(cores <= most, "--cores is {cores}, but {}/{} has {most}", self.board, self.config);
        settings.threads.cores.push(("app".into(), (0..cores).collect()));
        Ok(())
    }
}
