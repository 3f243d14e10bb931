/* Stands in for any PD: it has every symbol that a wired system sets, and does nothing. */
#include <microkit.h>

seL4_Word microkit_futex_client_v1;
seL4_Word microkit_futex_config;
seL4_Word microkit_futex_config_length;
seL4_Word microkit_futex_timer_registers;

void init(void) {}
void notified(microkit_channel channel) {}
