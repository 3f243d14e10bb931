/* Files, and the calls that are missing. FOLDER is this folder, which the program may read. */
#include "check.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/uio.h>

static void a_file_can_be_read_in_each_way(void)
{
    char text[16] = {0};
    struct stat status;
    int folder = open(FOLDER, O_RDONLY | O_DIRECTORY), file = openat(folder, "../calls/./files.c", O_RDONLY);
    int copy = dup(file);
    EQUAL(readv(file, (struct iovec[]){{text, 3}, {text + 3, 2}}, 2), 5);
    EQUAL(pread(file, text + 8, 1, 8), 1);
    EQUAL(read(copy, text + 5, 3), 3);
    OK(strcmp(text, "/* Files,"));
    OK(fstat(file, &status));
    TRUE(S_ISREG(status.st_mode) && lseek(copy, -2, SEEK_END) == status.st_size - 2);
    EQUAL(read(file, text, sizeof text), 2);
    EQUAL(read(file, text, sizeof text), 0);
    OK(memcmp(mmap(NULL, status.st_size, PROT_READ, MAP_PRIVATE, file, 0), "/* Files,", 9));
    FAILS(write(file, text, 1), EBADF);
    FAILS(read(folder, text, 1), EISDIR);
    OK(close(file) | close(copy) | close(folder));
    FAILS(close(file), EBADF);
    FAILS(open(FOLDER "/missing", O_RDONLY), ENOENT);
    FAILS(syscall(SYS_openat, AT_FDCWD, NULL, O_RDONLY), EFAULT);
}

static void random_bytes_fill_exactly_their_buffer_and_do_not_repeat(void)
{
    unsigned char first[24] = {0}, second[24] = {0};
    EQUAL(getrandom(first, 23, 0), 23);
    EQUAL(read(open("/dev/urandom", O_RDONLY), second, 23), 23);
    TRUE(memcmp(first + 16, second + 16, 7) != 0 && first[23] == 0 && second[23] == 0);
}

static void what_is_missing_fails(void)
{
    /* seL4 would take this number for a call of its own. */
    FAILS(syscall(-1), ENOSYS);
    FAILS(socket(AF_UNIX, SOCK_STREAM, 0), ENOSYS);
    FAILS(fork(), ENOSYS);
    FAILS(open(FOLDER "/files.c", O_WRONLY), EROFS);
    FAILS(open("new", O_WRONLY | O_CREAT, 0600), EROFS);
}

void run_files(void)
{
    RUN(a_file_can_be_read_in_each_way);
    RUN(random_bytes_fill_exactly_their_buffer_and_do_not_repeat);
    if (is_on_sel4) {
        RUN(what_is_missing_fails);
    }
}
