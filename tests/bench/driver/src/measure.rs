//! Boots the guests and collects their figures.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use runner::{Board, Builder, Config, Guest, Image, Line, Platform, Sdk, System, root};

use crate::rows::{self, Machine, Row};

/// The cost of one operation of a workload.
#[derive(Clone, Copy, Debug)]
pub struct Figure {
    pub instructions: u64,
    /// How many operations were timed.
    pub operations: u64,
    /// How often a task slept in each, if the workload counts that.
    pub sleeps: Option<f64>,
}

/// Figures by the names of their rows.
pub type Figures = BTreeMap<String, Figure>;

pub struct Bench {
    pub platform: Platform,
    pub sdk: Sdk,
    /// For this board's files that belong to no system.
    pub folder: PathBuf,
    builder: Builder,
}

impl Bench {
    pub fn new(board: Board, build_dir: &Path) -> Result<Self> {
        let (sdk, folder) =
            (Sdk::require(root())?, build_dir.join(board.to_string()).join("bench"));
        std::fs::create_dir_all(&folder).with_context(|| folder.display().to_string())?;
        let platform = Platform { board, config: Config::Release };
        Ok(Self { platform, builder: Builder::new(sdk.clone(), build_dir), sdk, folder })
    }

    pub fn build(&mut self, system: &str, argument: &str) -> Result<Image> {
        let path = root().join(format!("tests/bench/{system}.system"));
        let system = System::open(&path.to_string_lossy())?;
        let image = self.builder.build(&system, self.platform, argument)?;
        // The POSIX program says PASS like the others, since under a tracer it never exits.
        Ok(Image { exits: false, ..image })
    }

    /// Boots each machine that `rows` need, once.
    pub fn measure(&mut self, rows: &[Row]) -> Result<Figures> {
        let mut figures = Figures::new();
        for machine in rows.iter().map(|row| row.machine).collect::<BTreeSet<_>>() {
            let rows: Vec<_> = rows.iter().filter(|row| row.machine == machine).collect();
            let argument = rows::argument(&rows);
            let lines = match machine {
                Machine::Sel4(system) => {
                    eprintln!("running on seL4, in {system}.system: {argument}");
                    let mut lines = Vec::new();
                    Guest::boot(&self.build(system, &argument)?)?
                        .watch(|line| lines.push(line.to_owned()))
                        .with_context(|| lines.join("\n"))?;
                    lines
                }
                Machine::Linux | Machine::LinuxPosix => {
                    eprintln!("running on Linux: {argument}");
                    self.run_linux(machine, &argument)?
                }
            };
            for row in rows {
                let figure = lines.iter().find_map(|line| figure_of(row, line));
                let figure = figure.with_context(|| format!("no figure for {}", row.name))?;
                figures.insert(row.name.clone(), figure);
            }
        }
        Ok(figures)
    }

    /// The command that boots Linux. It leaves the POSIX program in `folder`, as `program`.
    pub fn linux(&self, machine: Machine, argument: &str) -> Command {
        let mut command = Command::new(root().join("tests/bench/driver/linux.sh"));
        command.arg(self.platform.board.to_string()).arg(&self.folder).arg(argument);
        command.args((machine == Machine::LinuxPosix).then_some("glibc"));
        command.stderr(Stdio::inherit());
        command
    }

    fn run_linux(&self, machine: Machine, argument: &str) -> Result<Vec<String>> {
        let output = self.linux(machine, argument).output()?;
        let text = String::from_utf8_lossy(&output.stdout);
        let lines: Vec<_> = text.lines().map(String::from).collect();
        let verdict =
            lines.iter().map(|line| Line::of(line)).find(|&verdict| verdict != Line::Other);
        ensure!(verdict == Some(Line::Pass), "Linux did not pass ({}):\n{text}", output.status);
        Ok(lines)
    }
}

/// Reads `figure WORKLOAD SIZE INSTRUCTIONS OPERATIONS SLEEPS`, if the line is that of `row`.
pub fn figure_of(row: &Row, line: &str) -> Option<Figure> {
    let numbers = line.strip_prefix(&format!("figure {} {} ", row.workload, row.size))?;
    let mut numbers = numbers.split(' ').map(|number| number.parse::<u64>().ok());
    let (total, operations, sleeps) = (numbers.next()??, numbers.next()??, numbers.next()??);
    Some(Figure {
        instructions: (total + operations / 2).checked_div(operations)?,
        operations,
        sleeps: (sleeps > 0).then(|| sleeps as f64 / operations as f64),
    })
}
