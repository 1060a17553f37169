"""The notifier in this process, on real monitors and views that the test hands it."""

import json
import threading
import time
from contextlib import ExitStack
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from pairwatch import Monitor
from pairwatch_agent.config import parse
from pairwatch_agent.config.http import Tls
from pairwatch_agent.errors import StoreError, UserError
from pairwatch_agent.notify import notifier, outbox, sender
from pairwatch_agent.notify.notifier import Notifier
from pairwatch_agent.runtime.timeline import Timeline
from tests.support.hook import Hook
from tests.support.streams import NOWHERE, monitor
from tests.support.tools import certificate
from tests.support.waiting import wait_until

FIXTURES = Path(__file__).parent / "fixtures"
DAY = 86_400
MARKUP = "m/@everyone ``` [a](http://a.invalid) {{DATE(2020-01-01T00:00:00Z)}} \N{FIRE}"


class BlobStore(dict):
    full = False

    def load(self, key):
        return self.get(key)

    def save(self, key, data):
        if self.full:
            raise StoreError("the disk is full")
        self[key] = data


def config(*targets):
    values = {"kafka": {"bootstrap.servers": NOWHERE}, "notify": list(targets)}
    return parse({**values, "monitor": [monitor("m", "t"), monitor("other", "t")]}, FIXTURES)


def webhook(hook, **more):
    return {"type": "webhook", "url": hook.url, **more}


def view(watched, run=1, earlier=0, age=0, behind=False):
    return SimpleNamespace(
        definition=replace(config().monitors[0], settings=watched.settings),
        last_observation=time.time() - age,
        behind=behind,
        monitor=watched,
        reading=watched.reading(),
        timeline=Timeline().stamped(watched, time.time() - age),
        columns=("x",),
        crossings=earlier + watched.crossings,
        run=run,
        groups=None,
        gate=None,
        started=1_700_000_000.0 + run,
    )


def story(notifications, name="m"):
    return [
        notification["reason"] or notification["kind"]
        for notification in notifications
        if notification["monitor"] == name
    ]


def metric(sender, name):
    return sum(s.value for f in sender.collect() for s in f.samples if s.name.endswith(name))


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    monkeypatch.setattr(notifier, "TICK_SECONDS", 0.005)
    monkeypatch.setattr(sender, "FIRST_RETRY_SECONDS", 0.02)
    monkeypatch.setattr(sender, "LAST_RETRY_SECONDS", 0.2)


@pytest.fixture(scope="module")
def stages():
    """One monitor when it is new, crossed, cleared, and crossed again."""
    watched, rng = Monitor("mmd", mode="watch"), np.random.default_rng(0)
    copies = [watched.copy()]
    for shift in (2, 0, 2):
        while (watched.reading().status == "crossed") != bool(shift):
            assert watched.n < 1_000_000
            watched.update(rng.normal(size=500), shift + rng.normal(size=500))
        copies.append(watched.copy())
    assert [event.kind for event in watched.events()] == ["crossed", "cleared", "crossed"]
    return SimpleNamespace(**dict(zip(("new", "crossed", "cleared", "again"), copies, strict=True)))


@pytest.fixture
def rig():
    """`start` runs a notifier, and `show` gives it the next views."""
    state = SimpleNamespace(views={}, blobs=BlobStore())

    def start(*targets, active=lambda: True):
        state.sender = Notifier(config(*targets).notify, lambda: state.views, state.blobs, active)
        stack.enter_context(state.sender.running())
        return state.sender

    def show(**views):
        state.views = views
        state.sender.look()

    def drained():
        wait_until(lambda: not metric(state.sender, "pending"), "an empty outbox")

    with ExitStack() as stack:
        state.start, state.show, state.stop, state.drained = start, show, stack.close, drained
        yield state


def test_events_between_two_looks_arrive_in_order_with_their_own_figures(rig, hook, stages):
    rig.start(webhook(hook, labels={"team": "search"}))
    rig.show(m=view(stages.again))
    notifications = hook.wait(3)
    assert story(notifications) == ["crossed", "recovered", "crossed"]
    for notification, event in zip(notifications, stages.again.events(), strict=True):
        for key in ("n", "estimate", "low", "high", "threshold", "p_value"):
            figure = getattr(event.reading, key)
            assert notification[key] == (None if figure == np.inf else figure)
    ids = [notification["id"] for notification in notifications]
    assert [notification["incident"] for notification in notifications] == [ids[0], ids[0], ids[2]]
    assert [call.headers["Idempotency-Key"] for call in hook.calls] == ids
    assert [notification["sequence"] for notification in notifications] == [1, 2, 3]
    assert notifications[0]["labels"] == {"team": "search"}
    manual = (Path(__file__).parents[3] / "docs/alerts.md").read_text("utf-8")
    assert [key for key in notifications[0] if f"`{key}`" not in manual] == []


