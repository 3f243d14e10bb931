//! Writes the image of one PD of a threaded program.
//!
//! It holds only the PD's private page, and the symbols that the Microkit tool will write. The code
//! at its entry point comes from a region.

use std::mem::offset_of;

use microkit_futex_abi::program::{Setvar, ThreadSetup};
use microkit_futex_abi::relay::Channels;
use object::elf::{self, FileHeader64, Ident, ProgramHeader64, SectionHeader64, Sym64};
use object::{LittleEndian as Le, U16, U32, U64, bytes_of, bytes_of_slice};
use zerocopy::IntoBytes;

use super::image::Image;

const HEADER_SIZE: usize = size_of::<FileHeader64<Le>>();
const SEGMENT_HEADER_SIZE: usize = size_of::<ProgramHeader64<Le>>();

pub fn stub(image: &Image, mut program: ThreadSetup, channels: Channels) -> Vec<u8> {
    let mut symbols = image.symbols.clone();
    if program.index == 0 {
        // Each of these symbols is moved to its entry in the table, where the tool can write it.
        for (number, (name, &address)) in image.setvars.iter().enumerate() {
            program.setvars[number].address = address;
            let entry = offset_of!(ThreadSetup, setvars) + number * size_of::<Setvar>();
            symbols.push((
                name.clone(),
                image.program + (entry + offset_of!(Setvar, value)) as u64,
                8,
            ));
        }
    }
    let mut page = image.private.bytes.clone();
    let mut fill = |address: u64, bytes: &[u8]| {
        page[(address - image.private.range.start) as usize..][..bytes.len()]
            .copy_from_slice(bytes);
    };
    fill(image.program, program.as_bytes());
    image.channels.into_iter().for_each(|address| fill(address, channels.as_bytes()));

    let (mut table, mut names) = (vec![Sym64::<Le>::default()], vec![0]);
    for (name, address, size) in symbols {
        table.push(Sym64 {
            st_name: U32::new(Le, names.len() as u32),
            st_info: elf::STB_GLOBAL << 4 | elf::STT_OBJECT,
            st_other: 0,
            st_shndx: U16::new(Le, elf::SHN_ABS),
            st_value: U64::new(Le, address),
            st_size: U64::new(Le, size),
        });
        names.extend(name.bytes().chain([0]));
    }
    let table = bytes_of_slice(&table);

    let sections_at = HEADER_SIZE + SEGMENT_HEADER_SIZE + page.len();
    let table_at = sections_at + 3 * size_of::<SectionHeader64<Le>>();
    let symbol_section = SectionHeader64 {
        sh_link: U32::new(Le, 2),
        sh_info: U32::new(Le, 1),
        sh_entsize: U64::new(Le, size_of::<Sym64<Le>>() as u64),
        ..section(elf::SHT_SYMTAB, table_at, table.len())
    };
    let name_section = section(elf::SHT_STRTAB, table_at + table.len(), names.len());
    let sections = [section(elf::SHT_NULL, 0, 0), symbol_section, name_section];
    let (header, segment) = (header(image, sections_at), segment(image));
    [bytes_of(&header), bytes_of(&segment), &page, bytes_of_slice(&sections), table, &names]
        .concat()
}

fn header(image: &Image, sections_at: usize) -> FileHeader64<Le> {
    FileHeader64 {
        e_ident: Ident {
            magic: elf::ELFMAG,
            class: elf::ELFCLASS64,
            data: elf::ELFDATA2LSB,
            version: elf::EV_CURRENT,
            os_abi: 0,
            abi_version: 0,
            padding: [0; 7],
        },
        e_type: U16::new(Le, elf::ET_EXEC),
        e_machine: U16::new(Le, image.machine),
        e_version: U32::new(Le, elf::EV_CURRENT.into()),
        e_entry: U64::new(Le, image.entry),
        e_phoff: U64::new(Le, HEADER_SIZE as u64),
        e_shoff: U64::new(Le, sections_at as u64),
        e_flags: U32::new(Le, image.flags),
        e_ehsize: U16::new(Le, HEADER_SIZE as u16),
        e_phentsize: U16::new(Le, SEGMENT_HEADER_SIZE as u16),
        e_phnum: U16::new(Le, 1),
        e_shentsize: U16::new(Le, size_of::<SectionHeader64<Le>>() as u16),
        e_shnum: U16::new(Le, 3),
        e_shstrndx: U16::new(Le, 2),
    }
}

fn segment(image: &Image) -> ProgramHeader64<Le> {
    let address = U64::new(Le, image.private.range.start);
    let size = U64::new(Le, image.private.bytes.len() as u64);
    ProgramHeader64 {
        p_type: U32::new(Le, elf::PT_LOAD),
        p_flags: U32::new(Le, elf::PF_R | elf::PF_W),
        p_offset: U64::new(Le, (HEADER_SIZE + SEGMENT_HEADER_SIZE) as u64),
        p_vaddr: address,
        p_paddr: address,
        p_filesz: size,
        p_memsz: size,
        p_align: U64::new(Le, 1),
    }
}

fn section(kind: u32, offset: usize, size: usize) -> SectionHeader64<Le> {
    SectionHeader64 {
        sh_name: U32::default(),
        sh_type: U32::new(Le, kind),
        sh_flags: U64::default(),
        sh_addr: U64::default(),
        sh_offset: U64::new(Le, offset as u64),
        sh_size: U64::new(Le, size as u64),
        sh_link: U32::default(),
        sh_info: U32::default(),
        sh_addralign: U64::default(),
        sh_entsize: U64::default(),
    }
}
