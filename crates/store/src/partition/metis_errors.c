/* Error handling for METIS that leaves the process's signals alone.
 *
 * METIS reports a failure by raising SIGTERM or SIGABRT, which it catches with a handler that jumps back to its entry
 * point. A real SIGTERM may reach any thread, and on another thread that jump is a segmentation fault.
 *
 * This file defines every symbol that METIS needs from GKlib's error.c, so the linker leaves that file out. A failure
 * jumps back directly. It is C because Rust can neither define a thread-local C variable nor call longjmp soundly.
 */

#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* METIS's entry points call each other at most two deep. */
#define MAX_DEPTH 8

/* An entry point calls gk_sigtrap, and then setjmp on gk_jbufs[gk_cur_jbufs]. */
__thread int gk_cur_jbufs = -1;
__thread jmp_buf gk_jbufs[MAX_DEPTH];

int gk_sigtrap(void) {
    if (gk_cur_jbufs + 1 == MAX_DEPTH) abort();
    gk_cur_jbufs++;
    return 1;
}

int gk_siguntrap(void) {
    if (gk_cur_jbufs < 0) return 0;
    gk_cur_jbufs--;
    return 1;
}

static void print_line(const char *format, va_list arguments) {
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
}

/* The entry point turns `cause`, a signal's number, into its return code. */
void gk_errexit(int cause, char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    print_line(format, arguments);
    va_end(arguments);
    if (gk_cur_jbufs < 0) abort();
    longjmp(gk_jbufs[gk_cur_jbufs], cause);
}

/* METIS calls this when its own state is broken. */
void errexit(char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    print_line(format, arguments);
    va_end(arguments);
    exit(1);
}

char *gk_strerror(int number) {
    return strerror(number);
}
