//! The arguments and environment that `microkit-futex exec` gave the program.

use alloc::string::String;
use alloc::vec::{self, Vec};
use core::fmt;

use microkit_futex_thread::{arguments, environment};

/// What [`args`] returns.
pub type Args = vec::IntoIter<String>;
/// What [`vars`] returns.
pub type Vars = vec::IntoIter<(String, String)>;

/// Why [`var`] has no value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum VarError {
    /// The environment lacks the variable.
    NotPresent,
    /// Its value, which is these bytes, is not UTF-8.
    NotUnicode(Vec<u8>),
}

impl fmt::Display for VarError {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(match self {
            Self::NotPresent => "environment variable not found",
            Self::NotUnicode(_) => "environment variable was not valid unicode",
        })
    }
}

impl core::error::Error for VarError {}

/// The program's arguments. The first is its own name.
///
/// # Panics
/// If one is not UTF-8.
pub fn args() -> Args {
    Vec::from_iter(arguments().map(|argument| text(argument.to_bytes()))).into_iter()
}

/// The names and values of the environment.
///
/// # Panics
/// If one is not UTF-8.
pub fn vars() -> Vars {
    Vec::from_iter(variables().map(|(name, value)| (text(name), text(value)))).into_iter()
}

/// The value of an environment variable.
///
/// # Errors
/// If there is none, or it is not UTF-8.
pub fn var(name: impl AsRef<str>) -> Result<String, VarError> {
    let found = variables().find(|(candidate, _)| *candidate == name.as_ref().as_bytes());
    let (_, value) = found.ok_or(VarError::NotPresent)?;
    String::from_utf8(value.into()).map_err(|error| VarError::NotUnicode(error.into_bytes()))
}

fn variables() -> impl Iterator<Item = (&'static [u8], &'static [u8])> {
    environment().filter_map(|variable| {
        let mut parts = variable.to_bytes().splitn(2, |&byte| byte == b'=');
        Some((parts.next()?, parts.next()?))
    })
}

fn text(bytes: &[u8]) -> String {
    str::from_utf8(bytes).expect("an argument or environment variable is not UTF-8").into()
}
