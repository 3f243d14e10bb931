//! Reads a system description, and adds to it what the `pd` runtime expects.

use std::collections::BTreeSet;

use anyhow::{Context, Result, ensure};
use microkit_futex_cli::wire;
use pd::settings::{COUNTER_PAGE, PORT_ID, SHARED_PAGE, Settings, UART};
use roxmltree::{Document, Node};
use zerocopy::IntoBytes;

use crate::{Board, Platform, clock};

/// The file that fills the shared page.
pub const SETTINGS_FILE: &str = "pd_settings.bin";
/// The first PD's console on x86. QEMU's PC has nothing in the 63 ports from here.
const FIRST_PORT: u16 = 0x2000;

/// A description whose PDs can print and read their settings.
pub struct Equipped {
    pub text: String,
    /// The I/O ports that need a console behind them.
    pub console_ports: Vec<u16>,
}

fn program_images<'a>(document: &'a Document) -> impl Iterator<Item = (Node<'a, 'a>, &'a str)> {
    (document.descendants().filter(|node| node.has_tag_name("program_image")))
        .filter_map(|node| Some((node, node.attribute("path")?)))
}

/// The file names of the description's program images.
pub fn image_names(text: &str) -> Result<BTreeSet<String>> {
    Ok(program_images(&Document::parse(text)?).map(|(_, path)| path.to_owned()).collect())
}

/// Those of the PDs that `settings` gives threads.
pub fn threaded_images(text: &str, settings: &wire::Settings) -> Result<BTreeSet<String>> {
    let has_threads =
        |pd: Node| settings.threads.apply_to(pd.attribute("name").unwrap_or_default());
    Ok(program_images(&Document::parse(text)?)
        .filter(|(image, _)| image.parent().is_some_and(has_threads))
        .map(|(_, path)| path.to_owned())
        .collect())
}

/// The symbols that the Microkit tool will write to.
pub fn written_symbols(text: &str) -> Result<BTreeSet<String>> {
    Ok((Document::parse(text)?.descendants().flat_map(|node| node.attributes()))
        .filter(|attribute| attribute.name().starts_with("setvar_") || attribute.name() == "symbol")
        .map(|attribute| attribute.value().to_owned())
        .collect())
}

/// Adds no channel and no PD, so that `wire` decides as it would have without. Adds no line either,
/// so that line numbers in errors stay right. A PD is left alone unless its image `uses_pd`.
pub fn equip(text: &str, board: Board, uses_pd: impl Fn(&str) -> bool) -> Result<Equipped> {
    let uart = board.number("uart");
    let document = Document::parse(text)?;
    let mut equipped = Equipped { text: String::new(), console_ports: Vec::new() };
    let mut copied = 0;
    ensure!(program_images(&document).next().is_some(), "the system has no protection domain");
    for (image, _) in program_images(&document).filter(|(_, path)| uses_pd(path)) {
        equipped.text += &text[copied..image.range().end];
        copied = image.range().end;
        equipped.text += &format!(r#"<map mr="pd_shared" vaddr="{SHARED_PAGE:#x}" />"#);
        equipped.text += &if uart.is_some() {
            format!(r#"<map mr="pd_uart" vaddr="{UART:#x}" cached="false" />"#)
        } else {
            let port = FIRST_PORT + equipped.console_ports.len() as u16;
            equipped.console_ports.push(port);
            format!(
                r#"<ioport id="{PORT_ID}" addr="{port:#x}" size="1" setvar_addr="pd_console_port" />"#
            ) + &format!(r#"<map mr="pd_counter" vaddr="{COUNTER_PAGE:#x}" perms="r" />"#)
        };
    }
    let end = text[..document.root_element().range().end].rfind("</").context("no end tag")?;
    equipped.text += &text[copied..end];
    equipped.text += &format!(
        r#"<memory_region name="pd_shared" size="0x1000" prefill_path="{SETTINGS_FILE}" />"#
    );
    if let Some(address) = uart {
        equipped.text +=
            &format!(r#"<memory_region name="pd_uart" size="0x1000" phys_addr="{address:#x}" />"#);
    } else {
        equipped.text += r#"<memory_region name="pd_counter" prefill_bootinfo="x86_tsc_freq" />"#;
    }
    equipped.text += &text[end..];
    Ok(equipped)
}

/// The contents of [`SETTINGS_FILE`].
pub fn settings(platform: Platform, icount: bool, argument: &str) -> Result<Vec<u8>> {
    let mut settings = Settings {
        cores: platform.config.cores() as u64,
        ticks_per_second: clock::fixed_frequency(platform.board, icount).unwrap_or(0),
        argument_length: argument.len() as u64,
        argument: [0; 256],
    };
    (settings.argument.get_mut(..argument.len()).context("the argument is over 256 bytes long")?)
        .copy_from_slice(argument.as_bytes());
    Ok(settings.as_bytes().to_vec())
}
