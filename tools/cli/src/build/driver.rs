//! The command line of a C compiler, divided between clang and LLD.
//!
//! Clang cannot do the linking itself: for a bare x86-64 target it would call the host's GCC.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};

use super::compile::{NO_CPP, has_extension, refuse_cpp};
use super::sysroot::Sysroot;

/// Clang's options whose value may be the next word.
const TAKE_A_VALUE: &str = "-A -B -D -F -I -U -MF -MJ -MQ -MT -Xassembler -Xclang -Xpreprocessor -arch \
    -idirafter -imacros -include -include-pch -iprefix -iquote -isysroot -isystem -isystem-after \
    -iwithprefix -iwithprefixbefore -iwithsysroot -mllvm -target --config --include --param \
    --serialize-diagnostics --sysroot";
/// Options after which nothing is linked.
const STOP_EARLY: &str = "-c -S -E -M -MM -fsyntax-only -###";
/// Options about position independence and dynamic linking. Every program is static and has a fixed
/// address, and on RISC-V position-independent code could not reach `errno`.
const IGNORED: &str = "-fPIC -fpic -fPIE -fpie -pie -no-pie -nopie -static -static-pie -static-libgcc \
    -rdynamic -nostartfiles";
/// Stops a response file that names itself.
const MAX_NESTING: usize = 16;

enum Input {
    /// A file to compile, with the language that `-x` gave it or `none`.
    Source { path: String, language: String },
    /// A file or an option for the linker. The order of these matters.
    Linker(String),
}

/// One call of `microkit-futex cc`.
#[derive(Default)]
pub struct Invocation {
    compiler_options: Vec<String>,
    inputs: Vec<Input>,
    output: Option<String>,
    script: Option<String>,
    stops_early: bool,
    is_partial_link: bool,
    without_libraries: bool,
}

impl Invocation {
    pub fn parse(arguments: Vec<String>) -> Result<Self> {
        let (mut call, mut language) = (Self::default(), "none".to_owned());
        let mut words = expand(arguments, 0)?.into_iter();
        while let Some(word) = words.next() {
            let mut next = || words.next().with_context(|| format!("{word} needs a value"));
            // The value of a one-letter option is either joined to it or the next word.
            let mut value = || if word.len() > 2 { Ok(word[2..].to_owned()) } else { next() };
            let starts = |start| word.starts_with(start);
            match word.as_str() {
                "-shared" | "--shared" | "-dynamiclib" => bail!(
                    "seL4 has no shared libraries\n  fix: build static ones, with --disable-shared \
                     (configure), -DBUILD_SHARED_LIBS=OFF (CMake) or --default-library=static (Meson)"
                ),
                "-pthread" | "-pthreads" => call.compiler_options.push("-D_REENTRANT".into()),
                "-nostdlib" | "-nodefaultlibs" => call.without_libraries = true,
                "-r" => call.is_partial_link = true,
                // `wire` needs the symbols.
                "-s" => call.pass_to_linker(["--strip-debug".into()]),
                "-Xlinker" => call.pass_to_linker([next()?]),
                "-e" | "-u" | "-z" => call.pass_to_linker([word.clone(), next()?]),
                _ if is_among(&word, IGNORED) || starts("-fuse-ld=") => {}
                _ if is_among(&word, TAKE_A_VALUE) => {
                    call.compiler_options.extend([word.clone(), next()?]);
                }
                _ if starts("-Wl,") => call.pass_to_linker(word[4..].split(',').map(String::from)),
                _ if starts("-l") || starts("-L") => {
                    call.pass_to_linker([format!("{}{}", &word[..2], value()?)]);
                }
                _ if starts("-T") => call.script = Some(value()?),
                _ if starts("-o") => call.output = Some(value()?),
                _ if starts("-x") => language = value()?,
                _ if starts("-") && word != "-" => {
                    call.stops_early |= is_among(&word, STOP_EARLY);
                    call.compiler_options.push(word);
                }
                _ => call.add_file(word, &language)?,
            }
        }
        Ok(call)
    }

    fn pass_to_linker(&mut self, words: impl IntoIterator<Item = String>) {
        self.inputs.extend(words.into_iter().map(Input::Linker));
    }

