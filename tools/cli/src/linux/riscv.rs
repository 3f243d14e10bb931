//! Rewrites `ecall`.
//!
//! A `jal` has the same size, but reaches only 1 MiB. In a large program the C library is farther than
//! that from both ends. A far jump takes two instructions and a register, so it displaces neighbours,
//! and uses a register that the code is about to overwrite. Where that fails too, the jump is a trap.

use std::collections::BTreeSet;
use std::ops::Range;

use microkit_futex_abi::linux::Link;

use super::stubs::Stubs;
use super::targets::Targets;
use super::{Executable, Unfit};

const ECALL: u32 = 0x73;
const LUI: u32 = 0x37;
const AUIPC: u32 = 0x17;
/// `unimp`, in its form of four bytes.
const ILLEGAL: u32 = 0xc000_1073;
/// `sd t0, -8(sp)`
const SAVE: u32 = 0xfe51_3c23;
/// `ld t0, -8(sp)`
const RESTORE: u32 = 0xff81_3283;
const T0: u32 = 5;
/// The `t` and `a` registers, as bits. The unwinder needs none of them.
const TEMPORARIES: u32 = 0xf003_fce0;
/// `a0` to `a7`.
const ARGUMENTS: u32 = 0x3_fc00;
const FAR_JUMP_SIZE: u64 = 8;
/// In bytes, beside the site.
const MAX_DISPLACED: u64 = 12;
/// Those, the sequence, the `ld`, another `sd` and a far jump.
const STUB_SIZE: u64 = MAX_DISPLACED + 12 + 4 + 4 + FAR_JUMP_SIZE;

pub fn rewrite(executable: &Executable, gate: u64) -> Result<Stubs, Unfit> {
    let sites = instructions(executable).filter(|it| it.word == ECALL).map(|it| it.address);
    let sites: Vec<_> = sites.collect();
    let mut stubs = Stubs::new(executable, sites.len(), STUB_SIZE)?;
    let mut targets = None;
    for site in sites {
        let bank = stubs.nearest(site);
        let stub = stubs.banks[bank].next();
        let is_near =
            [0, STUB_SIZE].iter().all(|it| jump((stub + it).wrapping_sub(site) as i64).is_some());
        let far = (!is_near).then(|| {
            displace(executable, site, targets.get_or_insert_with(|| find_targets(executable)))
        });
        let (range, there) = match far.flatten() {
            Some((range, scratch)) => {
                (range.clone(), far_jump(range.start, stub, scratch, 0).to_vec())
            }
            None => {
                let there = stubs.jump_or_trap(Link { from: site, to: stub }, jump, ILLEGAL);
                (site..site + 4, vec![there])
            }
        };
        let mut patch: Vec<_> = there.into_iter().flat_map(u32::to_le_bytes).collect();
        patch.resize((range.end - range.start) as usize, 0);
        stubs.patches.push((range.start, patch));

        let bytes = |range: Range<u64>| {
            &executable.bytes_at(range.start)[..(range.end - range.start) as usize]
        };
        stubs.banks[bank].push(bytes(range.start..site));
        let sequence = stubs.banks[bank].next();
        stubs.sites.push(Link { from: sequence, to: site });
        let [upper, call] = far_jump(sequence + 4, gate, T0, T0);
        stubs.banks[bank].push_words(&[SAVE, upper, call, RESTORE]);
        stubs.banks[bank].push(bytes(site + 4..range.end));
        let back = way_back(executable, stubs.banks[bank].next(), range, &mut stubs);
        stubs.banks[bank].push_words(&back);
    }
    Ok(stubs)
}

/// The instructions at `from` that lead to the end of the `displaced` ones.
fn way_back(
    executable: &Executable,
    from: u64,
    displaced: Range<u64>,
    stubs: &mut Stubs,
) -> Vec<u32> {
    let to = displaced.end;
    if let Some(near) = jump(to.wrapping_sub(from) as i64) {
        vec![near]
    } else if let Some(scratch) = dead_at(executable, to) {
        far_jump(from, to, scratch, 0).into()
    } else if to - displaced.start >= FAR_JUMP_SIZE + 4 {
        // There is room behind the jump for an instruction that gives a borrowed register back.
        stubs.patches.push((to - 4, RESTORE.to_le_bytes().into()));
        [&[SAVE][..], &far_jump(from + 4, to - 4, T0, 0)].concat()
    } else {
        stubs.traps.push(Link { from, to });
        vec![ILLEGAL]
    }
}

