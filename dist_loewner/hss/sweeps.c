/* The two sweeps of one rank's HSS tree. compiled.py drives this file, and plain.py is its reference.
 *
 * Every block of the tree is a Cauchy matrix between two scalings, so none is stored: each is formed in cache,
 * at one division an entry, when it is about to be used. Matrices are row-major. No Python is called.
 */
#include <string.h>

#include "dense.h"
#include "level.h"

enum { CACHED = 12288, FEWEST = 32 }; /* a leaf's values at a time, and the points that BLAS needs to be fast */

/* The input or the output of a product. */
typedef struct {
    Int is_row, size;                /* which of the points it lives on, and its rows for each of them */
    Int dense_start, dense_stop;     /* outside these columns, most of the generator is zero */
    Int *first;                      /* (leaves,): the number of its points before each leaf */
    double *generator;               /* (points, size, displacement) */
    double *values;                  /* (points * size, columns), */
    Int row_step, column_step;       /* with these strides */
} Side;

typedef struct {
    Multiplier multiplier;
    Level *levels;
    Side in, out;
    Int displacement, columns;
    Int folded;                      /* the output already holds the product with the diagonal blocks */
    double sign;                     /* -1 for the transpose, where the sweeps give 1 / (y - x) */
    double *coefficients;            /* of all nodes: outgoing after the upward sweep, then incoming */
} Product;

/* ---- The pieces of a node ---- */

/* The next `count` numbers of the scratch array, on a cache line of their own. */
static void *take(double **scratch, Int count) {
    double *room = (double *)(((uintptr_t)*scratch + 63) & ~(uintptr_t)63);
    *scratch = room + count;
    return room;
}

static double *coefficients(const Product *p, Int level, Int node) {
    return p->coefficients + p->levels[level].start[node] * p->displacement * p->columns;
}

/* The rows of the node's basis for the interpolated points; those of the others are rows of the identity. */
static double *basis(const Level *level, Int node, const Selection *s, double **scratch) {
    double *rows = take(scratch, s->interpolated * level->rank[node]);
    cauchy(s->points, s->residual, s->interpolated, level->skeleton + node * level->most,
           level->weights + node * level->most, level->rank[node], rows);
    return rows;
}

/* The input on a leaf's `count` points, as contiguous rows. */
static double *load(const Product *p, Int leaf, Int count, double **scratch) {
    const Side *in = &p->in;
    const Int rows = count * in->size, k = p->columns;
    const double *values = in->values + in->first[leaf] * in->size * in->row_step;
    double *block = take(scratch, rows * k);
    transpose(k, rows, 1, values, in->column_step, in->row_step, 0, block, k, 1);
    return block;
}

/* Write the contiguous rows of a leaf's `count` points to the output, or add them to it. */
static void store(const Product *p, Int leaf, Int count, const double *block, int adding) {
    const Side *out = &p->out;
    const Int rows = count * out->size, k = p->columns;
    double *values = out->values + out->first[leaf] * out->size * out->row_step;
    transpose(rows, k, p->sign, block, k, 1, adding, values, out->column_step, out->row_step);
}

/* The generator (size, displacement) of a leaf's i-th selected point. */
static inline const double *generator(const Product *p, const Side *side, Int leaf, const Selection *s, Int i) {
    return side->generator + (side->first[leaf] + s->place[i]) * side->size * p->displacement;
}

/* The first column from `c` on, outside the dense ones, in which a point's generator is not zero. */
static inline Int next_sparse(const Product *p, const Side *side, const double *own, Int c) {
    for (; c < p->displacement; c++) {
        if (c == side->dense_start && (c = side->dense_stop) == p->displacement) break;
        for (Int j = 0; j < side->size; j++)
            if (own[j * p->displacement + c] != 0) return c;
    }
    return c;
}

/* The input `x` times its generator's dense columns, for the selected points from `first` to before `last`. */
TUNED static void spread(const Product *p, Int leaf, const Selection *s, Int first, Int last, const double *x,
                         double *values) {
    const Int b = p->in.size, k = p->columns, dense = p->in.dense_stop - p->in.dense_start;
    for (Int i = first; i < last; i++, values += dense * k)
        combine(dense, b, k, generator(p, &p->in, leaf, s, i) + p->in.dense_start, 1, p->displacement,
                x + s->place[i] * b * k, k, 0, values, k);
}

