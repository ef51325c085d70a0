/* Preloaded into a program, notes which of its functions run. For x86-64.
 *
 * The file `functions` lists their offsets in hex. Each gets a breakpoint, which on its first hit
 * appends the offset to the file `hits`, as 8 bytes, and removes itself. */

#define _GNU_SOURCE
#include <fcntl.h>
#include <link.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

enum { BREAKPOINT = 0xcc, PAGE = 4096, LARGEST_PROGRAM = 64 << 20 };

static unsigned char *program, original[LARGEST_PROGRAM];
static int hits;

static void on_trap(int signal, siginfo_t *info, void *context) {
    greg_t *next = &((ucontext_t *)context)->uc_mcontext.gregs[REG_RIP];
    size_t offset = (unsigned char *)--*next - program;
    program[offset] = original[offset];
    if (write(hits, &offset, sizeof offset) < 0) abort();
}

__attribute__((constructor)) static void set_breakpoints(void) {
    FILE *functions = fopen("functions", "re");
    hits = open("hits", O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
    if (!functions || hits < 0) abort();
    unsetenv("LD_PRELOAD");
    program = (unsigned char *)_r_debug.r_map->l_addr;
    sigaction(SIGTRAP, &(struct sigaction){.sa_sigaction = on_trap, .sa_flags = SA_SIGINFO}, NULL);
    for (size_t offset; fscanf(functions, "%zx", &offset) == 1 && offset < LARGEST_PROGRAM;) {
        mprotect(program + offset / PAGE * PAGE, PAGE, PROT_READ | PROT_WRITE | PROT_EXEC);
        original[offset] = program[offset];
        program[offset] = BREAKPOINT;
    }
    fclose(functions);
}
