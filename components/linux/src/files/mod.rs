//! File descriptors, and reading and writing through them.

mod paths;
mod poll;

use linux_raw_sys::errno::{EBADF, EINVAL, EISDIR, EMFILE, ENODEV, ENOSYS, ESPIPE};
use linux_raw_sys::general::*;
use microkit_futex_thread::console;
pub use paths::*;
pub use poll::*;

use crate::launch::{elements, launch};
use crate::lock::Locked;
use crate::user::{self, Result, require};
use crate::{random, task, threads};

/// The most descriptors that can be open.
pub const CAPACITY: usize = 256;

/// What a descriptor leads to.
#[derive(Clone, Copy)]
enum Node {
    Output,
    Errors,
    Input,
    File(&'static [u8]),
    /// With its path.
    Directory(&'static [u8]),
    Null,
    Zero,
    Random,
    /// The name of the thread with this id, which C libraries reach through `/proc`.
    ThreadName(u32),
}

/// An open file, which duplicated descriptors share.
#[derive(Clone, Copy)]
struct Open {
    node: Node,
    flags: u32,
    position: usize,
}

#[derive(Clone, Copy)]
struct Descriptor {
    open: u8,
    closes_on_exec: bool,
}

struct Table {
    descriptors: [Option<Descriptor>; CAPACITY],
    /// One is in use while a descriptor names it.
    opens: [Open; CAPACITY],
}

static TABLE: Locked<Table> = Locked::new({
    let closed = Open { node: Node::Input, flags: O_RDONLY, position: 0 };
    let mut table = Table { descriptors: [None; CAPACITY], opens: [closed; CAPACITY] };
    table.opens[1] = Open { node: Node::Output, flags: O_WRONLY, position: 0 };
    table.opens[2] = Open { node: Node::Errors, flags: O_WRONLY, position: 0 };
    table.descriptors[0] = Some(Descriptor { open: 0, closes_on_exec: false });
    table.descriptors[1] = Some(Descriptor { open: 1, closes_on_exec: false });
    table.descriptors[2] = Some(Descriptor { open: 2, closes_on_exec: false });
    table
});

/// Keeps one call's output in one piece. Only a thread that prints waits for it.
static CONSOLE: Locked<()> = Locked::new(());

impl Table {
    fn descriptor(&mut self, number: usize) -> Result<&mut Descriptor> {
        self.descriptors.get_mut(number as u32 as usize).and_then(Option::as_mut).ok_or(EBADF)
    }

    fn open(&mut self, number: usize) -> Result<&mut Open> {
        let index = self.descriptor(number)?.open;
        Ok(&mut self.opens[usize::from(index)])
    }

    fn lowest_free(&self, from: usize) -> Result {
        (from..CAPACITY).find(|&number| self.descriptors[number].is_none()).ok_or(EMFILE)
    }

    fn add(&mut self, node: Node, flags: u32) -> Result {
        let (number, mut is_used) = (self.lowest_free(0)?, [false; CAPACITY]);
        self.descriptors.iter().flatten().for_each(|it| is_used[usize::from(it.open)] = true);
        let open = is_used.iter().position(|&is_used| !is_used).ok_or(EMFILE)?;
        self.opens[open] =
            Open { node, flags: flags & (O_ACCMODE | O_APPEND | O_NONBLOCK), position: 0 };
        self.descriptors[number] =
            Some(Descriptor { open: open as u8, closes_on_exec: flags & O_CLOEXEC != 0 });
        Ok(number)
    }

    fn duplicate(&mut self, old: usize, new: usize, closes_on_exec: bool) -> Result {
        let copy = Descriptor { closes_on_exec, ..*self.descriptor(old)? };
        *self.descriptors.get_mut(new).ok_or(EBADF)? = Some(copy);
        Ok(new)
    }
}

impl Node {
    fn contents(self) -> Option<&'static [u8]> {
        match self {
            Self::Input => Some(elements(launch().input)),
            Self::File(contents) => Some(contents),
            _ => None,
        }
    }
}

fn find(descriptor: usize) -> Result<Open> {
    TABLE.with(|table| table.open(descriptor).copied())
}

/// For `mmap`.
pub fn contents(descriptor: usize) -> Result<&'static [u8]> {
    let node = find(descriptor)?.node;
    if matches!(node, Node::Zero) { Ok(&[]) } else { node.contents().ok_or(ENODEV) }
}

pub fn close(descriptor: usize) -> Result {
    TABLE.with(|table| {
        table.descriptor(descriptor)?;
        table.descriptors[descriptor as u32 as usize] = None;
        Ok(0)
    })
}

/// `dup3`.
pub fn duplicate_to(old: usize, new: usize, flags: usize) -> Result {
    require(old as u32 != new as u32 && flags as u32 & !O_CLOEXEC == 0, EINVAL)?;
    TABLE.with(|table| table.duplicate(old, new as u32 as usize, flags as u32 != 0))
}

