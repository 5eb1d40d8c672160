/* The small dense steps of sweeps.c, on row-major matrices that are in cache. */
#include <string.h>

#include "../runtime/tuned.h"
#include "ahead.h"

typedef double Four __attribute__((vector_size(32), aligned(8), may_alias)); /* wider ones are slow without AVX-512 */
#ifdef __clang__
#define SHUFFLED __builtin_shufflevector
#else
#define SHUFFLED(a, b, ...) __builtin_shuffle(a, b, (Int __attribute__((vector_size(32)))){__VA_ARGS__})
#endif
typedef void Dgemm(const char *, const char *, const int *, const int *, const int *, const double *, const double *,
                   const int *, const double *, const int *, const double *, double *, const int *);

typedef struct {
    Dgemm *dgemm;
    Int tiled;    /* the `tile_width` with which small products bypass it */
    Ahead *ahead; /* which the tiles work off */
} Multiplier;

typedef double Eight __attribute__((vector_size(64), aligned(8), may_alias));

enum { TILE_ROWS = 4, TILE_VECTORS = 3 }; /* with their operands, so many sums fill AVX's sixteen registers */
enum { WIDE_ROWS = 6, WIDE_VECTORS = 4 }; /* and so many the thirty-two of AVX-512 */
enum { NARROW = 384 };                    /* rows that lie further apart compete for the cache, and are packed */
enum { DEEPEST = 512 };                   /* terms of a product; more need the blocking that BLAS does */

static inline Int least(Int a, Int b) { return a < b ? a : b; }

/* The doubles in the widest vector that the tiles can use on this processor; 0 if BLAS is better. OpenBLAS packs the
 * operands of even the smallest product, which costs a quarter of the product's time. */
int tile_width(void) {
#if CLONED
    return __builtin_cpu_supports("avx512f") ? 8 : __builtin_cpu_supports("fma") ? 4 : 0;
#else
    return 0;
#endif
}

/* A product c = or += alpha a b over `depth` terms, in which a has any strides. */
typedef struct {
    Int depth, a_row_step, a_column_step, b_step, c_step, adding;
    double alpha;
    Ahead *ahead;
} Shape;

/* `strip` gives all m rows of a few vectors of c, in tiles whose size is constant, so that they stay in registers. */
#define DEFINE_STRIP(strip, Vector, ROWS, VECTORS)                                                                     \
    INLINED void strip##_tile(int rows, int vectors, Shape shape, const double *a, const double *b,                    \
                              double *restrict c) {                                                                    \
        fetch_some(shape.ahead, rows * vectors * sizeof(Vector) / sizeof(double));                                     \
        Vector sum[ROWS][VECTORS] = {{{0}}};                                                                           \
        for (Int term = 0; term < shape.depth; term++, a += shape.a_column_step, b += shape.b_step)                    \
            for (int i = 0; i < rows; i++)                                                                             \
                for (int v = 0; v < vectors; v++) sum[i][v] += a[i * shape.a_row_step] * ((const Vector *)b)[v];       \
        for (int i = 0; i < rows; i++, c += shape.c_step)                                                              \
            for (int v = 0; v < vectors; v++) {                                                                        \
                Vector value = shape.alpha * sum[i][v];                                                                \
                if (shape.adding) value += ((Vector *)c)[v];                                                           \
                ((Vector *)c)[v] = value;                                                                              \
            }                                                                                                          \
    }                                                                                                                  \
    INLINED void strip(Int m, int vectors, Shape shape, const double *a, const double *b, double *restrict c) {        \
        Vector packed[shape.b_step > NARROW ? shape.depth * vectors + 1 : 1] __attribute__((aligned(LINE)));           \
        if (shape.b_step > NARROW) {                                                                                   \
            for (Int term = 0; term < shape.depth; term++, b += shape.b_step)                                          \
                for (int v = 0; v < vectors; v++) packed[term * vectors + v] = ((const Vector *)b)[v];                 \
            b = (const double *)packed, shape.b_step = vectors * sizeof(Vector) / sizeof(double);                      \
        }                                                                                                              \
        Int i = 0;                                                                                                     \
        for (; i + ROWS <= m; i += ROWS)                                                                               \
            strip##_tile(ROWS, vectors, shape, a + i * shape.a_row_step, b, c + i * shape.c_step);                     \
        for (; i + 2 <= m; i += 2) strip##_tile(2, vectors, shape, a + i * shape.a_row_step, b, c + i * shape.c_step); \
        if (i < m) strip##_tile(1, vectors, shape, a + i * shape.a_row_step, b, c + i * shape.c_step);                 \
    }

