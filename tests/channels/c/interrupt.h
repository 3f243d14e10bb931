/* Turns a device's interrupt on and off. It needs the first thread, which has x86's I/O ports. */
#pragma once

#include <microkit.h>
#include <stdbool.h>
#include <stdint.h>

#define DEVICE 0x31000000

static void set_interrupt(bool is_on)
{
#if defined(__aarch64__)
    /* The PL031 clock, with an alarm for a second that has just begun or is about to. */
    enum { NOW, ALARM, ENABLE = 4, CLEAR = 7 };
    volatile uint32_t *clock = (void *)DEVICE;
    clock[ENABLE] = is_on;
    clock[CLEAR] = 1;
    for (uint32_t now = 0; is_on && now != clock[NOW];)
        clock[ALARM] = now = clock[NOW];
#elif defined(__riscv)
    /* The 16550, whose transmitter is always empty. */
    enum { ENABLE = 1, WHEN_EMPTY = 2 };
    ((volatile uint8_t *)DEVICE)[ENABLE] = is_on ? WHEN_EMPTY : 0;
#else
    /* The keyboard's controller, which interrupts while it holds a byte. */
    enum { DATA = 0x60, COMMAND = 0x64, SET_MODE = 0x60, INTERRUPTS = 0x01, HOLD_BYTE = 0xd2 };
    if (is_on) {
        microkit_x86_ioport_write_8(0, COMMAND, SET_MODE);
        microkit_x86_ioport_write_8(0, DATA, INTERRUPTS);
        microkit_x86_ioport_write_8(0, COMMAND, HOLD_BYTE);
        microkit_x86_ioport_write_8(0, DATA, 0);
    } else {
        microkit_x86_ioport_read_8(0, DATA);
    }
#endif
}
