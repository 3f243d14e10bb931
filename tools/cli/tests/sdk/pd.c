/* Stands in for any PD: it has every symbol that a wired system sets, and does nothing. */
#include <microkit.h>

seL4_Word microkit_futex_client_v1;
seL4_Word microkit_futex_config;
seL4_Word microkit_futex_config_length;
seL4_Word microkit_futex_is_rescheduler;
seL4_Word microkit_futex_reads_counter;
seL4_Word microkit_futex_counter;
seL4_Word microkit_futex_timer_registers;
seL4_Word microkit_futex_timer_counter;
seL4_Word microkit_futex_timer_alarm;
seL4_Word microkit_futex_tick_alarm;
seL4_Word microkit_futex_timer_for_qemu_virt_aarch64;
seL4_Word microkit_futex_timer_for_qemu_virt_riscv64;
seL4_Word microkit_futex_timer_for_x86_64_generic;

void init(void) {}
void notified(microkit_channel channel) {}
