"""Every key of a suite and of a case: evalrun's name, its meaning, and how others spell it."""

from typing import Any

from runner.suite.read.vocabulary import Key, Vocabulary

Schema = dict[str, Any]

TEXT: Schema = {"type": ["string", "number"]}
FLAG: Schema = {"type": "boolean"}
COUNT: Schema = {"type": "integer", "minimum": 0}
SHARE: Schema = {"type": "number", "minimum": 0, "maximum": 1}
POSITIVE: Schema = {"type": "number", "exclusiveMinimum": 0}
SECONDS: Schema = {"type": ["number", "string"], "exclusiveMinimum": 0}
OBJECT: Schema = {"type": "object"}
VARIABLES: Schema = {
    "type": "object",
    "additionalProperties": {"type": ["string", "number", "boolean"]},
}


def ref(name: str) -> Schema:
    return {"$ref": f"#/$defs/{name}"}


def one_or_more(item: Schema) -> Schema:
    return {"anyOf": [item, {"type": "array", "items": item}]}


TEXTS = one_or_more(TEXT)

SETTINGS = (
    Key("checks", "What must be true of a trial.", one_or_more(ref("check")),
        "assertions expectations expected_behavior expected_behaviors expected_behaviour "
        "expected_behaviours rubric rubrics assert asserts graders validators criteria "
        "success_criteria pass_criteria acceptance_criteria evaluation_criteria grading_criteria "
        "expected_outcomes global_assertions common_assertions scorers evaluators "
        "required_behavior required_behaviors required_behaviours outcome_expectations"),
    Key("tags", "Labels for --tag.", TEXTS, "tag"),
    Key("files", "Files and folders to put in the workspace.", one_or_more(ref("file")),
        "input_files fixtures fixture attachments workspace"),
    Key("setup", "Scripts to run in the workspace before the agent.", one_or_more(ref("script"))),
    Key("teardown", "Scripts to run after the checks.", one_or_more(ref("script"))),
    Key("solution", "Scripts that do the task. Only `evalrun prove` runs them.",
        one_or_more(ref("script"))),
    Key("env", "Environment variables for the agent and for scripts.", VARIABLES),
    Key("container", "The case's own image or Dockerfile, user and limits.", ref("container"),
        is_common_word=True),
    Key("runs", "How many trials to run.", COUNT | {"minimum": 1}, "iterations trials"),
    Key("pass_rate", "The share of trials that must pass.", SHARE, "accuracyThreshold"),
    Key("pass_score", "The weighted score at which a trial passes.", SHARE, "passThreshold"),
    Key("model", "The model, unless --model is given.", TEXT, "default_model"),
    Key("provider", "Whose API serves the model in a tool loop.", TEXT),
    Key("timeout", "Seconds for a trial, or a time such as 5m.", SECONDS,
        "timeout_seconds timeout_sec timeout_s"),
    Key("timeout_ms"),
    Key("max_turns", "Stop the agent after this many turns.", COUNT | {"minimum": 1}),
    Key("allowed_tools", "The only tools that the agent may use.", TEXTS),
    Key("disallowed_tools", "Tools to take away.", TEXTS),
    Key("append_system_prompt", "Text to add to the system prompt.", TEXT),
    Key("history", "A Claude Code session file that the prompt continues.", TEXT, "history_file"),
    Key("plugins", "Plugin folders to load as well.", TEXTS),
    Key("mcp_servers", "MCP servers for the agent, by name.",
        OBJECT | {"additionalProperties": ref("server")}),
    Key("mocks", "Commands and MCP tools with fixed replies, or folders of such tools.",
        one_or_more({"anyOf": [ref("mock"), ref("command_mock")]})),
    Key("answers", "Replies to the agent's questions, by a phrase of each question.",
        OBJECT | {"additionalProperties": {"anyOf": [TEXTS, FLAG]}}, is_common_word=True),
    Key("user", "Who the user is, for a model to play.", ref("user"), is_common_word=True),
    Key("start_page", "The page that a browser case opens first.", TEXT, "start_url"),
    Key("apps", "The only desktop apps that the agent may act on.", TEXTS),
    Key("externalHost", "The desktop app's driver and its options.", ref("externalHost")),
    Key("mcpHostConfig", also="llmHostConfig"),
)  # fmt: skip
"""The keys that can be set on one case, or under `defaults` for all cases."""

