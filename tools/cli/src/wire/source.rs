//! Turns a file's bytes into an XML tree, within limits that keep the parser quick and shallow.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use roxmltree::Document;
use xmlparser::{ElementEnd, Token, Tokenizer};

use super::Error;

/// The largest system description, in bytes.
pub const MAX_FILE_SIZE: usize = 4 << 20;
/// The deepest nesting of elements. A chain of all 63 PDs needs 66.
pub const MAX_DEPTH: usize = 80;
/// The parser compares every pair of an element's attributes.
const MAX_ATTRIBUTES: usize = 32;

/// The text as UTF-8 with no byte-order mark, which is what the Microkit tool reads.
pub fn decode(bytes: &[u8]) -> Result<String, Error> {
    if bytes.len() > MAX_FILE_SIZE {
        let cause = format!("the file is larger than the limit of {} MiB", MAX_FILE_SIZE >> 20);
        return Err(Error::new(None, cause, "name the system description, or shorten it"));
    }
    let (encoding, mark_length) = Encoding::for_bom(bytes).unwrap_or((unmarked_encoding(bytes), 0));
    let (text, damaged) = encoding.decode_without_bom_handling(&bytes[mark_length..]);
    if damaged {
        let sound = text.split(char::REPLACEMENT_CHARACTER).next().unwrap_or_default();
        let cause = format!("this line is not valid {}", encoding.name());
        return Err(Error::new(sound.split('\n').count(), cause, "save the file as UTF-8"));
    }
    let mut text = text.into_owned();
    if let Some((range, _)) = declared_encoding(&text).filter(|(_, declared)| *declared != UTF_8) {
        text.replace_range(range, "UTF-8");
    }
    Ok(text)
}

fn unmarked_encoding(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [1..=127, 0, ..] => UTF_16LE,
        [0, 1..=127, ..] => UTF_16BE,
        // The Microkit tool would read it so, whatever it declares.
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        _ => declared_encoding(&String::from_utf8_lossy(bytes))
            .map_or(UTF_8, |(_, declared)| declared.output_encoding()),
    }
}

fn declared_encoding(text: &str) -> Option<(std::ops::Range<usize>, &'static Encoding)> {
    let Ok(Token::Declaration { encoding: Some(label), .. }) = Tokenizer::from(text).next()? else {
        return None;
    };
    Some((label.range(), Encoding::for_label(label.as_bytes())?))
}

pub fn parse(text: &str) -> Result<Document<'_>, Error> {
    if text.trim().is_empty() {
        return Err(Error::new(1, "the file is empty", "check the step that writes it"));
    }
    check_shape(text)?;
    Document::parse(text).map_err(|error| match error {
        // The parser places these at the start of the file.
        roxmltree::Error::UnclosedRootNode | roxmltree::Error::UnexpectedEndOfStream => {
            malformed(text.lines().count(), error)
        }
        _ => malformed(error.pos().row as usize, error),
    })
}

/// The tree parser recurses, so a flat pass over the tokens goes first.
fn check_shape(text: &str) -> Result<(), Error> {
    let (mut depth, mut attributes) = (0_usize, 0);
    for token in Tokenizer::from(text) {
        let token = token.map_err(|error| malformed(error.pos().row as usize, error))?;
        let refuse = |cause: String, fix: &str| {
            Err(Error::new(text[..token.span().start()].split('\n').count(), cause, fix))
        };
        match token {
            Token::ElementStart { .. } => (depth, attributes) = (depth + 1, 0),
            Token::Attribute { .. } => attributes += 1,
            Token::ElementEnd { end: ElementEnd::Empty | ElementEnd::Close(..), .. } => {
                depth = depth.saturating_sub(1);
            }
            Token::DtdStart { .. } | Token::EmptyDtd { .. } => {
                return refuse("the Microkit tool does not read a DOCTYPE".into(), "remove it");
            }
            _ => {}
        }
        if depth > MAX_DEPTH {
            let cause = format!("elements nest deeper than the limit of {MAX_DEPTH}");
            return refuse(cause, "close each element, or nest fewer");
        }
        if attributes > MAX_ATTRIBUTES {
            let cause = format!("an element has more than {MAX_ATTRIBUTES} attributes");
            return refuse(cause, "keep only those in the Microkit manual");
        }
    }
    Ok(())
}

fn malformed(line: usize, error: impl std::fmt::Display) -> Error {
    let cause = format!("the file is not well-formed XML: {error}");
    Error::new(line, cause, "correct the XML; a description is one <system> element")
}
