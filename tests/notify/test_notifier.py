import datetime
import threading
import time
from contextlib import contextmanager

import pytest

from spmsd._support.settings_file import convert
from spmsd.monitor.alerts import alert
from spmsd.notify.attempt import Attempt
from spmsd.notify.folding import Folding
from spmsd.notify.notifier import Notifier
from spmsd.notify.outbox import FILE_NAME, Outbox, Period, load_outbox, save_outbox
from spmsd.notify.settings import AddressSettings, NotifySettings
from spmsd.notify.wording import Message, alert_message
from spmsd_client._support.errors import UserError
from tests.notify.receivers import PASSWORD, Webhook, mail_server
from tests.support import wait_for

SOURCE = {
    "last_particle_time": 1.7e9,
    "last_particle_age_s": 7200,
    "hit_rate": 0.2,
    "pos": {"calibrated_share": 0.98},
    "neg": {"calibrated_share": None},
}
STATUS = {"totals": {"published": 5000, "lost": 3}, "alerts": [], "sources": {"spams": SOURCE}}


def change(firing, name="disk_full", source=""):
    return alert(name, firing, source, 1.7e9, None, "What to check.")


@contextmanager
def running(folder, active=(), **settings):
    notifier = Notifier(folder)
    notifier.configure(NotifySettings(station="pier", **settings), active)
    thread = threading.Thread(target=notifier.run, args=(lambda: STATUS,))
    thread.start()
    try:
        yield notifier
    finally:
        notifier.close()
        thread.join()


def outcome(url):
    attempt = Attempt(NotifySettings((url,)).addresses()[0], Message("title", "body"), "pier")
    assert attempt.is_over(wait_s=60)
    return attempt.fault


def test_each_address_gets_the_alerts_that_it_chose(tmp_path):
    with (
        Webhook() as hook,
        mail_server() as (url, mails),
        running(
            tmp_path, urls=(hook.url,), alerts=("faults",), address=(AddressSettings(url, ("plumes",)),)
        ) as notifier,
    ):
        notifier.tell(change(True, "ship_plume", "码头 <b>\r\nBcc: x@example.org"))
        notifier.tell(change(True))
        notifier.tell(change(False))
        assert [hook.next()["title"] for _ in range(2)] == [
            "spmsd pier: The disk is full",
            "spmsd pier: Over: The disk is full",
        ]
        mail = mails.get(timeout=60)
    assert mail["Subject"].startswith("spmsd pier: Ship plume (码头")
    assert mail["Bcc"] is None
    assert "What to check." in mail.get_body(("plain",)).get_content()
    assert hook.received.empty() and mails.empty()


def test_a_message_outlasts_a_dead_link_and_a_restart_and_arrives_once(tmp_path, capsys):
    hook = Webhook()
    with running(tmp_path, urls=(hook.url,)) as notifier:
        notifier.tell(change(True))
        wait_for(lambda: notifier.status() and notifier.status()[0]["fault"])
        assert "refused" in notifier.status()[0]["fault"]
        assert PASSWORD not in repr((notifier.status(), capsys.readouterr(), (tmp_path / FILE_NAME).read_text()))
    with hook:
        with running(tmp_path, [change(True)], urls=(hook.url,)) as notifier:
            notifier.tell(change(True))
            assert "disk_full firing" in hook.next()["message"]
        # The alert has ended while the notifier was away.
        with running(tmp_path, urls=(hook.url,)):
            assert "disk_full resolved" in hook.next()["message"]
    assert hook.received.empty()
    assert not any(load_outbox(tmp_path / FILE_NAME).waiting.values())


def test_a_corrected_address_hears_of_what_is_firing(tmp_path):
    with Webhook() as hook, running(tmp_path, [change(True)], urls=(Webhook().url,)) as notifier:
        notifier.configure(NotifySettings((hook.url,)), [change(True)])
        assert "disk_full firing" in hook.next()["message"]


def test_a_long_backlog_comes_as_one_message(tmp_path):
    with Webhook() as hook:
        with running(tmp_path, [change(True, source=f"s{number}") for number in range(30)], urls=(hook.url,)):
            assert "30 messages" in hook.next()["title"]
        assert hook.received.empty()


def test_the_daily_summary_comes_once_even_if_its_hour_was_missed(tmp_path):
    period = Period(time.time() - 3 * 86400, {"published": 1000, "lost": 1}, {"ship_plume": 4})
    save_outbox(tmp_path / FILE_NAME, Outbox(period=period))
    at = f"{datetime.datetime.now() - datetime.timedelta(hours=2):%H:%M}"
    with Webhook() as hook, running(tmp_path, urls=(hook.url,), daily_summary_at=at):
        body = hook.next()["message"]
    for words in ("4,000 particles, 2 lost", "Ship plume (4 times)", "2 h ago", "98% of pos", "hit rate 20%"):
        assert words in body
    assert hook.received.empty()
    assert load_outbox(tmp_path / FILE_NAME).period.since == pytest.approx(time.time(), abs=120)


def told(changes_at_s, until_s):
    folding, messages = Folding(), []
    for second in range(until_s):
        news = list(folding.due(second, 600))
        if second in changes_at_s:
            news.append(folding.take(change(changes_at_s.index(second) % 2 == 0), second, 600))
        messages += [(second, each.alert.state, each.changes) for each in news if each]
    return messages, folding


def test_a_flapping_alert_is_folded_into_one_message():
    messages, folding = told(list(range(0, 400, 20)), 2000)
    assert messages == [(0, "firing", 1), (20, "resolved", 1), (980, "resolved", 18)]
    assert not folding.courses
    assert "fired 9 times" in alert_message(change(False), 18, 0).body


def test_an_alert_that_never_settles_is_told_hourly_and_a_rare_one_at_once():
    assert [second for second, _, _ in told(list(range(0, 8000, 50)), 8000)[0]] == [0, 50, 3700, 7300]
    assert [second for second, _, _ in told([0, 100, 1000, 1010], 2000)[0]] == [0, 100, 1000, 1010]


def test_failures_are_told_in_our_own_words():
    with Webhook(status=500) as hook, mail_server() as (url, _):
        assert outcome(hook.url) == "the server answered with HTTP status 500"
        assert outcome(url.replace(PASSWORD, "wrong")) == "the user, password or token was not accepted"
    assert "does not understand" in outcome(f"nosuch://{PASSWORD}")


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"urls": f"user:{PASSWORD}@host"}, "not an Apprise URL"),
        ({"address": {"url": PASSWORD}}, "not an Apprise URL"),
        ({"alerts": "mass_drif"}, "did you mean mass_drift"),
        ({"alerts": f"json://{PASSWORD}"}, "is no alert"),
        ({"daily_summary_at": "25:00"}, "time of day"),
    ],
)
def test_mistakes_are_named_without_the_password(values, words):
    with pytest.raises(UserError, match=words) as refusal:
        convert(values, NotifySettings, "spmsd.toml")
    assert PASSWORD not in str(refusal.value)


def test_a_damaged_outbox_is_set_aside_and_a_newer_one_refused(tmp_path):
    (tmp_path / FILE_NAME).write_text('{"version": 1, "wai')
    assert load_outbox(tmp_path / FILE_NAME) == Outbox()
    assert (tmp_path / "notifications.damaged-1.json").exists()
    (tmp_path / FILE_NAME).write_text('{"version": 2, "waiting": 1}')
    with pytest.raises(UserError, match="newer spmsd"):
        load_outbox(tmp_path / FILE_NAME)
