//! Holds what the product assumes of seL4 and the Microkit against an SDK's own files.
//!
//! This check, and not the SDK's version number, is why a later release can be used.

use std::collections::{BTreeSet, HashMap};
use std::fmt::Write;
use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::sync::Mutex;

use anyhow::{Context, Result, ensure};
use microkit_futex_abi::timer::CounterPage;
use microkit_futex_abi::{MAX_CLIENTS, NAME_LENGTH, PAGE_SIZE};
use microkit_futex_kernel::constants::{self, PORT_IN_BEFORE_OUT, SYS_DEBUG_PUT_CHAR};
use microkit_futex_kernel::syscall::NUMBER_AND_CAP_REGISTERS_OF;
use object::read::archive::ArchiveFile;
use object::{Object, ObjectSymbol};

use super::sdk::BoardDir;
use super::tools::read;

/// What our PDs use of libmicrokit, and what `threads.ld` defines in its place. A variable has its size.
const SYMBOLS: [(&str, Option<u64>); 13] = [
    ("_start", None),
    ("main", None),
    ("microkit_dbg_putc", None),
    ("__sel4_ipc_buffer", Some(8)),
    ("microkit_name", Some(NAME_LENGTH as u64)),
    ("microkit_passive", Some(1)),
    ("microkit_irqs", Some(8)),
    ("microkit_notifications", Some(8)),
    ("microkit_pps", Some(8)),
    ("microkit_ioports", Some(8)),
    ("microkit_have_signal", Some(1)),
    ("microkit_signal_cap", Some(8)),
    ("microkit_signal_msg", Some(8)),
];

/// The usual prefixes of a GCC, after the architecture, for a host that has no clang.
const TOOLCHAINS: [&str; 4] = ["-none-elf-", "-unknown-elf-", "-elf-", "-linux-gnu-"];

impl BoardDir {
    /// Fails, and names each difference, unless the SDK is as the product assumes. It looks at each
    /// folder once.
    pub(super) fn check(&self) -> Result<()> {
        static CHECKED: Mutex<BTreeSet<PathBuf>> = Mutex::new(BTreeSet::new());
        let mut checked = CHECKED.lock().expect("no check panics");
        if checked.contains(&self.path) {
            return Ok(());
        }
        let differences = [self.constants(), self.symbols(), Ok(self.options())];
        let place = self.path.display();
        let differences = (differences.into_iter().collect::<Result<Vec<_>>>())
            .with_context(|| format!("cannot check the SDK's {place}"))?
            .concat();
        ensure!(
            differences.is_empty(),
            "the SDK's {place} differs from what microkit-futex relies on:\n  {}\nUse a newer \
             microkit-futex, or one of the SDKs that its documentation lists.",
            differences.join("\n  ")
        );
        checked.insert(self.path.clone());
        Ok(())
    }

    /// Each number that is written into the product, with the C expression that must give it.
    fn assumed(&self) -> Vec<(u64, String)> {
        let mut assumed = constants::ALL.to_vec();
        assumed.extend([
            (NAME_LENGTH as u64, "MICROKIT_PD_NAME_LENGTH"),
            (MAX_CLIENTS as u64 + 1, "MICROKIT_MAX_CHANNELS"),
            (PAGE_SIZE as u64, "1 << seL4_PageBits"),
        ]);
        assumed
            .extend(self.option("PRINTING").map(|_| (SYS_DEBUG_PUT_CHAR, "seL4_SysDebugPutChar")));
        let architecture = self.alike.architecture();
        if architecture == "x86_64" {
            assumed.extend([
                (PORT_IN_BEFORE_OUT, "X86IOPortOut8 - X86IOPortIn8"),
                (CounterPage::X86_TSC_FREQUENCY, "SEL4_BOOTINFO_HEADER_X86_TSC_FREQ"),
                (std::mem::offset_of!(CounterPage, value) as u64, "sizeof(seL4_BootInfoHeader)"),
            ]);
        }
        let mut assumed: Vec<_> =
            assumed.into_iter().map(|(it, text)| (it, text.to_owned())).collect();
        // A restart writes the first registers, and the server reads two of a caller's.
        let (first, called): (&[_], _) = match architecture {
            "aarch64" => (&["pc", "sp"], ["x7", "x0"]),
            "riscv64" => (&["pc", "ra", "sp"], ["a7", "a0"]),
            _ => (&["rip", "rsp"], ["rdx", "rdi"]),
        };
        let places = NUMBER_AND_CAP_REGISTERS_OF.iter().filter(|it| it.0 == architecture);
        let called = places.flat_map(|it| it.1).zip(&called);
        for (index, name) in first.iter().enumerate().chain(called) {
            assumed
                .push((index as u64, format!("__builtin_offsetof(seL4_UserContext, {name}) / 8")));
        }
        assumed
    }