def test_a_page_names_the_arms_and_the_size_and_has_null_for_an_open_end(rig, hook):
    watched, rng = Monitor("mean", mode="watch"), np.random.default_rng(0)
    for shift in (0, 5):
        watched.update(100 + rng.normal(size=3000), 100 + shift + rng.normal(size=3000))
    reading, shown = watched.events()[0].reading, view(watched)
    shown.definition = replace(shown.definition, x=("old",), y=("new",))
    shown.columns = ("old",)
    rig.start(webhook(hook))
    rig.show(m=shown)
    (page,) = hook.wait(1)
    assert page["verdict"].startswith("new is higher than old")
    assert "up by at least" in page["text"]
    assert (reading.high, page["low"], page["high"]) == (np.inf, reading.low, None)
    assert (page["x_value"], page["y_value"]) == (reading.x_value, reading.y_value)
    assert page["warning"] == reading.warning


def test_fields_that_a_notification_lacks_are_null_when_sent_and_are_not_stored(rig, hook, stages):
    rig.start(webhook(hook))
    rig.show(m=view(stages.crossed))
    assert [hook.wait(1)[0][key] for key in ("x_value", "y_value", "warning")] == [None] * 3
    stored, released = (json.loads(data) for data in (rig.blobs["notify/webhook"], STORED))
    assert stored["marks"]["m"]["open"].keys() == released["marks"]["m"]["open"].keys()


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        ([("crossed",), ("new", 2, 1)], "crossed reset"),
        ([("crossed",), ("crossed", 2, 1)], "crossed reset crossed"),
        ([("new",), ("new", 2, 1)], "crossed reset"),
        ([("crossed",), ("new", 2, 2)], "crossed reset crossed reset"),
        ([("cleared",), ("new", 2, 1)], "crossed recovered"),
        ([("crossed",), None, ("crossed",)], "crossed removed crossed"),
        ([("cleared",), None, ("cleared",), ("again",)], "crossed recovered crossed"),
        ([("crossed",), ("new",), ("crossed",)], "crossed reset crossed"),
        ([("cleared",), ("crossed",), ("cleared",)], "crossed recovered crossed recovered"),
    ],
    ids=[
        *("reset", "reset and crossed", "wiped out", "second wiped out", "reset when clear"),
        *("removed and back", "back with no news", "state lost", "backup restored"),
    ],
)
def test_the_target_ends_up_knowing_the_truth(rig, hook, stages, steps, expected):
    rig.start(webhook(hook))
    for step in steps:
        rig.show(**{"m": view(getattr(stages, step[0]), *step[1:])} if step else {})
    rig.drained()
    assert story(hook.taken) == expected.split()
    assert len({notification["id"] for notification in hook.taken}) == len(hook.taken)


def test_what_is_long_over_in_a_backlog_pages_nobody(rig, hook, stages, monkeypatch):
    monkeypatch.setattr(outbox, "SHORTEST_HOLD_SECONDS", 0)
    rig.start(webhook(hook))
    for stage in (stages.crossed, stages.cleared, stages.again):
        rig.show(m=view(stage, age=2 * DAY, behind=True))
    assert (metric(rig.sender, "pending"), hook.taken) == (0, [])
    rig.show(m=view(stages.again, age=2 * DAY), other=view(stages.cleared, age=600))
    rig.drained()
    assert (story(hook.taken), story(hook.taken, "other")) == (
        ["crossed"],
        ["crossed", "recovered"],
    )
    (page,) = (page for page in hook.taken if page["monitor"] == "m")
    assert page["n"] == stages.again.reading().crossed_at
    assert page["time"] == pytest.approx(time.time() - 2 * DAY, abs=300)


def test_an_old_end_is_told_if_its_crossing_was_and_no_hold_is_for_ever(
    rig, hook, stages, monkeypatch
):
    monkeypatch.setattr(outbox, "LONGEST_HOLD_SECONDS", 0.2)
    rig.start(webhook(hook))
    rig.show(m=view(stages.crossed, age=DAY, behind=True))
    hook.wait(1)
    rig.show(m=view(stages.cleared, age=DAY, behind=True))
    assert story(hook.wait(2)) == ["crossed", "recovered"]


