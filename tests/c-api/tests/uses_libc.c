
/* Appended to the example: calls that Rust's own archive would offer to answer. */

void *memcpy(void *, const void *, size_t);
double floor(double);

__attribute__((constructor)) static void use_libc(void)
{
    static const double numbers[] = { 2.75, -2.75 };
    double copy[2];
    volatile unsigned __int128 large = (unsigned __int128)3 << 100;

    memcpy(copy, numbers, sizeof copy);
    if (floor(copy[0]) != 2 || floor(copy[1]) != -3 || large / (large / 6) != 6) {
        fail("the libc or the compiler's library gave a wrong result");
    }
}