    /// The numbers that differ in the headers, or in the table of invocation labels.
    fn constants(&self) -> Result<Vec<String>> {
        let (assumed, labels) = (self.assumed(), self.labels()?);
        let mut differences = Vec::new();
        let in_headers = self.evaluate(&assumed)?;
        for (index, (ours, expression)) in assumed.iter().enumerate() {
            let found =
                [("headers", in_headers.get(&index)), ("label table", labels.get(expression))];
            for (place, theirs) in found {
                if let Some(theirs) = theirs.filter(|&theirs| theirs != ours) {
                    let (theirs, ours) = (*theirs as i64, *ours as i64);
                    differences
                        .push(format!("{expression} is {theirs} in the {place}, not {ours}"));
                }
            }
        }
        // The linker takes these from the table.
        let port = (self.alike.architecture() == "x86_64").then_some("X86IOPortOut8");
        let missing = port.into_iter().chain(["IRQAckIRQ"]).filter(|it| !labels.contains_key(*it));
        differences.extend(missing.map(|label| format!("the label table lacks {label}")));
        Ok(differences)
    }

    /// The value of each expression, by its index. Some call inline functions, which rules out
    /// `_Static_assert`. So the optimiser works them out, and writes them into its assembly.
    fn evaluate(&self, assumed: &[(u64, String)]) -> Result<HashMap<usize, u64>> {
        let mut source = String::from("#include <microkit.h>\nvoid facts(void) {\n");
        for (index, (_, expression)) in assumed.iter().enumerate() {
            writeln!(
                source,
                r#"__asm__ volatile(".ascii \"FACT {index} %0\"" :: "n"((long)({expression})));"#
            )?;
        }
        let folder = tempfile::tempdir()?;
        let path = folder.path().join("facts.c");
        fs::write(&path, source + "}\n")?;

        let prefixes = TOOLCHAINS.map(|rest| Some(format!("{}{rest}", self.alike.architecture())));
        let compile = |mut compiler: Command| {
            compiler.args(["-g0", "-w", "-S", "-o", "-"]).arg(&path).output().ok()
        };
        let mut compilers = [None].into_iter().chain(prefixes);
        let Some(output) = compilers.find_map(|prefix| compile(self.c_compiler(prefix.as_deref())))
        else {
            eprintln!(
                "warning: the SDK's headers are not checked, since that needs clang or a cross GCC"
            );
            return Ok(HashMap::new());
        };
        let errors = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.success(), "its headers lack something that we rely on:\n{errors}");
        let fact = |line: &str| {
            let (index, value) = line.split_once("\"FACT ")?.1.split_once(' ')?;
            let value: i64 = value.trim_matches(['$', '#', '"']).parse().ok()?;
            Some((index.parse().ok()?, value as u64))
        };
        let values: HashMap<_, _> =
            String::from_utf8_lossy(&output.stdout).lines().filter_map(fact).collect();
        ensure!(
            values.len() == assumed.len(),
            "the compiler gave {} of {} values",
            values.len(),
            assumed.len()
        );
        Ok(values)
    }

    /// The symbols that libmicrokit lacks, or has with another size.
    fn symbols(&self) -> Result<Vec<String>> {
        let library = read(&self.path.join("lib/libmicrokit.a"))?;
        let mut sizes = HashMap::new();
        for member in ArchiveFile::parse(&*library)?.members() {
            // A member need not be aligned in the archive, and a copy is.
            let bytes = member?.data(&*library)?.to_vec();
            let object = object::File::parse(&*bytes)?;
            for symbol in object.symbols().filter(|it| it.is_global() && !it.is_undefined()) {
                sizes.insert(symbol.name()?.to_owned(), symbol.size());
            }
        }
        let difference = |&(name, ours): &(&str, Option<u64>)| match (sizes.get(name), ours) {
            (None, _) => Some(format!("libmicrokit lacks {name}")),
            (Some(&theirs), Some(ours)) if theirs != ours => {
                Some(format!("{name} has {theirs} bytes in libmicrokit, not {ours}"))
            }
            _ => None,
        };
        Ok(SYMBOLS.iter().filter_map(difference).collect())
    }

    /// The kernel's options that differ from what the board's row of `boards.ini` needs.
    fn options(&self) -> Vec<String> {
        let mut wanted = vec![("KERNEL_MCS", "1")];
        // A board with a name of the user's may have any counter, and need not use our timer.
        if let Some(row) = crate::board::SdkBoard::named(self.names()[0]) {
            match self.alike.architecture() {
                "aarch64" => {
                    wanted.push(("EXPORT_PCNT_USER", "1"));
                    wanted.extend(row.number("timer_irq").map(|_| ("EXPORT_PTMR_USER", "1")));
                }
                "riscv64" => wanted.push(("TIMER_FREQUENCY", row.value("counter_hz"))),
                _ => {}
            }
        }
        wanted.retain(|&(name, ours)| self.option(name) != Some(ours));
        let describe = |(name, ours)| {
            format!(
                "CONFIG_{name} is {} in the kernel, not {ours}",
                self.option(name).unwrap_or("unset")
            )
        };
        wanted.into_iter().map(describe).collect()
    }

    /// What the product's own images take from the SDK when they are linked. An image serves any SDK
    /// that passes [`check`](Self::check) and gives the same lines.
    pub(super) fn linked_facts(&self) -> Result<Vec<String>> {
        let path = self.path.join("address_space_constants.json");
        let space: serde_json::Value = serde_json::from_slice(&read(&path)?)?;
        let label = self.labels()?.get("IRQAckIRQ").copied().unwrap_or_default();
        Ok(vec![
            format!("IRQAckIRQ={label}"),
            format!("vspace_user_top={}", space["vspace_user_top"]),
        ])
    }
}
