"""What a process has on the engine, which other tests are using too."""

from runner.sandbox.docker.cleanup import LABEL


def owned_by(pid, found):
    return [item for item in found if f"_{pid}_" in (item["Labels"] or {}).get(LABEL, "")]


def left_by(pid, client):
    api = client.api
    return owned_by(pid, [*api.containers(all=True), *(api.volumes()["Volumes"] or ())])