static inline void expect(const Product *p, const void *start, Int bytes) {
    expect_next(p->multiplier.ahead, start, bytes);
}

/* Ask for the arrays of the node after this one. */
static void expect_node(const Product *p, const Level *level, Int node) {
    const Int width = level->width, most = level->most;
    expect(p, level->points + node * width, sizeof(double) * width);
    expect(p, level->residual + node * width, sizeof(double) * width);
    expect(p, level->slot + node * width, sizeof(int16_t) * width);
    expect(p, level->place + node * width, sizeof(int32_t) * width);
    expect(p, level->skeleton + node * most, sizeof(double) * most);
    expect(p, level->weights + node * most, sizeof(double) * most);
}

/* Ask for one side's values and generator on the leaf after this one, which has `count` points there. */
static void expect_side(const Product *p, const Side *side, Int leaf, Int count) {
    const Int first = side->first[leaf] * side->size, bytes = sizeof(double) * count * side->size;
    expect(p, side->generator + first * p->displacement, bytes * p->displacement);
    for (Int j = 0; side->row_step == 1 && j < p->columns; j++)
        expect(p, side->values + first + j * side->column_step, bytes);
}

/* ---- The sweeps ---- */

/* A leaf's outgoing coefficients, from the input. */
TUNED static void begin(const Product *p, Int leaf, double *scratch) {
    const Int b = p->in.size, g = p->displacement, k = p->columns, w = g * k, rank = p->levels->rank[leaf];
    const Int dense = (p->in.dense_stop - p->in.dense_start) * k, batch = FEWEST + CACHED / dense;
    const Selection s = selection(p->levels, leaf, p->in.is_row);
    const double *x = load(p, leaf, s.count, &scratch), *rows = basis(p->levels, leaf, &s, &scratch);
    double *outgoing = coefficients(p, 0, leaf), *values = take(&scratch, s.count * dense), *one = take(&scratch, k);
    expect_node(p, p->levels, leaf), expect_side(p, &p->in, leaf, s.count);
    expect(p, outgoing, sizeof(double) * rank * w);
    memset(outgoing, 0, sizeof(double) * rank * w);
    for (Int first = 0; first < s.interpolated; first += batch) {
        const Int last = least(first + batch, s.interpolated);
        spread(p, leaf, &s, first, last, x, values);
        multiply(&p->multiplier, 1, rank, dense, last - first, 1, rows + first * rank, values, dense, 1,
                 outgoing + p->in.dense_start * k, w);
    }
    for (Int i = 0; i < s.count; i++) {
        const double *own = generator(p, &p->in, leaf, &s, i), *input = x + s.place[i] * b * k;
        if (i >= s.interpolated)
            combine(g, b, k, own, 1, g, input, k, 1, outgoing + s.slot[i] * w, k);
        else
            for (Int c = next_sparse(p, &p->in, own, 0); c < g; c = next_sparse(p, &p->in, own, c + 1)) {
                combine(1, b, k, own + c, 0, g, input, k, 0, one, 0);
                combine(rank, 1, k, rows + i * rank, 1, 0, one, 0, 1, outgoing + c * k, w);
            }
    }
}

/* A parent's outgoing coefficients, from its children's. */
static void hand_up(const Product *p, Int level, Int node, double *scratch) {
    const Int w = p->displacement * p->columns;
    const Selection s = selection(p->levels + level, node, 0);
    const double *children = coefficients(p, level - 1, 2 * node), *rows = basis(p->levels + level, node, &s, &scratch);
    double *outgoing = coefficients(p, level, node), *values = take(&scratch, s.interpolated * w);
    expect_node(p, p->levels + level, node), expect(p, outgoing, sizeof(double) * p->levels[level].rank[node] * w);
    for (Int i = 0; i < s.count; i++)
        memcpy(i < s.interpolated ? values + i * w : outgoing + s.slot[i] * w, children + s.place[i] * w,
               sizeof(double) * w);
    multiply(&p->multiplier, 1, p->levels[level].rank[node], w, s.interpolated, 1, rows, values, w, 1, outgoing, w);
}