DEFAULTS = Vocabulary(*SETTINGS)

CASE = Vocabulary(
    Key("id", "Names the case in results and for --case.", TEXT, "eval_id case_id test_id"),
    Key("name", also="eval_name"),
    Key("prompt", "What the user says.", TEXT,
        "query question user_prompt user_query user_input user_message instruction task input "
        "request utterance text scenario q trigger_prompt"),
    Key("followups", "What the user says next, turn by turn.", TEXTS, "follow_up"),
    Key("turns", "All that the user says, in place of prompt and followups.", TEXTS,
        "messages conversation prompts"),
    Key("state_prefix"),
    Key("expected_output", "Background for the judge; judged itself if there is no check.", TEXT,
        "ground_truth expected_answer expected_result expected_response expected_outcome "
        "reference_answer canonicalAnswer ideal outcome"),
    Key("should_trigger", "Whether the skill should fire.", FLAG,
        "should_fire should_activate should_invoke should_load should_use_skill expect_trigger "
        "expected_trigger expect_activation trigger triggers"),
    Key("should_not_trigger", also="negative is_negative"),
    Key("skill", "The skill that should_trigger is about, where there are several.", TEXT,
        "skill_name target_skill"),
    Key("expected_skill", "The skill that should win this query; null for none.",
        {"type": ["string", "array", "null"]}, "expected_skills expected_route expect_skill"),
    Key("acceptable_skills", "Other skills that may fire in its place.", TEXTS,
        "acceptable_alternative acceptable_alternatives"),
    Key("forbidden_skills", "Other skills that must not fire.", TEXTS,
        "forbidden_skill also_should_not_trigger must_not_trigger must_not_fire should_not_fire "
        "should_not_activate should_not_invoke unexpected_skills"),
    Key("expect", also="expected"),
    Key("expected_script"),
    Key("expectedCall", also="expectedCalls"),
    Key("call", "One call to the suite's MCP server, with no model.", ref("direct_call")),
    Key("toolName"),
    Key("args"),
    Key("mode"),
    Key("type", also="label kind"),
    Key("judgeReps"),
    *SETTINGS,
    notes="route skills baseline_output with_skill_output",
)  # fmt: skip

SUITE = Vocabulary(
    Key("name", "The suite's name.", TEXT, "suite suite_name"),
    Key("skill", "The skill under test: its folder, or its name.", TEXT, "skill_name"),
    Key("plugin", "The plugin under test: its folder.", TEXT),
    Key("skill_path", also="skill_dir"),
    Key("cases", "Tasks: each a prompt and checks.", {"type": "array", "items": ref("case")},
        "evals tests tasks scenarios output_evals test_cases eval_cases evaluations stimuli"),
    Key("triggers", "Queries on which the skill should or should not fire.",
        {"type": "array", "items": ref("trigger")},
        "trigger_evals eval_queries queries trigger_queries trigger_tests trigger_cases eval_set"),
    Key("should_trigger",
        also="positive positives should_trigger_prompts should_trigger_queries should_fire "
        "should_activate positive_cases positive_prompts positive_queries positive_triggers "
        "should"),
    Key("should_not_trigger",
        also="negative negatives should_not_trigger_prompts should_not_trigger_queries "
        "should_not_fire should_not_activate shouldnt_trigger negative_cases negative_prompts "
        "negative_queries negative_triggers near_neighbor near_neighbors near_miss near_misses "
        "should_not"),
    Key("skills"),
    Key("defaults", "Settings for every task.", ref("defaults"), "defaultTest"),
    Key("packages", "What the skill needs installed in the container.", ref("packages")),
    Key("include", "What the project's snapshot keeps besides tracked files.", ref("include")),
    Key("network", "Whether trials can reach the network.", {"enum": ["full", "none"]}),
    Key("allow_hosts", "Hosts that a trial with no network may still reach.", TEXTS),
    Key("base_url", "The site that browser cases open.", TEXT),
    Key("server", "The MCP server under test.", ref("server")),
    *SETTINGS,
    notes="results",
)  # fmt: skip

