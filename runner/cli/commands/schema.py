from runner.cli import output


def schema() -> None:
    """Print the JSON Schema of evalrun's own suites, for an editor to complete and check them.

    Example: evalrun schema > evalrun.schema.json
    """
    from runner.hosts.desktop.catalogue import block_schema
    from runner.suite.schema import suite_schema

    output.print_json(suite_schema(block_schema()))
