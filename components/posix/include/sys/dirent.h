/* The types that picolibc's <dirent.h> leaves to the system. Opening a directory always fails. */
#ifndef _SYS_DIRENT_H
#define _SYS_DIRENT_H

#include <sys/types.h>

typedef struct __directory DIR;

struct dirent {
    ino_t d_ino;
    char d_name[256];
};

#endif
