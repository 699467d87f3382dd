"""report.html in real Chromium."""

import shutil

import pytest

from runner.report.writer import write_reports
from runner.text import printable
from runner.trace import AssistantEvent, Delegation, DelegationResult, Failure
from tests.report import samples
from tests.report.samples import HOSTILE, Run, call, check


@pytest.fixture
def show(page):
    def open_report(run, result=None, fragment=""):
        write_reports(run.folder, result or run.finish())
        page.goto((run.folder.path / "report.html").as_uri() + fragment)
        return page

    return open_report


def listed(page):
    return page.locator(".case .id").all_text_contents()


def style(locator, name):
    return locator.evaluate("(node, name) => getComputedStyle(node)[name]", name)


def open_everything(page):
    while (closed := page.locator("details:not([open]) > summary")).count():
        closed.first.press("Enter")
        page.evaluate("new Promise(requestAnimationFrame)")


def test_the_verdict_comes_first_then_what_to_look_at_then_failures(show):
    page = show(samples.mixed_run())
    sections = page.locator("main > section").evaluate_all("all => all.map(node => node.id)")
    assert sections == ["verdict", "findings", "cases", "provenance"]
    assert "Not fully measured 1 of 6 cases passed" in page.text_content("h1")
    assert page.locator(".finding .title").all_text_contents() == [
        "Not measured: timeout",
        "Breaking changes come first",
        "Ungraded: Reads well",
    ]
    assert listed(page) == ["changelog", "slow", "slower", "prose", "later", "tidy"]


def test_an_error_differs_from_a_failure_in_sign_shape_and_colour(show):
    page = show(samples.mixed_run())
    failed, error = (page.locator(f".case .mark.{status}").first for status in ("failed", "error"))
    assert failed.text_content() != error.text_content()
    for name in ("borderRadius", "backgroundColor"):
        assert style(failed, name) != style(error, name)


def test_cases_are_filtered_by_status_tag_and_text(show):
    page = show(samples.mixed_run())
    page.get_by_role("button", name="error 2").click()
    assert listed(page) == ["slow", "slower"]
    page.get_by_role("button", name="all 6").click()
    page.select_option("select", "smoke")
    assert listed(page) == ["changelog", "tidy"]
    page.fill("input", "changelog.MD 1.2")
    assert listed(page) == ["changelog"]
    page.fill("input", "nothing like it")
    assert page.is_visible("text=No case matches.")

    page.locator("#findings").get_by_role("link", name="slower").click()
    assert "Raise --timeout" in page.inner_text(".case[open] .problem")


def test_a_trial_shows_its_evidence_timeline_and_artifacts(show):
    page = show(samples.mixed_run(), fragment="#case-0")
    trial = page.locator(".trial")
    assert "They are listed last." in trial.locator(".checks .failed").first.inner_text()
    assert trial.locator(".fired .firing").text_content() == "fired release-notes"
    assert trial.locator(".delegation .tool b").all_text_contents() == ["Bash"]
    assert trial.locator(".diff .removed").text_content() == "-Soon\n"
    for wanted in ("529", "Refused hosts: docs.test", "Denied tools: WebFetch", "session-7"):
        assert wanted in trial.inner_text()
    assert "Tokens out100Cost$0.02Judge$0.004" in trial.locator(".figures").text_content()

    trial.locator(".delegation .tool summary").click()
    trial.locator("pre", has_text="a1b2c3 Drop 3.9").wait_for()
    link = trial.get_by_role("link", name="messages.jsonl").get_attribute("href")
    assert link == "./trials/changelog/with_skill-1/messages.jsonl"


def test_the_page_needs_no_other_file(show, tmp_path):
    run = samples.mixed_run()
    page, requests = show(run), []
    alone = tmp_path / "alone.html"
    shutil.move(run.folder.path / "report.html", alone)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(alone.as_uri() + "#case-0")
    widths = page.locator(".trial img").evaluate_all(
        "all => Promise.all(all.map(i => (i.loading = 'eager', i.decode()).then(() => i.width)))"
    )
    assert len(widths) == 3
    assert all(widths)
    assert {url.partition("#")[0] for url in requests if url[:5] != "data:"} == {alone.as_uri()}


