"""The simulators. Each takes a point, a generator and a number of runs, and gives a value a run.

One run is what a study gets for a replication, and the mean of many is the truth. A simulator
with a limited output gives a row of it below the objective.
"""

import numpy as np
from numpy.random import Generator

from cglo_dist.arrays import Array


def perishables(x: Array, rng: Generator, runs: int) -> Array:
    """A day's stock of three goods. Running out of one brings a fine, whatever the shortfall."""
    demand = rng.normal([40, 15, 90], [8, 4, 12], (runs, 3))
    return np.maximum(x - demand, 0) @ [1.0, 3.0, 0.6] + (demand > x) @ [120.0, 80.0, 150.0]


def tandem_line(x: Array, rng: Generator, runs: int) -> Array:
    """The speeds of four machines in a row. Below a speed of 1, a queue grows without end."""
    arrivals = rng.exponential(size=(80, runs)).cumsum(axis=0)
    done = arrivals
    for speed in x:
        work = rng.exponential(size=arrivals.shape) / speed
        total = work.cumsum(axis=0)
        done = total + np.maximum.accumulate(done - total + work, axis=0)
    return 4.0 * (done - arrivals).mean(axis=0) + x @ [1.0, 2.0, 0.5, 3.0]


def replacement(x: Array, rng: Generator, runs: int) -> Array:
    """The ages at which two parts are renewed. A breakdown costs twenty or forty renewals."""
    lives = rng.weibull([3.0, 2.5], (12, runs, 2)) * [20.0, 60.0]
    costs = np.where(lives < x, [200.0, 1200.0], [10.0, 30.0])
    return (costs.sum(axis=0) / np.minimum(lives, x).sum(axis=0)).sum(axis=1)


def project(x: Array, rng: Generator, runs: int) -> Array:
    """The crews of eight tasks, with a fine for each day past the deadline."""
    days = rng.lognormal(0, 0.35, (runs, 8)) * [12, 30, 18, 8, 24, 15, 20, 10] / x**0.8
    a, b, c, d, e, f, g, h = days.T
    end = a + np.maximum(np.maximum(b, c + d) + f, e + g) + h
    return x @ [3, 2, 2, 1, 3, 2, 1, 4] + end + 6.0 * np.maximum(end - 32, 0)


def outbreak(x: Array, rng: Generator, runs: int) -> Array:
    """Vaccination and testing against an infection that mostly dies out, but may take off."""
    well, ill = np.full(runs, round(2000 * (1 - x[0]))), np.full(runs, 2)
    cases = np.zeros(runs)
    for _ in range(20):
        ill = rng.binomial(well, 1 - np.exp(-2.6 * ill / 2000 / (1 + x[1] / 10)))
        well, cases = well - ill, cases + ill
    return cases + 250 * x[0] / (1.05 - x[0]) + 14 * x[1]


def reordering(x: Array, rng: Generator, runs: int) -> Array:
    """A reorder level and an order size, over 60 days with a lead time of three."""
    stock, due = np.full(runs, x[0] + x[1] / 2), np.zeros((3, runs))
    cost = np.zeros(runs)
    for day, demand in enumerate(rng.gamma(2.0, 5.0, (60, runs))):
        stock += due[day % 3] - demand
        cost += np.where(stock < 0, 40 - 4 * stock, 0.15 * stock)
        stock, due[day % 3] = np.maximum(stock, 0), 0
        low = stock + due.sum(axis=0) < x[0]
        due[day % 3], cost = low * x[1], cost + 30 * low
    return cost / 60


def dykes(x: Array, rng: Generator, runs: int) -> Array:
    """The heights of two dykes over twenty years. A flood is rare, and ruinous."""
    peaks = rng.gumbel([2.0, 3.0], [0.5, 0.8], (20, runs, 2))
    return x**1.5 @ [4.0, 2.0] + (peaks > x).sum(axis=0) @ [60.0, 90.0]


def depot(x: Array, rng: Generator, runs: int) -> Array:
    """The stock of two depots that help each other, under a limit on the sales that are lost."""
    demand = rng.gamma([16, 9], [3, 4], (5, runs, 2))
    spare, short = np.maximum(x - demand, 0).sum(axis=2), np.maximum(demand - x, 0).sum(axis=2)
    moved = np.minimum(0.5 * spare, short)
    return np.array([x @ [1.0, 1.4] + 3 * moved.mean(axis=0), (short - moved).mean(axis=0)])


