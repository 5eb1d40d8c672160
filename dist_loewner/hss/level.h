/* One level of the tree of sweeps.c, and its skeletons, by the greedy rational interpolation of skeleton.py. */
#include <math.h>
#include <string.h>

#include "../runtime/tuned.h"

enum { INTERPOLATED = -1, ABSENT = -2 }; /* a point's slot, unless it is in the skeleton */

/* The nodes of one level. A node's basis is residual[t] weights[j] / (points[t] - skeleton[j]).
 *
 * Once it is built, a node's points stand in four groups: the columns that are interpolated, those in the skeleton, and
 * the rows likewise. A parent's points are its two children's skeletons, and count as columns. */
typedef struct {
    Int width, most;                 /* of a node's points, and of its skeleton */
    double *points, *residual;       /* (nodes, width) */
    int16_t *slot;                   /* (nodes, width) */
    int32_t *place;                  /* (nodes, width): among the node's columns, or its rows, as they came */
    int32_t *groups;                 /* (nodes, 5): where each group starts, and the last one stops */
    double *skeleton, *weights;      /* (nodes, most) */
    Int *rank, *start;               /* (nodes,): the skeleton's size, and its first row among the coefficients */
} Level;

/* A node's rows or its columns: first those that are interpolated, then those in the skeleton. */
typedef struct {
    Int count, interpolated;
    const double *points, *residual;
    const int32_t *place;
    const int16_t *slot;
} Selection;

static Selection selection(const Level *level, Int node, Int is_row) {
    const int32_t *groups = level->groups + 5 * node + 2 * is_row;
    const Int first = node * level->width + groups[0];
    return (Selection){groups[2] - groups[0],   groups[1] - groups[0], level->points + first,
                       level->residual + first, level->place + first,  level->slot + first};
}

static Int position_of(const double *values, double size) {
    Int i = 0;
    while (fabs(values[i]) < size) i++;
    return i;
}

TUNED static void interpolate(const Level *level, Int node, const double *proxies, Int count, double tolerance) {
    const Int width = level->width;
    const double *t = level->points + node * width;
    double *inside = level->residual + node * width, *x = level->skeleton + node * level->most;
    double *weights = level->weights + node * level->most, outside[count], y[level->most], scales[level->most];
    double largest = 0, worst = 1, low = t[0], high = t[0];
    int16_t *slot = level->slot + node * width;
    Int rank = 0;

    for (Int i = 0; i < width; i++) {
        inside[i] = slot[i] != ABSENT;
        largest = inside[i] > largest ? inside[i] : largest;
        low = t[i] < low ? t[i] : low, high = t[i] > high ? t[i] : high;
    }
    for (Int i = 0; i < count; i++) outside[i] = 1;
    for (; largest * worst > tolerance && rank < level->most; rank++) {
        const Int pick = position_of(inside, largest);
        const double zero = x[rank] = t[pick], pole = y[rank] = proxies[position_of(outside, worst)];
        const double gap = fabs(zero - pole); /* rescaling at every step keeps a hundred factors in range */
        const double scale = scales[rank] = rank ? 1 / largest : gap / fmax(high - low, 1e-30 * gap);
        slot[pick] = rank, largest = worst = 0;
#pragma omp simd reduction(max : largest)
        for (Int i = 0; i < width; i++) {
            const double size = fabs(inside[i] *= (t[i] - zero) / (t[i] - pole) * scale);
            largest = size > largest ? size : largest;
        }
#pragma omp simd reduction(max : worst)
        for (Int i = 0; i < count; i++) {
            const double size = outside[i] *= fabs((proxies[i] - pole) / ((proxies[i] - zero) * scale));
            worst = size > worst ? size : worst;
        }
    }
    /* The j-th Lagrange function is r(t) / ((t - x_j) r'(x_j)). */
    for (Int j = 0; j < rank; j++) weights[j] = 1;
    for (Int k = 0; k < rank; k++)
#pragma omp simd
        for (Int j = 0; j < rank; j++) weights[j] *= (x[j] - y[k]) / ((x[j] - x[k] + (j == k)) * scales[k]);
    level->rank[node] = rank;
}

/* Sort a node's points into their groups. */
static void arrange(const Level *level, Int node, const uint8_t *is_row) {
    const Int width = level->width, offset = node * width;
    double points[width], residual[width];
    int16_t slot[width];
    int32_t *groups = level->groups + 5 * node, next[5] = {0}, seen[2] = {0};
    memcpy(points, level->points + offset, sizeof points), memcpy(residual, level->residual + offset, sizeof residual);
    memcpy(slot, level->slot + offset, sizeof slot);
    for (Int i = 0; i < width; i++) next[1 + 2 * is_row[i] + (slot[i] >= 0)] += slot[i] != ABSENT;
    for (int group = 0; group < 4; group++) next[group + 1] += next[group];
    memcpy(groups, next, sizeof next);
    for (Int i = 0; i < width; i++) {
        if (slot[i] == ABSENT) continue;
        const Int to = offset + next[2 * is_row[i] + (slot[i] >= 0)]++;
        level->points[to] = points[i], level->residual[to] = residual[i];
        level->slot[to] = slot[i], level->place[to] = seen[is_row[i]]++;
    }
}

/* Fill in the nodes from `first` to before `last`, from their points and their (nodes, count) proxies.
 * `is_row` is (all nodes, width). The root of all ranks has no proxies, and no skeleton. */
void skeletonise(const Level *level, Int first, Int last, const double *proxies, Int count, double tolerance,
                 const uint8_t *is_row) {
    for (Int node = first; node < last; node++) {
        if (count) interpolate(level, node, proxies + (node - first) * count, count, tolerance);
        arrange(level, node, is_row + node * level->width);
    }
}
