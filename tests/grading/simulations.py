"""The seeded simulations behind docs/statistics.md. Run this module to print its tables."""

from functools import cache
from itertools import starmap
from random import Random
from statistics import fmean

from runner.grading import adaptive, intervals
from runner.grading.compare import compare
from runner.grading.paired import difference
from tests.grading.build import case, heading, run_of

# True trigger rates and their shares: most queries are clear, and a fifth are near the threshold.
MIX = {0: 20, 0.05: 10, 0.1: 5, 0.2: 5, 0.3: 5, 0.4: 5}
MIX |= {round(1 - rate, 2): share for rate, share in MIX.items()}
EVEN_MIX = {step / 20: 1 for step in range(21) if step != 10}

# The two parameters of a beta distribution of true rates.
POPULATIONS = {"all or nothing": (0.4, 0.1), "varied": (1.4, 0.6), "all alike": (700, 300)}


def draws(random, rate, runs):
    return [float(random.random() < rate) for _ in range(runs)]


def sampling(mix, queries, threshold=0.5):
    """The accuracy of ten fixed runs, that of adaptive sampling, and the latter's mean runs."""
    random = Random(1)
    fixed = sampled = runs = 0
    for rate in random.choices(list(mix), list(mix.values()), k=queries):
        fires = draws(random, rate, adaptive.MAX_RUNS)
        count = adaptive.FIRST_RUNS
        while not adaptive.settled(int(sum(fires[:count])), count, threshold):
            count += 1
        fixed += (fmean(fires[:10]) >= threshold) == (rate >= threshold)
        sampled += (fmean(fires[:count]) >= threshold) == (rate >= threshold)
        runs += count
    return fixed / queries, sampled / queries, runs / queries


def covers(estimate, truth):
    return estimate.low <= truth <= estimate.high


def rate_coverage(population, queries, runs, repeats):
    """How often the truth is inside: for recall, for precision, and for recall from pooled runs."""
    random, (a, b) = Random(2), POPULATIONS[population]
    truth, found = a / (a + b), []
    for _ in range(repeats):
        wanted = [draws(random, random.betavariate(a, b), runs) for _ in range(queries)]
        unwanted = [draws(random, random.betavariate(b, a), runs) for _ in range(queries)]
        recall, false_fire = intervals.clustered(wanted), intervals.clustered(unwanted)
        precision = intervals.precision(recall, queries, false_fire, queries)
        pooled = intervals.wilson(sum(map(sum, wanted)), queries * runs)
        found.append([not it or covers(it, truth) for it in (recall, precision, pooled)])
    return [fmean(column) for column in zip(*found, strict=True)]


def difference_coverage(cases, runs, repeats, *, closes):
    """The skill closes a random share, `closes` on average, of each case's gap to a full score.

    Returns how often the truth is inside, and how often the difference is called beyond noise.
    """
    random, found = Random(3), []
    for _ in range(repeats):
        pairs = []
        for _ in range(cases):
            before = random.random()
            after = before + (1 - before) * closes * random.uniform(0.75, 1.25)
            pairs.append((draws(random, before, runs), draws(random, after, runs)))
        result = difference(pairs)
        found.append((covers(result.interval, closes / 2), result.beyond_noise))
    return [fmean(column) for column in zip(*found, strict=True)]


def alarms(rates_before, rates_after, runs, repeats):
    """How often `compare` reports a regression."""
    random = Random(4)

    @cache
    def result(number, passes):
        return run_of((case(f"c{number}"), "P" * passes + "F" * (runs - passes))).cases[0]

    def run(rates):
        passes = (int(sum(draws(random, rate, runs))) for rate in rates)
        return heading(cases=tuple(starmap(result, enumerate(passes))))

    return fmean(compare(run(rates_before), run(rates_after)).regressed for _ in range(repeats))


USUAL = [1.0] * 12 + [0.95] * 4 + [0.8, 0.8, 0.6, 0.5]
COINS = [0.5] * 20
CHANGES = {
    "nothing changed": (USUAL, USUAL),
    "nothing changed, every case a coin toss": (COINS, COINS),
    "one steady case broke": (USUAL, [0.0, *USUAL[1:]]),
    "every case lost 30 points": (USUAL, [rate - 0.3 for rate in USUAL]),
}


def main():
    for name, mix in (("mix", MIX), ("even", EVEN_MIX)):
        print("adaptive", name, sampling(mix, 100_000))
    for population in POPULATIONS:
        for size in ((5, 3), (10, 3), (30, 10)):
            print("rates", population, size, rate_coverage(population, *size, 2000))
    for size in ((3, 1), (3, 3), (10, 1), (10, 3), (30, 3)):
        print("difference", size, [difference_coverage(*size, 2000, closes=c) for c in (0, 0.8)])
    for name, rates in CHANGES.items():
        print("compare", name, [alarms(*rates, runs, 1000) for runs in (1, 3, 10)])


if __name__ == "__main__":
    main()