/// `jal zero`
fn jump(offset: i64) -> Option<u32> {
    let bits = |low: u32, count: u32| offset as u32 >> low & ((1 << count) - 1);
    let word = bits(20, 1) << 31 | bits(1, 10) << 21 | bits(11, 1) << 20 | bits(12, 8) << 12 | 0x6f;
    (-1 << 20..1 << 20).contains(&offset).then_some(word)
}

/// `auipc scratch` and `jalr link, scratch`, which reach 2 GiB.
fn far_jump(from: u64, to: u64, scratch: u32, link: u32) -> [u32; 2] {
    let offset = to.wrapping_sub(from) as u32;
    let upper = offset.wrapping_add(0x800) & !0xfff;
    [upper | scratch << 7 | AUIPC, offset << 20 | scratch << 15 | link << 7 | 0x67]
}

/// Takes the instructions around `site` that a far jump can replace, and finds it a register.
fn displace(
    executable: &Executable,
    site: u64,
    targets: &mut Targets,
) -> Option<(Range<u64>, u32)> {
    let is_fit = |range: &Range<u64>| {
        let mut inside = from(executable, range.start).take_while(|it| it.address < range.end);
        targets.is_start(range.start)
            && targets.is_start(range.end)
            && targets.can_overwrite(range.clone())
            && inside.all(|it| {
                let is_movable =
                    it.word != ECALL && it.word & 0x7f != AUIPC && it.registers().is_some();
                targets.is_start(it.address) && (it.address == site || is_movable)
            })
    };
    let ranges = (4..=MAX_DISPLACED).step_by(2).flat_map(|size| {
        (0..=size).step_by(2).map(move |after| site + after - size..site + 4 + after)
    });
    let ranges = ranges.filter(is_fit);
    let choices = ranges.filter_map(|it| Some((it.clone(), dead_at(executable, it.start)?)));
    // The first of those that need no trap on the way back, or else the first.
    let (range, scratch) = choices.min_by_key(|(range, _)| {
        range.end - range.start < FAR_JUMP_SIZE + 4 && dead_at(executable, range.end).is_none()
    })?;
    targets.overwrite(range.clone());
    Some((range, scratch))
}

/// A register that the code from `address` overwrites before it reads it.
fn dead_at(executable: &Executable, address: u64) -> Option<u32> {
    let mut read = 0;
    from(executable, address).take(16).map_while(|it| it.registers()).find_map(
        |(target, sources)| {
            read |= sources;
            (1 << target & TEMPORARIES & !read != 0).then_some(target)
        },
    )
}

fn find_targets(executable: &Executable) -> Targets {
    // A jump table of an executable with a fixed address has addresses of 32 bits.
    let mut targets = Targets::new(executable, if executable.bias == 0 { 4 } else { 8 });
    let (mut uppers, mut computed) = ([0; 32], BTreeSet::new());
    for instruction in instructions(executable) {
        let Instruction { address, word } = instruction;
        targets.add_start(address);
        let (target, source) = (instruction.bits(7, 5) as usize, instruction.bits(15, 5) as usize);
        let upper = i64::from(word as i32 & !0xfff);
        let sum = u64::wrapping_add_signed(uppers[source], (word as i32 >> 20).into());
        match word & 0x7f {
            AUIPC => uppers[target] = address.wrapping_add_signed(upper),
            LUI => uppers[target] = upper as u64,
            // `jalr` and `addi`.
            0x67 => targets.add(sum),
            0x13 if instruction.bits(12, 3) == 0 && uppers[source] != 0 => _ = computed.insert(sum),
            _ => instruction.branch().into_iter().for_each(|to| targets.add(to)),
        }
    }
    for address in computed {
        targets.add(address);
        targets.add_table(executable, address, address);
    }
    targets
}

