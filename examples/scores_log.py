"""Prints a made-up log of a model's inputs and scores as CSV. For a while, some incomes are 0."""

import argparse
import random

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--training", action="store_true", help="print healthy rows, for a reference")
training = parser.parse_args().training

random.seed(int(training))
print("age,income,country,score")
for row in range(10_000 if training else 40_000):
    broken = not training and 20_000 <= row < 25_000 and random.random() < 0.3
    age = random.randint(18, 80)
    income = round(random.lognormvariate(10.5, 0.5) * (not broken))
    country = random.choice(["de", "fr", "uk"])
    print(age, income, country, f"{random.betavariate(2, 5):.3f}", sep=",")
