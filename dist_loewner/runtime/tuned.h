/* What the compiled kernels share. */
#pragma once
#include <stdint.h>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define CLONED 1
#define TUNED __attribute__((target_clones("avx512f", "fma", "default"))) /* a cluster's nodes may differ */
#define WIDE __attribute__((target("avx512f,fma")))
#else
#define CLONED 0
#define TUNED
#define WIDE
#endif
#define INLINED static inline __attribute__((always_inline)) /* and so tuned with its caller */

typedef int64_t Int;

const Int checksum = CHECKSUM; /* of the C files, by which a library from another version is told */
