/* picolibc's header uses size_t without declaring it. */
#include <stddef.h>
#include_next <regex.h>
