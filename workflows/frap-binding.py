#!/usr/bin/env python3
"""Makes the synthetic curve of frap-binding.csv, the series solution with seeded Gaussian noise:

    python3 frap-binding.py > frap-binding.csv
"""
import math
import random

LENGTH: float = 10.0
SPOT: float = 2.0
DIFFUSIVITY: float = 3.0
ON: float = 0.2
OFF: float = 0.1
NOISE: float = 0.003
MODES: int = 2000


def decay(wave: float, time: float) -> float:
    """Of a cosine in the sum of both species, which start in equilibrium."""
    diffusion = DIFFUSIVITY * wave**2
    total = diffusion + ON + OFF
    fast = (total + math.sqrt(total**2 - 4 * diffusion * OFF)) / 2
    slow = diffusion * OFF / fast
    fast_share = (diffusion * OFF / (ON + OFF) - slow) / (fast - slow)
    return fast_share * math.exp(-fast * time) + (1 - fast_share) * math.exp(-slow * time)


def mean_in_spot(time: float) -> float:
    # Short waves all decay as the bound molecules leave. That part is summed in closed form.
    limit = ON / (ON + OFF) * math.exp(-OFF * time)
    waves = [mode * math.pi / LENGTH for mode in range(1, MODES)]
    rest = sum((math.sin(wave * SPOT) / wave) ** 2 * (decay(wave, time) - limit) for wave in waves)
    return (1 - SPOT / LENGTH) * (1 - limit) - 2 * rest / (LENGTH * SPOT)


def main() -> None:
    noise = random.Random(2026)
    print("# A synthetic curve: the series solution, with noise of the size of its standard error")
    print("t,spot,spot_sem")
    for time in [step / 4 for step in range(1, 16)] + [*range(4, 20), *range(20, 81, 4)]:
        print(f"{time},{noise.gauss(mean_in_spot(time), NOISE):.4f},{NOISE}")


if __name__ == "__main__":
    main()
