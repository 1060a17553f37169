"""The `[[gate]]` tables, and `pairwatch check` on them."""

import pytest

from pairwatch_agent.errors import UserError
from tests.agent.gates.canary import GATE, GATE_TOKEN, add_gate
from tests.agent.gates.driver import configured
from tests.support.agent import write_config
from tests.support.streams import NOWHERE, monitor


def test_a_config_may_hold_gates_alone(tmp_path, cli):
    config = add_gate(write_config(tmp_path, NOWHERE, [], token=None))
    status, out, _ = cli("check", config)
    assert (status, "checkout.p50: quantile" in out, "[-inf, 0.3]" in out) == (0, True, True)
    assert "until it or the agent has a token" in out


def test_checks_share_alpha_and_the_token_is_a_secret():
    config = configured(GATE | {"alpha": 0.01, "token": GATE_TOKEN})
    settings = [check.settings for check in config.gates[0].definition.checks]
    assert {(each.alpha, each.family) for each in settings} == {(0.01, 2)}
    assert GATE_TOKEN in config.secrets
    assert GATE_TOKEN not in repr(config)


@pytest.mark.parametrize(
    ("change", "says"),
    [
        ({"skip_first": -1}, "skip_first must be a number of seconds"),
        ({"min_duration": "5m"}, "min_duration must be a number of seconds"),
        ({"min_duration": float("nan")}, "min_duration must be"),
        ({"min_duraton": 5}, "min_duration"),
        ({"token": "a\nb"}, "token must be printable"),
        ({"ignore_warnings": ["loss"]}, "ignore_warnings takes only"),
        ({"group_by": "region"}, "group_by"),
        ({"check": {}}, "one or more checks"),
        ({"check": {"a": {"statistic": "mean", "x": "ms"}}}, "limits is required"),
    ],
)
def test_a_bad_gate_is_refused_by_name(change, says):
    with pytest.raises(UserError, match=f"gate 'checkout': .*{says}"):
        configured(GATE | change)


@pytest.mark.parametrize("name", ["checkout", "checkout.p50"])
def test_names_are_not_shared_with_monitors(name):
    with pytest.raises(UserError, match="is used twice"):
        configured(GATE, monitor=[monitor(name, "t")])
