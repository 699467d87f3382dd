"""The settings of a Harbor task. A key that evalrun cannot honour is refused by name."""

from dataclasses import dataclass

from runner.suite.checks import Placement
from runner.suite.model import Container
from runner.suite.read import container
from runner.suite.read.node import Node
from runner.suite.read.settings import variables
from runner.suite.read.vocabulary import Fields, Key, Vocabulary, did_you_mean
from runner.suite.variables import required_names

_DEFAULT_TIMEOUT_S = 600

_TASK = Vocabulary(
    *(Key("agent"), Key("verifier"), Key("environment", also="sandbox")),
    *(Key("solution", also="oracle"), Key("metadata")),
    notes="task source",
)
_AGENT = Vocabulary(Key("timeout_sec"), Key("user"), Key("network_mode"))
_VERIFIER = Vocabulary(*_AGENT.keys, Key("env"))
_SOLUTION = Vocabulary(Key("env"))
_ENVIRONMENT = Vocabulary(
    *(Key("docker_image"), Key("build_timeout_sec"), Key("workdir"), Key("env"), Key("cpus")),
    *(Key("memory_mb", also="memory"), Key("network_mode"), Key("allow_internet")),
    Key("skills_dir"),
    Key("storage_mb", also="storage"),  # A container may use all that the engine's disk has.
)

_ONE_STEP = "a task has one prompt and one verifier"
_ONE_AGENT = "--agent chooses the agent, and a task has one"
_ONE_CONTAINER = "the verifier runs in the agent's container"
_UNSUPPORTED = {
    **dict.fromkeys(("steps", "multi_step_reward_strategy"), _ONE_STEP),
    **dict.fromkeys(("agents", "scenes", "user"), _ONE_AGENT),
    **dict.fromkeys(("environment_mode", "environment", "collect"), _ONE_CONTAINER),
    **dict.fromkeys(("gpus", "gpu_types", "tpu"), "containers get no accelerator"),
    "artifacts": "the files that change in the working folder are kept",
    "allowed_hosts": "name hosts with --network none --allow-host",
    "healthcheck": "no service is started before the agent",
    "mcp_servers": "no service is started before the agent",
    "os": "containers run Linux",
    "image": "Harbor ignores it, and calls a ready image `docker_image`",
}
_AS_EVALRUN_DOES = {"gpus": "0", "os": "linux", "environment_mode": "shared"}


@dataclass(frozen=True)
class TaskSettings:
    container: Container
    verifier: Placement
    solution: Placement
    agent_timeout: float
    verifier_timeout: float
    tags: tuple[str, ...]


def read_task_settings(root: Node) -> TaskSettings:
    task = _fields(root, _TASK)
    agent, verifier = _fields(task["agent"], _AGENT), _fields(task["verifier"], _VERIFIER)
    environment = _fields(task["environment"], _ENVIRONMENT)
    if environment["skills_dir"] and not (root.file.path.parent / "environment/skills").is_dir():
        environment["skills_dir"].fail("is not supported for skills outside environment/skills")
    is_online = environment["allow_internet"].flag() if environment["allow_internet"] else True
    is_online = _is_online(environment, is_online)
    own = Container(
        image=container.image_name(it) if (it := environment["docker_image"]) else None,
        build_timeout=_seconds(environment["build_timeout_sec"]),
        memory_mb=container.memory_mb(it) if (it := environment["memory_mb"]) else None,
        network=None if _is_online(agent, is_online) else "none",
        project=False,
        env=_variables(environment["env"]),
        **environment.pick(workdir=container.workdir, cpus=Node.positive),
        **agent.pick(user=container.user_name),
    )
    return TaskSettings(
        own,
        verifier=Placement(
            path="",
            env=_variables(verifier["env"]),
            network=_is_online(verifier, is_online),
            **verifier.pick(user=container.user_name),
        ),
        solution=Placement(
            path="",
            user=own.user,
            env={"DEBIAN_FRONTEND": "noninteractive"}
            | _variables(_fields(task["solution"], _SOLUTION)["env"]),
        ),
        agent_timeout=_seconds(agent["timeout_sec"]),
        verifier_timeout=_seconds(verifier["timeout_sec"]),
        tags=_tags(task["metadata"]),
    )


def _fields(table: Node, vocabulary: Vocabulary) -> Fields:
    fields, others = vocabulary.sort(table, table.entries().values())
    for entry in others:
        key = str(entry.key)
        if key not in _UNSUPPORTED:
            hint = did_you_mean(key, (known.name for known in vocabulary.keys))
            entry.fail(f"unknown key {key!r}. {hint or 'Remove it, or move it to `metadata`'}")
        elif entry.value not in (None, [], {}, _AS_EVALRUN_DOES.get(key)):
            entry.fail(f"is not supported: {_UNSUPPORTED[key]}. Remove it")
    return fields


def _is_online(fields: Fields, default: bool) -> bool:
    if not (mode := fields["network_mode"]):
        return default
    if mode.value == "allowlist":
        mode.fail(f"'allowlist' is not supported: {_UNSUPPORTED['allowed_hosts']}")
    elif mode.value not in ("public", "no-network"):
        mode.must_be("public or no-network")
    return bool(mode.value == "public")


def _seconds(node: Node) -> float:
    return node.seconds() if node else _DEFAULT_TIMEOUT_S


def _variables(node: Node) -> dict[str, str]:
    env = variables(node)
    for key, value in env.items():
        for name in required_names(value):
            node.child(key).warn(f"asks for this machine's {name}, so it needs --pass-env {name}")
    return env


def _tags(metadata: Node) -> tuple[str, ...]:
    """`metadata` is free-form, so whatever is not text is passed over."""
    nodes = (it for key in ("tags", "category", "difficulty") for it in metadata.child(key).items())
    return tuple(dict.fromkeys(str(it.value) for it in nodes if isinstance(it.value, str)))
