# Calls getpid in every surrounding that the rewriter treats differently, and exits with 0 if each
# behaved. main.rs says what the labels claim.
    .intel_syntax noprefix

# Enough code that nothing beyond it is a neighbour.
.macro apart
    .rept 50
    add rdx, 1
    .endr
.endm
.macro check
    cmp rax, rbx
    jne fail
.endm

    .text
    .globl _start
_start:
    mov eax, 39
jumps_after_a_long_instruction:
    syscall
    mov rbx, rax

    mov eax, [rip + number]
jumps_after_a_relative_load:
    syscall
    check

    # The instruction before is long enough, but a branch passes it.
    mov eax, 39
    test rbx, rbx
    jnz 1f
    mov eax, 60
1:
jumps_at_a_branch_target:
    syscall
    check

    mov eax, 39
    xor ecx, ecx
    jz 1f
1:
jumps_with_a_displaced_branch:
    syscall
    jnz fail
    check

    mov eax, 39
    call jumps_over_a_return_and_padding
    check

    # Both neighbours are reached only through tables.
    apart
    xor esi, esi
1:  lea rdi, [rip + offsets]
    movsxd rcx, dword ptr [rdi + 4 * rsi]
    add rcx, rdi
    mov eax, 39
    jmp rcx
    mov eax, 60
.Lfirst_case:
traps_between_cases_of_a_switch:
    syscall
.Lsecond_case:
    xor esi, 1
    jnz 1b
    cmp eax, 39
    jne fail

    apart
    lea rdi, [rip + offsets_from_label]
    lea rdx, [rip + .Llabel]
    movsxd rcx, dword ptr [rdi]
    add rcx, rdx
    mov eax, 39
    jmp rcx
.Llabel:
    mov eax, 60
.Lfirst_goto:
traps_between_labels_of_a_computed_goto:
    syscall
.Lsecond_goto:
    check

    apart
    mov eax, 39
    jmp [rip + pointers]
    mov eax, 60
.Lfirst_pointer:
jumps_by_way_of_padding:
    syscall
.Lsecond_pointer:
    check
    jmp 1f
    .nops 8
1:
    # The bytes of a call, inside another instruction.
stays_inside_a_constant:
    mov eax, 0x050f050f
    cmp eax, [rip + stays_among_constants]
    jne fail
    cmp eax, [rip + stays_in_a_table_among_code]
    jne fail

    xor edi, edi
    jmp 1f
fail:
    mov edi, 1
1:  mov eax, 231
jumps_to_exit:
    syscall

jumps_over_a_return_and_padding:
    syscall
    ret
    .nops 2

    apart
    .byte 0xec, 0xee, 0x90
stays_in_a_table_among_code:
    .long 0x050f050f
    .byte 0xec, 0xee

    .section .rodata
    .balign 4
offsets:
    .long .Lfirst_case - offsets, .Lsecond_case - offsets
number:
    .long 39
stays_among_constants:
    .long 0x050f050f
offsets_from_label:
    .long .Lfirst_goto - .Llabel, .Lsecond_goto - .Llabel

    .data
    .balign 8
pointers:
    .quad .Lfirst_pointer, .Lsecond_pointer
    .globl word
    .size word, 8
word:
    .quad 0
