/* The system calls, through a C library. The argument `neighbours` says that the system has another PD. */
#include "check.h"

#include <sys/utsname.h>

bool is_on_sel4;

int main(int count, char **arguments)
{
    struct utsname names;
    OK(uname(&names));
    is_on_sel4 = strstr(names.version, "seL4");
    run_threads();
    run_futexes();
    run_signals();
    run_memory();
    run_files();
    if (is_on_sel4) {
        run_priorities();
        if (count > 1 && strcmp(arguments[1], "neighbours") == 0) {
            run_neighbours();
        }
        run_lending();
    }
    return 0;
}
