"""Diseases and their noisy-OR findings, as in QMR-DT. The numbers are made up."""

import math
import random
from fractions import Fraction
from itertools import product

from tests.workspace.kit import say


def diagnosis(diseases, findings, present, scale=1):
    """Text, reports, and each disease's posterior by inclusion and exclusion in fractions."""
    rng, prior, leak = random.Random(0), Fraction(1, 100 * scale), Fraction(1, 100 * scale)
    causes = [
        {d: Fraction(rng.choice([2, 5, 8]), 10) for d in rng.sample(range(diseases), 8)}
        for _ in range(findings)
    ]
    lines = [f"D{d}: {{table: [{float(1 - prior)}, {float(prior):.20f}]}}" for d in range(diseases)]
    for f, some in enumerate(causes):
        strengths = ", ".join(f"D{d}: {float(p)}" for d, p in some.items())
        lines.append(f"F{f}: {{causes: {{{strengths}}}, leak: {float(leak):.20f}}}")
    names = [f"D{d}" for d in range(diseases)]
    text = "variables:\n" + "".join(f"  {name}: {{states: [no, yes]}}\n" for name in names)
    text += "".join(f"  F{f}: {{states: [no, yes], combine: noisy-or}}\n" for f in range(findings))
    text += "fragments:\n  all:\n    resident:\n" + "".join(f"      {line}\n" for line in lines)
    total, shares = 0, [0] * diseases
    for signs in product((0, 1), repeat=present):
        absent = [f for f in range(findings) if f >= present or signs[f]]
        spared = [
            prior * math.prod(1 - causes[f].get(d, 0) for f in absent) for d in range(diseases)
        ]
        term = (-1) ** sum(signs) * (1 - leak) ** len(absent)
        term *= math.prod(1 - prior + each for each in spared)
        total += term
        shares = [
            s + term * each / (1 - prior + each) for s, each in zip(shares, spared, strict=True)
        ]
    reports = [say(f"F{f}", "yes" if f < present else "no") for f in range(findings)]
    return text + f"targets: [{', '.join(names)}]", reports, [float(s / total) for s in shares]
