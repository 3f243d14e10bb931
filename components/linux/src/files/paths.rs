//! The files' names and properties. The only directories are those that lead to a file.

use heapless::Vec;
use linux_raw_sys::errno::{
    EACCES, EEXIST, EINVAL, EISDIR, ENAMETOOLONG, ENOENT, ENOTDIR, ERANGE, EROFS,
};
use linux_raw_sys::general::*;
use microkit_futex_abi::linux::File;

use super::{Node, TABLE, find};
use crate::launch::{elements, launch};
use crate::user::{self, PAGE, Result, require};
use crate::{task, time};

/// The layer's stack has no room for Linux's 4,096.
const MAX_PATH: usize = 1024;
/// That of Linux's pseudo-terminals, to which glibc writes line by line.
const CONSOLE_MAJOR: u32 = 136;

fn working_directory() -> &'static [u8] {
    elements(launch().directory)
}

fn components(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    path.split(|&byte| byte == b'/').filter(|name| !name.is_empty() && name != b".")
}

fn look_up(directory: usize, path: usize, flags: usize) -> Result<Node> {
    let path = user::string(path)?;
    let is_here = directory as i32 == AT_FDCWD;
    let start = match path.first() {
        None if flags as u32 & AT_EMPTY_PATH == 0 => return Err(ENOENT),
        None if !is_here => return Ok(find(directory)?.node),
        Some(b'/') => &[],
        _ if is_here => working_directory(),
        _ => match find(directory)?.node {
            Node::Directory(path) => path,
            _ => return Err(ENOTDIR),
        },
    };
    let mut whole = Vec::<u8, MAX_PATH>::new();
    for name in components(start).chain(components(path)) {
        if name == b".." {
            whole.truncate(whole.iter().rposition(|&byte| byte == b'/').unwrap_or(0));
        } else {
            whole
                .extend_from_slice(b"/")
                .and_then(|()| whole.extend_from_slice(name))
                .map_err(|_| ENAMETOOLONG)?;
        }
    }
    named(&whole).ok_or(ENOENT)
}

/// The root's path is empty here.
fn named(path: &[u8]) -> Option<Node> {
    let files = elements::<File>(launch().files)
        .iter()
        .map(|it| (elements(it.path), elements(it.contents)));
    if let Some((_, contents)) = files.clone().find(|&(name, _)| name == path) {
        return Some(Node::File(contents));
    }
    let leads_to =
        |name: &[u8]| name.starts_with(path) && matches!(name.get(path.len()), None | Some(b'/'));
    let mut names = files.map(|(name, _)| name).chain([working_directory()]);
    Some(match path {
        b"/dev/null" => Node::Null,
        b"/dev/zero" => Node::Zero,
        b"/dev/random" | b"/dev/urandom" => Node::Random,
        b"/dev/stdin" => Node::Input,
        b"/dev/stdout" => Node::Output,
        b"/dev/stderr" => Node::Errors,
        _ => {
            match path.strip_prefix(b"/proc/self/task/").and_then(|it| it.strip_suffix(b"/comm")) {
                Some(id) => {
                    Node::ThreadName(task::find(str::from_utf8(id).ok()?.parse().ok()?).ok()?.id())
                }
                None => Node::Directory(&names.find(|name| leads_to(name))?[..path.len()]),
            }
        }
    })
}

impl Node {
    fn is_read_only(self) -> bool {
        matches!(self, Self::File(_) | Self::Input | Self::Directory(_))
    }

    /// Its type and permissions, its size, and a number that no other file has.
    fn describe(self) -> (u32, usize, usize) {
        match (self, self.contents()) {
            (_, Some(contents)) => (S_IFREG | 0o444, contents.len(), contents.as_ptr().addr()),
            (Self::Directory(path), _) => (S_IFDIR | 0o555, 0, path.as_ptr().addr() + path.len()),
            (Self::ThreadName(id), _) => (S_IFREG | 0o644, 0, id as usize),
            (Self::Output, _) => (S_IFCHR | 0o666, 0, 2),
            (Self::Errors, _) => (S_IFCHR | 0o666, 0, 3),
            _ => (S_IFCHR | 0o666, 0, 4),
        }
    }

