/* Fetching the next node's memory into the cache while this node's products keep the processor busy.
 *
 * A node touches some tens of short runs, too many for the hardware to follow. All of this is only a hint: a run may
 * lie outside any array, and may be dropped.
 */
#include <stdint.h>

enum { LINE = 64, RUNS = 128 }; /* bytes of a cache line, and the runs that can wait */
enum { ENTRIES_A_LINE = 3 };    /* of a product, during which the memory delivers a line; asking for more stalls it */

/* One thread's ring of the runs that it will soon need. */
typedef struct {
    uintptr_t start[RUNS], stop[RUNS];
    unsigned first, last;
} Ahead;

/* Ask for what follows the `bytes` at `start`, and is as long: the next node's arrays follow this one's. */
static inline void expect_next(Ahead *ahead, const void *start, uintptr_t bytes) {
    const unsigned run = ahead->last++ % RUNS;
    ahead->start[run] = (uintptr_t)start + bytes, ahead->stop[run] = (uintptr_t)start + 2 * bytes;
    if (ahead->last - ahead->first > RUNS) ahead->first++;
}

/* Fetch what can arrive while so many entries of a product are computed. */
static inline void fetch_some(Ahead *ahead, int entries) {
    for (int lines = entries / ENTRIES_A_LINE; ahead->first != ahead->last; ahead->first++) {
        const unsigned run = ahead->first % RUNS;
        uintptr_t at = ahead->start[run];
        for (; at < ahead->stop[run] && lines; at += LINE, lines--) __builtin_prefetch((void *)at, 0, 2);
        ahead->start[run] = at;
        if (!lines) return;
    }
}
