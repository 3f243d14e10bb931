//! Writes the archive of `make dist`: the command, its sources, and every part ready built.

use std::collections::HashMap;
use std::path::PathBuf;
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use microkit_futex_cli::build::{
    Archive, BoardDir, Compiler, PARTS, Sdk, make_part, output_of, read, write_if_changed,
};

use super::tree;

#[derive(clap::Args)]
pub struct Options {
    /// The folder for the archive
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
}

pub fn dist(Options { output }: Options) -> Result<()> {
    let root = tree::root()?;
    let mut boards = boards_of(&Sdk::require(&root)?)?;
    let name = concat!("microkit-futex-", env!("CARGO_PKG_VERSION"));
    let work = tempfile::tempdir()?;
    let top = work.path().join(name);
    tree::unpack(&top)?;
    write_if_changed(&top.join(tree::COMMAND), &read(&env::current_exe()?)?)?;

    for on in &mut boards {
        // The parts may be used with another SDK, so they must not tell `wire` of this one's version.
        on.version = None;
        let facts = top.join(Archive::path(on, Archive::FACTS));
        write_if_changed(&facts, Archive::facts(on)?.as_bytes())?;
    }

    let mut contents = tree::version() + "\n";
    let mut compiler = Compiler::new(&root);
    let mut first_copies = HashMap::new();
    for part in PARTS {
        eprintln!("building {} for {} boards and configurations", part.file, boards.len());
        for on in &boards {
            let name = Archive::path(on, part.file);
            let path = top.join(&name);
            make_part(&mut compiler, part.name, on, &path)?;
            let bytes = read(&path)?;
            contents += &(Archive::entry(&name, &bytes) + "\n");
            // Many parts are alike for a whole architecture, and tar stores a linked file once.
            let first = first_copies.entry(bytes).or_insert(path.clone());
            if *first != path {
                fs::remove_file(&path).and_then(|()| fs::hard_link(first, &path))?;
            }
        }
    }
    fs::write(top.join(Archive::CONTENTS), contents)?;

    let file = format!("{name}.tar.gz");
    output_of(Command::new("tar").current_dir(work.path()).args(["-czf", &file, name]))?;
    write_if_changed(&output.join(&file), &read(&work.path().join(&file))?)?;
    println!("{}", output.join(file).display());
    Ok(())
}

fn boards_of(sdk: &Sdk) -> Result<Vec<BoardDir>> {
    let mut folders = Vec::new();
    for board in sdk.path.join("board").read_dir().context("the SDK has no boards")? {
        let configs = board?.path().read_dir().into_iter().flatten().flatten();
        folders.extend(configs.map(|it| it.path()).filter(|it| it.join("lib").is_dir()));
    }
    ensure!(!folders.is_empty(), "the SDK has no boards");
    folders.sort();
    folders.iter().map(|folder| BoardDir::open(folder)).collect()
}
