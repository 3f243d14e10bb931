//! Walks a stack from the registers and the words that a dump has of it.

use std::collections::BTreeMap;
use std::ops::Range;

use gimli::{
    BaseAddresses, CfaRule, CieOrFde, DebugFrame, EhFrame, FrameDescriptionEntry, Register,
    RegisterRule, UnwindContext, UnwindSection,
};
use object::{Architecture, Object, ObjectSection};

use super::calls::{self, Call};
use super::dump::Thread;
use super::info::{DebugInfo, Elf, Reader, section};

/// How far above a frame without unwind tables its return address is looked for.
const GUESS_REACH: u64 = 4096;
/// A dump has fewer words of a stack, so only a loop gets this far.
const MOST_FRAMES: usize = 1000;

pub struct Frame {
    pub pc: u64,
    /// An address in the instruction that the frame is at. A return address is just after that.
    pub instruction: u64,
    /// Whether it was found by searching the stack, and so may be left over from an earlier call.
    pub is_guessed: bool,
}

/// Why a walk went no further.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum End {
    Outermost,
    /// There is no return address where the tables say, and the dump has words above that place.
    Corrupt,
    /// The dump has nothing further up.
    Exhausted,
}

/// A program's call frame information. C has it in `.eh_frame`, and Rust on bare metal in `.debug_frame`.
pub struct Tables {
    bases: BaseAddresses,
    eh_frame: Table<EhFrame<Reader>>,
    debug_frame: Table<DebugFrame<Reader>>,
}

struct Table<S> {
    section: S,
    /// By the address of its function.
    entries: BTreeMap<u64, FrameDescriptionEntry<Reader>>,
}

/// Where a function has put what its caller needs.
struct Rules {
    /// The caller's stack pointer is this register plus this offset. The rest are offsets from that.
    base: (Register, i64),
    return_address: Option<i64>,
    frame_pointer: Option<i64>,
}

impl Tables {
    pub fn new(elf: &Elf) -> Self {
        let address = elf.section_by_name(".eh_frame").map_or(0, |it| it.address());
        let bases = BaseAddresses::default().set_eh_frame(address);
        let mut eh_frame = EhFrame::from(section(elf, ".eh_frame"));
        let mut debug_frame = DebugFrame::from(section(elf, ".debug_frame"));
        eh_frame.set_address_size(8);
        debug_frame.set_address_size(8);
        if elf.architecture() == Architecture::Aarch64 {
            eh_frame.set_vendor(gimli::Vendor::AArch64);
            debug_frame.set_vendor(gimli::Vendor::AArch64);
        }
        let (eh_frame, debug_frame) =
            (Table::new(eh_frame, &bases), Table::new(debug_frame, &bases));
        Self { bases, eh_frame, debug_frame }
    }

    fn rules(&self, address: u64, fp: Register) -> Option<Rules> {
        (self.eh_frame.rules(&self.bases, address, fp))
            .or_else(|| self.debug_frame.rules(&self.bases, address, fp))
    }
}

impl<S: UnwindSection<Reader>> Table<S> {
    fn new(section: S, bases: &BaseAddresses) -> Self {
        let (mut entries, mut all) = (BTreeMap::new(), section.entries(bases));
        while let Ok(Some(entry)) = all.next() {
            // The linker leaves the entries of the functions that it drops at address zero.
            if let CieOrFde::Fde(partial) = entry
                && let Ok(entry) = partial.parse(S::cie_from_offset)
                && entry.initial_address() != 0
            {
                entries.insert(entry.initial_address(), entry);
            }
        }
        Self { section, entries }
    }

    fn rules(&self, bases: &BaseAddresses, address: u64, fp: Register) -> Option<Rules> {
        let (_, entry) = self.entries.range(..=address).next_back()?;
        let mut context = UnwindContext::new();
        let row =
            entry.unwind_info_for_address(&self.section, bases, &mut context, address).ok()?;
        let &CfaRule::RegisterAndOffset { register, offset } = row.cfa() else { return None };
        let saved = |register| match row.register(register) {
            Some(RegisterRule::Offset(offset)) => Some(offset),
            _ => None,
        };
        let return_address = saved(entry.cie().return_address_register());
        Some(Rules { base: (register, offset), return_address, frame_pointer: saved(fp) })
    }
}

/// The registers of one frame.
#[derive(Clone, Copy)]
struct Cursor {
    pc: u64,
    sp: u64,
    fp: Option<u64>,
    /// Only the innermost frame has it.
    link: Option<u64>,
    is_guessed: bool,
}

struct Walk<'a> {
    program: &'a DebugInfo,
    words: &'a BTreeMap<u64, u64>,
}

