//! Rewrites `syscall`, which has two bytes where a jump needs five.
//!
//! The first of these that is possible is used:
//!
//! 1. Neighbouring instructions move to the stub, and the jump takes their place too.
//! 2. A short jump leads to the padding after some function, which gets the long one.
//! 3. The site traps.

use std::collections::BTreeSet;
use std::ops::Range;

use iced_x86::{
    Code, Decoder, DecoderOptions, FlowControl, Instruction, Mnemonic, OpKind, Register,
};
use microkit_futex_abi::linux::Link;

use super::stubs::{Bank, Stubs};
use super::targets::Targets;
use super::{Executable, Unfit};

const JUMP: u8 = 0xe9;
const JUMP_SIZE: u64 = 5;
const SHORT_JUMP: u8 = 0xeb;
const UD2: [u8; 2] = [0x0f, 0x0b];
const INT3: u8 = 0xcc;
/// `lea rcx, [rip + 5]`. A system call overwrites `rcx` on Linux too.
const SET_RETURN: [u8; 7] = [0x48, 0x8d, 0x0d, 5, 0, 0, 0];
/// Three bytes are missing, so at most three instructions move, each of at most 15 bytes.
const MAX_MOVED: usize = 3;
const STUB_SIZE: u64 = 15 * MAX_MOVED as u64 + 12 + JUMP_SIZE;
/// How far on each side of a site its neighbours are decoded. It is a short jump's reach.
const NEIGHBOURHOOD: u64 = 128;

pub fn rewrite(executable: &Executable, gate: u64) -> Result<Stubs, Unfit> {
    let (sites, mut targets) = scan(executable);
    let mut stubs = Stubs::new(executable, sites.len(), STUB_SIZE)?;
    for site in sites {
        let addresses = site.saturating_sub(NEIGHBOURHOOD)..site + NEIGHBOURHOOD;
        let starts = addresses.filter(|&address| targets.is_start(address));
        let near: Vec<_> = starts.map(|address| decoder_at(executable, address).decode()).collect();
        let index = near.partition_point(|it| it.ip() < site);
        if is_data(&near, index) {
            continue;
        }
        let moved = movable(&near, index, &targets).unwrap_or(&near[index..=index]);
        let (range, stub) = (span(moved), stubs.banks[0].next());
        for instruction in moved {
            let bank = &mut stubs.banks[0];
            if instruction.ip() == site {
                stubs.sites.push(Link { from: bank.next(), to: site });
                bank.push(&SET_RETURN);
                bank.push(&jump(bank.next(), gate));
            } else {
                copy(executable, instruction, bank);
            }
        }
        let back = jump(stubs.banks[0].next(), range.end);
        stubs.banks[0].push(&back);

        targets.overwrite(range.clone());
        let mut patch = if range.end - range.start >= JUMP_SIZE {
            jump(range.start, stub)
        } else if let Some(padding) = padding(&near, range.end, &targets) {
            targets.overwrite(padding..padding + JUMP_SIZE);
            stubs.patches.push((padding, jump(padding, stub)));
            vec![SHORT_JUMP, padding.wrapping_sub(site + 2) as u8]
        } else {
            stubs.traps.push(Link { from: site, to: stub });
            UD2.into()
        };
        patch.resize((range.end - range.start) as usize, INT3);
        stubs.patches.push((range.start, patch));
    }
    Ok(stubs)
}

fn decoder_at<'a>(executable: &Executable<'a>, address: u64) -> Decoder<'a> {
    Decoder::with_ip(64, executable.bytes_at(address), address, DecoderOptions::NONE)
}

/// Decodes everything once, for the sites and for the targets.
fn scan(executable: &Executable) -> (Vec<u64>, Targets) {
    let (mut sites, mut targets) = (Vec::new(), Targets::new(executable, 8));
    // What each `lea` computes, by its own address.
    let mut computed = Vec::new();
    let mut instruction = Instruction::default();
    for code in &executable.code {
        let mut decoder = Decoder::with_ip(64, code.bytes, code.address, DecoderOptions::NONE);
        while decoder.can_decode() {
            decoder.decode_out(&mut instruction);
            targets.add_start(instruction.ip());
            match instruction.code() {
                Code::Syscall => sites.push(instruction.ip()),
                Code::Lea_r64_m if instruction.is_ip_rel_memory_operand() => {
                    computed.push((instruction.ip(), instruction.ip_rel_memory_address()));
                }
                Code::Lea_r64_m => targets.add(instruction.memory_displacement64()),
                // Only an executable with a fixed address can have one as a constant.
                Code::Mov_r32_imm32 | Code::Mov_rm64_imm32 | Code::Mov_r64_imm64 => {
                    (executable.bias == 0).then(|| targets.add(instruction.immediate(1)));
                }
                Code::Pushq_imm32 => targets.add(instruction.immediate(0)),
                _ if instruction.op0_kind() == OpKind::NearBranch64 => {
                    targets.add(instruction.near_branch64());
                }
                _ => {}
            }
        }
    }
    // A `switch` has offsets from its table. A computed `goto` may have them from a label, whose
    // address is taken close by.
    let mut tables = BTreeSet::new();
    for (index, &(_, address)) in computed.iter().enumerate() {
        if !targets.is_start(address) {
            tables.insert((address, address));
            continue;
        }
        targets.add(address);
        let close = computed[index.saturating_sub(4)..].iter().take(9);
        tables.extend(close.map(|&(_, table)| (table, address)));
    }
    tables.into_iter().for_each(|(table, base)| targets.add_table(executable, table, base));
    (sites, targets)
}

