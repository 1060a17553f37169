"""What the demo says before it starts, and what it concludes."""

import textwrap
from collections.abc import Mapping, Sequence

from pairwatch_agent.cli.overview import Document

INTRODUCTION = """\
Arrival delays of flights from New York in January 2013 (nycflights13, CC0),
drawn at random and streamed through an embedded Kafka broker.

  airports   Do flights from Newark arrive later than those from LaGuardia?
  coin-flip  Do flights differ when a coin picks their arm? They cannot.
  rollout    A gate, tried on two made-up releases. Stable is LaGuardia's
             flights. The canary, a fifth of the traffic, is LaGuardia's too
             in release "good", and Newark's in release "bad".
"""


def conclusion(monitors: Sequence[Document], releases: Mapping[str, Document]) -> str:
    """The answers so far. `releases` holds the gate as it was when it decided on each."""
    by_name = {monitor["name"]: monitor for monitor in monitors}
    answers = []
    if (airports := by_name.get("airports")) and airports["status"] == "crossed":
        answers.append(textwrap.fill(_later(airports), 79))
    for release, gate in releases.items():
        verb = "passed" if gate["decision"] == "pass" else "stopped"
        records = sum(gate["checks"][0]["arm_counts"].values())
        lead = (
            f'The gate {verb} release "{release}" after {records:,} records. Canary minus stable:'
        )
        answers.append("\n".join([lead, *map(_check, gate["checks"])]))
    return "\n\n".join(answers)


def _check(check: Document) -> str:
    scale, unit = (100, "points") if check["is_rate"] else (1, "minutes")
    estimate, low, high = (f"{scale * check[key]:+.1f}" for key in ("estimate", "low", "high"))
    size, limit = f"{estimate} {unit} ({low} to {high}),", scale * check["limits"][1]
    status = f"crossed at row {check['crossed_at']:,}" if check["crossed_at"] else check["status"]
    return f"  {check['check']:10} {size:30} limit {limit:+g}: {status}"


def _later(airports: Document) -> str:
    arms = zip((airports["x_value"], airports["y_value"]), airports["arms"], strict=True)
    (less, better), (more, worse) = sorted(arms)
    sign = 1 if airports["estimate"] > 0 else -1
    low, high = sorted(sign * airports[end] for end in ("low", "high"))
    return (
        f"{worse} is worse: its flights arrive {more - less:.1f} minutes later than {better}'s "
        f"on average ({more:.1f} minutes late against {less:.1f}). With 95% confidence, the gap "
        f"is between {low:.1f} and {high:.1f} minutes."
    )
