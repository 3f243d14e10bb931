// Calls getpid in every surrounding that the rewriter treats differently, and exits with 0 if each
// behaved. main.rs says what the labels claim.
    .text
    .globl _start
_start:
    mov x16, #16
    mov x30, #30
    mov x8, #172
jumps_and_keeps_registers:
    svc #0
    cmp x16, #16
    ccmp x30, #30, #0, eq
    b.ne fail
    mov x19, x0

    mov x0, #0
    mov x8, #172
jumps_with_an_operand:
    svc #7
    cmp x0, x19
    b.ne fail

    ldr w0, stays_in_a_literal_pool
    adr x1, stays_among_constants
    ldr w1, [x1]
    cmp w0, w1
    b.ne fail

    mov x0, #0
    b 1f
fail:
    mov x0, #1
1:  mov x8, #94
jumps_to_exit:
    svc #0

stays_in_a_literal_pool:
    .word 0xd4000001
    .space 64
stays_in_a_table_among_code:
    .word 0xd4012341

    .section .rodata
    .balign 4
stays_among_constants:
    .word 0xd4000001

    .data
    .balign 8
    .globl word
    .size word, 8
word:
    .quad 0
