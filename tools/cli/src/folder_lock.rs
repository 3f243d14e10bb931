//! Keeps two runs from building in one folder at once.

use std::fs::{self, File};
use std::path::Path;

use anyhow::{Context, Result};
use rustix::fs::{FlockOperation, flock};
use rustix::io::Errno;

/// The sole use of a folder, until this is dropped or the process ends.
pub struct FolderLock {
    _file: File,
}

impl FolderLock {
    /// Makes the folder if need be. Returns None if another run has it.
    pub fn try_take(folder: &Path) -> Result<Option<Self>> {
        Self::lock(folder, FlockOperation::NonBlockingLockExclusive)
    }

    /// Waits, and says so, if another run has the folder.
    pub fn take(folder: &Path) -> Result<Self> {
        if let Some(lock) = Self::try_take(folder)? {
            return Ok(lock);
        }
        eprintln!("waiting for another run in {}", folder.display());
        Self::lock(folder, FlockOperation::LockExclusive)?.context("cannot wait for the folder")
    }

    fn lock(folder: &Path, operation: FlockOperation) -> Result<Option<Self>> {
        let file = fs::create_dir_all(folder).and_then(|()| File::create(folder.join(".lock")));
        let file = file.with_context(|| folder.display().to_string())?;
        match flock(&file, operation) {
            Ok(()) => Ok(Some(Self { _file: file })),
            Err(Errno::WOULDBLOCK) => Ok(None),
            Err(error) => Err(error).with_context(|| format!("cannot lock {}", folder.display())),
        }
    }
}
