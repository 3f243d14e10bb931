/* picolibc's header uses time_t without declaring it. */
#include <sys/types.h>
#include_next <sys/timespec.h>