fn instructions<'a>(executable: &'a Executable) -> impl Iterator<Item = Instruction> + 'a {
    executable.code.iter().flat_map(|code| decode(code.address, code.bytes))
}

fn from<'a>(executable: &Executable<'a>, address: u64) -> impl Iterator<Item = Instruction> + 'a {
    decode(address, executable.bytes_at(address))
}

fn decode(mut address: u64, mut bytes: &[u8]) -> impl Iterator<Item = Instruction> {
    std::iter::from_fn(move || {
        let (word, size) = match *bytes {
            [a, b, ..] if a & 3 != 3 => (u32::from_le_bytes([a, b, 0, 0]), 2),
            [a, b, c, d, ..] => (u32::from_le_bytes([a, b, c, d]), 4),
            _ => return None,
        };
        let instruction = Instruction { address, word };
        (address, bytes) = (address + size as u64, &bytes[size..]);
        Some(instruction)
    })
}

#[derive(Clone, Copy)]
struct Instruction {
    address: u64,
    /// A compressed instruction is in the low half.
    word: u32,
}

impl Instruction {
    fn bits(self, low: u32, count: u32) -> u32 {
        self.word >> low & ((1 << count) - 1)
    }

    /// The register that it writes, or zero, and those that it reads, as bits. Only common integer
    /// instructions are known, none of which jumps.
    fn registers(self) -> Option<(u32, u32)> {
        let (target, first, second) = (self.bits(7, 5), self.bits(15, 5), self.bits(20, 5));
        if self.word & 3 == 3 {
            return match self.word & 0x7f {
                LUI | AUIPC => Some((target, 0)),
                0x03 | 0x13 | 0x1b => Some((target, 1 << first)),
                0x33 | 0x3b => Some((target, 1 << first | 1 << second)),
                0x23 => Some((0, 1 << first | 1 << second)),
                _ => (self.word == ECALL).then_some((0, ARGUMENTS)),
            };
        }
        let (source, high, low) = (self.bits(2, 5), 8 + self.bits(7, 3), 8 + self.bits(2, 3));
        match (self.word & 3, self.bits(13, 3)) {
            // `c.addi4spn`; `c.lw` and `c.ld`; `c.sw` and `c.sd`.
            (0, 0) if self.bits(5, 8) != 0 => Some((low, 0)),
            (0, 2 | 3) => Some((low, 1 << high)),
            (0, 6 | 7) => Some((0, 1 << high | 1 << low)),
            // `c.addi`, `c.addiw` and `c.slli`; `c.li`, `c.lui`, `c.lwsp` and `c.ldsp`; arithmetic.
            (1, 0 | 1) | (2, 0) => Some((target, 1 << target)),
            (1 | 2, 2 | 3) => Some((target, 0)),
            (1, 4) => Some((high, 1 << high | 1 << low)),
            // `c.mv` and `c.add`; `c.swsp` and `c.sdsp`.
            (2, 4) if source != 0 => Some((target, 1 << source | self.bits(12, 1) << target)),
            (2, 6 | 7) => Some((0, 1 << source)),
            _ => None,
        }
    }

    /// Where it leads, if it is a branch or a `jal`.
    fn branch(self) -> Option<u64> {
        // The fields of the offset, each as its lowest bit and its width, from the sign down to bit 1.
        let fields: &[(u32, u32)] = match (self.word & 0x7f, self.word & 3, self.bits(13, 3)) {
            (0x63, ..) => &[(31, 1), (7, 1), (25, 6), (8, 4)],
            (0x6f, ..) => &[(31, 1), (12, 8), (20, 1), (21, 10)],
            (_, 1, 5) => &[(12, 1), (8, 1), (9, 2), (6, 1), (7, 1), (2, 1), (11, 1), (3, 3)],
            (_, 1, 6 | 7) => &[(12, 1), (5, 2), (2, 1), (10, 2), (3, 2)],
            _ => return None,
        };
        let sign = -i64::from(self.bits(fields[0].0, 1));
        let append =
            |offset: i64, &(low, count)| offset << count | i64::from(self.bits(low, count));
        Some(self.address.wrapping_add_signed(fields.iter().fold(sign, append) * 2))
    }
}
