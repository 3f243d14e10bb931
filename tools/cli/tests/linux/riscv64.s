# Calls getpid in every surrounding that the rewriter treats differently, and exits with 0 if each
# behaved. main.rs says what the labels claim.
    .option norelax
    .text
    .globl _start
_start:
    li t0, 5
    li a7, 172
jumps_near_and_keeps_registers:
    ecall
    addi t0, t0, -5
    mv s0, a0
    beqz t0, 1f
    tail fail
1:  tail middle

    # What follows is out of a short jump's reach from both ends.
    .space 0x110000
middle:
    li a0, 0
    li a7, 172
jumps_far_with_the_instruction_before:
    ecall
    lui a5, 0xfffff
    bne a0, s0, fail
    addi a7, a7, -172
    bnez a7, fail

    li a7, 172
    li a0, 0
    j 1f
    li a7, 94
1:
jumps_far_with_the_instructions_after:
    ecall
    li t1, 1234
    li t2, 1234
    bne a0, s0, fail
    bne t1, t2, fail

    # Both neighbours are reached only through a table.
    lla t1, offsets
    lw t2, (t1)
    add t2, t2, t1
    li a0, 0
    jr t2
    li a7, 94
.Lfirst_case:
traps_between_cases_of_a_switch:
    ecall
.Lsecond_case:
    li t1, 1234
    li t2, 1234
    bne a0, s0, fail

    # No register is known to be free after these two.
    li t0, 5
    li a0, 0
    li a7, 172
jumps_back_with_a_borrowed_register:
    ecall
    bne a0, s0, fail
    addi t0, t0, -5
    bnez t0, fail

    li a0, 0
    bnez a0, fail
    li a7, 172
traps_on_its_way_back:
    ecall
    bne a0, s0, fail

    lw a0, stays_among_constants
    addi a0, a0, -0x73
    j 1f
fail:
    li a0, 1
1:  li a7, 94
jumps_to_exit:
    ecall
    li a0, 0

    # The second half of the first and the whole of the second look like a call.
stays_across_two_instructions:
    lui t0, 0x730
    c.unimp
    .space 0x110000

    .section .rodata
    .balign 4
offsets:
    .word .Lfirst_case - offsets, .Lsecond_case - offsets
stays_among_constants:
    .word 0x73

    .data
    .balign 8
    .globl word
    .size word, 8
word:
    .quad 0