    fn add_file(&mut self, path: String, language: &str) -> Result<()> {
        ensure!(!language.contains("c++"), "{path} is C++, and {NO_CPP}");
        if language == "none" {
            refuse_cpp(Path::new(&path))?;
        }
        let is_source = has_extension(Path::new(&path), &["c", "h", "i", "s", "S", "sx"]);
        self.inputs.push(match is_source || language != "none" || path == "-" {
            true => Input::Source { path, language: language.into() },
            false => Input::Linker(path),
        });
        Ok(())
    }

    /// Returns whether the tools succeeded. If not, they have said why.
    pub fn run(&self, sysroot: &Sysroot) -> Result<bool> {
        // A call without inputs is a question, such as --version.
        if self.stops_early || self.inputs.is_empty() {
            self.only_compile(sysroot)
        } else {
            self.compile_and_link(sysroot)
        }
    }

    fn only_compile(&self, sysroot: &Sysroot) -> Result<bool> {
        let mut clang = sysroot.compiler.command();
        clang.args(&self.compiler_options);
        for input in &self.inputs {
            match input {
                Input::Source { path, language } => clang.args(["-x", language, path]),
                // Clang knows what to say of a file that it has no use for.
                Input::Linker(word) if Path::new(word).is_file() => {
                    clang.args(["-x", "none", word])
                }
                Input::Linker(_) => continue,
            };
        }
        self.execute(clang.args(self.output.iter().flat_map(|output| ["-o", output])))
    }

    fn compile_and_link(&self, sysroot: &Sysroot) -> Result<bool> {
        let (work, output) = (tempfile::tempdir()?, self.output.as_deref().unwrap_or("a.out"));
        let mut linker = sysroot.linker.command();
        if self.is_partial_link {
            linker.arg("--relocatable");
        } else {
            let script = self.script.as_ref().map_or(&*sysroot.script, Path::new);
            linker.args(&sysroot.program_options).arg("--script").arg(script);
        }
        let mut compiled = true;
        for (number, input) in self.inputs.iter().enumerate() {
            match input {
                Input::Linker(word) => linker.arg(word),
                Input::Source { path, language } => {
                    let name = Path::new(path).file_stem().unwrap_or_default().display();
                    let object = work.path().join(format!("{number}-{name}.o"));
                    let mut clang = sysroot.compiler.command();
                    clang.args(&self.compiler_options).args(self.dependency_options(output));
                    compiled &=
                        self.execute(clang.args(["-c", "-x", language, path, "-o"]).arg(&object))?;
                    linker.arg(object)
                }
            };
        }
        linker.arg("-L").arg(sysroot.folder.join("lib"));
        if !self.is_partial_link && !self.without_libraries {
            linker.args(&sysroot.libraries);
        }
        Ok(compiled && self.execute(linker.args(["-o", output]))?)
    }

    /// Makes `-MD` name its file and its target after the program, and not after a temporary object.
    fn dependency_options(&self, output: &str) -> Vec<String> {
        let has = |start| self.compiler_options.iter().any(|option| option.starts_with(start));
        let mut options = Vec::new();
        if has("-MD") || has("-MMD") {
            let file = Path::new(output).with_extension("d");
            options.extend((!has("-MF")).then(|| format!("-MF{}", file.display())));
            options.extend((!has("-MT") && !has("-MQ")).then(|| format!("-MQ{output}")));
        }
        options
    }

    fn execute(&self, command: &mut Command) -> Result<bool> {
        let program = command.get_program().display().to_string();
        if self.compiler_options.iter().any(|option| option == "-v") && !self.inputs.is_empty() {
            eprintln!("{command:?}");
        }
        Ok(command.status().with_context(|| format!("cannot run {program}"))?.success())
    }
}

fn is_among(word: &str, list: &str) -> bool {
    list.split_whitespace().any(|it| it == word)
}

/// Replaces each `@FILE` with the words in that file. As with GCC, one that is no file stays as it is.
fn expand(words: Vec<String>, depth: usize) -> Result<Vec<String>> {
    let mut expanded = Vec::new();
    for word in words {
        let Some(text) = word.strip_prefix('@').and_then(|it| fs::read_to_string(it).ok()) else {
            expanded.push(word);
            continue;
        };
        ensure!(depth < MAX_NESTING, "the response file {word} names itself");
        let inner = shlex::split(&text).with_context(|| format!("{word} has an unclosed quote"))?;
        expanded.extend(expand(inner, depth + 1)?);
    }
    Ok(expanded)
}
