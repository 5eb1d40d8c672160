"""Writes filter.s2p: a fifth-order low-pass filter as a slightly miscalibrated analyser would measure it."""

import numpy as np
import skrf
from skrf.media import DefinedGammaZ0

medium = DefinedGammaZ0(skrf.Frequency(10, 3000, 600, "MHz"), z0=50)
inductor, capacitor = medium.resistor(0.3) ** medium.inductor(10.9e-9), medium.shunt_capacitor
network = capacitor(3.65e-12) ** inductor ** capacitor(6.29e-12) ** inductor ** capacitor(3.65e-12)
noise = np.random.default_rng(0).normal(size=(*network.s.shape, 2)) @ [1, 1j]
network.s = 1.001 * network.s + 1e-3 * noise
network.write_touchstone("filter")
