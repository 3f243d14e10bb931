//! From a system to an image that boots.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{self, Path, PathBuf};
use std::process::Command;
use std::sync::Mutex;

use anyhow::{Context, Result, bail};
use clap::Parser;
use microkit_futex_cli::build::{
    BoardDir, Compiler, Link, Part, make_part, output_of, package_folder,
};
use microkit_futex_cli::linux::LAYER_IMAGE;
use microkit_futex_cli::wire;

use crate::description::{self, SETTINGS_FILE};
use crate::{Image, Platform, Sdk, System, root};

const C_OPTIONS: [&str; 4] = ["-std=gnu11", "-O1", "-Wall", "-Werror"];

/// The objects of the programs that include other projects' sources, by the folder of their own
/// sources, their options and their architecture. They are slow to compile, and the same in every
/// configuration.
static THIRD_PARTY_OBJECTS: Mutex<BTreeMap<Compilation, Vec<PathBuf>>> =
    Mutex::new(BTreeMap::new());
type Compilation = (PathBuf, Vec<String>, &'static str);

pub struct Builder {
    sdk: Sdk,
    build_dir: PathBuf,
    compiler: Compiler,
    trace: bool,
}

impl Builder {
    pub fn new(sdk: Sdk, build_dir: &Path) -> Self {
        Self { sdk, build_dir: build_dir.to_owned(), compiler: Compiler::new(root()), trace: false }
    }

    /// Builds the server to keep a trace.
    pub(crate) fn with_trace(self) -> Self {
        Self { trace: true, ..self }
    }

    /// Builds in `BUILD_DIR/BOARD/CONFIG/NAME`. The PDs get `argument` from `pd::argument`, and a
    /// threaded C program as the macro `ARGUMENT`. In a `wire` comment it is `$ARGUMENT`.
    pub fn build(&mut self, system: &System, platform: Platform, argument: &str) -> Result<Image> {
        if let Some(need) = system.unmet_need(platform) {
            bail!("{} {need}: set MICROKIT_CONFIG", system.name());
        }
        let on = self.sdk.board(platform)?;
        let folder = self.build_dir.join(platform.to_string()).join(system.name());
        fs::create_dir_all(folder.join("unwired")).with_context(|| folder.display().to_string())?;

        let mut image = Image::new(folder.join("loader.img"), platform, on.clone());
        image.time_limit = system.time_limit;
        image.icount = system.counts_instructions(platform);
        image.exits = system.has_own_runtime();
        if let Some(makefile) = system.makefile() {
            self.make(&makefile, platform, &folder)?;
            return Ok(image);
        }

        let source = &system.recipe.path;
        let named = || source.display().to_string();
        let text = system.recipe.system(platform.config.cores());
        let settings = wire_settings(system, platform, &folder, argument)?;
        let threaded = match &settings {
            Some(settings) => description::threaded_images(&text, settings).with_context(named)?,
            None => BTreeSet::new(),
        };
        let has_main = |file: &str| {
            threaded.contains(file)
                && (system.has_own_runtime() || c_folder(system, file).is_some())
        };
        let uses_pd = |file: &str| Part::with_file(file).is_none() && !has_main(file);
        let equipped = description::equip(&text, platform.board, uses_pd).with_context(named)?;
        image.console_ports = equipped.console_ports;
        let shared_page = description::settings(platform, image.icount, argument)?;
        fs::write(folder.join(SETTINGS_FILE), shared_page)?;

        image.programs = threaded.iter().map(|file| folder.join(file)).collect();
        // `wire` takes these images apart, so they come first.
        for file in &threaded {
            if let Some((_, mut command)) =
                system.linux_program(platform.board).filter(|it| *file == format!("{}.elf", it.0))
            {
                output_of(command.arg(path::absolute(folder.join(file))?))?;
                make_part(&mut self.compiler, "linux", &on, &folder.join(LAYER_IMAGE))?;
                continue;
            }
            (self.threaded_program(system, file, argument, &on, &folder))
                .and_then(|link| keeping(link, &equipped.text)?.run(&on, &folder.join(file)))
                .with_context(|| format!("cannot make {file}"))?;
        }
        let wired = wire(system, settings, &equipped.text, &folder)?;

        let text = fs::read_to_string(&wired)?;
        let is_from_wire = |file: &String| file.contains(".futex/");
        for file in description::image_names(&text)?.iter().filter(|file| !is_from_wire(file)) {
            let output = folder.join(file);
            match Part::with_file(file) {
                Some(part) => {
                    make_part(&mut self.compiler, part.name_for(self.trace), &on, &output)
                }
                None => (self.program(system, file, &on, &folder))
                    .and_then(|link| keeping(link, &text)?.run(&on, &output)),
            }
            .with_context(|| format!("cannot make {file}"))?;
        }
        on.pack(&wired, &[&folder, &source.with_file_name("")], &image.path)?;
        Ok(image)
    }

    /// Like [`program`](Self::program), for the image of a PD that has threads.
    fn threaded_program(
        &mut self,
        system: &System,
        file: &str,
        argument: &str,
        on: &BoardDir,
        folder: &Path,
    ) -> Result<Link> {
        if let Some(c_folder) = c_folder(system, file) {
            let mut options = C_OPTIONS.map(String::from).to_vec();
            options.extend(system.recipe.words("cflags").map(String::from));
            options.push(format!("-DARGUMENT={argument:?}"));
            for path in system.recipe.words("includes") {
                let (package, rest) = path.split_once('/').unwrap_or((path, ""));
                let included = package_folder(root(), package)?.join(rest);
                options.push(format!("-isystem{}", included.display()));
            }
            let objects = folder.join(file).with_extension("");
            let sources = c_sources(&c_folder)?;
            let key = (c_folder, options, on.alike.architecture());
            let compiled = THIRD_PARTY_OBJECTS.lock().unwrap().get(&key).cloned();
            let inputs = compiled.as_ref().unwrap_or(&sources);
            let link = self.compiler.threaded_program(inputs, &key.1, on, &objects)?;
            if system.recipe.words("includes").next().is_some() {
                let compiled = link.files[..sources.len()].to_vec();
                THIRD_PARTY_OBJECTS.lock().unwrap().insert(key, compiled);
            }
            Ok(link)
        } else if system.has_own_runtime() {
            self.compiler.threaded_program(&[system.manifest()?], &[], on, folder)
        } else {
            let mut link = self.program(system, file, on, folder)?;
            link.use_threads(root(), on).map(|()| link)
        }
    }

    /// Compiles whatever provides the image `file` in a system.
    fn program(
        &mut self,
        system: &System,
        file: &str,
        on: &BoardDir,
        folder: &Path,
    ) -> Result<Link> {
        let name = file.strip_suffix(".elf").context("an image's name must end in .elf")?;
        let mut link = Link::default();
        if let Some(c_folder) = c_folder(system, file) {
            let sources = c_sources(&c_folder)?;
            link.files = self.compiler.c(&sources, &C_OPTIONS, on, &folder.join(name))?;
            let library = folder.join("libmicrokit_futex.a");
            make_part(&mut self.compiler, "library", on, &library)?;
            link.files.push(library);
        } else {
            // One of the package's `pd::programs!`.
            let entries = ["init", "notified", "protected", "fault"];
            link.options.extend(entries.map(|entry| format!("--defsym={entry}=pd_{name}_{entry}")));
        }
        // A C program gets it too, for whatever the package offers to C.
        link.files.push(self.compiler.rust(&system.manifest()?, on.alike, "")?);
        link.options.extend(on.define_label("pd_port_out_label", "X86IOPortOut8")?);
        Ok(link)
    }

    /// Has a system's own Makefile put `loader.img` in `folder`.
    fn make(&self, makefile: &Path, platform: Platform, folder: &Path) -> Result<()> {
        let mut make = Command::new("make");
        make.current_dir(makefile.with_file_name(""))
            .env("MICROKIT_FUTEX", root())
            .env("MICROKIT_SDK", &self.sdk.path)
            .env("MICROKIT_BOARD", platform.board.to_string())
            .env("MICROKIT_CONFIG", platform.config.to_string())
            .env("TRACE", if self.trace { "yes" } else { "no" })
            .env("BUILD_DIR", path::absolute(folder)?);
        output_of(&mut make).map(drop)
    }
}

/// Where the wired description of a system that was built in `folder` is.
pub(crate) fn wired(system: &System, folder: &Path) -> PathBuf {
    let folder = if system.makefile().is_some() { &folder.join("futex") } else { folder };
    folder.join(system.recipe.path.file_name().unwrap_or_default())
}

/// The folder of an image's sources, if it is written in C. It has the image's name, and holds the
/// system file or lies beside it.
fn c_folder(system: &System, file: &str) -> Option<PathBuf> {
    let (name, beside) = (file.strip_suffix(".elf")?, system.recipe.path.parent()?);
    let own = beside.ends_with(name).then(|| beside.to_owned());
    [beside.join(name)].into_iter().chain(own).find(|folder| folder.join("main.c").is_file())
}

fn c_sources(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut sources: Vec<_> = folder.read_dir()?.flatten().map(|it| it.path()).collect();
    sources.retain(|source| source.extension().is_some_and(|extension| extension == "c"));
    sources.sort();
    Ok(sources)
}

/// The Microkit tool writes to some symbols, so they must stay even if the program never reads them.
fn keeping(mut link: Link, description: &str) -> Result<Link> {
    let symbols = description::written_symbols(description)?;
    link.options.extend(symbols.iter().map(|symbol| format!("--undefined={symbol}")));
    Ok(link)
}

/// A system without a `wire` comment has no futexes, and gets no server.
fn wire_settings(
    system: &System,
    platform: Platform,
    folder: &Path,
    argument: &str,
) -> Result<Option<wire::Settings>> {
    let mut options = system.recipe.wire_arguments(&platform.board.to_string());
    if options.is_empty() {
        return Ok(None);
    }
    let here = system.recipe.path.with_file_name("");
    let (here, folder) = (here.to_string_lossy(), folder.to_string_lossy());
    for (name, text) in [("$HERE", &*here), ("$BUILD", &folder), ("$ARGUMENT", argument)] {
        options.iter_mut().for_each(|it| *it = it.replace(name, text));
    }
    options.retain(|option| platform.config.cores() > 1 || !option.starts_with("--thread-cores"));
    options.extend(platform.needs_heartbeats().then(|| "--heartbeat=10000".into()));
    if !options.iter().any(|option| option.starts_with("--tick=")) {
        options.extend(system.tick.map(|period| format!("--tick={period}")));
    }
    options.insert(0, "wire".into());
    Ok(Some(wire::Settings::try_parse_from(options)?))
}

/// Wires a system, and returns the description for the Microkit tool.
fn wire(
    system: &System,
    settings: Option<wire::Settings>,
    text: &str,
    folder: &Path,
) -> Result<PathBuf> {
    let name = system.recipe.path.file_name().context("the system has no file name")?;
    let unwired = folder.join("unwired").join(name);
    fs::write(&unwired, text)?;
    let Some(settings) = settings else { return Ok(unwired) };
    wire::wire_file_with(&unwired, folder, settings).context("cannot wire the system")?;
    Ok(wired(system, folder))
}
