"""Stands for a field solver: prints a row of samples for each frequency in Hz on its command line."""

import sys

for hertz in map(float, sys.argv[1:]):
    H = sum(1 / (1 + 50j * (hertz / centre - centre / hertz)) for centre in (1.8e9, 3.1e9))
    print(f"{hertz:.12g},{H.real:.12g},{H.imag:.12g}")
