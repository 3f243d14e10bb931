/*
 * Links a threaded program. It takes the place of both microkit.ld and libmicrokit.a, whose `main`
 * would clash with the program's.
 *
 * `microkit-futex wire --threads` turns `text` and `data` into regions that every thread maps, and
 * gives each PD its own copy of `private`.
 */
PHDRS
{
    text PT_LOAD FLAGS(5);
    private PT_LOAD FLAGS(6);
    data PT_LOAD FLAGS(6);
    tls PT_TLS;
}

ENTRY(microkit_futex_boot);

/* What a program need not define. */
PROVIDE(main = microkit_futex_default_main);
PROVIDE(exit = microkit_futex_default_exit);
PROVIDE(init = microkit_futex_missing_entry);
PROVIDE(notified = microkit_futex_missing_entry);
PROVIDE(protected = microkit_futex_missing_entry);
PROVIDE(fault = microkit_futex_missing_entry);

/* What <microkit.h> expects of libmicrokit. */
PROVIDE(microkit_dbg_putc = microkit_futex_put_byte);
PROVIDE(microkit_dbg_puts = microkit_futex_put_string);
PROVIDE(microkit_dbg_put8 = microkit_futex_put_u8);
PROVIDE(microkit_dbg_put32 = microkit_futex_put_u32);
PROVIDE(__assert_fail = microkit_futex_assertion_failed);

/* The link command sets this to 1 for a kernel that has a debug console. */
PROVIDE(microkit_futex_kernel_prints = 0);

SECTIONS
{
    /* The layer that runs Linux executables leaves the usual addresses to those. */
    . = DEFINED(microkit_futex_base) ? microkit_futex_base : 0x200000;

    .text : {
        KEEP(*(.text.microkit_futex_boot))
        *(.text .text.*)
    } :text

    .rodata : {
        *(.rodata .rodata.* .srodata .srodata.* .data.rel.ro .data.rel.ro.*)

        /* `Linked` in src/program.rs. */
        . = ALIGN(8);
        microkit_futex_linked = .;
        QUAD(ADDR(.tdata))
        QUAD(SIZEOF(.tdata))
        QUAD(microkit_futex_kept_end - ADDR(.tdata))
        QUAD(ADDR(.tbss) + SIZEOF(.tbss) - ADDR(.tdata))
        QUAD(MAX(ALIGNOF(.tdata), ALIGNOF(.tbss)))
        QUAD(__bothinit_array_start)
        QUAD((__bothinit_array_end - __bothinit_array_start) / 8)
        QUAD(microkit_futex_kernel_prints)
        QUAD(ADDR(.data))
        QUAD(ADDR(.bss) + SIZEOF(.bss))
    } :text

    .got : { *(.got .got.*) } :text

    .init_array : ALIGN(8) {
        __bothinit_array_start = .;
        __preinit_array_start = .;
        KEEP(*(.preinit_array))
        __preinit_array_end = .;
        __init_array_start = .;
        KEEP(*(SORT_BY_INIT_PRIORITY(.init_array.*)))
        KEEP(*(.init_array))
        __init_array_end = .;
        __bothinit_array_end = .;
    } :text

    /* The C library runs these from the last, and the last is what runs the `atexit` functions. */
    .fini_array : ALIGN(8) {
        __fini_array_start = .;
        KEEP(*(SORT_BY_INIT_PRIORITY(.fini_array.*)))
        KEEP(*(.fini_array))
        KEEP(*(.fini_array_onexit))
        __fini_array_end = .;
    } :text

    /* The image of which each thread gets a copy. */
    . = ALIGN(0x1000);
    .tdata : { KEEP(*(.tdata.microkit_futex)) *(.tdata .tdata.*) } :text :tls
    .tbss : {
        KEEP(*(.tbss.microkit_futex))
        /* Zero for a PD's first thread, and then as its last thread left it. The POSIX layer's tables
         * are here, since clearing what was used is much cheaper than clearing them all. */
        *(.tbss.microkit_futex_kept)
        microkit_futex_kept_end = .;
        *(.tbss .tbss.* .tcommon)
    } :text :tls
    ASSERT(MAX(ALIGNOF(.tdata), ALIGNOF(.tbss)) <= 0x1000, "a thread-local is aligned to over a page")

    . = ALIGN(ADDR(.tdata) + SIZEOF(.tdata), 0x1000);
    .private : {
        microkit_name = .; . += 64;
        microkit_passive = .; QUAD(0)
        microkit_irqs = .; QUAD(0)
        microkit_notifications = .; QUAD(0)
        microkit_pps = .; QUAD(0)
        microkit_ioports = .; QUAD(0)
        microkit_have_signal = .; QUAD(0)
        microkit_signal_cap = .; QUAD(0)
        microkit_signal_msg = .; QUAD(0)
        __sel4_ipc_buffer = .; QUAD(0)
        KEEP(*(.bss.microkit_futex_program))
        KEEP(*(.*bss.microkit_futex_client_v1))
        *(.bss.microkit_futex_private)
    } :private

    . = ALIGN(0x1000);
    .data : {
        __global_pointer$ = . + 0x800;
        QUAD(0)
        *(.sdata .sdata.* .data .data.* .ldata .ldata.*)
    } :data

    .bss : { *(.sbss .sbss.* .bss .bss.* .lbss .lbss.* COMMON) } :data

    /* Only the host unwinds a stack, so the tables stay in the file and are not loaded. */
    .eh_frame 0 (INFO) : { KEEP(*(.eh_frame)) }

    /DISCARD/ : { *(.eh_frame_hdr .note.*) }
}
