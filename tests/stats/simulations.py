"""The seeded simulations behind docs/reference/statistics.md. Run this module to print its tables.

A population is a function that draws one case from a source of randomness.
"""

from functools import cache
from itertools import product, starmap
from random import Random
from statistics import fmean

from runner.authoring.optimize.search import decide
from runner.grading.analysis.paired_differences import difference
from runner.grading.analysis.run_comparison import compare
from runner.stats import adaptive, intervals
from runner.stats.regression import RegressionTests, counts_of
from tests.grading.build import case, heading, run_of

SIZES = list(product((2, 3, 6, 10, 20), (1, 3, 5)))
"""Cases, and runs of each."""


def draws(random, rate, runs):
    return [float(random.random() < rate) for _ in range(runs)]


def covers(estimate, truth):
    """Giving no interval makes no wrong claim."""
    return not estimate or estimate.low - 1e-9 <= truth <= estimate.high + 1e-9


def shares(rows):
    return [fmean(column) for column in zip(*rows, strict=True)]


# Adaptive sampling

# True trigger rates and their shares: most queries are clear, and a fifth are near the threshold.
MIX = {0: 20, 0.05: 10, 0.1: 5, 0.2: 5, 0.3: 5, 0.4: 5}
MIX |= {round(1 - rate, 2): share for rate, share in MIX.items()}
EVEN_MIX = {step / 20: 1 for step in range(21) if step != 10}


def until_settled(fires, threshold=0.5):
    count = adaptive.FIRST_RUNS
    while not adaptive.settled(int(sum(fires[:count])), count, threshold):
        count += 1
    return fires[:count]


def sampling(mix, queries):
    """The accuracy of ten fixed runs, that of adaptive sampling, and the latter's mean runs."""
    random, found = Random(1), []
    for rate in random.choices(list(mix), list(mix.values()), k=queries):
        fires = draws(random, rate, adaptive.MAX_RUNS)
        sampled = until_settled(fires)
        right = [(fmean(runs) >= 0.5) == (rate >= 0.5) for runs in (fires[:10], sampled)]
        found.append((*right, len(sampled)))
    return shares(found)


def letters(runs):
    return "".join("FP"[int(run)] for run in runs)


def adaptive_run(random, rates):
    sampled = (until_settled(draws(random, rate, adaptive.MAX_RUNS)) for rate in rates)
    rows = ((case(f"q{n}", True), letters(runs)) for n, runs in enumerate(sampled))
    return run_of(*rows, adaptive=True)


def adaptive_recall(rate, queries, repeats):
    """The mean recall that whole adaptive runs report, and how often its interval holds `rate`."""
    random = Random(5)
    runs = (adaptive_run(random, [rate] * queries) for _ in range(repeats))
    recalls = (run.analysis.arms[0].triggers.recall for run in runs)
    return shares((recall.value, covers(recall, rate)) for recall in recalls)


# Rates

# The two parameters of a beta distribution of true rates.
RATES = {
    "near 0 or 1": (0.4, 0.1),
    "varied": (1.4, 0.6),
    "uniform": (1, 1),
    "all near 0.7": (700, 300),
    "all near 0.98": (980, 20),
    "one in twelve never": (0.011, 0.001),
}


def rate_coverage(population, queries, runs, repeats, *, timeouts=0.0):
    """How often the truth is inside: for recall, for precision, and for recall from pooled runs.

    `timeouts` is the share of quiet runs that end in an error.
    """
    random, (a, b) = Random(2), RATES[population]
    truth, found = a / (a + b), []

    def query(rate):
        fires = draws(random, rate, runs)
        return [None if not it and random.random() < timeouts else it for it in fires]

    for _ in range(repeats):
        wanted = [query(random.betavariate(a, b)) for _ in range(queries)]
        unwanted = [query(random.betavariate(b, a)) for _ in range(queries)]
        recall, false_fire = intervals.clustered(wanted), intervals.clustered(unwanted)
        precision = recall and false_fire
        precision = precision and intervals.precision(recall, queries, false_fire, queries)
        pooled = intervals.wilson(sum(runs.count(1) for runs in wanted), queries * runs)
        found.append([covers(it, truth) for it in (recall, precision, pooled)])
    return shares(found)


# Differences between arms