DEFINE_STRIP(strip, Four, TILE_ROWS, TILE_VECTORS)
DEFINE_STRIP(wide_strip, Eight, WIDE_ROWS, WIDE_VECTORS)

/* All of c (m, n), for an n that is a multiple of four. */
TUNED static void multiply_in_tiles(Int m, Int n, Shape shape, const double *a, const double *b, double *restrict c) {
    Int j = 0;
    for (; j + 4 * TILE_VECTORS <= n; j += 4 * TILE_VECTORS) strip(m, TILE_VECTORS, shape, a, b + j, c + j);
    for (; j + 8 <= n; j += 8) strip(m, 2, shape, a, b + j, c + j);
    if (j < n) strip(m, 1, shape, a, b + j, c + j);
}

/* The same with AVX-512. */
WIDE static void multiply_in_wide_tiles(Int m, Int n, Shape shape, const double *a, const double *b,
                                        double *restrict c) {
    Int j = 0;
    for (; j + 8 * WIDE_VECTORS <= n; j += 8 * WIDE_VECTORS) wide_strip(m, WIDE_VECTORS, shape, a, b + j, c + j);
    for (; j + 24 <= n; j += 24) wide_strip(m, 3, shape, a, b + j, c + j);
    for (; j + 16 <= n; j += 16) wide_strip(m, 2, shape, a, b + j, c + j);
    for (; j + 8 <= n; j += 8) wide_strip(m, 1, shape, a, b + j, c + j);
    if (j < n) strip(m, 1, shape, a, b + j, c + j);
}

/* c (m, n) = or += alpha a b, for a (m, k) or its transpose, and b (k, n). The steps are between rows. */
static void multiply(const Multiplier *by, int transposed, int m, int n, int k, double alpha, const double *a,
                     const double *b, int b_step, int adding, double *c, int c_step) {
    const double beta = adding;
    if (by->tiled && n % 4 == 0 && k <= DEEPEST) {
        const Shape shape = {k, transposed ? 1 : k, transposed ? m : 1, b_step, c_step, adding, alpha, by->ahead};
        (by->tiled == 8 ? multiply_in_wide_tiles : multiply_in_tiles)(m, n, shape, a, b, c);
    } else if (m && n && k)
        by->dgemm("N", transposed ? "T" : "N", &n, &m, &k, &alpha, b, &b_step, a, transposed ? &m : &k, &beta, c,
                  &c_step);
    else if (!adding)
        for (int i = 0; i < m; i++) memset(c + (Int)i * c_step, 0, sizeof(double) * n);
}

INLINED void cauchy_run(Int n, double x, double left, const double *y, const double *right, double *restrict out) {
    if (right)
#pragma omp simd
        for (Int j = 0; j < n; j++) out[j] = left * (right[j] / (x - y[j]));
    else
#pragma omp simd
        for (Int j = 0; j < n; j++) out[j] = 1 / (x - y[j]);
}

/* out (m, n) = left[i] right[j] / (x[i] - y[j]); without the scalings if they are null. */
TUNED static void cauchy(const double *x, const double *left, Int m, const double *y, const double *right, Int n,
                         double *restrict out) {
    for (Int i = 0; i < m; i++, out += n) {
        if (n < 8) cauchy_run(n, x[i], left ? left[i] : 1, y, right, out);
        for (Int next = 0; n >= 8 && next < n; next += 8) {
            const Int j = least(next, n - 8); /* a division costs as much for one number as for eight */
            cauchy_run(8, x[i], left ? left[i] : 1, y + j, right ? right + j : 0, out + j);
        }
    }
}

