//! How to start an image on a board, after the Microkit's manual.

use std::path::Path;

use microkit_futex_cli::board::{Board, SdkBoard};
use microkit_futex_cli::build::BoardDir;

/// What `run -o` says once it has written `image`.
pub fn instructions(board: SdkBoard, on: &BoardDir, image: &Path) -> String {
    let (path, file) = (image.display(), image.file_name().unwrap_or_default().display());
    let address = board.value("load_address");
    let u_boot = |commands: &[String]| {
        let commands: String = commands.iter().map(|line| format!("    => {line}\n")).collect();
        format!(
            "Put it on your TFTP server, or use fatload for a card. At U-Boot's prompt:\n{commands}"
        )
    };
    let steps = match board.value("load") {
        "go" => u_boot(&[format!("tftpboot {address} {file}"), format!("go {address}")]),
        "bootm" => {
            let (image_at, tree_at) = address.split_once(' ').unwrap_or_default();
            u_boot(&[
                format!("tftpboot {image_at} {file}"),
                format!("tftpboot {tree_at} DEVICE_TREE.dtb"),
                format!("bootm {image_at} - {tree_at}"),
            ])
        }
        "bootelf" => {
            u_boot(&[format!("tftpboot ${{loadaddr}} {file}"), "bootelf ${loadaddr}".into()])
        }
        "gdb" => format!(
            "Halt the board from GDB, set $a0 and $a1 to 0, and load OpenSBI's fw_jump.elf. Then:\n    \
             (gdb) restore {path}\n    (gdb) continue\n"
        ),
        "multiboot" => format!(
            "Have a Multiboot 2 loader start the kernel with the image as its module. In GRUB:\n    \
             multiboot2 /sel4.elf\n    module2 /{file}\nThe kernel is {}\n",
            on.path.join("elf/sel4.elf").display()
        ),
        _ => String::new(),
    };
    let [_, config] = on.names();
    let last = match Board::ALL.into_iter().any(|it| board == it.into()) {
        true => format!(
            "To boot it in QEMU:\n    microkit-futex boot {path} --board {board} --config {config} \
             --exit-status\n"
        ),
        false => {
            format!("It prints on the board's serial port. The SDK's manual has more on {board}.\n")
        }
    };
    format!("Wrote {path}, for {board} in {config}.\n{steps}{last}")
}