/// Whether the site is part of a table in the code of a stripped file. A table decodes to some
/// instructions that no program could run, and to none that sets a call's number.
fn is_data(near: &[Instruction], index: usize) -> bool {
    let is_absurd =
        |it: &Instruction| it.is_invalid() || it.is_privileged() && it.mnemonic() != Mnemonic::Hlt;
    let sets_number = |it: &Instruction| {
        it.mnemonic() == Mnemonic::Mov
            && matches!(it.op0_register(), Register::EAX | Register::RAX)
            && it.try_immediate(1).is_ok_and(|number| number < 1024)
    };
    // Real code may follow a table or precede one, but a call inside a table has that on both sides.
    let sound_before = near[..index].iter().rev().take_while(|it| !is_absurd(it));
    near[..index].iter().any(is_absurd)
        && near[index..].iter().any(is_absurd)
        && !sound_before.take(8).any(sets_number)
}

fn span(instructions: &[Instruction]) -> Range<u64> {
    instructions[0].ip()..instructions[instructions.len() - 1].next_ip()
}

/// The fewest instructions around the site that have room for a jump, and can run from the stub.
fn movable<'a>(
    near: &'a [Instruction],
    index: usize,
    targets: &Targets,
) -> Option<&'a [Instruction]> {
    let choices = (1..=MAX_MOVED).flat_map(|count| (0..=count).map(move |after| (count, after)));
    let windows = choices
        .filter_map(|(count, after)| near.get(index.checked_sub(count - after)?..=index + after));
    let is_fit = |window: &&[Instruction]| {
        let (range, site) = (span(window), near[index].ip());
        // Something unseen, such as an exception, must lead to any code that follows a jump.
        let is_sequence = window.iter().enumerate().all(|(at, it)| {
            let is_dead = window[..at].iter().any(never_goes_on);
            (if is_dead { is_padding(it) } else { it.ip() == site || can_move(it) })
                && window.get(at + 1).is_none_or(|next| next.ip() == it.next_ip())
        });
        is_sequence && range.end - range.start >= JUMP_SIZE && targets.can_overwrite(range)
    };
    windows.into_iter().find(is_fit)
}

/// A call stays, since the unwinder must know its return address.
fn can_move(instruction: &Instruction) -> bool {
    match instruction.flow_control() {
        FlowControl::Next if instruction.is_ip_rel_memory_operand() => {
            let address = instruction.ip_rel_memory_address();
            instruction.memory_base() == Register::RIP && address <= i32::MAX as u64
        }
        FlowControl::Next => instruction.code() != Code::Endbr64,
        FlowControl::Return => instruction.code() == Code::Retnq,
        _ => {
            (instruction.is_jcc_short_or_near() || instruction.is_jmp_short_or_near())
                && instruction.near_branch_target() <= i32::MAX as u64
        }
    }
}

fn never_goes_on(instruction: &Instruction) -> bool {
    use FlowControl::{IndirectBranch, Return, UnconditionalBranch};
    matches!(instruction.flow_control(), Return | UnconditionalBranch | IndirectBranch)
}

fn is_padding(instruction: &Instruction) -> bool {
    matches!(instruction.mnemonic(), Mnemonic::Nop | Mnemonic::Int3)
}

/// Room for a jump, in padding that never runs, which a short jump that ends at `from` reaches.
fn padding(near: &[Instruction], from: u64, targets: &Targets) -> Option<u64> {
    let ends = near.iter().enumerate().filter(|(_, it)| never_goes_on(it));
    let mut places = ends.flat_map(|(index, last)| {
        let mut end = last.next_ip();
        for next in &near[index + 1..] {
            if next.ip() != end || !is_padding(next) || targets.contains(end) {
                break;
            }
            end = next.next_ip();
        }
        last.next_ip()..(end + 1).saturating_sub(JUMP_SIZE)
    });
    let is_in_reach = |at: u64| i8::try_from(at.wrapping_sub(from) as i64).is_ok();
    places.find(|&at| is_in_reach(at) && targets.can_overwrite(at..at + JUMP_SIZE))
}

/// Adds to `bank` what has the same effect as `instruction`.
fn copy(executable: &Executable, instruction: &Instruction, bank: &mut Bank) {
    let mut bytes = executable.bytes_at(instruction.ip())[..instruction.len()].to_vec();
    if instruction.is_jmp_short_or_near() {
        bytes = jump(bank.next(), instruction.near_branch_target());
    } else if instruction.is_jcc_short_or_near() {
        // The condition is in the low bits of the byte before the offset, in both forms.
        let opcode = bytes[bytes.len() - if instruction.is_jcc_short() { 2 } else { 5 }];
        let offset = offset(bank.next() + 6, instruction.near_branch_target());
        bytes = [&[0x0f, 0x80 | opcode & 0xf][..], &offset].concat();
    } else if instruction.is_ip_rel_memory_operand() {
        let mut decoder = decoder_at(executable, instruction.ip());
        let again = decoder.decode();
        let at = decoder.get_constant_offsets(&again).displacement_offset();
        let offset = offset(bank.next() + bytes.len() as u64, instruction.ip_rel_memory_address());
        bytes[at..at + 4].copy_from_slice(&offset);
    }
    bank.push(&bytes);
}

fn jump(from: u64, to: u64) -> Vec<u8> {
    [&[JUMP][..], &offset(from + JUMP_SIZE, to)].concat()
}

/// Every address here is below 2 GiB, so the difference fits.
fn offset(from: u64, to: u64) -> [u8; 4] {
    (to.wrapping_sub(from) as u32).to_le_bytes()
}