FILE = Vocabulary(
    Key(
        "path", "Where it goes in the workspace.", TEXT, "dest to destination target name filename"
    ),
    Key("source", "The file or folder to copy, if not at the same path.", TEXT, "src from"),
    Key("content", "The file's text, in place of a source.", TEXT, "contents"),
)

SCRIPT = Vocabulary(
    Key("run", "Shell text.", TEXT, "command cmd"),
    Key("script", "A script file beside the suite.", TEXT, "file path"),
    Key("timeout", "Seconds; 120 unless given.", SECONDS),
)

SERVER = Vocabulary(
    Key("command", "The program of a stdio server.", TEXT),
    Key("args", "Its arguments.", {"type": "array", "items": TEXT}),
    Key("env", "Its environment variables.", VARIABLES),
    Key("url", "The address of an HTTP server.", TEXT, "serverUrl"),
    Key("headers", "Headers to send to it.", VARIABLES),
    notes="type transport",
)

MOCK = Vocabulary(
    Key("server", "The MCP server's name.", TEXT),
    Key("name", "The tool's name.", TEXT, "tool"),
    Key("reply", "Its result; {{input.x}} is filled in.", {}),
    Key("description", "What the model is told of it.", TEXT),
    Key("input_schema", "The JSON Schema of its input.", OBJECT),
    Key("is_error", "Whether the result is an error.", FLAG, "error"),
    Key("expect"),
    Key("type"),
    Key("abort_when"),
)

COMMAND_REPLY = Vocabulary(
    Key("reply", "What it prints. A mapping or a list is printed as JSON.", {}, "stdout output"),
    Key("stderr", "What it prints on standard error.", TEXT),
    Key("exit_code", "Its exit code; 0 unless given.", COUNT | {"maximum": 255}, "exit"),
)
COMMAND_MOCK = Vocabulary(
    Key("command", "The program's name, such as gh.", TEXT),
    Key("match", "A regex over its arguments, joined by spaces.", TEXT),
    *COMMAND_REPLY.keys,
    Key(
        "replies",
        "A reply for each call in turn. The last one repeats.",
        {"type": "array", "items": ref("command_reply"), "minItems": 1},
    ),
)
USER = Vocabulary(
    Key("description", "Who the user is, and how they answer.", TEXT, "persona"),
    Key("facts", "What the user knows, and tells only when asked.", {"anyOf": [TEXTS, OBJECT]}),
    Key("goal", "When the user is satisfied; by default, when the prompt is done.", TEXT),
    Key("max_turns", "The most replies that it gives; 10 unless given.", COUNT | {"minimum": 1}),
)
DIRECT_CALL = Vocabulary(
    Key("tool", "The tool's name.", TEXT, "name"), Key("arguments", "Its input.", OBJECT, "args")
)

CONTAINER = Vocabulary(
    Key("image", "An image to run in. It needs neither Python nor the agent.", TEXT),
    Key("dockerfile", "A Dockerfile to build the image from, or its folder.", TEXT),
    Key("context", "The folder that it copies from; by default its own.", TEXT),
    Key("skills", "The folder in the context that is left empty for a baseline.", TEXT),
    Key("build_timeout", "Seconds for the build.", SECONDS),
    Key("workdir", "The agent's working folder; by default the image's.", TEXT),
    Key("user", "Who the agent and scripts run as; by default the image's user.", TEXT),
    Key("cpus", "The most processors that it may keep busy.", POSITIVE),
    Key("memory", "Its memory in megabytes, or a size such as 4G.", TEXT, "memory_mb"),
    Key("network", "Whether the agent can reach the network.", {"enum": ["full", "none"]}),
    Key("project", "Whether the project is copied in; true unless given.", FLAG),
)

PACKAGES = Vocabulary(
    Key("apt", "Debian packages.", TEXTS),
    Key("pip", "Python packages.", TEXTS),
    Key("npm", "Node packages.", TEXTS),
)

INCLUDE = Vocabulary(
    Key("ignored", "Files that git ignores.", FLAG),
    Key("env_files", ".env files.", FLAG),
    Key("agent_config", "CLAUDE.md, AGENTS.md, .claude/ and .mcp.json.", FLAG),
    Key("git_history", "The repository's commits.", FLAG),
)
