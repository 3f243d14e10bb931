//! Compiles and links a program that `wire --threads` can give threads.

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::compile::{Compiler, is_package, refuse_cpp};
use super::link::Link;
use super::posix::posix_library;
use super::sdk::BoardDir;
use super::stamp::Stamp;
use super::tools::read;

impl Compiler {
    /// Compiles the [`inputs`](Self::inputs) of a threaded program into `folder`.
    ///
    /// A Rust package brings its own threads. Any other program gets POSIX's, and the C library.
    pub fn threaded_program(
        &mut self,
        inputs: &[PathBuf],
        c_options: &[String],
        on: &BoardDir,
        folder: &Path,
    ) -> Result<Link> {
        inputs.iter().try_for_each(|path| refuse_cpp(path))?;
        let mut link = if inputs.iter().any(|path| is_package(path)) {
            // As for the POSIX library, our `microkit.h` must come before the SDK's.
            let headers = [&self.root.join("components/thread"), &on.path]
                .map(|parent| format!("-isystem{}", parent.join("include").display()));
            let options = [&headers, c_options].concat();
            Link::of(self.inputs(inputs, &options, on, folder)?)
        } else {
            let posix = posix_library(self, on, folder)?;
            let options = [&posix.c_options, c_options].concat();
            Link::of([self.inputs(inputs, &options, on, folder)?, posix.files].concat())
        };
        link.use_threads(&self.root, on)?;
        Ok(link)
    }
}

impl Link {
    /// Puts `threads.ld`, from the tree `root`, in place of the SDK's script and of libmicrokit.
    pub fn use_threads(&mut self, root: &Path, on: &BoardDir) -> Result<()> {
        self.script = Some(root.join("components/thread/threads.ld"));
        self.without_libmicrokit = true;
        self.options.push(Stamp::config_option(on));
        self.options.extend(on.define_label("microkit_futex_irq_ack_label", "IRQAckIRQ")?);
        self.options.extend(on.define_label("microkit_futex_port_out_label", "X86IOPortOut8")?);
        let configuration = read(&on.path.join("include/kernel/gen_config.h"))?;
        if String::from_utf8_lossy(&configuration).contains("#define CONFIG_PRINTING ") {
            self.options.push("--defsym=microkit_futex_kernel_prints=1".into());
        }
        Ok(())
    }
}
