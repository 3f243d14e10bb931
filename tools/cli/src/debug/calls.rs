//! Recognises return addresses by the instruction before them, for code without unwind tables.

use object::Architecture;

use super::info::DebugInfo;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Call {
    To(u64),
    Indirect,
}

/// The call that would return to `address`, if there is one.
pub fn before(program: &DebugInfo, address: u64) -> Option<Call> {
    let last = u32::from_le_bytes(program.code_before(address)?);
    let from =
        |length: u64, offset: i32| Call::To((address - length).wrapping_add_signed(offset.into()));
    match program.architecture {
        // `bl` and `blr`.
        Architecture::Aarch64 if last >> 26 == 0x25 => Some(from(4, (last << 6) as i32 >> 4)),
        Architecture::Aarch64 => (last & 0xffff_fc1f == 0xd63f_0000).then_some(Call::Indirect),
        // `jal ra`, whose offset is scattered over the instruction.
        Architecture::Riscv64 if last & 0xfff == 0x0ef => {
            let low = last & 0xf_f000 | last >> 9 & 0x800 | last >> 20 & 0x7fe;
            Some(from(4, (last as i32 >> 31) << 20 | low as i32))
        }
        // `jalr ra`, alone or after `auipc ra`, and `c.jalr`.
        Architecture::Riscv64 if last & 0x7fff == 0x00e7 => {
            let first = u32::from_le_bytes(program.code_before(address - 4)?);
            let offset = ((first & !0xfff) as i32).wrapping_add(last as i32 >> 20);
            Some(if first & 0xfff == 0x097 { from(8, offset) } else { Call::Indirect })
        }
        Architecture::Riscv64 => (last >> 16 & 0xf07f == 0x9002).then_some(Call::Indirect),
        _ => {
            let bytes: [u8; 7] = program.code_before(address)?;
            // `call` with an offset; or through a register or memory, in each length that it can have.
            let is_indirect =
                |length: usize| bytes[7 - length] == 0xff && bytes[8 - length] & 0x38 == 0x10;
            match bytes[2] {
                0xe8 => Some(from(0, last as i32)),
                _ => [2, 3, 4, 6, 7].into_iter().any(is_indirect).then_some(Call::Indirect),
            }
        }
    }
}
