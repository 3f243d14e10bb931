/* The standard streams. Each is pointed at a function here, which keeps what is written. */
#include "stage.h"

#include <stdio-bufio.h>

static char text[2048];
static int writes;

static ssize_t keep(int file, const void *bytes, size_t length)
{
    strncat(text, bytes, length);
    writes++;
    return length;
}

static void expect_writes(int count, const char *expected)
{
    int found = writes, differs = strcmp(text, expected);
    writes = 0;
    text[0] = '\0';
    if (found != count || differs)
        ((struct __file_bufio *)stdout)->write_int = write;
    EQUAL(found, count);
    OK(differs);
}

static void print_in_every_way(FILE *stream)
{
    char wide[1001];
    sprintf(wide, "%999d\n", 7);
    ((struct __file_bufio *)stream)->write_int = keep;
    fprintf(stream, "%s %d\n%s", "one", 2, "three");
    expect_writes(1, "one 2\nthree");
    fprintf(stream, "%999d\n", 7);
    expect_writes(1, wide);
    fputs("four", stream);
    fwrite("five", 2, 2, stream);
    putc('6', stream);
    expect_writes(3, "fourfive6");
    putc_unlocked('7', stream);
    expect_writes(1, "7");
    if (stream == stderr) {
        errno = ENOMEM;
        perror("eight");
        expect_writes(1, strcat(strcat(strcpy(wide, "eight: "), strerror(ENOMEM)), "\n"));
    }
    ((struct __file_bufio *)stream)->write_int = write;
}

static void an_unbuffered_stream_writes_once_for_each_call(void)
{
    print_in_every_way(stderr);
    OK(setvbuf(stdout, NULL, _IONBF, 0));
    print_in_every_way(stdout);
    OK(setvbuf(stdout, NULL, _IOLBF, 0));
}

static void standard_error_can_be_given_a_buffer(void)
{
    ((struct __file_bufio *)stderr)->write_int = keep;
    OK(setvbuf(stderr, NULL, _IOFBF, 0));
    fputs("kept\n", stderr);
    expect_writes(0, "");
    OK(setvbuf(stderr, NULL, _IONBF, 0));
    expect_writes(1, "kept\n");
    ((struct __file_bufio *)stderr)->write_int = write;
}

static void printf_stores_a_count(void)
{
    char line[16];
    int count = 0;
    const char *volatile format = "%s%n %d";
    sprintf(line, format, "abc", &count, 5);
    EQUAL(count, 3);
    OK(strcmp(line, "abc 5"));
}

void stream_cases(void)
{
    RUN(an_unbuffered_stream_writes_once_for_each_call);
    RUN(standard_error_can_be_given_a_buffer);
    RUN(printf_stores_a_count);
}
