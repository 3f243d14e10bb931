/* The end of the program. */
#define _GNU_SOURCE
#include "glue.h"

#include <limits.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

/* picolibc's, which run the functions of atexit and then the destructors, and register one of those. */
void __libc_fini_array(void);
int __cxa_atexit(void (*function)(void *), void *argument, void *library);

static int exit_status;

REPLACEABLE void exit(int status)
{
    /* The lock is never released. A second caller waits here, and lends the first its priority. */
    static struct __lock exiting;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, NULL);
    __retarget_lock_acquire_recursive(&exiting);
    exit_status = status;
    __libc_fini_array();
    _exit(status);
}

/* picolibc would give these functions the status 0. */

struct handler {
    void (*function)(int, void *);
    void *argument;
};

static void run_handler(void *argument)
{
    struct handler *handler = argument;
    handler->function(exit_status, handler->argument);
}

REPLACEABLE int on_exit(void (*function)(int, void *), void *argument)
{
    static struct handler handlers[ATEXIT_MAX];
    static atomic_size_t count;
    size_t index = count++;
    if (index >= ATEXIT_MAX)
        return -1;
    handlers[index] = (struct handler){function, argument};
    return __cxa_atexit(run_handler, &handlers[index], NULL);
}