def mixture(*kinds):
    """Each kind of case is its share, and its pass rates before and after."""
    return lambda random: random.choices(kinds, [kind[0] for kind in kinds])[0][1:]


def closing(share):
    """Rates are uniform, and the skill closes about `share` of each one's gap to a full score."""

    def draw(random):
        before = random.random()
        return before, before + (1 - before) * share * random.uniform(0.75, 1.25)

    return draw


# Each with its true mean difference.
EFFECTS = {
    "none, rates uniform": (closing(0), 0),
    "none, coin tosses": (mixture((1, 0.5, 0.5)), 0),
    "none, rates of 0.9": (mixture((1, 0.9, 0.9)), 0),
    "a gain of 0.4": (closing(0.8), 0.4),
    "from 0.2 to 0.9": (mixture((1, 0.2, 0.9)), 0.7),
    "decides 15% of cases": (mixture((15, 0, 1), (85, 1, 1)), 0.15),
    "decides 30% of cases": (mixture((3, 0, 1), (7, 1, 1)), 0.3),
    "decides 70% of cases": (mixture((7, 0, 1), (3, 1, 1)), 0.7),
    "fixes 30%, breaks 30%": (mixture((3, 0, 1), (3, 1, 0), (4, 1, 1)), 0),
    "helps 80%, breaks 20%": (mixture((8, 0.4, 0.9), (2, 1, 0)), 0.2),
}


def outcomes(found, truth):
    """Whether the truth is inside, whether it is called higher or lower, and whether not noise."""
    called = found.beyond_noise or found.conclusion == "uneven"
    return covers(found.interval, truth), found.beyond_noise, called


def score_differences(effect, cases, runs, repeats):
    random, (draw, truth) = Random(3), EFFECTS[effect]

    def suite():
        return [[draws(random, rate, runs) for rate in draw(random)] for _ in range(cases)]

    return shares(outcomes(difference(suite()), truth) for _ in range(repeats))


REQUEST = 15_000
# Tokens that the skill always adds, how often it adds requests, and how many.
TOKEN_EFFECTS = {
    "none": (0, 0, 0),
    "+500, and a request in a quarter of runs": (500, 0.25, 1),
    "+500, and three requests in a tenth": (500, 0.1, 3),
    "doubled": (0, 1, 3),
}


def token_differences(effect, cases, runs, repeats, *, varies=0.2):
    """A case takes 2 to 4 requests, and a share `varies` of all runs take one more."""
    random, (added, chance, requests) = Random(6), TOKEN_EFFECTS[effect]

    def pair():
        usual = random.randint(2, 4) * REQUEST
        before, after = ([usual + REQUEST * n for n in draws(random, varies, runs)] for _ in "ab")
        return before, [
            it + added + (random.random() < chance) * requests * REQUEST for it in after
        ]

    truth = added + chance * requests * REQUEST
    suites = ([pair() for _ in range(cases)] for _ in range(repeats))
    return shares(outcomes(difference(pairs, "tokens"), truth) for pairs in suites)


def time_differences(factor, cases, runs, repeats):
    """The API's speed varies by 20% from run to run, and the second run is `factor` slower."""
    random, found = Random(7), []
    for _ in range(repeats):
        speeds = random.lognormvariate(-0.02, 0.2), factor * random.lognormvariate(-0.02, 0.2)
        pairs = [
            [[usual * speed * random.uniform(0.7, 1.3) for _ in range(runs)] for speed in speeds]
            for usual in (random.uniform(10, 50) for _ in range(cases))
        ]
        found.append(outcomes(difference(pairs, "duration_s", drifts=True), 30 * (factor - 1)))
    return shares(found)


# Regressions between runs

USUAL = [1.0] * 12 + [0.95] * 4 + [0.8, 0.8, 0.6, 0.5]
STEADY = [1.0] * 16 + [0.95] * 3 + [0.8]
CHANGES = {
    "nothing changed": (USUAL, USUAL),
    "one case broke, in a steady suite": (STEADY, [0.0, *STEADY[1:]]),
    "one case broke": (USUAL, [0.0, *USUAL[1:]]),
    "three cases broke": (USUAL, [0.0] * 3 + USUAL[3:]),
    "every case lost 30 points": (USUAL, [rate - 0.3 for rate in USUAL]),
}
UNCHANGED = {
    "uniform": lambda random: random.random(),
    "coin tosses": lambda random: 0.5,
    "rates of 0.8": lambda random: 0.8,
    "a fifth are coin tosses": lambda random: 0.5 if random.random() < 0.2 else 1,
}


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