def test_pagerduty_resolves_what_it_triggered(rig, hook, stages):
    target = {"type": "pagerduty", "url": hook.url, "routing_key": "made-up-key"}
    rig.start(target | {"labels": {"severity": "warning"}})
    rig.show(**{MARKUP * 40: view(stages.again)})
    events = hook.wait(3)
    assert [event["event_action"] for event in events] == ["trigger", "resolve", "trigger"]
    assert events[0]["dedup_key"] == events[1]["dedup_key"] != events[2]["dedup_key"]
    assert {event["routing_key"] for event in events} == {"made-up-key"}
    payload = events[0]["payload"]
    assert (payload["source"], payload["severity"]) == ("pairwatch", "warning")
    assert payload["summary"].startswith(MARKUP)
    assert len(payload["summary"].encode()) <= 1024
    assert payload["custom_details"]["n"] == stages.crossed.reading().crossed_at
    assert b"made-up-key" not in rig.blobs["notify/pagerduty"]
    assert "made-up-key" in config(target).secrets


def test_teams_gets_a_card_of_plain_text(rig, hook, stages):
    rig.start({"type": "teams", "url": hook.url, "labels": {"team": "search"}})
    rig.show(**{MARKUP: view(stages.crossed)})
    (message,) = hook.wait(1)
    (attachment,) = message["attachments"]
    assert (message["type"], attachment["content"]["type"]) == ("message", "AdaptiveCard")
    assert attachment["contentType"] == "application/vnd.microsoft.card.adaptive"
    runs = [run for block in attachment["content"]["body"] for run in block["inlines"]]
    assert {run["type"] for run in runs} == {"TextRun"}
    title, verdict, footer = (run["text"] for run in runs)
    assert (title.replace("\u200b", ""), "{{" in title) == (f"{MARKUP} crossed", False)
    assert "the two distributions differ" in verdict
    assert footer.endswith("UTC, team=search")


@pytest.mark.parametrize("repeats", [1, 100])
def test_discord_gets_one_block_of_code_that_mentions_nobody(rig, hook, stages, repeats):
    rig.start({"type": "discord", "url": f"{hook.url}/hook?thread_id=7"})
    rig.show(**{MARKUP * repeats: view(stages.crossed)})
    (message,) = hook.wait(1)
    assert hook.calls[0].path == "/hook?thread_id=7&wait=true"
    assert message["allowed_mentions"] == {"parse": []}
    before, text, after = message["content"].split("```")
    assert (before, after) == ("", "")
    assert text.replace("\u200b", "").startswith(f"\n{MARKUP}")
    assert len(message["content"].encode("utf-16-le")) <= 2 * 2000


def test_a_new_target_hears_of_the_present_and_only_of_its_monitors(rig, hook, stages):
    odd = "m/<!channel>"
    rig.views = {odd: view(stages.again), "m/old": view(stages.cleared)}
    rig.views["other"] = view(stages.crossed)
    rig.start(webhook(hook, monitors="m"))
    rig.drained()
    (notification,) = hook.taken
    assert (notification["monitor"], notification["n"]) == (odd, stages.again.reading().crossed_at)
    assert notification["text"].startswith("m/&lt;!channel&gt; crossed: ")


def test_a_gates_name_stands_for_its_checks(rig, hook, stages):
    check = {"statistic": "mean", "x": "x", "y": "y", "limits": [-1, 1]}
    values = {"kafka": {"bootstrap.servers": NOWHERE}, "notify": [webhook(hook, monitors="g")]}
    values["gate"] = [{"name": "g", "topic": "t", "check": {"ms": check}}]
    views = {name: view(stages.crossed) for name in ("g.ms", "g.namesake")}
    views["g.ms"].gate = "g"
    with Notifier(parse(values, FIXTURES).notify, lambda: views, rig.blobs).running():
        hook.wait(1)
    assert "g.namesake" not in json.loads(rig.blobs["notify/webhook"])["queues"]
    assert [page["monitor"] for page in hook.taken] == ["g.ms"]


def test_retries_back_off_keep_their_id_and_follow_no_redirect(rig, hook, stages):
    statuses = iter([500, 307, 429, 400])
    hook.answer = lambda body: next(statuses, 200)
    sender = rig.start(webhook(hook))
    rig.show(m=view(stages.cleared))
    rig.drained()
    assert [call.body["sequence"] for call in hook.calls] == [1, 1, 1, 1, 1, 2]
    assert len({(call.path, call.body["id"]) for call in hook.calls[:5]}) == 1
    for attempt, (before, after) in enumerate(pairwise(hook.calls[:5])):
        assert after.time - before.time >= 0.75 * 0.02 * 2**attempt
    assert metric(sender, "failures_total") == 4


def test_a_hung_target_and_a_refused_notification_hold_up_no_other(rig, hook, stages):
    release = threading.Event()
    hook.answer = lambda body: 400 if body["monitor"] == "m" else 200
    with Hook() as hung:
        hung.answer = lambda body: release.wait() and 200
        rig.start(webhook(hung, name="hung", timeout=600), webhook(hook))
        try:
            rig.show(m=view(stages.again), other=view(stages.again))
            assert story(hook.wait(3), "other") == ["crossed", "recovered", "crossed"]
            assert hung.calls == []
        finally:
            release.set()
        assert story(hung.wait(6)) == ["crossed", "recovered", "crossed"]