pub fn control(descriptor: usize, command: usize, argument: usize) -> Result {
    TABLE.with(|table| {
        let Descriptor { closes_on_exec, .. } = *table.descriptor(descriptor)?;
        match command as u32 {
            command @ (F_DUPFD | F_DUPFD_CLOEXEC) => {
                require((argument as u32 as usize) < CAPACITY, EINVAL)?;
                let new = table.lowest_free(argument as u32 as usize)?;
                return table.duplicate(descriptor, new, command == F_DUPFD_CLOEXEC);
            }
            F_GETFD => return Ok(closes_on_exec.into()),
            F_GETFL => return Ok(table.open(descriptor)?.flags as usize),
            F_SETFD => table.descriptor(descriptor)?.closes_on_exec = argument & 1 != 0,
            F_SETFL => {
                let flags = &mut table.open(descriptor)?.flags;
                *flags = *flags & O_ACCMODE | argument as u32 & (O_APPEND | O_NONBLOCK);
            }
            _ => return Err(ENOSYS),
        }
        Ok(0)
    })
}

/// Nothing is a terminal.
pub fn ioctl(descriptor: usize) -> Result {
    find(descriptor).and(Err(linux_raw_sys::errno::ENOTTY))
}

pub fn seek(descriptor: usize, offset: usize, whence: usize) -> Result {
    TABLE.with(|table| {
        let open = table.open(descriptor)?;
        require(!matches!(open.node, Node::Output | Node::Errors), ESPIPE)?;
        let origin = match whence as u32 {
            SEEK_SET => 0,
            SEEK_CUR => open.position,
            SEEK_END => open.node.contents().map_or(0, <[u8]>::len),
            _ => return Err(EINVAL),
        };
        let position = origin.cast_signed().checked_add(offset.cast_signed());
        open.position = position.and_then(|it| it.try_into().ok()).ok_or(EINVAL)?;
        Ok(open.position)
    })
}

/// The executable's array of `iovec`s.
pub fn pieces<'a>(address: usize, count: usize) -> Result<&'a [[usize; 2]]> {
    require(count as u32 <= UIO_MAXIOV, EINVAL)?;
    user::array(address, count as u32 as usize)
}

/// Fills the `pieces`, which are addresses and lengths, from `offset` or else from the file's position.
pub fn read(descriptor: usize, pieces: &[[usize; 2]], offset: Option<usize>) -> Result {
    require(offset.is_none_or(|it| it.cast_signed() >= 0), EINVAL)?;
    let room = pieces.iter().try_fold(0, |room: usize, &[address, length]| {
        user::array::<u8>(address, length).map(|piece| room.saturating_add(piece.len()))
    })?;
    let mut name = [0; 16];
    let name_length = match find(descriptor)?.node {
        Node::ThreadName(id) => {
            name = threads::name(task::find(id as usize)?.thread());
            let end = name.iter().position(|&byte| byte == 0).unwrap_or(0);
            name[end] = b'\n';
            end + 1
        }
        _ => 0,
    };
    // Only the position is kept under the lock. The bytes never change, and copying them takes time.
    let (node, mut rest) = TABLE.with(|table| {
        let open = table.open(descriptor)?;
        require(open.flags & O_ACCMODE != O_WRONLY, EBADF)?;
        let contents = open.node.contents().unwrap_or(&name[..name_length]);
        let rest = contents.get(offset.unwrap_or(open.position)..).unwrap_or_default();
        let rest = &rest[..rest.len().min(room)];
        open.position += if offset.is_none() { rest.len() } else { 0 };
        Result::Ok((open.node, rest))
    })?;
    let mut total = 0;
    for &[address, length] in pieces {
        let mut piece = user::array_mut(address, length)?;
        match node {
            Node::Directory(_) => return Err(EISDIR),
            Node::Zero => piece.fill(0),
            Node::Random => random::fill(piece),
            _ => {
                piece = &mut piece[..length.min(rest.len())];
                let (now, later) = rest.split_at(piece.len());
                piece.copy_from_slice(now);
                rest = later;
            }
        }
        total += piece.len();
    }
    Ok(total)
}

pub fn write(descriptor: usize, pieces: &[[usize; 2]]) -> Result {
    let open = find(descriptor)?;
    require(open.flags & O_ACCMODE != O_RDONLY, EBADF)?;
    let each = |write: &dyn Fn(&[u8])| {
        pieces.iter().try_fold(0, |total, &[address, length]| {
            write(user::array(address, length)?);
            Ok(total + length)
        })
    };
    match open.node {
        Node::Output => CONSOLE.with(|()| each(&console::write)),
        Node::Errors => CONSOLE.with(|()| each(&console::write_error)),
        Node::ThreadName(id) => {
            let thread = task::find(id as usize)?.thread();
            each(&|name| threads::set_name(thread, name))
        }
        _ => each(&|_| {}),
    }
}
