/* A thread calls exit, and main returns while that thread is in a handler. Each step must come, and in
 * order, for the status to be 0. */
#define _GNU_SOURCE
#include <pthread.h>
#include <semaphore.h>
#include <string.h>
#include <unistd.h>

#include "../check.h"

#define STATUS 42

static sem_t is_exiting, is_returning;
static int step;

static void outlast_main(void)
{
    OK(sem_post(&is_exiting));
    OK(sem_wait(&is_returning));
    OK(usleep(50000));
    step = 1;
}

static void close_the_streams(int status, void *argument)
{
    EQUAL(step, 1);
    EQUAL(status, STATUS);
    EQUAL(argument, &step);
    puts("ok threads::c::the_first_exit_finishes_and_its_handlers_get_the_status");
    OK(fclose(stdin) | fclose(stdout) | fclose(stderr));
    /* Whatever closing has freed is used again, so that a lock there would be ruined. */
    for (int i = 0; i < 8; i++) {
        void *volatile block = memset(malloc(8), 0xff, 8);
        (void)block;
    }
    step = 2;
}

/* The C library has no more to do after this than to flush the streams, which is done here too. */
__attribute__((destructor)) static void end(void)
{
    FILE *volatile every = NULL;
    OK(fflush(every));
    _exit(step != 2);
}

static void *leave(void *unused) { exit(STATUS); }

int main(void)
{
    pthread_t thread;
    OK(on_exit(close_the_streams, &step));
    OK(atexit(outlast_main));
    OK(pthread_create(&thread, NULL, leave, NULL));
    OK(sem_wait(&is_exiting));
    OK(sem_post(&is_returning));
    return 1;
}
