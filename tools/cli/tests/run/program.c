/* The Linux executable of exec.rs. Its first argument says what it does. */
#define _GNU_SOURCE
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

static void copy(FILE *from, FILE *to)
{
    for (int byte; from && (byte = getc(from)) != EOF;) {
        putc(byte, to);
    }
}

static int descend(volatile char *above)
{
    volatile char frame[512] = { *above };
    return *frame == 0 ? descend(frame) + *frame : 0;
}

static void *fail(void *mode)
{
    volatile int *volatile nowhere = NULL;
    pthread_setname_np(pthread_self(), "the culprit");
    return (void *)(long)(strcmp(mode, "fault") == 0 ? *nowhere : descend(&(char){ 0 }));
}

int main(int count, char **words)
{
    if (strcmp(words[1], "copy") == 0) {
        copy(stdin, stdout);
        fputs("only this", stderr);
        return atoi(words[2]);
    } else if (strcmp(words[1], "show") == 0) {
        for (int index = 0; index < count; index++) {
            printf("[%s]", words[index]);
            copy(index > 0 ? fopen(words[index], "r") : NULL, stdout);
        }
        for (char *name = "A\0B\0C\0D\0"; *name; name += 2) {
            printf(" %s", getenv(name) ?: "unset");
        }
        return 0;
    } else if (strcmp(words[1], "socket") == 0) {
        socket(AF_UNIX, SOCK_STREAM, 0);
        return atoi(words[2]);
    }
    pthread_t thread;
    return pthread_create(&thread, NULL, fail, words[1]) || pthread_join(thread, NULL);
}
