//! Rewrites `svc`. A branch has the same size, and reaches 128 MiB.

use std::collections::HashSet;

use microkit_futex_abi::linux::Link;

use super::stubs::Stubs;
use super::{Executable, Unfit};

/// Linux ignores the 16 bits of the operand, which start at bit 5.
const SVC: u32 = 0xd400_0001;
const SVC_MASK: u32 = 0xffe0_001f;
const UDF: u32 = 0;
/// `stp x16, x30, [sp, #-16]`
const SAVE: u32 = 0xa93f_7bf0;
/// `ldp x16, x30, [sp, #-16]`
const RESTORE: u32 = 0xa97f_7bf0;
/// `movz x16, #0`
const SET_LOW: u32 = 0xd280_0010;
/// `movk x16, #0, lsl #16`
const SET_HIGH: u32 = 0xf2a0_0010;
/// `blr x16`
const CALL: u32 = 0xd63f_0200;
const STUB_SIZE: u64 = 24;

pub fn rewrite(executable: &Executable, gate: u64) -> Result<Stubs, Unfit> {
    let sites = sites(executable);
    let mut stubs = Stubs::new(executable, sites.len(), STUB_SIZE)?;
    let (low, high) = (gate as u32 & 0xffff, gate as u32 >> 16);
    for site in sites {
        let bank = stubs.nearest(site);
        let stub = stubs.banks[bank].next();
        let there = stubs.jump_or_trap(Link { from: site, to: stub }, branch, UDF);
        let back = Link { from: stub + STUB_SIZE - 4, to: site + 4 };
        let back = stubs.jump_or_trap(back, branch, UDF);
        let words = [SAVE, SET_LOW | low << 5, SET_HIGH | high << 5, CALL, RESTORE, back];
        stubs.banks[bank].push_words(&words);
        stubs.patches.push((site, there.to_le_bytes().into()));
        stubs.sites.push(Link { from: stub, to: site });
    }
    Ok(stubs)
}

fn branch(offset: i64) -> Option<u32> {
    (-1 << 27..1 << 27)
        .contains(&offset)
        .then_some(0x1400_0000 | (offset >> 2) as u32 & 0x03ff_ffff)
}

/// A stripped file does not mark the data in its code, so the instructions themselves must tell.
fn sites(executable: &Executable) -> Vec<u64> {
    let (mut sites, mut literals) = (Vec::new(), HashSet::new());
    for code in &executable.code {
        let (mut address, mut number_set_at) = (code.address.next_multiple_of(4), 0);
        let mut rest = code.bytes.get((address - code.address) as usize..).unwrap_or_default();
        while let [a, b, c, d, after @ ..] = rest {
            let word = u32::from_le_bytes([*a, *b, *c, *d]);
            if word & SVC_MASK == SVC {
                // One random word in 65,536 is an `svc` with some operand, and no C library uses one.
                sites.extend((word == SVC || address - number_set_at <= 64).then_some(address));
            } else if sets_call_number(word) {
                number_set_at = address;
            } else if let Some((offset, size)) = literal(word) {
                let start = address.wrapping_add_signed(offset);
                literals.extend((0..size).step_by(4).map(|at| start.wrapping_add(at)));
            }
            (address, rest) = (address + 4, after);
        }
    }
    sites.retain(|site| !literals.contains(site));
    sites
}

/// Whether it is a `mov` to `x8` or `w8`, of a small number or of a register.
fn sets_call_number(word: u32) -> bool {
    word & 0x7fff_801f == 0x5280_0008 || word & 0x7fe0_ffff == 0x2a00_03e8
}

/// The offset and size of what an `ldr` loads from a literal pool. A pool is near its code, and a
/// farther offset is more likely to come from data that looks like an `ldr`.
fn literal(word: u32) -> Option<(i64, u64)> {
    let size = match word >> 24 {
        0x18 | 0x1c | 0x98 => 4,
        0x58 | 0x5c => 8,
        0x9c => 16,
        _ => return None,
    };
    let offset = i64::from((word << 8) as i32 >> 13) * 4;
    (offset.abs() < 4096).then_some((offset, size))
}
