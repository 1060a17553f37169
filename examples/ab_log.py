"""Prints a made-up A/B log as CSV. The new version converts more often, and is slower in the US."""

import random

random.seed(1)
users = [
    (number, random.choice(["old", "new"]), random.choice(["eu", "us"]), random.gauss(0, 0.2))
    for number in range(8000)
]
print("time,user,version,region,ms,status,bought")
for second in range(40_000):
    user, version, region, habit = random.choice(users)
    slowdown = 1.3 if (version, region) == ("new", "us") else 1
    ms = slowdown * random.lognormvariate(4.5 + habit, 0.4)
    status = 503 if random.random() < 0.004 else 200
    bought = int(random.random() < (0.065 if version == "new" else 0.05))
    print(1_750_000_000 + second, f"u{user}", version, region, f"{ms:.1f}", status, bought, sep=",")