/* Replace the outgoing coefficients of a node's two children by their incoming ones. */
static void hand_down(const Product *p, Int level, Int node, double *scratch) {
    const Level *own = p->levels + level, *below = own - 1;
    const Int w = p->displacement * p->columns, m = below->rank[2 * node], n = below->rank[2 * node + 1];
    const Selection s = selection(p->levels + level, node, 0);
    const double *incoming = coefficients(p, level, node), *lower = below->skeleton + 2 * node * below->most;
    double *children = coefficients(p, level - 1, 2 * node), *coupling = take(&scratch, m * n);
    double *values = take(&scratch, s.count * w);
    expect_node(p, own, node), expect(p, children, sizeof(double) * s.count * w);
    cauchy(lower, 0, m, lower + below->most, 0, n, coupling);
    multiply(&p->multiplier, 0, m, w, n, 1, coupling, children + m * w, w, 0, values, w);
    multiply(&p->multiplier, 1, n, w, m, -1, coupling, children, w, 0, children + m * w, w); /* the kernel is odd */
    memcpy(children, values, sizeof(double) * m * w);
    multiply(&p->multiplier, 0, s.interpolated, w, own->rank[node], 1, basis(own, node, &s, &scratch), incoming, w, 0,
             values, w);
    for (Int i = 0; i < s.count; i++)
        add(i < s.interpolated ? values + i * w : incoming + s.slot[i] * w, w, children + s.place[i] * w);
}

/* A leaf's output, from its incoming coefficients and, unless that is folded, its diagonal block. */
TUNED static void finish(const Product *p, Int leaf, double *scratch) {
    const Int a = p->out.size, g = p->displacement, k = p->columns, w = g * k, rank = p->levels->rank[leaf];
    const Int start = p->out.dense_start, dense = (p->out.dense_stop - start) * k;
    const Int batch = FEWEST + CACHED / dense;
    const Selection s = selection(p->levels, leaf, p->out.is_row), near = selection(p->levels, leaf, p->in.is_row);
    const double *incoming = coefficients(p, 0, leaf), *rows = basis(p->levels, leaf, &s, &scratch);
    double *values = take(&scratch, s.count * dense), *y = take(&scratch, s.count * a * k), *one = take(&scratch, k);
    double *block = take(&scratch, s.count * near.count), *input = take(&scratch, near.count * w);
    expect_node(p, p->levels, leaf), expect_side(p, &p->out, leaf, s.count);
    if (!p->folded) expect_side(p, &p->in, leaf, near.count);
    if (!p->folded) spread(p, leaf, &near, 0, near.count, load(p, leaf, near.count, &scratch), input);
    for (Int first = 0; first < s.count; first += batch) {
        const Int last = least(first + batch, s.count);
        const Int far = least(last, s.interpolated) - least(first, s.interpolated);
        multiply(&p->multiplier, 0, far, dense, rank, 1, rows + first * rank, incoming + start * k, w, 0, values,
                 dense);
        for (Int i = first + far; i < last; i++)
            memcpy(values + (i - first) * dense, incoming + s.slot[i] * w + start * k, sizeof(double) * dense);
        if (!p->folded) {
            cauchy(s.points + first, 0, last - first, near.points, 0, near.count, block);
            multiply(&p->multiplier, 0, last - first, w, near.count, 1, block, input, w, 1, values, w);
        }
        for (Int i = first; i < last; i++) {
            const double *own = generator(p, &p->out, leaf, &s, i);
            double *output = y + s.place[i] * a * k;
            combine(a, dense / k, k, own + start, g, 1, values + (i - first) * dense, k, 0, output, k);
            for (Int c = next_sparse(p, &p->out, own, 0); c < g; c = next_sparse(p, &p->out, own, c + 1)) {
                if (i < s.interpolated) combine(1, rank, k, rows + i * rank, 0, 1, incoming + c * k, w, 0, one, 0);
                const double *value = i < s.interpolated ? one : incoming + s.slot[i] * w + c * k;
                combine(a, 1, k, own + c, g, 0, value, 0, 1, output, k);
            }
        }
    }
    store(p, leaf, s.count, y, p->folded);
}