    fn major(self) -> u32 {
        if matches!(self, Self::Output | Self::Errors) { CONSOLE_MAJOR } else { 0 }
    }
}

pub fn open(directory: usize, path: usize, flags: usize) -> Result {
    let flags = flags as u32;
    let creates = flags & O_CREAT != 0;
    let node = look_up(directory, path, 0)
        .map_err(|it| if creates && it == ENOENT { EROFS } else { it })?;
    let is_directory = matches!(node, Node::Directory(_));
    require(!creates || flags & O_EXCL == 0, EEXIST)?;
    require(is_directory || flags & O_DIRECTORY == 0, ENOTDIR)?;
    let writes = flags & (O_ACCMODE | O_TRUNC) != 0;
    require(!writes || !node.is_read_only(), if is_directory { EISDIR } else { EROFS })?;
    TABLE.with(|table| table.add(node, flags))
}

pub fn access(directory: usize, path: usize, mode: usize) -> Result {
    let node = look_up(directory, path, 0)?;
    require(mode as u32 & W_OK == 0 || !node.is_read_only(), EROFS)?;
    require(mode as u32 & X_OK == 0 || matches!(node, Node::Directory(_)), EACCES).map(|()| 0)
}

/// There are no links. But Rust's backtraces find the executable by reading this one, so if `wire` has
/// put a copy there, it leads to itself.
pub fn read_link(directory: usize, path: usize, address: usize, room: usize) -> Result {
    const OWN: &[u8] = b"/proc/self/exe";
    look_up(directory, path, 0)?;
    require(user::string(path)? == OWN && room as i32 > 0, EINVAL)?;
    let length = OWN.len().min(room);
    user::array_mut(address, length)?.copy_from_slice(&OWN[..length]);
    Ok(length)
}

pub fn get_directory(address: usize, size: usize) -> Result {
    let path = Some(working_directory()).filter(|path| !path.is_empty()).unwrap_or(b"/");
    require(size > path.len(), ERANGE)?;
    user::array_mut(address, path.len())?.copy_from_slice(path);
    user::write(address + path.len(), 0_u8).map(|_| path.len() + 1)
}

fn write_status(node: Node, address: usize) -> Result {
    // SAFETY: it has only numbers.
    let mut status: stat = unsafe { core::mem::zeroed() };
    let ((mode, size, number), [seconds, _]) =
        (node.describe(), time::timespec(launch().boot_time));
    (status.st_mode, status.st_ino, status.st_nlink) = (mode, number as _, 1);
    (status.st_size, status.st_blocks, status.st_blksize) =
        (size as _, size.div_ceil(512) as _, PAGE as _);
    (status.st_atime, status.st_mtime, status.st_ctime) =
        (seconds as _, seconds as _, seconds as _);
    status.st_rdev = (node.major() << 8).into();
    user::write(address, status)
}

pub fn status(descriptor: usize, address: usize) -> Result {
    write_status(find(descriptor)?.node, address)
}

pub fn status_at(directory: usize, path: usize, address: usize, flags: usize) -> Result {
    write_status(look_up(directory, path, flags)?, address)
}

pub fn extended_status(directory: usize, path: usize, flags: usize, address: usize) -> Result {
    let node = look_up(directory, path, flags)?;
    // SAFETY: it has only numbers.
    let mut status: statx = unsafe { core::mem::zeroed() };
    let ((mode, size, number), [seconds, _]) =
        (node.describe(), time::timespec(launch().boot_time));
    (status.stx_mask, status.stx_rdev_major) = (STATX_BASIC_STATS, node.major());
    (status.stx_mode, status.stx_ino, status.stx_nlink) = (mode as _, number as _, 1);
    (status.stx_size, status.stx_blocks, status.stx_blksize) =
        (size as _, size.div_ceil(512) as _, PAGE as _);
    for time in [&mut status.stx_atime, &mut status.stx_mtime, &mut status.stx_ctime] {
        time.tv_sec = seconds as _;
    }
    user::write(address, status)
}