def false_alarms(population, cases, runs, repeats, *, partial_scores=False):
    """The same with nothing changed, from the rule alone, which is quicker."""
    random, alarmed = Random(8), 0
    for _ in range(repeats):
        rates = [UNCHANGED[population](random) for _ in range(cases)]
        passes = scores = [(draws(random, it, runs), draws(random, it, runs)) for it in rates]
        if partial_scores:
            scores = [[[it or random.random() for it in side] for side in pair] for pair in passes]
        evidence = RegressionTests(passes, scores)
        dropped = (counts for counts in map(counts_of, passes) if counts.drop > 0)
        alarmed += evidence.across_suite or any(map(evidence.is_significant, dropped))
    return alarmed / repeats


def adaptive_false_alarms(queries, repeats):
    random = Random(9)
    suites = ([random.random() for _ in range(queries)] for _ in range(repeats))
    return fmean(
        compare(adaptive_run(random, rates), adaptive_run(random, rates)).regressed
        for rates in suites
    )


# optimize --apply

REWRITES = {
    "10% worse: each query loses 10 points": mixture((1, 0.8, 0.7)),
    "10% worse: each query loses a tenth": mixture((1, 0.6, 0.54)),
    "10% worse: it breaks a tenth": mixture((1, 1, 0), (9, 1, 1)),
    "10% worse: it fixes 20% and breaks 30%": mixture((2, 0, 1), (3, 1, 0), (5, 1, 1)),
    "10% worse: it fixes 45% and breaks 55%": mixture((45, 0, 1), (55, 1, 0)),
    "better: from 0.6 to 0.8": mixture((1, 0.6, 0.8)),
    "better: from 0.5 to 0.95": mixture((1, 0.5, 0.95)),
}


def applied(rewrite, queries, runs, repeats):
    random, draw = Random(10), REWRITES[rewrite]

    def test_part():
        return [[draws(random, rate, runs) for rate in draw(random)] for _ in range(queries)]

    return fmean(decide(test_part()) == "accept" for _ in range(repeats))


REPEATS = 1000


def print_extremes(simulate, name, **options):
    """Over every size, the least and the most of each figure."""
    rows = [simulate(name, *size, REPEATS, **options) for size in SIZES]
    columns = zip(*rows, strict=True) if isinstance(rows[0], list) else [rows]
    print(simulate.__name__, name, options, *(f"{min(it):.1%}-{max(it):.1%}" for it in columns))


def print_power(simulate, name, sizes=((3, 3), (6, 3), (10, 1), (10, 3), (20, 3))):
    print(simulate.__name__, name, {size: simulate(name, *size, REPEATS) for size in sizes})


def print_rates():
    for mix in (MIX, EVEN_MIX):
        print("sampling", sampling(mix, 100_000))
    print("adaptive_recall", [adaptive_recall(0.7, queries, REPEATS) for queries in (2, 5, 20)])
    for name, timeouts in product(RATES, (0, 0.5)):
        print_extremes(rate_coverage, name, timeouts=timeouts)


def print_differences():
    for name in EFFECTS:
        print_extremes(score_differences, name)
    for name, varies in product(TOKEN_EFFECTS, (0, 0.2)):
        print_extremes(token_differences, name, varies=varies)
    for factor in (1, 2, 4):
        print_extremes(time_differences, factor)
    print_power(score_differences, "a gain of 0.4")
    print_power(score_differences, "from 0.2 to 0.9")
    print_power(token_differences, "doubled")
    print_power(time_differences, 4)


def print_decisions():
    for name, partial in product(UNCHANGED, (False, True)):
        print_extremes(false_alarms, name, partial_scores=partial)
    print("adaptive_false_alarms", [adaptive_false_alarms(n, REPEATS) for n in (3, 20)])
    for name, rates in CHANGES.items():
        print("alarms", name, [alarms(*rates, runs, REPEATS) for runs in (1, 3, 4, 5)])
    for name in REWRITES:
        if "worse" in name:
            print_extremes(applied, name)
        else:
            print_power(applied, name, ((5, 3), (10, 3), (20, 3)))


if __name__ == "__main__":
    print_rates()
    print_differences()
    print_decisions()
