/* How a C program reports to the runner: through Rust, in src/report.rs. */
#pragma once

#include <microkit.h>
#include <microkit_futex.h>

bool report_wants(const char *name);
void report_ok(const char *name);
void report_pass(void);
void report_compare(int64_t found, int64_t expected, const char *what, const char *file, int line);

#define EQUAL(found, expected) report_compare((found), (expected), #found, __FILE__, __LINE__)
#define OK(call) EQUAL(call, 0)
#define TRUE(claim) EQUAL(!!(claim), 1)
