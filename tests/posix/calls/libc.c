/* The C library among threads, and the calls that can only fail. */
#include "stage.h"

#include <locale.h>
#include <math.h>
#include <signal.h>

static void *draw(void *unused) { return (void *)(rand() ^ (intptr_t)lrand48() << 32); }

static void random_numbers_are_one_sequence_for_the_program(void)
{
    intptr_t alone[3];
    srand(4711), srand48(4711);
    for (int i = 0; i < 3; i++)
        alone[i] = (intptr_t)draw(NULL);
    TRUE(alone[0] != alone[1]);
    srand(4711), srand48(4711);
    for (int i = 0; i < 3; i++)
        EQUAL(elsewhere(draw, NULL), alone[i]);
}

static void *read_locale(void *unused) { return (void *)(intptr_t)MB_CUR_MAX; }

static void the_locale_is_the_programs(void)
{
    TRUE(setlocale(LC_ALL, "C.UTF-8"));
    TRUE(elsewhere(read_locale, NULL) > 1);
    TRUE(setlocale(LC_ALL, "C"));
}

static char written[16];

/* Gives the other writer every chance to come between two characters. */
static int put_slowly(char character, FILE *stream)
{
    strncat(written, &character, 1);
    OK(usleep(100));
    return character;
}

static FILE slow = FDEV_SETUP_STREAM(put_slowly, NULL, NULL, _FDEV_SETUP_WRITE);

static void *print(void *word) { return (void *)(intptr_t)fprintf(&slow, "<%s>", (char *)word); }
static void *try_stream(void *stream) { return (void *)(intptr_t)ftrylockfile(stream); }

static void one_call_holds_its_stream_throughout(void)
{
    pthread_t thread = start(print, "abcd");
    print("abcd");
    finish(thread);
    OK(strcmp(written, "<abcd><abcd>"));

    OK(ftrylockfile(&slow));
    TRUE(elsewhere(try_stream, &slow));
    funlockfile(&slow);
    OK(elsewhere(try_stream, &slow));
    FILE *volatile every = NULL;
    OK(fflush(every));
}

static void *overflow(void *unused)
{
    strtol("99999999999999999999", NULL, 10);
    return (void *)(intptr_t)errno;
}

static void errno_is_each_threads_own(void)
{
    errno = 0;
    EQUAL(elsewhere(overflow, NULL), ERANGE);
    EQUAL(errno, 0);
}

static void *calculate(void *text)
{
    volatile double two = 2;
    long double three;
    EQUAL(sscanf("0.3e1", "%Lf", &three), 1);
    volatile __int128 large = (__int128)1 << 100;
    sprintf(text, "%.6f %.3f %.4Lf %lld", sqrt(two), pow(two, 0.1) * cos(two), sinl(three) / three,
            (long long)(large / (large >> 40)));
    return NULL;
}

static void there_is_floating_point_and_a_libm(void)
{
    char text[64];
    elsewhere(calculate, text);
    OK(strcmp(text, "1.414214 -0.446 0.0470 1099511627776"));
}

static void what_is_unsupported_says_so(void)
{
    struct timespec time = {0};
    pthread_attr_t attributes;
    clockid_t clock;
    FAILS(fork(), ENOSYS);
    TRUE(!fopen("file", "r"));
    TRUE(sem_open("/name", 0) == SEM_FAILED);
    EQUAL(pthread_kill(pthread_self(), SIGUSR1), ENOSYS);
    EQUAL(pthread_getcpuclockid(pthread_self(), &clock), ENOSYS);
    FAILS(clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time), EINVAL);
    FAILS(clock_settime(CLOCK_REALTIME, &time), EPERM);
    OK(pthread_attr_init(&attributes));
    EQUAL(pthread_attr_setscope(&attributes, PTHREAD_SCOPE_PROCESS), ENOTSUP);
}

void libc_cases(void)
{
    RUN(random_numbers_are_one_sequence_for_the_program);
    RUN(the_locale_is_the_programs);
    RUN(one_call_holds_its_stream_throughout);
    RUN(errno_is_each_threads_own);
    RUN(there_is_floating_point_and_a_libm);
    RUN(what_is_unsupported_says_so);
}