def test_a_full_disk_stops_no_notification_and_a_repeat_has_the_same_id(rig, hook, stages):
    rig.start(webhook(hook))
    rig.blobs.full = True
    rig.show(m=view(stages.crossed))
    hook.wait(1)
    rig.stop()
    rig.start(webhook(hook))
    first, second = hook.wait(2)
    assert first == second


def test_a_full_queue_loses_no_verdict(rig, hook, stages, monkeypatch):
    monkeypatch.setattr(outbox, "MAX_QUEUED", 2)
    hook.answer = lambda body: 503
    sender = rig.start(webhook(hook))
    for run in range(1, 30):
        rig.show(m=view(stages.crossed, run, run - 1))
    assert metric(sender, "pending") == 3
    hook.answer = lambda body: 200
    wait_until(lambda: hook.taken and hook.taken[-1]["run"] == 29)
    assert story(hook.taken) == ["crossed", "reset"] * 3 + ["crossed"]


def test_only_the_active_replica_sends_and_the_next_goes_on_from_it(rig, hook, stages):
    leader = ["a"]
    replicas = {
        name: rig.start(webhook(hook, labels={"by": name}), active=lambda n=name: leader == [n])
        for name in "ab"
    }
    for name, stage in zip("aba", (stages.crossed, stages.cleared, stages.again), strict=True):
        leader[:], rig.sender = [name], replicas[name]
        rig.show(m=view(stage))
        rig.drained()
        rig.sender.look()
        leader.clear()
        rig.sender.look()
    assert [(n["sequence"], n["labels"]["by"]) for n in hook.taken] == [*enumerate("aba", 1)]


def test_alertmanager_is_reminded_and_gets_time_to_page_before_the_end(rig, hook, stages):
    rig.start({"type": "alertmanager", "url": hook.url, "hold": 0.3, "resend_interval": 0.01})
    rig.show(m=view(stages.cleared), other=view(stages.again))
    rig.drained()
    hook.wait(len(hook.taken) + 2)
    assert {call.path for call in hook.calls} == {"/api/v2/alerts"}
    sent = [(call.time, alert) for call in hook.calls for alert in call.body]
    (began, firing), (ended, end) = (s for s in sent if s[1]["labels"]["monitor"] == "m")
    assert ended - began >= 0.3
    assert end["startsAt"] == firing["startsAt"] <= end["endsAt"] < firing["endsAt"]
    reminders = [alert for _, alert in sent if alert["labels"]["monitor"] == "other"]
    assert {alert["annotations"]["n"] for alert in reminders} == {
        str(stages.again.reading().crossed_at)
    }
    assert reminders[-1]["endsAt"] > reminders[0]["endsAt"]


def test_tls_needs_a_trusted_authority(rig, stages, tmp_path):
    files = certificate(tmp_path)
    with Hook(Tls(*files)) as hook:
        login = hook.url.replace("//", "//me:p%40ss@")
        sender = rig.start(
            webhook(hook, name="doubting"), webhook(hook, url=login, ca=str(files[0]))
        )
        rig.show(m=view(stages.crossed))
        wait_until(lambda: metric(sender, "failures_total") and hook.calls)
    assert [call.headers["Authorization"] for call in hook.calls] == ["Basic bWU6cEBzcw=="]


@pytest.mark.parametrize("version", range(1, outbox.VERSION + 1))
def test_every_stored_format_is_read(rig, hook, stages, version):
    rig.blobs["notify/webhook"] = (FIXTURES / f"outbox-{version}.json").read_bytes()
    rig.views = {"m": view(stages.new, 2, 1)}
    rig.start(webhook(hook))
    notifications = hook.wait(2)
    assert [(n["incident"], n["n"]) for n in notifications] == [("0123456789abcdef" * 2, 400)] * 2
    assert story(notifications) == ["crossed", "reset"]


STORED = (FIXTURES / "outbox-1.json").read_bytes()
NEWER = "saved by a newer release .* install a newer pairwatch$"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b'{"version":99}', NEWER),
        *(
            (STORED.replace(key, b'"future":1,' + key, 1), NEWER)
            for key in (b'"version"', b'"crossings"', b'"incident"')
        ),
        (b"{", "damaged"),
    ],
    ids=["version", "field", "field of a position", "field of a notification", "cut short"],
)
def test_unreadable_progress_is_named_and_kept(rig, hook, data, cause):
    rig.blobs["notify/webhook"] = data
    with pytest.raises(UserError, match=cause):
        rig.start(webhook(hook))
    assert rig.blobs == {"notify/webhook": data}
