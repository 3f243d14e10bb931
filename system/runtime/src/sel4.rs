//! The runtime on seL4, over libmicrokit.