INLINED void transpose_tile(double alpha, const double *in, Int in_step, int adding, double *restrict out,
                            Int out_step) {
    Four rows[4], halves[4];
    for (int i = 0; i < 4; i++) rows[i] = alpha * *(const Four *)(in + i * in_step);
    for (int i = 0; i < 2; i++) {
        halves[i] = SHUFFLED(rows[i], rows[i + 2], 0, 1, 4, 5);
        halves[i + 2] = SHUFFLED(rows[i], rows[i + 2], 2, 3, 6, 7);
    }
    for (int j = 0; j < 4; j += 2) {
        Four *even = (Four *)(out + j * out_step), *odd = (Four *)(out + (j + 1) * out_step);
        const Four first = SHUFFLED(halves[j], halves[j + 1], 0, 4, 2, 6);
        const Four second = SHUFFLED(halves[j], halves[j + 1], 1, 5, 3, 7);
        if (adding) *even += first, *odd += second;
        else *even = first, *odd = second;
    }
}

/* out (n, m) = or += alpha times the transpose of in (m, n). The steps are between rows, and the gaps within them. */
TUNED static void transpose(Int m, Int n, double alpha, const double *in, Int in_step, Int in_gap, int adding,
                            double *restrict out, Int out_step, Int out_gap) {
    const Int tiled_m = in_gap == 1 && out_gap == 1 ? m - m % 4 : 0, tiled_n = n - n % 4;
    for (Int i = 0; i < tiled_m; i += 4)
        for (Int j = 0; j < tiled_n; j += 4)
            transpose_tile(alpha, in + i * in_step + j, in_step, adding, out + j * out_step + i, out_step);
    for (Int i = tiled_n < n ? 0 : tiled_m; i < m; i++)
        for (Int j = i < tiled_m ? tiled_n : 0; j < n; j++) {
            double *entry = out + j * out_step + i * out_gap;
            *entry = alpha * in[i * in_step + j * in_gap] + (adding ? *entry : 0);
        }
}

/* out (k) = or += factors (n) in (n, k), for a constant k of 8 or 16, so that the sums stay in registers. */
INLINED void combine_run(Int n, Int k, const double *factors, Int step, const double *in, Int in_step, int adding,
                         double *restrict out) {
    double sum[16];
#pragma omp simd
    for (Int v = 0; v < k; v++) sum[v] = adding ? out[v] : 0;
    for (Int j = 0; j < n; j++, in += in_step)
#pragma omp simd
        for (Int v = 0; v < k; v++) sum[v] += factors[j * step] * in[v];
#pragma omp simd
    for (Int v = 0; v < k; v++) out[v] = sum[v];
}

INLINED void combine_rows(Int m, Int n, Int k, const double *factors, Int row_step, Int column_step, const double *in,
                          Int in_step, int adding, double *restrict out, Int out_step) {
    for (Int i = 0; i < m; i++, factors += row_step, out += out_step) {
        Int c = 0;
        for (; c + 16 <= k; c += 16) combine_run(n, 16, factors, column_step, in + c, in_step, adding, out + c);
        for (; c + 8 <= k; c += 8) combine_run(n, 8, factors, column_step, in + c, in_step, adding, out + c);
        for (; c < k; c++) {
            double sum = 0;
            for (Int j = 0; j < n; j++) sum += factors[j * column_step] * in[j * in_step + c];
            out[c] = adding ? out[c] + sum : sum;
        }
    }
}

/* out (m, k) = or += factors (m, n) in (n, k), all with their own steps: a product too small for a call to BLAS. */
INLINED void combine(Int m, Int n, Int k, const double *factors, Int row_step, Int column_step, const double *in,
                     Int in_step, int adding, double *restrict out, Int out_step) {
    if (n == 2) /* a real and an imaginary part, as most points have: worth a loop of its own */
        combine_rows(m, 2, k, factors, row_step, column_step, in, in_step, adding, out, out_step);
    else
        combine_rows(m, n, k, factors, row_step, column_step, in, in_step, adding, out, out_step);
}

TUNED static void add(const double *in, Int count, double *restrict out) {
#pragma omp simd
    for (Int i = 0; i < count; i++) out[i] += in[i];
}