def spares(x: Array, rng: Generator, runs: int) -> Array:
    """Whole spares of five parts for a voyage. Each one that is missing means a costly delay."""
    failures = rng.poisson(rng.gamma(8, 1 / 8, (runs, 1)) * [2.0, 6.0, 1.0, 12.0, 4.0])
    return x @ [9.0, 2.0, 14.0, 1.0, 5.0] + 70.0 * np.maximum(failures - x, 0).sum(axis=1)


def shifts(x: Array, rng: Generator, runs: int) -> Array:
    """The staff of six shifts. Calls that are not answered wait for the next hour."""
    rates = np.repeat([20, 45, 80, 60, 70, 30], 4)[:, None] * rng.gamma(60, 1 / 60, runs)
    waiting, waited = np.zeros(runs), np.zeros(runs)
    for calls, staff in zip(rng.poisson(rates), np.repeat(x, 4), strict=True):
        waiting = np.maximum(waiting + calls - 6 * staff, 0)
        waited += waiting
    return 8.0 * x.sum() + 0.8 * waited + 5 * waiting


def inspection(x: Array, rng: Generator, runs: int) -> Array:
    """How often to inspect a machine, at what wear to mend it, and how much oil it gets."""
    wear, cost = np.zeros(runs), np.zeros(runs)
    for step in rng.gamma(0.6 * x[0], 0.6 + 1.2 / (1 + x[2]), (40, runs)):
        wear += step
        broken, worn = wear > 20, wear > x[1]
        cost += 2 + np.where(broken, 300, 25 * worn)
        wear *= ~(broken | worn)
    return cost / (40 * x[0]) + 0.12 * x[2]


def appointments(x: Array, rng: Generator, runs: int) -> Array:
    """The minutes booked for ten patients, against their waiting, idle time and overtime."""
    lengths = rng.lognormal(np.log([10, 25, 10, 15, 30, 10, 15, 20, 10, 25]), 0.4, (runs, 10))
    late, cost = np.zeros(runs), np.zeros(runs)
    for booked, length in zip(x, lengths.T, strict=True):
        late = late + length - booked
        cost += np.maximum(late, 0) + 1.5 * np.maximum(-late, 0)
        late = np.maximum(late, 0)
    return cost + 60.0 * (late > 25)


def calibration(x: Array, rng: Generator, runs: int) -> Array:
    """Growth, capacity and harvest of a herd, fitted to its counts by the mean squared error."""
    seen = [17, 27, 44, 63, 92, 118, 142, 160, 139, 128, 119, 116, 110, 111, 107]
    herd, error = np.full(runs, 10), np.zeros(runs)
    for year, count in enumerate(seen):
        expected = herd * np.exp(x[0] * (1 - herd / x[1]) - x[2] * (year > 7))
        herd = rng.poisson(expected)
        error += (herd - count) ** 2.0
    return error / len(seen)


def microgrid(x: Array, rng: Generator, runs: int) -> Array:
    """Panels, a battery and a generator for a month. Each day with a blackout is fined."""
    sun, load = rng.beta(2, 2, (30, runs)) * 2, rng.gamma(25, 4, (30, runs))
    charge, cost = np.full(runs, x[1] / 2), np.zeros(runs)
    for made, used in zip(sun * x[0], load, strict=True):
        short = np.maximum(used - made - charge, 0)
        charge = np.clip(charge + made - used, 0, x[1])
        cost += 0.25 * np.minimum(short, x[2]) + 80.0 * (short > x[2])
    return cost + x @ [2.2, 0.7, 1.5]


def overbooking(x: Array, rng: Generator, runs: int) -> Array:
    """Two fares, and the tickets sold at each, for 150 seats. The profit is to be maximized."""
    wanted = rng.poisson(rng.gamma(20, 1 / 20, (runs, 1)) * [400, 90] * np.exp(-x[:2] / [90, 400]))
    sold = np.minimum(wanted, x[2:].astype(int))
    bumped = np.maximum(rng.binomial(sold.sum(axis=1), 0.9) - 150, 0)
    return sold @ x[:2] - 500.0 * bumped


def wards(x: Array, rng: Generator, runs: int) -> Array:
    """The beds of two wards and of a shared one, under a limit on the patients turned away."""
    patients = rng.poisson([18.0, 30.0], (10, runs, 2))
    moved = np.maximum(patients - x[:2], 0).sum(axis=2)
    cost = x @ [1.0, 1.0, 1.3] + 0.5 * np.minimum(moved, x[2]).mean(axis=0)
    return np.array([cost, np.maximum(moved - x[2], 0).mean(axis=0)])
