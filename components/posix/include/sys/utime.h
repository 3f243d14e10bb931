/* picolibc's header lacks time_t and the call, which always fails. */
#ifndef _MFUTEX_SYS_UTIME_H
#define _MFUTEX_SYS_UTIME_H

#include <sys/types.h>
#include_next <sys/utime.h>

_BEGIN_STD_C
int utime(const char *, const struct utimbuf *);
_END_STD_C

#endif
