"""python docs/scripts/make_sample_chain.py > roughrde/data/sample_chain.csv

A synthetic chain on an invented index. Its vols come from an SSVI formula whose skew follows a power law, so no
model of the catalogue matches it exactly. Nothing is random, and nothing of roughrde is used.
"""

import datetime as dt
import math
from statistics import NormalDist

TODAY, SPOT, RATE, DIVIDEND = dt.date(2025, 1, 10), 5000.0, 0.04, 0.015
STRIKE_STEPS = {7: 10, 14: 20, 28: 25, 63: 50, 91: 50, 182: 50, 364: 100}  # by days to expiry
TICK = 0.05
RHO, WINGS, POWER = -0.68, 1.35, 0.44
normal = NormalDist().cdf


def at_the_money_variance(t: float) -> float:
    """In total. The vol rises from 14% towards 19%."""
    return 0.19**2 * t + (0.14**2 - 0.19**2) * -math.expm1(-4 * t) / 4


def total_variance(log_moneyness: float, t: float) -> float:
    level = at_the_money_variance(t)
    x = WINGS * level**-POWER * log_moneyness
    return level / 2 * (1 + RHO * x + math.hypot(x + RHO, math.sqrt(1 - RHO**2)))


def side(expiry: dt.date, strike: int, letter: str) -> str:
    """Symbol, bid and ask."""
    t, sign = (expiry - TODAY).days / 365, 1 if letter == "C" else -1
    forward = SPOT * math.exp((RATE - DIVIDEND) * t)
    s = math.sqrt(total_variance(math.log(strike / forward), t))
    d1 = math.log(forward / strike) / s + s / 2
    price = math.exp(-RATE * t) * sign * (forward * normal(sign * d1) - strike * normal(sign * (d1 - s)))
    half_spread = 0.05 + 0.06 * math.sqrt(price) + 0.002 * price
    bid, ask = max(math.floor((price - half_spread) / TICK), 0), math.ceil((price + half_spread) / TICK)
    return f"SYNTH{expiry:%y%m%d}{letter}{1000 * strike:08},{bid * TICK:.2f},{ask * TICK:.2f}"


def main() -> None:
    print(f"Synthetic Index (not market data),Last: {SPOT:.2f}")
    print(f'"Date: {TODAY:%B %d, %Y}, 4:00 PM"')
    print("Expiration Date,Calls,Bid,Ask,Strike,Puts,Bid,Ask")
    for days, step in STRIKE_STEPS.items():
        expiry, width = TODAY + dt.timedelta(days), math.sqrt(at_the_money_variance(days / 365))
        lowest, highest = (round(SPOT * math.exp(reach * width) / step) * step for reach in (-4.0, 2.8))
        for strike in range(lowest, highest + 1, step):
            print(f"{expiry:%a %b %d %Y},{side(expiry, strike, 'C')},{strike:.2f},{side(expiry, strike, 'P')}")


if __name__ == "__main__":
    main()
