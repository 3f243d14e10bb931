/* In strict ISO C, picolibc's header uses sigset_t without declaring it. */
#include <sys/_sigset.h>
#ifndef _SIGSET_T_DECLARED
#define _SIGSET_T_DECLARED
typedef __sigset_t sigset_t;
#endif
#include_next <spawn.h>
