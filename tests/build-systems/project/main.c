/* sum LAST LABEL: prints the sum of the numbers up to LAST, and succeeds if that is $EXPECTED. */
#include "sum.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/utsname.h>

static const char *expected;

/* The environment must be there before main is. */
__attribute__((constructor)) static void read_environment(void) { expected = getenv("EXPECTED"); }

int main(int count, char **arguments)
{
    struct utsname names;
    if (count != 3 || arguments[count] || !expected || uname(&names) != 0)
        return 2;
    long sum = sum_in_threads(lround(strtod(arguments[1], NULL)));
    /* C lets a program change its arguments. */
    arguments[2][0] = 'T';
    printf("%s on %s is %ld\n", arguments[2], names.sysname, sum);
    return sum == atol(expected) ? 0 : 3;
}
