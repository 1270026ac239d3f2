"""Reports of simulated outbreaks, clean and spoilt, made without JAX."""

import numpy as np

import jsir

MONDAY = np.datetime64("2022-01-03")
WEEK = np.array([1.25, 1.15, 1.1, 1.1, 1.05, 0.75, 0.6])
SHAPES = ("outbreak", "waves", "lockdown", "fading")


def infections(rng, shape, days):
    """A stochastic SIR with a generation of four days; a lockdown cuts β overnight."""
    t, people = np.arange(days), 10 ** rng.uniform(3.5, 6.5)
    reproduction, ill, arriving = np.full(days, rng.uniform(1.4, 2.5)), 10, 0.0
    if shape == "waves":
        reproduction = 1 + 0.4 * np.sin(2 * np.pi * t / rng.uniform(40, 90) + rng.uniform(0, 7))
        people, ill, arriving = 1e8, int(10 ** rng.uniform(2, 4)), 1.0
    elif shape == "lockdown":
        reproduction, people = np.where(t < rng.uniform(20, 35), reproduction, 0.6), 1e7
    elif shape == "fading":
        reproduction, ill, arriving = 0.9 + 0.5 * np.sin(t / 9), 3, 0.2
    well, new = people, np.zeros(days)
    for k in t:
        new[k] = min(rng.poisson(reproduction[k] / 4 * ill * well / people + arriving), well)
        well, ill = well - new[k], ill + int(new[k]) - rng.binomial(ill, 0.25)
    return new


def noisy(rng, mean, size=50):
    return rng.poisson(mean * (rng.gamma(size, 1 / size, len(mean)) if size else 1)).astype(float)


def clean(rng, shape, days, size, step=1):
    """A negative `size` is that of a beta-binomial, and 0 is for Poisson noise."""
    new = infections(rng, shape, days * step).reshape(days, step).sum(1)
    if size < 0:
        return rng.binomial(new.astype(int), rng.beta(-0.3 * size, -0.7 * size, days)).astype(float)
    return noisy(rng, 0.3 * new, size)


def wave(days=100, peak=2000):
    return peak / np.cosh((np.arange(days) - days / 2) / (days / 7)) ** 2


def dated(cases, step=1):
    return jsir.Series(MONDAY + step * np.arange(len(cases)), cases)


def carried(cases, closed):
    """The cases of closed rows move to the next open one."""
    totals, moved = np.cumsum(cases)[~closed], np.zeros(len(cases))
    moved[~closed] = np.diff(totals, prepend=0)
    return moved


def held_up(rng, cases, day, length, share, over=1):
    cases = cases.copy()
    held = rng.binomial(cases[day - length : day].astype(int), share)
    cases[day - length : day] -= held
    cases[day : day + over] += held.sum() // over
    return cases
