"""A clamped membrane with two points of attack, as a finite-element program would export it."""

import numpy as np
import scipy.io
import scipy.sparse as sp

nx, ny = 24, 17
K = 1e6 * sp.kronsum(*(sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n)) for n in (ny, nx)))
M, B = 0.1 * sp.identity(nx * ny), np.zeros((nx * ny, 2))
B[5 * ny + 4, 0] = B[16 * ny + 11, 1] = 1
scipy.io.savemat("plate.mat", {"K": K, "D": 20 * M + 1e-5 * K, "M": M, "B": B})