def test_an_image_that_found_no_room_is_shown_from_the_folder(show, monkeypatch):
    monkeypatch.setattr("runner.report.html.page.PAGE_IMAGES", 0)
    image = show(samples.mixed_run(), fragment="#case-0").locator(".film img").first
    image.scroll_into_view_if_needed()
    assert image.get_attribute("src").endswith("screenshots/1.png")
    assert image.evaluate("image => image.decode().then(() => image.naturalWidth)") == 64


def test_the_film_strip_enlarges_and_steps_by_keyboard(show):
    page = show(samples.mixed_run(), fragment="#case-0")
    page.locator(".film button").first.press("Enter")
    assert page.text_content("figcaption") == "1. Bash git log v1.1.."
    page.keyboard.press("ArrowRight")
    assert page.text_content("figcaption").startswith("2. WebFetch")
    page.keyboard.press("Escape")
    page.locator("dialog").wait_for(state="detached")


def test_interleaved_executors_each_keep_their_own_steps(show):
    run = Run()
    events = [
        Delegation(executor_id="a", instruction="first"),
        Delegation(executor_id="b", instruction="second"),
        AssistantEvent(executor_id="b", content="from b"),
        AssistantEvent(executor_id="a", content="from a"),
        DelegationResult(executor_id="a", summary="stuck", status="blocked"),
        Delegation(executor_id="a", instruction="again"),
        AssistantEvent(executor_id="a", content="from a, later"),
    ]
    run.task("case", check("x", "passed"), events=events)
    boxes = show(run, fragment="#case-0").locator(".delegation").all()
    assert [box.locator(".message").all_text_contents() for box in boxes] == [
        ["first", "from a", "blocked stuck"],
        ["second", "from b"],
        ["again", "from a, later"],
    ]


def test_a_subagent_is_nested_under_the_call_that_started_it(show):
    run = Run()
    started, ended = call(1, "Agent", {"prompt": "look"}, "found")
    events = [
        started,
        *call(2, "Read", {}, "text"),
        Delegation(executor_id="call-1", instruction="look"),
        *call(3, "Grep", {}, "match", "call-1"),
        ended,
    ]
    run.task("case", check("x", "passed"), events=events)
    first = show(run, fragment="#case-0").locator("li.call").first
    assert first.locator(".tool b").all_text_contents() == ["Agent", "Grep"]


def test_a_trial_that_ran_out_of_turns_is_not_shown_as_an_error(show):
    run = Run()
    run.task("case", check("x", "failed"), failure=Failure(kind="max_turns", message="5 turns."))
    page = show(run, fragment="#case-0")
    assert page.text_content(".notice") == "Max turns: 5 turns."
    assert not page.locator(".problem").count()


def test_cases_and_trials_are_reached_by_keyboard(show):
    page = show(samples.trigger_run())
    for key in ("/", *"ship", "Tab", "Enter"):
        page.keyboard.press(key)
    assert listed(page) == ["ship"]
    assert "Instead: ran Bash" in page.inner_text(".trial")
    page.get_by_role("tab", selected=True).press("ArrowLeft")
    assert "Instead: used review" in page.inner_text(".trial")

    page.fill("input", "")
    for key in ("Tab", "j", "j", "k"):
        page.keyboard.press(key)
    assert page.text_content(":focus .id") == "notes"


def test_a_trigger_rate_is_drawn_where_it_lies_against_the_threshold(show):
    page = show(samples.trigger_run())
    row = page.locator(".plot-row", has_text="summarise what we shipped")
    track, point, span = (
        row.locator(part).bounding_box() for part in (".track", ".point", ".range")
    )
    places = (point["x"] + point["width"] / 2, span["x"], span["x"] + span["width"])
    shares = [(place - track["x"]) / track["width"] for place in places]
    assert shares == pytest.approx([1 / 3, 0.0615, 0.7923], abs=0.01)
    assert page.locator("#triggers h3").all_text_contents() == [
        "Should fire release-notes: at least 50%",
        "Should not fire: under 50%",
        "Should fire review: at least 50%",
    ]