static void up(const Product *p, Int level, Int node, Int lowest, double *scratch) {
    for (Int child = 2 * node; level > lowest && child < 2 * node + 2; child++)
        if (p->levels[level - 1].rank[child]) up(p, level - 1, child, lowest, scratch);
    if (!p->levels[level].rank[node]) return; /* the root of all ranks */
    if (level) hand_up(p, level, node, scratch);
    else begin(p, node, scratch);
}

static void down(const Product *p, Int level, Int node, Int lowest, double *scratch) {
    if (level == lowest) return;
    if (level == 0) {
        finish(p, node, scratch);
        return;
    }
    hand_down(p, level, node, scratch);
    for (Int child = 2 * node; child < 2 * node + 2; child++)
        if (p->levels[level - 1].rank[child]) down(p, level - 1, child, lowest, scratch);
}

/* Write the product with a leaf's diagonal block, whose entries are formed with the generators in them. */
TUNED static void fold(const Product *p, Int leaf, double *scratch) {
    const Int a = p->out.size, b = p->in.size, g = p->displacement, k = p->columns;
    const Selection rows = selection(p->levels, leaf, p->out.is_row);
    const Selection columns = selection(p->levels, leaf, p->in.is_row);
    const Int m = rows.count, n = columns.count * b;
    const double *x = load(p, leaf, columns.count, &scratch), *right = p->in.generator + p->in.first[leaf] * b * g;
    double *row_points = take(&scratch, m), *column_points = take(&scratch, n), *kernel = take(&scratch, n);
    double *turned = take(&scratch, g * n), *block = take(&scratch, m * a * n), *y = take(&scratch, m * a * k);
    for (Int i = 0; i < m; i++) row_points[rows.place[i]] = rows.points[i];
    for (Int j = 0; j < n; j++) {
        column_points[columns.place[j / b] * b + j % b] = columns.points[j / b];
        for (Int c = 0; c < g; c++) turned[c * n + j] = right[j * g + c];
    }
    multiply(&p->multiplier, 0, m * a, n, g, 1, p->out.generator + p->out.first[leaf] * a * g, turned, n, 0, block, n);
    for (Int i = 0; i < m * a; i++) {
        if (i % a == 0) cauchy(row_points + i / a, 0, 1, column_points, 0, n, kernel);
#pragma omp simd
        for (Int j = 0; j < n; j++) block[i * n + j] *= kernel[j];
    }
    multiply(&p->multiplier, 0, m * a, k, n, 1, block, x, k, 0, y, k);
    store(p, leaf, m, y, 0);
}

/* ---- What compiled.py calls, from any thread: each has its own copy of the product ---- */

/* The outgoing coefficients of a subtree's nodes from the level `lowest` up. */
void sweep_up(Product p, Int level, Int node, Int lowest, double *scratch) {
    p.multiplier.ahead = &(Ahead){0};
    up(&p, level, node, lowest, scratch);
}

/* The incoming coefficients of a subtree's nodes down to the level `lowest`; if that is -1, also the output. */
void sweep_down(Product p, Int level, Int node, Int lowest, double *scratch) {
    p.multiplier.ahead = &(Ahead){0};
    down(&p, level, node, lowest, scratch);
}

void fold_leaves(Product p, Int first, Int last, double *scratch) {
    p.multiplier.ahead = &(Ahead){0};
    for (Int leaf = first; leaf < last; leaf++) fold(&p, leaf, scratch);
}

/* How many numbers of scratch `fold_leaves` or the sweeps take, if no node has more points than `width`. */
Int scratch_size(const Product *p, Int width, Int folding) {
    const Int a = p->out.size, b = p->in.size, g = p->displacement, k = p->columns, alignment = 8 * 20;
    const Int own = folding ? b * (2 + g) + 1 + a * b * (width / 4 + 1) : 2 * (width + g * k);
    return width * ((a + b) * k + own) + k + alignment;
}
