#!/usr/bin/env python3
"""Makes the synthetic curve of frap.csv, the series solution with seeded Gaussian noise:  python3 frap.py > frap.csv"""
import math
import random

LENGTH: float = 10.0
SPOT: float = 2.0
DIFFUSIVITY: float = 0.05
LEFT: float = 0.2
NOISE: float = 0.01
MODES: int = 2000


def mean_in_spot(time: float) -> float:
    waves = [mode * math.pi / LENGTH for mode in range(1, MODES)]
    transient = sum((math.sin(wave * SPOT) / wave) ** 2 * math.exp(-DIFFUSIVITY * wave**2 * time) for wave in waves)
    return 1 - (1 - LEFT) * (SPOT / LENGTH + 2 * transient / (LENGTH * SPOT))


def main() -> None:
    noise = random.Random(2026)
    print("# A synthetic curve: the series solution, with noise of the size of its standard error")
    print("t,spot,spot_sem")
    for time in [1, 2, 3, 4, 6, 8, *range(10, 151, 5)]:
        print(f"{time},{noise.gauss(mean_in_spot(time), NOISE):.4f},{NOISE}")


if __name__ == "__main__":
    main()
