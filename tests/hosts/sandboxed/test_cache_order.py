"""What parallel trials share is written to the prompt cache once."""

from runner.scripted.cache import PromptCache
from runner.scripted.script import Reply


def test_only_the_first_trial_writes_the_shared_prefix(run_suite, model):
    model(Reply("done", delay=1)).cache = PromptCache()
    queries = [{"query": f"Query {n}", "should_trigger": False, "runs": 1} for n in range(3)]
    done = run_suite("local", {"triggers": queries}, "--jobs", 3)
    assert sorted(it["usage"]["cache_read_tokens"] > 5000 for it in done.trials) == [
        False,
        True,
        True,
    ]
    assert 0.4 < done.json["summary"]["cache_hit_rate"] < 0.67
    assert "of input from the prompt cache" in done.stderr


def test_local_repeats_send_the_same_request(run_suite, model):
    api = model("done")
    queries = [{"query": f"Query {n}", "should_trigger": False, "runs": 2} for n in range(3)]
    run_suite("local", {"triggers": queries}, "--jobs", 1)
    assert len({str(request.body["messages"]) for request in api.requests}) == 3