/// A thread's frames, innermost first. The walk also ends at an instruction that `is_outermost`.
pub fn frames(
    program: &DebugInfo,
    thread: &Thread,
    is_outermost: impl Fn(u64) -> bool,
) -> (Vec<Frame>, End) {
    let Some(registers) = thread.registers else { return (Vec::new(), End::Outermost) };
    let walk = Walk { program, words: &thread.words };
    let (pc, sp, fp, link) = (registers.pc, registers.sp, Some(registers.fp), Some(registers.link));
    let (mut cursor, mut frames) = (Cursor { pc, sp, fp, link, is_guessed: false }, Vec::new());
    // An overflow stops a function half way through making its frame, which tables need not describe.
    let has_overflowed = thread.stack.start.abs_diff(sp) < GUESS_REACH;
    loop {
        let instruction = cursor.pc.wrapping_sub(cursor.link.is_none().into());
        frames.push(Frame { pc: cursor.pc, instruction, is_guessed: cursor.is_guessed });
        if is_outermost(instruction) {
            return (frames, End::Outermost);
        }
        let is_doubtful =
            frames.iter().any(|it| it.is_guessed) || has_overflowed && frames.len() <= 2;
        cursor = match walk.by_tables(cursor, instruction) {
            _ if frames.len() == MOST_FRAMES => return (frames, End::Corrupt),
            Some(Ok(caller)) => caller,
            Some(Err(end)) if end == End::Outermost || !is_doubtful => return (frames, end),
            _ => match walk.by_guessing(cursor, instruction) {
                Some(caller) => caller,
                None => return (frames, End::Exhausted),
            },
        };
    }
}

impl Walk<'_> {
    /// None if the tables cannot tell.
    fn by_tables(&self, cursor: Cursor, instruction: u64) -> Option<Result<Cursor, End>> {
        let (sp_number, fp_number) = match self.program.architecture {
            Architecture::Aarch64 => (gimli::AArch64::SP, gimli::AArch64::X29),
            Architecture::Riscv64 => (gimli::RiscV::SP, gimli::RiscV::S0),
            _ => (gimli::X86_64::RSP, gimli::X86_64::RBP),
        };
        let rules =
            self.program.tables.rules(instruction.wrapping_sub(self.program.bias), fp_number)?;
        let sp = match rules.base {
            (register, offset) if register == sp_number => cursor.sp.wrapping_add_signed(offset),
            (register, offset) if register == fp_number => cursor.fp?.wrapping_add_signed(offset),
            _ => return None,
        };
        let saved = |offset| self.words.get(&sp.wrapping_add_signed(offset)).copied();
        let pc = match (rules.return_address, cursor.link) {
            (Some(offset), _) => saved(offset),
            (None, Some(link)) => Some(link),
            (None, None) => return Some(Err(End::Outermost)),
        };
        // An epilogue's restored frame pointer is below the stack pointer, where a dump has nothing.
        let is_restored = |offset| sp.wrapping_add_signed(offset) < cursor.sp;
        let fp = rules.frame_pointer.filter(|&it| !is_restored(it)).map_or(cursor.fp, saved);
        let goes_up = sp > cursor.sp || sp == cursor.sp && cursor.link.is_some();
        Some(
            match pc.filter(|&pc| {
                goes_up && (self.program.has_code(pc) || self.program.is_in_layer(pc))
            }) {
                Some(pc) => Ok(Cursor { pc, sp, fp, link: None, is_guessed: false }),
                None if self.words.range(sp..).next().is_some() => Err(End::Corrupt),
                None => Err(End::Exhausted),
            },
        )
    }

    fn by_guessing(&self, cursor: Cursor, instruction: u64) -> Option<Cursor> {
        let function = self.program.function_start(instruction);
        let returns = |reach: Range<u64>| {
            let call = |(&at, &pc)| Some((at, pc, calls::before(self.program, pc)?));
            self.words.range(reach).filter_map(call)
        };
        let nearby = || returns(cursor.sp..cursor.sp.saturating_add(GUESS_REACH));
        let caller = |at: u64, pc, is_guessed| Cursor {
            pc,
            sp: at.saturating_add(8),
            link: None,
            is_guessed,
            ..cursor
        };

        // An innermost function that has called no other still has its return address where the call
        // put it. So has a call through a bad pointer.
        if let Some(link) = cursor.link {
            if let Some((at, pc, _)) = nearby().next().filter(|it| link == 0 && it.0 == cursor.sp) {
                return Some(caller(at, pc, false));
            }
            if calls::before(self.program, link).is_some()
                && (function.is_none() || self.program.function_start(link - 1) != function)
            {
                // A function that has saved the register has also moved the stack pointer.
                let saved = nearby().next().filter(|it| it.1 == link && function.is_some());
                let leaf = Cursor { pc: link, link: None, is_guessed: saved.is_some(), ..cursor };
                return Some(saved.map_or(leaf, |(at, ..)| caller(at, link, true)));
            }
        }
        // A call of this very function is likelier than the nearest, which may be stale.
        let exact = nearby().find(|it| function.is_some_and(|start| it.2 == Call::To(start)));
        exact.or_else(|| nearby().next()).map(|(at, pc, _)| caller(at, pc, true))
    }
}
