//! The suite `channels`. Threads need the Microkit's address spaces, so it runs only on seL4.

#![no_std]
#![cfg(target_os = "none")]

mod printing;
mod sharing;

pd::programs! {
    printer: printing::Printer,
    port: printing::Port,
    app: sharing::App,
    hog: sharing::Hog,
    urgent: sharing::Urgent,
}
