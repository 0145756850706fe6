/* What threads need to share a wavefront, and to see each one's floating-point flags. */
#ifndef PDISC_THREADS_H
#define PDISC_THREADS_H

#include <fenv.h>
#include <sched.h>
#include <stddef.h>
#include <time.h>

static inline ptrdiff_t shared_add(ptrdiff_t *counter, ptrdiff_t amount)
{
    return __atomic_fetch_add(counter, amount, __ATOMIC_RELAXED);
}

static inline ptrdiff_t shared_read(const ptrdiff_t *counter)
{
    return __atomic_load_n(counter, __ATOMIC_ACQUIRE);
}

static inline void shared_write(ptrdiff_t *counter, ptrdiff_t value)
{
    __atomic_store_n(counter, value, __ATOMIC_RELEASE);
}

/* Stores past the cache are not ordered with others until this. */
static inline void finish_stores(void)
{
#if defined(__x86_64__)
    __builtin_ia32_sfence();
#endif
}

/* Returns 0 if the job is cancelled first. Waits are mostly far shorter than a sleep, but a long
 * one must give way: there may be more threads than cores. */
static inline int wait_for(const ptrdiff_t *progress, ptrdiff_t goal, const ptrdiff_t *cancelled)
{
    for (long tries = 0; !shared_read(cancelled); tries++) {
        if (shared_read(progress) >= goal)
            return 1;
        if (tries < 500)
            sched_yield();
        else
            nanosleep(&(struct timespec){0, 50000}, NULL);
    }
    return 0;
}

/* Whether a result has left the range of doubles on this thread since the last call. */
static inline int left_range(void)
{
    const int flags = FE_OVERFLOW | FE_UNDERFLOW | FE_DIVBYZERO | FE_INVALID;
    if (!fetestexcept(flags))
        return 0;
    feclearexcept(flags);
    return 1;
}

#endif