def test_skills_come_worst_first_and_lead_to_their_files_and_cases(show):
    page = show(*samples.repository_run())
    assert page.locator(".skill b").all_text_contents() == ["skill-0", "skill-1", "skill-2"]
    page.locator(".skill > summary").first.click()
    assert page.text_content(".skill-files .unused code") == "references/api.md"
    page.get_by_role("link", name="Show its 4 cases").click()
    assert {case_id.split("/")[1] for case_id in listed(page)} == {"skill-0"}


def test_routing_is_a_ranked_list_that_links_to_the_queries(show):
    page = show(*samples.repository_run())
    assert page.locator(".route b").all_text_contents() == [
        "skill-1 took queries meant for skill-0",
        "skill-2 was chosen for near misses of skill-1, which is no fault",
    ]
    page.locator(".route a").first.click()
    assert page.text_content(".selector") == "--case a-plugin-with-a-long-name/skill-0/trigger-0"
    cut = "ids => ids.some(id => id.scrollWidth > id.clientWidth)"
    assert not page.locator(".case .id").evaluate_all(cut)


def test_arms_stand_side_by_side_with_their_difference_in_words(show):
    page = show(samples.baseline_run())
    assert page.locator(".arms thead th").all_text_contents()[1:] == ["with_skill", "without_skill"]
    score = page.locator(".gap-row.good")
    assert score.locator("b, .figure").all_text_contents() == ["+0.44", "more than noise"]
    assert "Tokens" in page.text_content(".gap-row.bad")
    assert "cannot tell with_skill from without_skill" in page.text_content(".remarks")


def test_a_desktop_run_says_that_it_was_not_isolated(show):
    run = samples.mixed_run()
    setup = {"host": "desktop", "details": {"driver": "anthropic.claude.chat.desktop-app.macos"}}
    page = show(run, run.finish(isolation="none", setup=setup))
    assert "This host is not isolated" in page.text_content("#verdict")
    for wanted in ("Driveranthropic.claude.chat", "stdout, high confidence", "timeout (2)"):
        assert wanted in page.text_content("#provenance")


def test_hostile_text_stays_text(show):
    page = show(*samples.hostile_run())
    open_everything(page)
    assert page.evaluate("window.pwned") is None
    assert page.locator("main script, main img:not([src^='data:image/svg'])").count() == 0
    assert not page.locator("a[href$='.html'], a[href$='.svg'], a[href^=http]").count()
    for place in (".suite", ".id", ".answer", ".checks .evidence", ".tool pre >> nth=1"):
        assert page.locator(place).first.text_content() == printable(HOSTILE)


def test_the_theme_follows_the_system_and_can_be_switched(show):
    page = show(samples.mixed_run())
    light = style(page.locator("body"), "backgroundColor")
    page.emulate_media(color_scheme="dark")
    assert style(page.locator("body"), "backgroundColor") != light
    page.get_by_role("button", name="Light / dark").click()
    assert style(page.locator("body"), "backgroundColor") == light


@pytest.mark.parametrize("sample", [samples.mixed_run, samples.trigger_run, samples.baseline_run])
def test_nothing_overflows_a_phone(show, page, sample):
    page.set_viewport_size({"width": 360, "height": 700})
    show(sample(), fragment="#case-0")
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_three_thousand_trials_open_in_under_two_seconds(show, page):
    run = Run()
    events = [event for n in range(6) for event in call(n, "Read", {"path": "a"}, "x" * 2000)]
    trial = run.task("0", check("x", "failed", "why"), events=events)
    first = run.cases["0"]
    run.cases = {str(n): first.replace(id=str(n), skill=f"skill-{n % 160}") for n in range(3000)}
    run.trials = [trial.replace(case_id=case_id) for case_id in run.cases]
    devtools = page.context.new_cdp_session(page)
    # The thread's own clock, which other tests running beside this one do not slow.
    devtools.send("Performance.enable", {"timeDomain": "threadTicks"})
    show(run, fragment="#case-0")
    assert page.text_content("#case-0 .evidence") == "why"
    metrics = {m["name"]: m["value"] for m in devtools.send("Performance.getMetrics")["metrics"]}
    assert 0 < metrics["TaskDuration"] < 2

    page.goto(page.url.replace("#case-0", "#case-2999"))
    assert page.text_content("#case-2999 .evidence") == "why"
