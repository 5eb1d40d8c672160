/* Sums over poles and points, at one division a term. fractions.py drives this file, and holds its reference.
 *
 * Complex numbers are pairs of doubles, and matrices are row-major.
 */
#include <math.h>

#include "../runtime/tuned.h"

enum { POINTS = 64, POLES = 4 }; /* at a time: the sums stay in the first cache, and each load serves four terms */

/* out[k, e] = sum over m of residues[m, e] / (s[k] - poles[m]) */
TUNED void summed(const double *poles, Int n, const double *residues, Int entries, const double *s, Int count,
                  double *out) {
    double sums[entries][2][POINTS], x[POINTS], y[POINTS], re[POLES][POINTS], im[POLES][POINTS];
    for (Int first = 0; first < count; first += POINTS) {
        const Int used = count - first < POINTS ? count - first : POINTS;
        for (Int k = 0; k < POINTS; k++) {
            const double *point = s + 2 * (first + (k < used ? k : 0));
            x[k] = point[0], y[k] = point[1];
        }
        for (Int e = 0; e < entries; e++)
            for (Int k = 0; k < POINTS; k++) sums[e][0][k] = sums[e][1][k] = 0;
        for (Int m = 0; m < n; m += POLES) {
            for (Int j = 0; j < POLES; j++) {
                const double *pole = poles + 2 * (m + j < n ? m + j : m);
#pragma omp simd
                for (Int k = 0; k < POINTS; k++) {
                    const double a = x[k] - pole[0], b = pole[1] - y[k], scale = 1 / (a * a + b * b);
                    re[j][k] = a * scale, im[j][k] = b * scale;
                }
            }
            for (Int e = 0; e < entries; e++) {
                double a[POLES] = {0}, b[POLES] = {0};
                for (Int j = 0; j < POLES && m + j < n; j++)
                    a[j] = residues[2 * ((m + j) * entries + e)], b[j] = residues[2 * ((m + j) * entries + e) + 1];
#pragma omp simd
                for (Int k = 0; k < POINTS; k++) {
                    double u = sums[e][0][k], v = sums[e][1][k];
                    for (Int j = 0; j < POLES; j++) {
                        u += a[j] * re[j][k], u -= b[j] * im[j][k];
                        v += a[j] * im[j][k], v += b[j] * re[j][k];
                    }
                    sums[e][0][k] = u, sums[e][1][k] = v;
                }
            }
        }
        for (Int k = 0; k < used; k++)
            for (Int e = 0; e < entries; e++)
                for (Int part = 0; part < 2; part++) out[2 * ((first + k) * entries + e) + part] = sums[e][part][k];
    }
}

/* out[j, e, m] += sum over k of factors[k, e] / |i omega[k] - poles[m]|^(2 j + 2), for j = 0 and 1 */
TUNED void powers(const double *poles, Int n, const double *factors, Int entries, const double *omega, Int count,
                  double *out) {
    double sums[entries][2][POINTS], square[POINTS], height[POINTS], power[POINTS];
    for (Int first = 0; first < n; first += POINTS) {
        const Int used = n - first < POINTS ? n - first : POINTS;
        for (Int m = 0; m < POINTS; m++) {
            const double *pole = poles + 2 * (first + (m < used ? m : 0));
            square[m] = pole[0] * pole[0], height[m] = pole[1];
        }
        for (Int e = 0; e < entries; e++)
            for (Int m = 0; m < POINTS; m++) sums[e][0][m] = sums[e][1][m] = 0;
        for (Int k = 0; k < count; k++) {
#pragma omp simd
            for (Int m = 0; m < POINTS; m++) power[m] = 1 / ((omega[k] - height[m]) * (omega[k] - height[m]) + square[m]);
            for (Int e = 0; e < entries; e++) {
#pragma omp simd
                for (Int m = 0; m < POINTS; m++) {
                    const double term = factors[k * entries + e] * power[m];
                    sums[e][0][m] += term, sums[e][1][m] += term * power[m];
                }
            }
        }
        for (Int e = 0; e < entries; e++)
            for (Int j = 0; j < 2; j++)
                for (Int m = 0; m < used; m++) out[(j * entries + e) * n + first + m] += sums[e][j][m];
    }
}

/* psi = (level + slope i omega) / (i omega - pole), held by value so that no store can seem to change it. */
typedef struct {
    double pole[2], slope[2], level;
} Psi;

INLINED Psi psi_of(const double *poles, const double *offsets, Int m) {
    const double *pole = poles + 2 * m, *offset = offsets + 2 * m;
    return (Psi){{pole[0], pole[1]}, {offset[0], offset[1]}, offset[0] == 0 && offset[1] == 0};
}

INLINED void evaluate(Psi psi, double omega, int squared, double *re, double *im) {
    const double a = -psi.pole[0], b = psi.pole[1] - omega, scale = 1 / (a * a + b * b);
    const double u = psi.level - psi.slope[1] * omega, v = psi.slope[0] * omega;
    const double x = (u * a - v * b) * scale, y = (u * b + v * a) * scale;
    *re = squared ? x * x - y * y : x, *im = squared ? 2 * x * y : y;
}

INLINED void table(const double *poles, const double *offsets, Int n, Int pairs, const double *omega, Int count,
                   int squared, double *out) {
    const double half = sqrt(0.5);
    for (Int m = 0; m < pairs; m++) {
        const Psi first = psi_of(poles, offsets, m), second = psi_of(poles, offsets, m + pairs);
        double *upper = out + 2 * m * count, *lower = upper + 2 * pairs * count;
#pragma GCC ivdep /* under `omp simd`, GCC keeps the results of `evaluate` in memory and leaves the loop scalar */
        for (Int k = 0; k < count; k++) {
            double x, y, u, v;
            evaluate(first, omega[k], squared, &x, &y);
            evaluate(second, omega[k], squared, &u, &v);
            upper[2 * k] = half * (x + u), upper[2 * k + 1] = half * (y + v);
            lower[2 * k] = half * (v - y), lower[2 * k + 1] = half * (x - u);
        }
    }
    for (Int m = 2 * pairs; m < n; m++) {
        const Psi single = psi_of(poles, offsets, m);
        double *row = out + 2 * m * count;
#pragma GCC ivdep
        for (Int k = 0; k < count; k++) evaluate(single, omega[k], squared, row + 2 * k, row + 2 * k + 1);
    }
}

/* out[j, m, k] = psi_m(i omega[k])^(j + 1) for j < kinds, with (x + y, i (x - y)) / sqrt 2 for each of the pairs.
 * psi_m is 1 / (i omega - pole), times offset i omega unless the offset is zero.
 */
TUNED void tabulated(const double *poles, const double *offsets, Int n, Int pairs, const double *omega, Int count,
                     Int kinds, double *out) {
    table(poles, offsets, n, pairs, omega, count, 0, out);
    if (kinds > 1) table(poles, offsets, n, pairs, omega, count, 1, out + 2 * n * count);
}
